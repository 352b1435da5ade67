//! The leader's side of the state: followers come and go, and are told what has changed.

use std::collections::BTreeSet;
use std::mem::{replace, take};

use bytes::Bytes;

use super::account::{Account, Member};
use super::feed::{Feed, Told};
use super::ring::Ring;
use super::state::State;
use crate::store::StoreStats;
use crate::store::change::Change;
use crate::store::format::group::{GroupNumber, Marker, SLOTS};
use crate::store::format::record::encode_group_with;
use crate::store::message::{Backlog, Directory, News, Update};
use crate::units::Span;

/// Bounds the time for which one message holds the lock.
const GROUPS_AT_ONCE: usize = 2048;

impl State {
    pub fn add_follower(&mut self, member: Member, backlog: &Backlog) {
        self.resume(backlog);
        let StoreStats { damaged, io_errors, .. } = self.stats();
        let told = Told { damaged, io_errors, ..Told::default() };
        let mut feed = Feed { applied: 1, told, ..Feed::default() };
        backlog.changes.iter().for_each(|change| feed.note_change(change));
        self.feeds.insert(member, feed);
        for ring in &mut self.rings {
            ring.index.edited.get_or_insert_default();
        }
    }

    pub fn resume(&mut self, backlog: &Backlog) {
        let is_unknown = |disc: &&_| !self.discs.values().any(|info| info.id == **disc);
        self.forgotten.extend(backlog.forgotten.iter().filter(is_unknown));
        backlog.changes.iter().for_each(|change| self.apply(change));
    }

    pub fn remove_follower(&mut self, member: Member) {
        let Some(feed) = self.feeds.remove(&member) else { return };
        feed.wakeup.notify_one();
        for key in feed.volatile_keys {
            self.apply(&Change::Withdraw(key, Span::ALL));
        }
        for ring in &mut self.rings {
            ring.pointers.end_offer(member);
            ring.index.edited.take_if(|_| self.feeds.is_empty());
        }
    }

    /// The next message for `member`, if there is anything to tell.
    pub fn news(&mut self, member: Member) -> Option<News> {
        self.hand_out_edits();
        let StoreStats { damaged, io_errors, .. } = self.stats();
        let Self { rings, feeds, .. } = self;
        let feed = feeds.get_mut(&member)?;
        let groups = take_groups(feed, rings);
        if feed.first_round.0 < rings.len() || !feed.edited.is_empty() {
            return Some(News { groups, update: None });
        }

        let now = Told {
            applied: feed.applied,
            directory_edits: Some(self.directory_edits),
            commits: rings.iter().map(|ring| ring.ledger.commits_ended).sum(),
            damaged,
            io_errors,
        };
        let told = replace(&mut feed.told, now);
        let Account { receipts, counts } = take(&mut *feed.account.lock());
        let update = Update {
            applied: feed.applied,
            durable: durable(feed, rings),
            receipts,
            answers: take(&mut feed.answers),
            directory: (told.directory_edits != now.directory_edits).then(|| Directory {
                discs: self.discs.values().cloned().collect(),
                forgotten: self.forgotten.iter().copied().collect(),
            }),
            recent: rings.iter().map(|ring| ring.ledger.recent_groups()).collect(),
            counts: StoreStats {
                damaged: damaged - told.damaged,
                io_errors: io_errors - told.io_errors,
                ..counts
            },
            has_lost_pins: take(&mut feed.has_lost_pins),
            is_last: !self.is_writable,
        };
        let is_quiet = told == now
            && groups.is_empty()
            && update.receipts.is_empty()
            && update.answers.is_empty()
            && update.counts == StoreStats::default()
            && !(update.has_lost_pins || update.is_last);
        (!is_quiet).then_some(News { groups, update: Some(update) })
    }

    fn hand_out_edits(&mut self) {
        for (home, ring) in self.rings.iter_mut().enumerate() {
            let edited: BTreeSet<_> = ring.index.edited.as_mut().map(take).unwrap_or_default();
            for feed in self.feeds.values_mut().filter(|_| !edited.is_empty()) {
                feed.edited.extend(edited.iter().map(|number| (home, *number)));
                feed.wake();
            }
        }
    }
}

fn take_groups(feed: &mut Feed, rings: &[Ring]) -> Vec<(usize, GroupNumber, Bytes)> {
    let mut chosen = Vec::new();
    while chosen.len() < GROUPS_AT_ONCE {
        let (home, number) = feed.first_round;
        match rings.get(home) {
            Some(ring) if number >= ring.index.group_count() => feed.first_round = (home + 1, 0),
            Some(ring) => {
                feed.first_round.1 += 1;
                let is_written = ring.index.group(GroupNumber(number)).marker > Marker(0);
                chosen.extend(is_written.then_some((home, GroupNumber(number))));
            }
            None => match feed.edited.pop_first() {
                Some(edited) => chosen.push(edited),
                None => break,
            },
        }
    }
    chosen.into_iter().map(|(home, number)| (home, number, encode(&rings[home], number))).collect()
}

/// Without what is still being written, which only the leader can read.
fn encode(ring: &Ring, number: GroupNumber) -> Bytes {
    let batch = ring.batch.as_ref().filter(|batch| batch.group == number);
    let written_slots = batch.map_or(SLOTS, |batch| batch.first_slot);
    encode_group_with(ring.index.group(number), |entry| entry.slot < written_slots).into()
}

fn durable(feed: &mut Feed, rings: &[Ring]) -> u64 {
    let is_reached = |(_, commits): &mut (u64, Vec<u64>)| {
        rings.iter().zip(commits).all(|(ring, commit)| ring.ledger.last_success >= *commit)
    };
    if let Some((serial, _)) = feed.checkpoint.take_if(is_reached) {
        feed.durable = feed.durable.max(serial);
    }
    if rings.iter().all(|ring| ring.ledger.is_clean()) {
        (feed.durable, feed.checkpoint) = (feed.applied, None);
    } else if feed.checkpoint.is_none() {
        // Only a commit that begins from now on is sure to hold everything.
        let needed =
            |ring: &Ring| if ring.ledger.is_clean() { 0 } else { ring.ledger.commits_begun + 1 };
        feed.checkpoint = Some((feed.applied, rings.iter().map(needed).collect()));
    }
    feed.durable
}
