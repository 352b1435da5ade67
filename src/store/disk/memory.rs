//! A disk in RAM, for tests and fuzzing.

use std::io;
use std::ops::Range;

use bytes::Bytes;
use parking_lot::RwLock;

use super::{Access, Disk};

/// Has a fixed size and loses nothing.
pub struct MemoryDisk(RwLock<Vec<u8>>);

impl MemoryDisk {
    pub fn new(image: Vec<u8>) -> Self {
        Self(RwLock::new(image))
    }

    pub fn image(&self) -> Vec<u8> {
        self.0.read().clone()
    }
}

fn range(offset: u64, length: usize) -> Range<usize> {
    let start = usize::try_from(offset).unwrap_or(usize::MAX);
    start..start.saturating_add(length)
}

impl Disk for MemoryDisk {
    fn read(&self, offset: u64, length: usize, _: Access) -> io::Result<Bytes> {
        let image = self.0.read();
        let bytes = image.get(range(offset, length)).ok_or(io::ErrorKind::UnexpectedEof)?;
        Ok(Bytes::copy_from_slice(bytes))
    }

    fn write(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        let mut image = self.0.write();
        let target = image.get_mut(range(offset, data.len())).ok_or(io::ErrorKind::StorageFull)?;
        target.copy_from_slice(data);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn size_bytes(&self) -> io::Result<u64> {
        Ok(self.0.read().len() as u64)
    }

    fn allocate(&self, size_bytes: u64) -> io::Result<()> {
        if size_bytes > self.size_bytes()? {
            Err(io::ErrorKind::StorageFull.into())
        } else {
            Ok(())
        }
    }
}
