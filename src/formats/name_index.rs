//! Finding a directory's entries by name.
//!
//! A hash table of a million names misses the processor's cache at every insertion, and a sort of
//! the names at every comparison. Sorting their hashes does neither, and takes eight bytes each.

use std::hash::{BuildHasher, RandomState};

pub struct NameIndex {
    /// Random, so that no disc can choose names that collide.
    hasher: RandomState,
    /// In order. Each has a name's hash in its upper half, and the entry's position in its lower.
    slots: Vec<u64>,
}

impl NameIndex {
    pub fn new<'a>(names: impl Iterator<Item = &'a [u8]>) -> Self {
        let hasher = RandomState::new();
        let mut slots: Vec<u64> =
            names.enumerate().map(|(at, name)| hasher.hash_one(name) << 32 | at as u64).collect();
        slots.sort_unstable();
        Self { hasher, slots }
    }

    /// The positions of the entries that may have this name.
    pub fn candidates(&self, name: &[u8]) -> impl Iterator<Item = usize> {
        let least = self.hasher.hash_one(name) << 32;
        let rest = &self.slots[self.slots.partition_point(|slot| *slot < least)..];
        rest.iter().take_while(move |slot| *slot >> 32 == least >> 32).map(position)
    }

    /// The positions of the entries that may share a name. Namesakes come in the directory's order.
    pub(super) fn possible_repeats(&self) -> impl Iterator<Item = usize> {
        let runs = self.slots.chunk_by(|one, next| one >> 32 == next >> 32);
        runs.filter(|run| run.len() > 1).flatten().map(position)
    }
}

fn position(slot: &u64) -> usize {
    *slot as u32 as usize
}
