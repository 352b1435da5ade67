//! Picks the group to overwrite next.
//!
//! A free one comes first, then one that was read in idle time and never used, then a stream that was
//! never hit, spare ones first, and last the next in the ring that has not been hit since the write
//! pointer passed. The lesser classes of data stop earlier in that list.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use super::account::Member;
use super::groups::{Index, Standing};
use crate::store::Class;
use crate::store::format::group::{DiscTag, Group, GroupNumber, Marker};

/// Directory groups are stepped over while they take no more than one part in this many of what is
/// not pinned.
const DIRECTORY_SHARE: u32 = 3;
/// A mount that has asked for no idle room in this time has stopped reading.
const READING_PAUSE: Duration = Duration::from_secs(10);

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
    readers: BTreeMap<Member, IdleReader>,
}

/// A mount that reads a disc in idle time.
struct IdleReader {
    disc: DiscTag,
    offers: VecDeque<Offer>,
    last_asked: Instant,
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
        Self { free: next, stream: next, write: next, readers: BTreeMap::new() }
    }

    /// `None` if data of this class and disc may push out nothing that is there.
    pub fn pick(&mut self, index: &mut Index, class: Class, disc: DiscTag) -> Option<Victim> {
        let groups = index.group_count();
        let stream = [Standing::Spare, Standing::Stream]
            .into_iter()
            .find(|standing| index.count(*standing) > 0);
        let group = if index.count(Standing::Free) > 0 {
            next_with(index, Standing::Free, &mut self.free)?
        } else if class == Class::Idle {
            self.next_for_idle_reading(index, disc)?
        } else if let Some(group) = oldest_idle(index, |other| other != disc) {
            group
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

    /// Sets the groups that the idle reading of `member` may take, in the order in which they are to go.
    pub fn offer(&mut self, member: Member, disc: DiscTag, offers: Vec<Offer>) {
        let reader = IdleReader { disc, offers: offers.into(), last_asked: Instant::now() };
        self.readers.insert(member, reader);
    }

    pub fn end_offer(&mut self, member: Member) {
        self.readers.remove(&member);
    }

    /// Whether idle reading of `own` may take the idle groups of `other`. Two mounts that are reading
    /// at once would otherwise push each other out in turns.
    pub fn may_displace(&self, own: DiscTag, other: DiscTag) -> bool {
        let is_reading =
            |it: &IdleReader| it.disc == other && it.last_asked.elapsed() < READING_PAUSE;
        other != own && !self.readers.values().any(is_reading)
    }

    /// Whether [`Self::pick`] would find a group for idle reading of `disc`.
    pub fn has_idle_room(&mut self, index: &Index, disc: DiscTag) -> bool {
        let readers = self.readers.values_mut().filter(|reader| reader.disc == disc);
        readers.for_each(|reader| reader.last_asked = Instant::now());
        index.count(Standing::Free) > 0 || self.next_for_idle_reading(index, disc).is_some()
    }

    fn next_for_idle_reading(&mut self, index: &Index, disc: DiscTag) -> Option<GroupNumber> {
        let has_lapsed =
            |offer: &mut Offer| *offer != Offer::of(offer.group, index.group(offer.group));
        oldest_idle(index, |other| self.may_displace(disc, other)).or_else(|| {
            self.readers.values_mut().filter(|reader| reader.disc == disc).find_map(|reader| {
                while reader.offers.pop_front_if(has_lapsed).is_some() {}
                reader.offers.front().map(|offer| offer.group)
            })
        })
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

/// A group of the disc whose idle reading lies furthest back, among those that `may_go`.
fn oldest_idle(index: &Index, may_go: impl Fn(DiscTag) -> bool) -> Option<GroupNumber> {
    let others = index.idle_discs().filter(|disc| may_go(*disc));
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
