//! One open cache file: its disk, its layout, and a count of its troubles.

use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::{Mutex, RwLock};

use super::disk::readers::{PendingRead, Readers};
use super::disk::{Access, Disk};
use super::format::group::{BLOCK_BYTES, GroupNumber, PADDED_GROUP_BYTES};
use super::format::layout::{Layout, PAGE_BYTES, RecordId, STAMP_OFFSET};
use super::format::table::Side;
use crate::units::{NameKey, random_bytes};

pub struct CacheFile {
    pub path: PathBuf,
    pub disk: Arc<dyn Disk>,
    pub layout: Layout,
    pub readers: Readers,
    /// Held while data or first copies of records are written. Taken before the state's lock, and
    /// never by a reader.
    pub writing: Mutex<()>,
    /// Read-locked during each write, so that none is under way once this has turned true.
    is_released: RwLock<bool>,
    damaged: AtomicU64,
    io_errors: AtomicU64,
}

impl CacheFile {
    pub fn new(path: PathBuf, disk: Arc<dyn Disk>, layout: Layout) -> Arc<Self> {
        Arc::new(Self {
            path,
            readers: Readers::new(Arc::clone(&disk)),
            disk,
            layout,
            writing: Mutex::new(()),
            is_released: RwLock::new(false),
            damaged: AtomicU64::new(0),
            io_errors: AtomicU64::new(0),
        })
    }

    /// A key like `key`, whose data goes to this file and no other.
    pub fn own_key(&self, mut key: NameKey) -> NameKey {
        key.0[7..15].copy_from_slice(&self.layout.id.0[..8]);
        key
    }

    pub fn damaged(&self) -> u64 {
        self.damaged.load(Ordering::Relaxed)
    }

    pub fn io_errors(&self) -> u64 {
        self.io_errors.load(Ordering::Relaxed)
    }

    pub fn note_damage(&self, count: u64) {
        if count > 0 && self.damaged.fetch_add(count, Ordering::Relaxed) == 0 {
            let path = self.path.display();
            log::warn!("the cache {path} is damaged; what was lost will be read from the source");
        }
    }

    /// Counts an error, and logs the first.
    pub fn noted<T>(&self, result: io::Result<T>) -> io::Result<T> {
        if let Err(error) = &result
            && self.io_errors.fetch_add(1, Ordering::Relaxed) == 0
        {
            log::warn!(
                "the cache {} is failing ({error}); reads go on from the source",
                self.path.display()
            );
        }
        result
    }

    /// A stalled disk gives `TimedOut`. So does the caller's own `limit`, which is not counted.
    pub fn finish_read(&self, read: PendingRead, limit: Option<Instant>) -> io::Result<Bytes> {
        let is_hasty = limit.is_some_and(|limit| read.outlasts(limit));
        match read.wait(limit) {
            None if is_hasty => Err(io::ErrorKind::TimedOut.into()),
            result => self.noted(result.unwrap_or_else(|| Err(io::ErrorKind::TimedOut.into()))),
        }
    }

    fn read(&self, offset: u64, length: usize, limit: Option<Instant>) -> io::Result<Bytes> {
        self.finish_read(self.readers.start(offset, length, Access::Direct), limit)
    }

    pub fn read_group(&self, group: GroupNumber) -> io::Result<Bytes> {
        self.read(self.layout.group_offset(group), PADDED_GROUP_BYTES as usize, None)
    }

    /// A second try, block by block, for pinned data that could not be read. A block counts as bad
    /// only if the header can be read before and after it, and is then given as zeros for its
    /// checksum to reject. Otherwise the whole disk is in trouble, which may pass, and this fails.
    pub fn salvage(
        &self,
        group: GroupNumber,
        blocks: Range<u8>,
        limit: Option<Instant>,
    ) -> io::Result<Bytes> {
        let read_header = || self.read(0, PAGE_BYTES as usize, limit);
        let mut data = Vec::new();
        for block in blocks {
            read_header()?;
            let offset = self.layout.group_offset(group) + u64::from(block) * BLOCK_BYTES as u64;
            match self.read(offset, BLOCK_BYTES, limit) {
                Ok(bytes) => data.extend_from_slice(&bytes),
                Err(error) if error.kind() == io::ErrorKind::TimedOut => return Err(error),
                Err(_) => read_header().map(|_| data.resize(data.len() + BLOCK_BYTES, 0))?,
            }
        }
        Ok(data.into())
    }

    /// Lets the next writer in. Work that is still going on can write nothing from then on, as if the
    /// process had been killed. A write that has stalled keeps the lock until the file is closed.
    pub fn release(&self, patience: Duration) {
        let writing = self.writing.try_lock_for(patience);
        if let Some(mut is_released) =
            writing.as_ref().and_then(|_| self.is_released.try_write_for(patience))
        {
            *is_released = true;
            self.disk.unlock();
        }
    }

    pub fn write_with(&self, write: impl FnOnce(&dyn Disk) -> io::Result<()>) -> io::Result<()> {
        let is_released = self.is_released.read();
        if *is_released {
            return Err(io::Error::other("the cache is not open for writing"));
        }
        self.noted(write(&*self.disk))
    }

    /// `offset` counts from the start of the group.
    pub fn write_data(&self, group: GroupNumber, offset: usize, data: &[u8]) -> io::Result<()> {
        self.write_with(|disk| disk.write(self.layout.group_offset(group) + offset as u64, data))
    }

    pub fn write_record(&self, side: Side, record: RecordId, payload: &[u8]) -> io::Result<()> {
        let (table, number) = match record {
            RecordId::Disc(number) => (self.layout.disc_directory(), number),
            RecordId::Group(group) => (self.layout.marker_table(), group.0),
        };
        self.write_with(|disk| table.write(disk, side, number, payload))
    }

    pub fn sync(&self) -> io::Result<()> {
        self.noted(self.disk.sync())
    }

    pub fn stamp(&self) -> Option<Bytes> {
        self.disk.read(STAMP_OFFSET, 8, Access::Buffered).ok()
    }

    /// Tells other processes that there is something new. If that fails, the next one will.
    pub fn restamp(&self) {
        let _ = self.write_with(|disk| disk.write(STAMP_OFFSET, &random_bytes()[..8]));
    }
}
