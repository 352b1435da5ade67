//! Picks the group to overwrite next.
//!
//! A free one comes first, then one that was read in idle time and never used, then a stream that was
//! never hit, spare ones first, and last the next in the ring that has not been hit since the write
//! pointer passed. The lesser classes of data stop earlier in that list.

use std::collections::VecDeque;

use super::groups::{Index, Standing};
use crate::store::Class;
use crate::store::format::group::{DiscTag, Group, GroupNumber, Marker};

/// Directory groups are stepped over while they take no more than one part in this many of what is
/// not pinned.
const DIRECTORY_SHARE: u32 = 3;

pub struct Victim {
    pub group: GroupNumber,
    /// Not at the write pointer, which may therefore come by long before a full turn.
    pub out_of_turn: bool,
}

/// Where each search goes on.
pub struct Pointers {
    free: u32,
    stream: u32,
    write: u32,
    offers: VecDeque<Offer>,
}

/// A group as it was when it was offered to idle reading. If that has changed, it has been hit, pinned,
/// added to or overwritten, and the offer has lapsed.
#[derive(PartialEq, Eq)]
pub struct Offer {
    group: GroupNumber,
    marker: Marker,
    standing: Standing,
    entries: usize,
    has_served: bool,
}

impl Offer {
    pub fn of(number: GroupNumber, group: &Group) -> Self {
        Self {
            group: number,
            marker: group.marker,
            standing: Standing::of(group),
            entries: group.entries.len(),
            has_served: group.has_served,
        }
    }
}

impl Pointers {
    pub fn after(group: Option<GroupNumber>) -> Self {
        let next = group.map_or(0, |group| group.0 + 1);
        Self { free: next, stream: next, write: next, offers: VecDeque::new() }
    }

    /// `None` if data of this class and disc may push out nothing that is there.
    pub fn pick(&mut self, index: &mut Index, class: Class, disc: DiscTag) -> Option<Victim> {
        let groups = index.group_count();
        let stream = [Standing::Spare, Standing::Stream]
            .into_iter()
            .find(|standing| index.count(*standing) > 0);
        let group = if index.count(Standing::Free) > 0 {
            next_with(index, Standing::Free, &mut self.free)?
        } else if let Some(group) = idle_of_another(index, disc) {
            group
        } else if class == Class::Idle {
            self.next_offered(index)?
        } else if class == Class::Spare {
            return None;
        } else if let Some((_, group)) = index.next_idle(disc) {
            group
        } else if let Some(standing) = stream {
            next_with(index, standing, &mut self.stream)?
        } else if class <= Class::Data {
            return self.sweep(index).map(|group| Victim { group, out_of_turn: false });
        } else {
            return None;
        };
        let out_of_turn = group.0 != self.write % groups;
        if !out_of_turn {
            self.write = group.0 + 1;
        }
        Some(Victim { group, out_of_turn })
    }

    /// Sets the groups that idle reading may take, in the order in which they are to go.
    pub fn offer(&mut self, offers: Vec<Offer>) {
        self.offers = offers.into();
    }

    /// Whether [`Self::pick`] would find a group for idle reading of `disc`.
    pub fn has_idle_room(&mut self, index: &Index, disc: DiscTag) -> bool {
        index.count(Standing::Free) > 0
            || idle_of_another(index, disc).is_some()
            || self.next_offered(index).is_some()
    }

    fn next_offered(&mut self, index: &Index) -> Option<GroupNumber> {
        let has_lapsed =
            |offer: &mut Offer| *offer != Offer::of(offer.group, index.group(offer.group));
        while self.offers.pop_front_if(has_lapsed).is_some() {}
        self.offers.front().map(|offer| offer.group)
    }

    fn sweep(&mut self, index: &mut Index) -> Option<GroupNumber> {
        let groups = index.group_count();
        let unpinned = groups - index.count(Standing::Pinned);
        let keeps_directories = index.count(Standing::Directory) <= unpinned / DIRECTORY_SHARE;
        // The first turn may do nothing but clear hits.
        for _ in 0..2 * u64::from(groups) {
            let group = advance(&mut self.write, groups);
            let is_kept = match index.standing(group) {
                Standing::Pinned => true,
                Standing::Directory if keeps_directories => true,
                _ => index.set_hit(group, false),
            };
            if !is_kept {
                return Some(group);
            }
        }
        None
    }

    /// A restart forgets which groups were written out of turn. This grants another turn to those that
    /// the write pointer would reach much sooner than their age deserves.
    pub fn protect_young(&self, index: &mut Index) {
        let (groups, mut pointer) = (index.group_count(), self.write);
        let in_turn = (0..groups).map(|_| advance(&mut pointer, groups));
        let mut data: Vec<_> =
            in_turn.filter(|group| index.standing(*group) == Standing::Data).enumerate().collect();
        data.sort_by_key(|(_, group)| index.group(*group).marker);
        for (older, &(sooner, group)) in data.iter().enumerate() {
            index.set_hit(group, older > sooner + data.len() / 4);
        }
    }
}

/// A group of the disc whose idle reading lies furthest back.
fn idle_of_another(index: &Index, own: DiscTag) -> Option<GroupNumber> {
    let others = index.idle_discs().filter(|disc| *disc != own);
    others.filter_map(|disc| index.next_idle(disc)).min().map(|(_, group)| group)
}

fn advance(pointer: &mut u32, groups: u32) -> GroupNumber {
    let group = *pointer % groups;
    *pointer = group + 1;
    GroupNumber(group)
}

fn next_with(index: &Index, standing: Standing, pointer: &mut u32) -> Option<GroupNumber> {
    let groups = index.group_count();
    (0..groups).map(|_| advance(pointer, groups)).find(|&group| index.standing(group) == standing)
}
