//! The tag that starts every UDF descriptor (ECMA-167 3/7.2), and addresses of blocks.

use crc::{CRC_16_XMODEM, Crc, Table};

use crate::units::fields::Fields;

pub const SPARING_TABLE: u16 = 0;
pub const PRIMARY_VOLUME: u16 = 1;
pub const ANCHOR: u16 = 2;
pub const SEQUENCE_POINTER: u16 = 3;
pub const PARTITION: u16 = 5;
pub const LOGICAL_VOLUME: u16 = 6;
pub const TERMINATOR: u16 = 8;
pub const INTEGRITY: u16 = 9;
pub const FILE_SET: u16 = 256;
pub const FILE_IDENTIFIER: u16 = 257;
pub const ALLOCATION_EXTENT: u16 = 258;
pub const INDIRECT_ENTRY: u16 = 259;
pub const FILE_ENTRY: u16 = 261;
pub const EXTENDED_FILE_ENTRY: u16 = 266;

const TAG_BYTES: usize = 16;

/// Sixteen bytes at a step, since a listing checks two descriptors for each entry.
pub static CRC: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_XMODEM);

/// The kind of the descriptor, if it is intact and says that it belongs in block `location`.
pub fn kind(descriptor: &[u8], location: u64) -> Option<u16> {
    (u64::from(recorded_location(descriptor)) == location).then(|| kind_anywhere(descriptor))?
}

pub fn kind_anywhere(descriptor: &[u8]) -> Option<u16> {
    let checksum = descriptor.byte(4);
    let sum = descriptor.part(0, TAG_BYTES).iter().fold(0, |sum: u8, &byte| sum.wrapping_add(byte));
    if sum.wrapping_sub(checksum) != checksum || !matches!(descriptor.le16(2), 2 | 3) {
        return None;
    }
    // The CRC of a descriptor that goes on in the next block cannot be checked.
    let covered = descriptor.rest(TAG_BYTES).get(..descriptor.le16(10).into());
    covered
        .is_none_or(|covered| CRC.checksum(covered) == descriptor.le16(8))
        .then(|| descriptor.le16(0))
}

pub fn recorded_location(descriptor: &[u8]) -> u32 {
    descriptor.le32(12)
}

/// Blocks counted from the start of the disc.
pub type Blocks = std::ops::Range<u64>;

/// A block of one of the logical volume's partitions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Address {
    /// An index into the partition maps.
    pub partition: u16,
    pub block: u32,
}

impl Address {
    /// From the long allocation descriptor at `at`.
    pub fn long(bytes: &[u8], at: usize) -> Self {
        Self { block: bytes.le32(at + 4), partition: bytes.le16(at + 8) }
    }

    /// A file is known by the address of its entry.
    pub fn identity(self) -> u64 {
        u64::from(self.partition) << 32 | u64::from(self.block)
    }

    pub fn from_identity(identity: u64) -> Self {
        Self { partition: (identity >> 32) as u16, block: identity as u32 }
    }
}
