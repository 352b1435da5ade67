//! What idle reading may push out, once it has used up the free groups and other discs' idle ones.
//!
//! It never takes pins, directories, data of the disc that it reads, or a working set. A disc's working
//! set is what has served a hit. It counts if the disc was seen lately, and for a while longer if the disc
//! is among those seen last, whose working sets make up half of the cache. Of the rest, the oldest goes
//! until half of the cache is free or idle.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;

use super::account::Member;
use super::eviction::Offer;
use super::groups::{Index, STRETCH_GROUPS, Standing};
use super::ring::Ring;
use super::state::State;
use crate::store::format::group::{DiscTag, GROUP_BYTES, Group, GroupNumber};
use crate::store::{Class, IdleRoom};

type Numbered<'a> = (GroupNumber, &'a Group);

impl State {
    pub fn offer_idle_room(
        &mut self,
        member: Member,
        disc: DiscTag,
        fading: Range<i64>,
    ) -> IdleRoom {
        let in_use_since = self.oldest_working_set(disc).max(fading.start).min(fading.end);
        let (mut free, mut groups, mut own_spare) = (0, 0, 0);
        for home in 0..self.rings.len() {
            self.rings[home].pointers.end_offer(member);
            let Ring { index, pointers, .. } = &self.rings[home];
            let (others, own) = (self.choose(index, disc, in_use_since), own_spares(index, disc));
            free += u64::from(index.count(Standing::Free));
            let displaced = index.idle_discs().filter(|other| pointers.may_displace(disc, *other));
            groups += displaced.map(|other| u64::from(index.idle_count(other))).sum::<u64>();
            (groups, own_spare) = (groups + others.len() as u64, own_spare + own.len() as u64);
            let offers =
                others.into_iter().chain(own).map(|(number, group)| Offer::of(number, group));
            let offers = offers.collect();
            self.rings[home].pointers.offer(member, disc, offers);
        }
        let bytes = |groups: u64| (groups * GROUP_BYTES).saturating_sub(self.queue.bytes());
        let own_spare_bytes = own_spare * GROUP_BYTES;
        IdleRoom { free_bytes: bytes(free), total_bytes: bytes(free + groups), own_spare_bytes }
    }

    pub fn has_idle_room(&mut self, disc: DiscTag) -> bool {
        self.rings.iter_mut().any(|ring| ring.has_idle_room(disc))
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
    fn choose<'a>(&self, index: &'a Index, own: DiscTag, in_use_since: i64) -> Vec<Numbered<'a>> {
        let may_go = |(_, group): &Numbered| {
            is_of_others(group, own)
                && self.served_until(group).is_none_or(|seen| seen < in_use_since)
        };
        let mut chosen: Vec<_> = index.groups().filter(may_go).collect();
        chosen.sort_by_cached_key(|(_, group)| {
            (Reverse(group.class), end_first(group), self.served_until(group), group.marker)
        });
        let at_hand = index.count(Standing::Free) + index.count(Standing::Idle);
        let lacking = half_of_unpinned(index).saturating_sub(at_hand) as usize;
        let spare = chosen.partition_point(|(_, group)| group.class == Class::Spare);
        chosen.truncate(lacking.max(spare));
        chosen
    }
}

/// A film that was copied before the drive fell idle can have taken all the free room.
fn own_spares(index: &Index, own: DiscTag) -> Vec<Numbered<'_>> {
    let is_own_spare =
        |(_, group): &Numbered| Standing::of(group) == Standing::Spare && !is_of_others(group, own);
    let mut spares: Vec<_> = index.groups().filter(is_own_spare).collect();
    spares.sort_by_key(|(_, group)| (end_first(group), group.marker));
    spares
}

/// The end of a film that does not fit is worth less than its start.
fn end_first(group: &Group) -> Reverse<u64> {
    Reverse(if group.class == Class::Spare { group.marker.0 / STRETCH_GROUPS } else { 0 })
}

fn half_of_unpinned(index: &Index) -> u32 {
    (index.group_count() - index.count(Standing::Pinned)) / 2
}

/// Whether it holds data that somebody has used, and none of the disc that is being read.
fn is_of_others(group: &Group, own: DiscTag) -> bool {
    matches!(Standing::of(group), Standing::Spare | Standing::Stream | Standing::Data)
        && group.entries.iter().all(|entry| entry.disc != own)
}
