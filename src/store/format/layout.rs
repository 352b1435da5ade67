//! Where each part of a cache file lies. Everything follows from the file's size.

use serde::{Deserialize, Serialize};

use super::group::{FileId, GroupNumber, PADDED_GROUP_BYTES};
use super::table::Table;

pub const PAGE_BYTES: u64 = 4096;
/// Eight bytes that the writer changes after it has changed anything else.
pub const STAMP_OFFSET: u64 = PAGE_BYTES;
/// The name of the writer, padded with zeros.
pub const HOLDER_OFFSET: u64 = STAMP_OFFSET + 8;
pub const HOLDER_BYTES: usize = 1024;
/// Where the writer takes followers: 16 random bytes, or zeros if it takes none.
pub const ADDRESS_OFFSET: u64 = HOLDER_OFFSET + HOLDER_BYTES as u64;
pub const DISC_RECORDS: u32 = 4096;
pub const DISC_RECORD_BYTES: usize = 256;
pub const GROUP_RECORD_BYTES: usize = 4096;
pub const MIN_SIZE_BYTES: u64 = 4 << 20;
/// Keeps group numbers within 32 bits. Space beyond it is left unused.
const MAX_GROUPS: u64 = 1 << 31;

const TABLES_OFFSET: u64 = 2 * PAGE_BYTES;
const DIRECTORY_BYTES: u64 = DISC_RECORDS as u64 * DISC_RECORD_BYTES as u64;
const FIXED_BYTES: u64 = TABLES_OFFSET + 2 * DIRECTORY_BYTES + PAGE_BYTES;
const BYTES_PER_GROUP: u64 = PADDED_GROUP_BYTES + 2 * GROUP_RECORD_BYTES as u64;
const _: () = assert!((MIN_SIZE_BYTES - FIXED_BYTES) / BYTES_PER_GROUP >= 4);

/// Discs sort first, and so are written before the groups that name them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum RecordId {
    Disc(u32),
    Group(GroupNumber),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Layout {
    pub id: FileId,
    pub size_bytes: u64,
}

impl Layout {
    pub fn groups(&self) -> u32 {
        (self.size_bytes.saturating_sub(FIXED_BYTES) / BYTES_PER_GROUP).min(MAX_GROUPS) as u32
    }

    /// How many groups lie wholly within the first `length` bytes.
    pub fn groups_within(&self, length: u64) -> u32 {
        let whole = length.saturating_sub(self.ring_offset()) / PADDED_GROUP_BYTES;
        whole.min(self.groups().into()) as u32
    }

    /// Pins may not take the last eighth of the ring, nor its last two groups.
    pub fn pin_limit_groups(&self) -> u32 {
        self.groups().saturating_sub((self.groups() / 8).max(2))
    }

    /// Listings may take half of that rest. A pinned one is rewritten before its old version goes,
    /// and without it the data that it leads to is out of reach.
    pub fn listing_pin_limit_groups(&self) -> u32 {
        self.pin_limit_groups().midpoint(self.groups())
    }

    /// The length of one copy of both tables.
    fn copy_bytes(&self) -> u64 {
        DIRECTORY_BYTES + u64::from(self.groups()) * GROUP_RECORD_BYTES as u64
    }

    fn table(&self, offset: u64, records: u32, record_bytes: usize) -> Table {
        Table { id: self.id, offsets: [offset, offset + self.copy_bytes()], records, record_bytes }
    }

    pub fn disc_directory(&self) -> Table {
        self.table(TABLES_OFFSET, DISC_RECORDS, DISC_RECORD_BYTES)
    }

    pub fn marker_table(&self) -> Table {
        self.table(TABLES_OFFSET + DIRECTORY_BYTES, self.groups(), GROUP_RECORD_BYTES)
    }

    pub fn ring_offset(&self) -> u64 {
        TABLES_OFFSET + 2 * self.copy_bytes()
    }

    pub fn group_offset(&self, group: GroupNumber) -> u64 {
        self.ring_offset() + u64::from(group.0) * PADDED_GROUP_BYTES
    }
}

/// The second header takes the last whole page of a disk of this length.
pub fn second_header_offset(length: u64) -> u64 {
    (length / PAGE_BYTES).saturating_sub(1) * PAGE_BYTES
}
