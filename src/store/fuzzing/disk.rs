//! A disk that is back at its first state in no time, however large it is.

use std::io;

use bytes::Bytes;
use parking_lot::Mutex;

use crate::store::{Access, Disk};

/// Bytes that never change, and the writes that lie over them.
pub struct PatchedDisk {
    base: Bytes,
    patches: Mutex<Vec<(usize, Vec<u8>)>>,
}

impl PatchedDisk {
    pub fn new(base: Bytes) -> Self {
        Self { base, patches: Mutex::default() }
    }

    pub fn reset(&self) {
        self.patches.lock().clear();
    }

    fn holds(&self, offset: u64, length: usize) -> bool {
        offset.saturating_add(length as u64) <= self.base.len() as u64
    }
}

impl Disk for PatchedDisk {
    fn read(&self, offset: u64, length: usize, _: Access) -> io::Result<Bytes> {
        if !self.holds(offset, length) {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let (start, end) = (offset as usize, offset as usize + length);
        let mut copy: Option<Vec<u8>> = None;
        for (at, patch) in self.patches.lock().iter() {
            let (from, to) = (start.max(*at), end.min(at + patch.len()));
            if from < to {
                let copy = copy.get_or_insert_with(|| self.base[start..end].to_vec());
                copy[from - start..to - start].copy_from_slice(&patch[from - at..to - at]);
            }
        }
        Ok(copy.map_or_else(|| self.base.slice(start..end), Bytes::from))
    }

    fn write(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        if !self.holds(offset, data.len()) {
            return Err(io::ErrorKind::StorageFull.into());
        }
        self.patches.lock().push((offset as usize, data.to_vec()));
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn size_bytes(&self) -> io::Result<u64> {
        Ok(self.base.len() as u64)
    }

    fn allocate(&self, size_bytes: u64) -> io::Result<()> {
        if self.holds(size_bytes, 0) { Ok(()) } else { Err(io::ErrorKind::StorageFull.into()) }
    }
}
