//! Whatever holds the store's bytes, and the threads that read it.

mod file;
mod interface;
mod memory;
pub(super) mod path;
pub(super) mod readers;

pub(super) use file::FileDisk;
pub use interface::{Access, Disk};
pub use memory::MemoryDisk;
