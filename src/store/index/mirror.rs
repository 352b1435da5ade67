//! The follower's side of the state: a mirror of the leader's index, so that a hit asks nobody.
//!
//! A follower makes each of its changes in the mirror at once, and then sends it. Groups that come
//! from the leader get the changes that it had not seen yet, so nothing that was withdrawn ever
//! shows again. Any other way in which the mirror lags is caught by the checksums.

use std::collections::{BTreeMap, HashSet};
use std::mem::take;
use std::sync::Arc;

use super::groups::Index;
use super::ledger::Ledger;
use super::queue::Waiting;
use super::ring::Ring;
use super::state::State;
use crate::store::change::Change;
use crate::store::format::group::{Group, GroupNumber};
use crate::store::message::{Backlog, Directory, Update};

/// Groups by their cache file and number.
pub type Arrived = BTreeMap<(usize, GroupNumber), Group>;

impl State {
    /// Makes ready for a new leader, which must be given the result before all else.
    pub fn restart_link(&mut self) -> Backlog {
        let forgotten = self.forgotten.iter().copied().collect();
        let Some(link) = &mut self.link else { return Backlog { changes: Vec::new(), forgotten } };
        let changes = link.restart();
        // The parts of a run that was cut go separately, so each needs a receipt of its own.
        for waiting in self.queue.take_all() {
            let waiting = Waiting { arrival: self.queue.arrivals, ..waiting };
            self.queue.arrivals += 1;
            link.send_run(&waiting);
            self.queue.insert(waiting);
        }
        Backlog { changes, forgotten }
    }

    /// Takes the first update of a leader, whose groups are in `rings`. Gives the old rings.
    pub fn begin_mirror(&mut self, rings: Vec<Ring>, update: Update) -> Vec<Ring> {
        let rings = self.with_pending_changes(rings);
        let old = self.replace_rings(rings);
        // What had no record has ended with the last leader.
        self.has_lost_pins |= !old.is_empty();
        self.mirror(Arrived::new(), update);
        old
    }

    pub fn mirror(&mut self, arrived: Arrived, update: Update) {
        let Some(link) = &mut self.link else { return };
        link.acknowledge(update.applied, update.durable, update.is_last);
        link.failure = None;
        for (serial, answer) in update.answers {
            link.answers.entry(serial).and_modify(|place| *place = Some(answer));
        }
        if !update.receipts.is_empty() {
            let receipts = HashSet::<u64>::from_iter(update.receipts);
            self.queue.retain(|waiting| !receipts.contains(&waiting.arrival));
        }
        self.mirror_groups(arrived);
        if let Some(directory) = update.directory {
            self.mirror_directory(directory);
        }
        for (ring, recent) in self.rings.iter_mut().zip(update.recent) {
            ring.ledger = Ledger::mirroring(recent);
        }
        self.totals.add(&update.counts);
        self.has_lost_pins |= update.has_lost_pins;
    }

    /// The other groups have had the pending changes already. So these get them apart from the rest,
    /// in rings of their own.
    fn mirror_groups(&mut self, arrived: Arrived) {
        if arrived.is_empty() {
            return;
        }
        let mut apart = vec![(Vec::new(), Vec::new()); self.rings.len()];
        for ((home, number), group) in arrived {
            if self.rings.get(home).is_some_and(|ring| number.0 < ring.index.group_count()) {
                apart[home].0.push(number);
                apart[home].1.push(group);
            }
        }
        let ring_of = |(ring, (_, groups)): (&Ring, &mut (Vec<GroupNumber>, Vec<Group>))| {
            Ring::new(Arc::clone(&ring.file), Index::new(take(groups)), Vec::new())
        };
        let rings = self.rings.iter().zip(&mut apart).map(ring_of).collect();
        let changed = self.with_pending_changes(rings);
        for ((ring, changed), (numbers, _)) in self.rings.iter_mut().zip(changed).zip(apart) {
            for (number, (_, group)) in numbers.into_iter().zip(changed.index.groups()) {
                ring.index.edit(number, |old| old.clone_from(group));
            }
        }
    }

    fn with_pending_changes(&self, rings: Vec<Ring>) -> Vec<Ring> {
        let mut apart = Self { rings, ..Self::default() };
        for change in self.link.iter().flat_map(|link| link.pending_changes()) {
            // This one goes by the groups' numbers, and the next read would only make it again.
            if !matches!(change, Change::Discard(_)) {
                apart.apply(change);
            }
        }
        apart.rings
    }

    fn mirror_directory(&mut self, directory: Directory) {
        self.discs = directory.discs.into_iter().map(|info| (info.id.into(), info)).collect();
        self.forgotten = directory.forgotten.into_iter().collect();
        let pending = self.link.iter().flat_map(|link| link.pending_changes());
        let of_discs = pending.filter(|it| matches!(it, Change::Register(_) | Change::Amend(_)));
        of_discs.cloned().collect::<Vec<_>>().iter().for_each(|change| self.apply(change));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::index::link::Link;
    use crate::store::{Class, Run, Store};
    use crate::units::{DiscId, GROUP_SECTORS, NameKey, Piece, SECTOR_BYTES, Sector, Span};

    #[test]
    fn group_from_before_a_renaming_does_not_bring_back_what_that_replaced() {
        let (store, disc) = (Store::in_memory(0), DiscId([0; 16]));
        let [replaced, renamed] = [1, 2].map(|byte| {
            let data = vec![byte; (GROUP_SECTORS * SECTOR_BYTES) as usize].into();
            let (key, piece) = (NameKey::of(disc, &[&[byte]]), Piece { start: Sector(0), data });
            let (class, pinned, starts_chunk, ends_chunk) = (Class::Data, false, true, true);
            assert!(store.put(Run { disc, key, piece, class, pinned, starts_chunk, ends_chunk }));
            store.flush().unwrap();
            key
        });
        store.close().unwrap();
        let state = &mut *store.shared.state.lock();
        state.link = Some(Link::default());
        let groups_of = |state: &State, key| -> Vec<GroupNumber> {
            state.rings[0].index.find(key, Span::ALL).map(|(number, _)| number).collect()
        };
        let (stale, expected) = (groups_of(state, replaced)[0], groups_of(state, renamed));
        let arrived = Arrived::from([((0, stale), state.rings[0].index.group(stale).clone())]);

        state.submit_rekey(renamed, replaced);
        state.mirror_groups(arrived);
        assert_eq!(groups_of(state, replaced), expected);
    }
}
