//! The seam between the store and whatever holds its bytes.

use std::io;

use bytes::Bytes;

/// Whether a read should go through the page cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// For records, and for data so new that the page cache still has it.
    Buffered,
    /// For other data, which the mount's page cache is about to hold. Aligned to 4 KiB.
    Direct,
}

/// A file or partition. Until `sync` returns, a power cut may drop, tear or reorder any write.
pub trait Disk: Send + Sync {
    /// Exactly `length` bytes, or an error.
    fn read(&self, offset: u64, length: usize, access: Access) -> io::Result<Bytes>;
    fn write(&self, offset: u64, data: &[u8]) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;
    fn size_bytes(&self) -> io::Result<u64>;
    /// Reserves space, so that the disk is at least this long. New bytes read as zeros.
    fn allocate(&self, size_bytes: u64) -> io::Result<()>;

    /// Drops everything from `offset` on from the page cache.
    fn uncache(&self, _offset: u64) {}

    /// Lets another writer in.
    fn unlock(&self) {}

    /// A partition has a fixed size, and may have been given to something else since we last saw it.
    fn is_partition(&self) -> bool {
        false
    }

    /// Whether another file has taken this one's name.
    fn is_replaced(&self) -> bool {
        false
    }
}
