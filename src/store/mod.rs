//! The cache file: format, ring, index, disc directory and recovery. Knows nothing of files or drives.
//!
//! [`Store`] is the way in. Beneath it, `index` holds the state and makes the decisions, `tasks` do
//! the I/O that follows from them, `format` knows the bytes, and `disk` moves them.

mod cache_file;
mod disk;
mod format;
mod handle;
pub mod harness;
mod index;
mod open;
mod options;
mod recovery;
mod report;
mod resize;
mod run;
mod tasks;

pub use disk::{Access, Disk, MemoryDisk};
pub use handle::Store;
pub use options::{Notice, OpenError, StoreOptions};
pub use report::{CheckReport, DiscReport, IdleRoom, Room, Speed, StoreStats};
pub use run::{Class, DiscInfo, Run};
