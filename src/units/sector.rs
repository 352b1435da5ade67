//! Sectors, and ranges of them.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

pub const SECTOR_BYTES: u64 = 2048;
pub const GROUP_SECTORS: u64 = 127;
/// Of an ISO 9660 or UDF volume, counted from the start of its session.
pub const FIRST_DESCRIPTOR_SECTOR: u64 = 16;

/// The number of a 2,048-byte sector within an object.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Sector(pub u64);

impl Sector {
    /// The sector that holds the byte at `offset`.
    pub fn containing(offset: u64) -> Self {
        Self(offset / SECTOR_BYTES)
    }

    /// The offset of this sector's first byte.
    pub fn offset(self) -> u64 {
        self.0.saturating_mul(SECTOR_BYTES)
    }

    pub fn plus(self, sectors: u64) -> Self {
        Self(self.0.saturating_add(sectors))
    }

    pub fn minus(self, sectors: u64) -> Self {
        Self(self.0.saturating_sub(sectors))
    }
}

/// The sectors from `start` up to, but without, `end`.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Span {
    pub start: Sector,
    pub end: Sector,
}

impl Span {
    /// Every sector of an object, however long it is.
    pub const ALL: Self = Self::new(Sector(0), Sector(u64::MAX));

    pub const fn new(start: Sector, end: Sector) -> Self {
        Self { start, end }
    }

    pub fn at(start: Sector, sectors: u64) -> Self {
        Self::new(start, start.plus(sectors))
    }

    /// The fewest sectors that hold `length` bytes at `offset`.
    pub fn covering(offset: u64, length: u64) -> Self {
        let start = Sector::containing(offset);
        match length {
            0 => Self::new(start, start),
            _ => Self::new(start, Sector(offset.saturating_add(length).div_ceil(SECTOR_BYTES))),
        }
    }

    pub fn sectors(self) -> u64 {
        self.end.0.saturating_sub(self.start.0)
    }

    pub fn bytes(self) -> u64 {
        self.sectors().saturating_mul(SECTOR_BYTES)
    }

    pub fn is_empty(self) -> bool {
        self.end <= self.start
    }

    pub fn contains(self, sector: Sector) -> bool {
        self.start <= sector && sector < self.end
    }

    /// The sectors in both; empty if there are none.
    pub fn intersection(self, other: Self) -> Self {
        let start = self.start.max(other.start);
        Self::new(start, self.end.min(other.end).max(start))
    }

    /// The least span that holds both.
    pub fn hull(self, other: Self) -> Self {
        Self::new(self.start.min(other.start), self.end.max(other.end))
    }

    pub fn overlaps(self, other: Self) -> bool {
        !self.intersection(other).is_empty()
    }

    /// This span in parts of at most `sectors`, which must not be zero.
    pub fn slices(self, sectors: u64) -> impl Iterator<Item = Self> {
        let starts = (self.start.0..self.end.0).step_by(sectors as usize);
        starts.map(move |start| Self::at(Sector(start), sectors).intersection(self))
    }

    /// What remains of this span once `taken`, in any order, are removed.
    pub fn without(self, taken: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let mut taken: Vec<Self> = taken.into_iter().filter(|span| span.overlaps(self)).collect();
        taken.sort_unstable();
        let mut gaps = Vec::new();
        let mut next = self.start;
        for span in taken {
            if span.start > next {
                gaps.push(Self::new(next, span.start));
            }
            next = next.max(span.end);
        }
        if next < self.end {
            gaps.push(Self::new(next, self.end));
        }
        gaps
    }
}

/// The bytes of some whole, consecutive sectors.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Piece {
    pub start: Sector,
    pub data: Bytes,
}

impl Piece {
    pub fn span(&self) -> Span {
        Span::at(self.start, self.data.len() as u64 / SECTOR_BYTES)
    }

    /// The part that lies within `span`, sharing this piece's memory.
    pub fn within(&self, span: Span) -> Self {
        let part = self.span().intersection(span);
        let skipped = (Span::new(self.start, part.start).bytes() as usize).min(self.data.len());
        Self { start: part.start, data: self.data.slice(skipped..skipped + part.bytes() as usize) }
    }
}
