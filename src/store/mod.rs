//! The cache file: format, ring, index, disc directory and recovery. Knows nothing of files or drives.
//!
//! [`Store`] is the way in. Beneath it, `index` holds the state and makes the decisions, `tasks` do
//! the I/O that follows from them, `format` knows the bytes, and `disk` moves them. `peers` lets
//! several processes use one store.

mod cache_file;
mod change;
mod disk;
mod format;
pub mod fuzzing;
mod handle;
pub mod harness;
mod holder;
mod index;
mod message;
mod open;
mod options;
mod peers;
mod recovery;
mod report;
mod resize;
mod run;
mod tasks;
mod view;

pub use disk::{Access, Disk, MemoryDisk};
pub use handle::Store;
pub use holder::shown_holder;
pub use options::{FileSet, Notice, OpenError, StoreOptions};
pub use peers::{Claim, Turn};
pub use report::{CheckReport, DiscReport, IdleRoom, Room, Speed, StoreStats};
pub use run::{Class, DiscInfo, Run};
