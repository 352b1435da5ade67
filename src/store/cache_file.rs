//! One open cache file: its disk, its layout, and a count of its troubles.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use parking_lot::Mutex;

use super::disk::readers::{PendingRead, Readers};
use super::disk::{Access, Disk};
use super::format::group::{GroupNumber, PADDED_GROUP_BYTES};
use super::format::layout::{Layout, RecordId, STAMP_OFFSET};
use super::format::table::Side;
use crate::units::random_bytes;

pub struct CacheFile {
    pub path: PathBuf,
    pub disk: Arc<dyn Disk>,
    pub layout: Layout,
    pub readers: Readers,
    /// Held while data or first copies of records are written. Taken before the state's lock, and
    /// never by a reader.
    pub writing: Mutex<()>,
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
            damaged: AtomicU64::new(0),
            io_errors: AtomicU64::new(0),
        })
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

    /// A stalled disk gives `TimedOut`.
    pub fn finish_read(&self, read: PendingRead) -> io::Result<Bytes> {
        self.noted(read.wait().unwrap_or_else(|| Err(io::ErrorKind::TimedOut.into())))
    }

    pub fn read_group(&self, group: GroupNumber) -> io::Result<Bytes> {
        let offset = self.layout.group_offset(group);
        self.finish_read(self.readers.start(offset, PADDED_GROUP_BYTES as usize, Access::Direct))
    }

    /// `offset` counts from the start of the group.
    pub fn write_data(&self, group: GroupNumber, offset: usize, data: &[u8]) -> io::Result<()> {
        self.noted(self.disk.write(self.layout.group_offset(group) + offset as u64, data))
    }

    pub fn write_record(&self, side: Side, record: RecordId, payload: &[u8]) -> io::Result<()> {
        let (table, number) = match record {
            RecordId::Disc(number) => (self.layout.disc_directory(), number),
            RecordId::Group(group) => (self.layout.marker_table(), group.0),
        };
        self.noted(table.write(&*self.disk, side, number, payload))
    }

    pub fn sync(&self) -> io::Result<()> {
        self.noted(self.disk.sync())
    }

    pub fn stamp(&self) -> Option<Bytes> {
        self.disk.read(STAMP_OFFSET, 8, Access::Buffered).ok()
    }

    /// Tells other processes that there is something new. If that fails, the next one will.
    pub fn restamp(&self) {
        let _ = self.noted(self.disk.write(STAMP_OFFSET, &random_bytes()[..8]));
    }
}
