//! What idle reading may push out, once it has used up the free groups and other discs' idle ones.
//!
//! It never takes pins, directories, data of the disc that it reads, or a working set. A disc's working
//! set is what has served a hit. It counts while the disc is among those seen last, whose working sets
//! make up half of the cache. Of the rest, the oldest goes until half of the cache is free or idle.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::eviction::Offer;
use super::groups::{Index, STRETCH_GROUPS, Standing};
use super::state::State;
use crate::store::format::group::{DiscTag, GROUP_BYTES, Group, GroupNumber};
use crate::store::{Class, IdleRoom};

impl State {
    /// Working sets of discs that were last seen before `recent_since` do not count either.
    pub fn offer_idle_room(&mut self, disc: DiscTag, recent_since: i64) -> IdleRoom {
        let in_use_since = self.oldest_working_set(disc).max(recent_since);
        let (mut free, mut groups) = (0, 0);
        for home in 0..self.rings.len() {
            let index = &self.rings[home].index;
            let offers = self.choose(index, disc, in_use_since);
            free += u64::from(index.count(Standing::Free));
            groups += u64::from(index.count(Standing::Idle) - index.idle_count(disc));
            groups += offers.len() as u64;
            self.rings[home].offer(offers);
        }
        let bytes = |groups: u64| (groups * GROUP_BYTES).saturating_sub(self.queue.bytes());
        IdleRoom { free_bytes: bytes(free), total_bytes: bytes(free + groups) }
    }

    /// When the group's data was last within reach, if it has ever served a hit.
    fn served_until(&self, group: &Group) -> Option<i64> {
        let discs = group.entries.iter().filter_map(|entry| self.discs.get(&entry.disc));
        discs.filter(|_| group.has_served).map(|info| info.last_seen).max()
    }

    /// When the last disc whose working set counts was seen.
    fn oldest_working_set(&self, own: DiscTag) -> i64 {
        let mut served: BTreeMap<i64, u32> = BTreeMap::new();
        let mut room = 0;
        for index in self.rings.iter().map(|ring| &ring.index) {
            room += half_of_unpinned(index);
            let groups = index.groups().filter(|(_, group)| is_of_others(group, own));
            for seen in groups.filter_map(|(_, group)| self.served_until(group)) {
                *served.entry(seen).or_default() += 1;
            }
        }
        let fills_room = |(_, groups): &(i64, u32)| {
            room = room.saturating_sub(*groups);
            room == 0
        };
        served.into_iter().rev().find(fills_room).map_or(i64::MIN, |(seen, _)| seen)
    }

    /// In the order in which they are to go.
    fn choose(&self, index: &Index, own: DiscTag, in_use_since: i64) -> Vec<Offer> {
        let may_go = |(_, group): &(GroupNumber, &Group)| {
            Standing::of(group) == Standing::Spare
                || is_of_others(group, own)
                    && self.served_until(group).is_none_or(|seen| seen < in_use_since)
        };
        let mut chosen: Vec<_> = index.groups().filter(may_go).collect();
        chosen.sort_by_cached_key(|(_, group)| {
            // The end of a film that does not fit is worth less than its start.
            let end_first =
                (group.class == Class::Spare).then_some(group.marker.0 / STRETCH_GROUPS);
            (Reverse((group.class, end_first)), self.served_until(group), group.marker)
        });
        let at_hand = index.count(Standing::Free) + index.count(Standing::Idle);
        let lacking = half_of_unpinned(index).saturating_sub(at_hand);
        chosen.truncate(lacking.max(index.count(Standing::Spare)) as usize);
        chosen.into_iter().map(|(number, group)| Offer::of(number, group)).collect()
    }
}

fn half_of_unpinned(index: &Index) -> u32 {
    (index.group_count() - index.count(Standing::Pinned)) / 2
}

/// Whether it holds data that somebody has used, and none of the disc that is being read.
fn is_of_others(group: &Group, own: DiscTag) -> bool {
    matches!(Standing::of(group), Standing::Stream | Standing::Data)
        && group.entries.iter().all(|entry| entry.disc != own)
}
