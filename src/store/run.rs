//! What callers hand to the store: runs of sectors, and the discs they belong to.

use serde::{Deserialize, Serialize};

use crate::units::{DiscId, Fingerprint, GROUP_SECTORS, NameKey, Piece};

/// What a run may push out, and how long it stays. In order of worth, and recorded by number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Class {
    /// Listings and disc structure. Outlives file data.
    Directory,
    /// Ordinary data.
    Data,
    /// Takes only free groups, or groups of the classes from here on. Once hit it counts as `Data`,
    /// as they do.
    Stream,
    /// Takes only free groups, and the `Idle` ones of other discs.
    Spare,
    /// Read in idle time, and not used yet. Takes what `Spare` takes, and then what
    /// `Store::offer_idle_room` has chosen.
    Idle,
}

/// Sectors to be stored.
///
/// A chunk is 127 sectors counted from the start of a file; a file's last chunk is shorter. A whole
/// chunk is the unit in which equal data is shared.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Run {
    pub disc: DiscId,
    pub key: NameKey,
    /// From 1 to 127 sectors, all of one chunk.
    pub piece: Piece,
    pub class: Class,
    pub pinned: bool,
    pub starts_chunk: bool,
    pub ends_chunk: bool,
}

impl Run {
    pub(super) fn is_well_formed(&self) -> bool {
        let span = self.piece.span();
        (1..=GROUP_SECTORS).contains(&span.sectors())
            && span.bytes() == self.piece.data.len() as u64
    }
}

/// What is remembered about a medium. Data outlives the process only if its disc is registered.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DiscInfo {
    pub id: DiscId,
    pub fingerprint: Fingerprint,
    /// Untrusted text. Cut to what the disc's record has room for.
    pub label: String,
    pub format: String,
    pub size_bytes: u64,
    /// How much there is to cache, or 0 if that is unknown.
    pub content_bytes: u64,
    /// Up to 128 bytes that mean nothing to the store.
    pub recipe: Vec<u8>,
    /// Seconds since the start of 1970.
    pub last_seen: i64,
}
