//! Which inode numbers a listing should have, whatever was listed before it.
//!
//! Each folder has an allotment of the numbers. Its listing takes the first of them, and its subfolders
//! split the rest evenly. So a number follows from the listings above it alone, and no two files of a
//! medium get the same. Numbers fit in 32 bits where they can, since `stat` fails on any other in
//! the 32-bit programs that old discs hold.

use std::ops::Range;

use crate::formats::Content;
use crate::library::Item;
use crate::units::Fingerprint;
use crate::volume::NodeId;

/// For whatever finds the numbers taken that it should have.
pub(super) const SPARE: [Range<u64>; 2] = [2..1 << 29, 1 << 53..NodeId::LIMIT];
const LINKS: Range<u64> = 1 << 29..1 << 30;
/// Where a medium's allotment starts.
const NARROW_STARTS: Range<u64> = 1 << 30..1 << 31;
/// Where a folder starts anew whose allotment is too small. A `double` still holds these exactly.
const WIDE_STARTS: Range<u64> = 1 << 32..(1 << 53) - FULL_COUNT;
const FULL_COUNT: u64 = 1 << 31;

#[derive(Clone, Copy, Default)]
pub(super) struct Allotment {
    /// Sets one medium's numbers apart from another's.
    seed: u64,
    first: u64,
    count: u64,
}

impl Allotment {
    /// It goes by what the medium shows, so that a copy of an image has the same numbers. Wine's
    /// files bring in the volume's serial number.
    pub fn of_medium(name: &[u8], root: &[Item]) -> Self {
        let mut digest = crc32fast::Hasher::new();
        for item in root {
            digest.update(&item.entry.name);
            if let (false, Content::Embedded(text)) = (item.is_listed, &item.entry.content) {
                digest.update(text);
            }
        }
        let seed = Fingerprint::of(&[name, &digest.finalize().to_le_bytes()]).short();
        Self { seed, first: within(NARROW_STARTS, seed), count: FULL_COUNT }
    }

    /// This allotment if it has room for `count` numbers, or else a new one for the folder at `path`.
    pub fn with_room(self, count: u64, path: &[u8]) -> Self {
        if count <= self.count {
            return self;
        }
        let hash = Fingerprint::of(&[&self.seed.to_le_bytes(), path]).short();
        Self { first: within(WIDE_STARTS, hash), count: FULL_COUNT, ..self }
    }

    pub fn first(self) -> NodeId {
        NodeId(self.first)
    }

    /// The allotments of `folders` subfolders, after the `used` numbers of the listing itself.
    pub fn split(self, used: u64, folders: u64) -> impl Iterator<Item = Self> {
        let count = self.count.saturating_sub(used) / folders.max(1);
        (0..folders).map(move |rank| Self {
            first: self.first + used + rank * count,
            count,
            ..self
        })
    }

    /// The number of a file with several names, which must not depend on the name met first. The
    /// low bits of its identity are its block or its inode number, and so its own.
    pub fn link(self, identity: u64) -> NodeId {
        NodeId(within(LINKS, self.seed.wrapping_add(identity)))
    }
}

/// The number of a medium's folder on the shelf.
pub(super) fn shelved_root(name: &[u8]) -> NodeId {
    NodeId(within(NARROW_STARTS, Fingerprint::of(&[name]).short()))
}

/// What to try next for the link with this `key`, if another has `taken`.
pub(super) fn other_link(taken: NodeId, key: u64) -> NodeId {
    // An odd step comes by every number.
    NodeId(within(LINKS, taken.0.wrapping_add(key | 1)))
}

fn within(range: Range<u64>, hash: u64) -> u64 {
    range.start + hash % (range.end - range.start)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn subfolders_share_what_the_listing_leaves_within_32_bits() {
        let root = Allotment::of_medium(b"GAME", &[]);
        let mut next = root.first + 10;
        for allotment in root.split(10, 7) {
            assert_eq!(allotment.first, next);
            next += allotment.count;
        }
        assert!(next <= root.first + root.count && next <= 1 << 32);
    }

    #[test]
    fn folder_that_outgrows_its_allotment_gets_one_that_goes_by_its_path() {
        let small = Allotment { count: 5, ..Allotment::of_medium(b"GAME", &[]) };
        assert_eq!(small.with_room(5, b"a").first, small.first);
        let [one, again, other] = [b"a", b"a", b"b"].map(|path| small.with_room(6, path).first);
        assert!(one == again && one != other && WIDE_STARTS.contains(&one));
    }
}
