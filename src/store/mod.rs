//! The cache file: format, ring, index, disc directory and recovery. Knows nothing of files or drives.

mod key;
mod units;

pub use key::{DiscId, Fingerprint, NameKey};
pub use units::{GROUP_SECTORS, Piece, SECTOR_BYTES, Sector, Span};
