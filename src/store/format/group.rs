//! A group: 127 slots of one sector each, the names of what they hold, and their checksums.

use std::cmp::Reverse;
use std::ops::{Deref, Range};

use serde::{Deserialize, Serialize};

use crate::store::Class;
use crate::units::{DiscId, GROUP_SECTORS, NameKey, SECTOR_BYTES, Sector, Span};

pub const SLOTS: u8 = GROUP_SECTORS as u8;
pub const SLOT_BYTES: usize = SECTOR_BYTES as usize;
pub const GROUP_BYTES: u64 = GROUP_SECTORS * SECTOR_BYTES;
pub const PADDED_GROUP_BYTES: u64 = 256 << 10;
/// A block is the least that can be read and verified.
pub const BLOCK_SLOTS: u8 = 16;
pub const BLOCK_BYTES: usize = BLOCK_SLOTS as usize * SLOT_BYTES;
pub const BLOCKS: u8 = SLOTS.div_ceil(BLOCK_SLOTS);
/// As many as a record has room for.
pub const MAX_ENTRIES: usize = 100;
const _: () = assert!(BLOCKS as usize * BLOCK_BYTES == PADDED_GROUP_BYTES as usize);

/// Drawn at random when a cache is created. It seeds every checksum in the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileId(pub [u8; 16]);

/// A position in the ring.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct GroupNumber(pub u32);

/// Counts the groups written to a file. 0 stands for never.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Marker(pub u64);

/// A disc's id, shortened for entries. Like the id, it is the same in every file and never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DiscTag(pub u64);

impl From<DiscId> for DiscTag {
    fn from(id: DiscId) -> Self {
        const LARGEST_PRIME: u64 = u64::MAX - 58;
        Self((u128::from_le_bytes(id.0) % u128::from(LARGEST_PRIME)) as u64)
    }
}

/// A set of slots, one bit each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Slots(pub u128);

impl Slots {
    pub fn of(range: Range<u8>) -> Self {
        let below = |slot: u8| (1u128 << slot.min(SLOTS)) - 1;
        Self(below(range.end) & !below(range.start))
    }

    pub fn block(block: u8) -> Self {
        Self::of(block * BLOCK_SLOTS..(block + 1) * BLOCK_SLOTS)
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn within(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    /// The unbroken stretches, in order.
    pub fn ranges(mut self) -> impl Iterator<Item = Range<u8>> {
        self = self.within(Self::of(0..SLOTS));
        std::iter::from_fn(move || {
            let start = (!self.is_empty()).then(|| self.0.trailing_zeros() as u8)?;
            let range = start..start + (self.0 >> start).trailing_ones() as u8;
            self = self.without(Self::of(range.clone()));
            Some(range)
        })
    }

    /// The blocks that hold any of these slots.
    pub fn blocks(self) -> impl Iterator<Item = u8> {
        (0..BLOCKS).filter(move |&block| !self.within(Self::block(block)).is_empty())
    }
}

/// Where these slots lie in a buffer that starts with slot `first`.
pub fn byte_range(slots: Range<u8>, first: u8) -> Range<usize> {
    usize::from(slots.start - first) * SLOT_BYTES..usize::from(slots.end - first) * SLOT_BYTES
}

/// What a whole chunk is looked up by when an equal one is sought. Equal keys prove nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ContentKey {
    pub checksum: u32,
    pub sectors: u8,
}

/// One name for some consecutive slots. Shared slots have several.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    pub key: NameKey,
    pub start: Sector,
    pub disc: DiscTag,
    pub slot: u8,
    pub sectors: u8,
    pub pinned: bool,
    /// The length of the whole chunk that starts here and may go on in another group, or 0.
    pub chunk_sectors: u8,
    pub chunk_checksum: u32,
}

impl Entry {
    pub fn span(&self) -> Span {
        Span::at(self.start, self.sectors.into())
    }

    pub fn slots(&self) -> Range<u8> {
        self.slot..self.slot + self.sectors
    }

    pub fn content(&self) -> Option<ContentKey> {
        let key = ContentKey { checksum: self.chunk_checksum, sectors: self.chunk_sectors };
        (key.sectors > 0).then_some(key)
    }

    pub fn with_content(self, content: Option<ContentKey>) -> Self {
        let (chunk_checksum, chunk_sectors) =
            content.map_or((0, 0), |key| (key.checksum, key.sectors));
        Self { chunk_checksum, chunk_sectors, ..self }
    }

    /// The part within `span`, if there is one.
    pub fn part(&self, span: Span) -> Option<Self> {
        let part = self.span().intersection(span);
        (!part.is_empty()).then(|| {
            let skipped = (part.start.0 - self.start.0) as u8;
            Self {
                start: part.start,
                slot: self.slot + skipped,
                sectors: part.sectors() as u8,
                ..*self
            }
            .with_content(self.content().filter(|_| skipped == 0))
        })
    }

    /// The parts that lie in `slots`.
    pub fn parts_in(self, slots: Slots) -> impl Iterator<Item = Self> {
        slots.within(Slots::of(self.slots())).ranges().filter_map(move |range| {
            self.part(Span::at(
                self.start.plus((range.start - self.slot).into()),
                range.len() as u64,
            ))
        })
    }
}

/// Most groups hold one chunk of a large file, and its entry needs no allocation.
#[derive(Clone, Debug)]
pub enum Entries {
    One(Entry),
    Other(Box<[Entry]>),
}

impl From<Vec<Entry>> for Entries {
    fn from(entries: Vec<Entry>) -> Self {
        debug_assert!(entries.len() <= MAX_ENTRIES);
        match entries[..] {
            [entry] => Self::One(entry),
            _ => Self::Other(entries.into()),
        }
    }
}

impl Deref for Entries {
    type Target = [Entry];

    fn deref(&self) -> &[Entry] {
        match self {
            Self::One(entry) => std::slice::from_ref(entry),
            Self::Other(entries) => entries,
        }
    }
}

/// All that is needed to verify a group's data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Seal {
    pub marker: Marker,
    pub covered: Slots,
    pub checksums: [u32; BLOCKS as usize],
}

impl Seal {
    /// Covers no slots yet. Each checksum starts from the block's place and the marker, so data
    /// from any other place or time fails it.
    pub fn new(file: FileId, group: GroupNumber, marker: Marker) -> Self {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(&file.0);
        hasher.update(&group.0.to_le_bytes());
        hasher.update(&marker.0.to_le_bytes());
        let checksums = std::array::from_fn(|block| {
            let mut hasher = hasher.clone();
            hasher.update(&[block as u8]);
            hasher.finalize()
        });
        Self { marker, covered: Slots::default(), checksums }
    }

    /// Adds `slots`, which follow all that are covered. `data` starts with slot `first`.
    pub fn cover(&mut self, slots: Slots, data: &[u8], first: u8) {
        for block in slots.blocks() {
            let checksum = &mut self.checksums[usize::from(block)];
            let mut hasher = crc32fast::Hasher::new_with_initial(*checksum);
            for range in slots.within(Slots::block(block)).ranges() {
                hasher.update(&data[byte_range(range, first)]);
            }
            *checksum = hasher.finalize();
        }
        self.covered = self.covered.with(slots);
    }

    /// The slots of those blocks that hold any of `wanted` and fail their checksum. `data` starts
    /// with slot `first` and holds those blocks whole.
    pub fn failures(
        &self,
        file: FileId,
        group: GroupNumber,
        wanted: Slots,
        data: &[u8],
        first: u8,
    ) -> Slots {
        let mut found = Self::new(file, group, self.marker);
        let mut failed = Slots::default();
        for block in wanted.blocks() {
            found.cover(self.covered.within(Slots::block(block)), data, first);
            if found.checksums[usize::from(block)] != self.checksums[usize::from(block)] {
                failed = failed.with(Slots::block(block));
            }
        }
        failed
    }
}

/// A group's record, as it is kept in RAM. Its size decides the memory per GiB of cache.
#[derive(Clone, Debug)]
pub struct Group {
    pub marker: Marker,
    pub class: Class,
    /// Slots from here on have not been written.
    pub used: u8,
    /// Used slots that the checksums leave out, so that wiping them harms no neighbour.
    pub wiped: Option<Box<Slots>>,
    /// Slots that the checksums leave out may still hold someone's data.
    pub needs_wipe: bool,
    /// Read since the write pointer last passed. Not recorded.
    pub hit: bool,
    /// Read at any time since it was written.
    pub has_served: bool,
    pub checksums: [u32; BLOCKS as usize],
    pub entries: Entries,
}

const _: () = assert!(size_of::<Group>() <= 96);

impl Default for Group {
    fn default() -> Self {
        Self {
            marker: Marker(0),
            class: Class::Data,
            used: 0,
            wiped: None,
            needs_wipe: false,
            hit: false,
            has_served: false,
            checksums: [0; BLOCKS as usize],
            entries: Vec::new().into(),
        }
    }
}

impl Group {
    pub fn seal(&self) -> Seal {
        let covered =
            Slots::of(0..self.used).without(self.wiped.as_deref().copied().unwrap_or_default());
        Seal { marker: self.marker, covered, checksums: self.checksums }
    }

    pub fn set_seal(&mut self, seal: Seal) {
        self.marker = seal.marker;
        self.checksums = seal.checksums;
        self.used = (u128::BITS - seal.covered.0.leading_zeros()) as u8;
        let wiped = Slots::of(0..self.used).without(seal.covered);
        self.wiped = (!wiped.is_empty()).then(|| Box::new(wiped));
    }

    /// The slots that have a name.
    pub fn named(&self) -> Slots {
        self.entries
            .iter()
            .fold(Slots::default(), |slots, entry| slots.with(Slots::of(entry.slots())))
    }

    pub fn has_pins(&self) -> bool {
        self.entries.iter().any(|entry| entry.pinned)
    }

    pub fn retain(&mut self, keep: impl Fn(&Entry) -> bool) {
        self.entries = self.entries.iter().copied().filter(keep).collect::<Vec<_>>().into();
    }

    /// Takes every name from these slots. True if that cost pinned sectors.
    pub fn vacate(&mut self, slots: Slots) -> bool {
        let kept = Slots::of(0..SLOTS).without(slots);
        let is_loss = |entry: &Entry| entry.pinned && entry.parts_in(slots).next().is_some();
        let has_lost = self.entries.iter().any(is_loss);
        self.cut_to(self.entries.iter().flat_map(|entry| entry.parts_in(kept)).collect())
            || has_lost
    }

    /// Replaces the entries with `parts` of them, which may be more than the record holds. Then
    /// unpinned ones go first, and of each kind the least parts of those that were cut. So a pinned
    /// entry that was not cut always stays. True if a pinned part went.
    pub fn cut_to(&mut self, mut parts: Vec<Entry>) -> bool {
        if parts.len() > MAX_ENTRIES {
            parts.sort_by_cached_key(|part| {
                Reverse((part.pinned, self.entries.contains(part), part.sectors))
            });
        }
        let has_lost = parts.drain(MAX_ENTRIES.min(parts.len())..).any(|part| part.pinned);
        self.entries = parts.into();
        has_lost
    }

    /// The caller has seen to it that they fit.
    pub fn add(&mut self, entries: &[Entry]) {
        self.entries = [&self.entries, entries].concat().into();
    }
}
