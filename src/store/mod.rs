//! The cache file: format, ring, index, disc directory and recovery. Knows nothing of files or drives.

mod key;
mod options;
mod report;
mod run;
mod units;

pub use key::{DiscId, Fingerprint, NameKey};
pub use options::{Notice, OpenError, StoreOptions};
pub use report::{CheckReport, DiscReport, Room, Speed, StoreStats};
pub use run::{Class, DiscInfo, Run};
pub use units::{GROUP_SECTORS, Piece, SECTOR_BYTES, Sector, Span};
