//! Picks the group to overwrite next: a free one, else a stream that was never hit, spare ones
//! first, else the next in the ring that has not been hit since the write pointer last passed.

use super::groups::{Index, Standing};
use crate::store::Class;
use crate::store::format::group::GroupNumber;

/// Directory groups are stepped over while they take no more than one part in this many of what is
/// not pinned.
const DIRECTORY_SHARE: u32 = 3;

pub struct Victim {
    pub group: GroupNumber,
    /// Not at the write pointer, which may therefore come by long before a full turn.
    pub out_of_turn: bool,
}

/// Where each of the three searches goes on.
pub struct Pointers {
    free: u32,
    stream: u32,
    write: u32,
}

impl Pointers {
    pub fn after(group: Option<GroupNumber>) -> Self {
        let next = group.map_or(0, |group| group.0 + 1);
        Self { free: next, stream: next, write: next }
    }

    /// `None` if data of this class may push out nothing that is there.
    pub fn pick(&mut self, index: &mut Index, class: Class) -> Option<Victim> {
        let groups = index.group_count();
        let stream = [Standing::Spare, Standing::Stream]
            .into_iter()
            .find(|standing| index.count(*standing) > 0);
        let group = if index.count(Standing::Free) > 0 {
            next_with(index, Standing::Free, &mut self.free)?
        } else if let Some(standing) = stream.filter(|_| class != Class::Spare) {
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
