//! Buffers that `O_DIRECT` accepts.

use std::ops::{Deref, DerefMut};

use bytes::Bytes;

/// Satisfies every device with sectors of up to 4 KiB.
pub const ALIGNMENT_BYTES: usize = 4096;

/// Zeroed bytes that start on an [`ALIGNMENT_BYTES`] boundary.
pub struct AlignedBuffer {
    storage: Vec<u8>,
    start: usize,
}

impl AlignedBuffer {
    pub fn zeroed(length: usize) -> Self {
        let mut storage = vec![0; length + ALIGNMENT_BYTES];
        let address = storage.as_ptr().addr();
        let start = address.next_multiple_of(ALIGNMENT_BYTES) - address;
        storage.truncate(start + length);
        Self { storage, start }
    }

    /// Shares the bytes without copying them.
    pub fn freeze(self) -> Bytes {
        Bytes::from(self.storage).slice(self.start..)
    }
}

impl Deref for AlignedBuffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.storage[self.start..]
    }
}

impl DerefMut for AlignedBuffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.storage[self.start..]
    }
}
