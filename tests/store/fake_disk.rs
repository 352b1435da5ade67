//! A cache disk that fails and stalls on request.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use opticache::store::{Access, Disk, MemoryDisk, Store, StoreOptions, harness};
use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::support::Random;

#[derive(Default)]
pub struct Controls {
    /// Writes and syncs fail with this error number.
    pub write_error: Option<i32>,
    /// Writes at or beyond this offset fail.
    pub unwritable_from: Option<u64>,
    pub reads_fail: bool,
    /// Reads that touch any of these bytes fail.
    pub unreadable: Vec<Range<u64>>,
    /// The next read at this offset takes this long.
    pub slow_read: Option<(u64, Duration)>,
    /// One request in ten fails, as this decides.
    pub flaky: Option<Random>,
    pub reads_stall: bool,
    pub writes_stall: bool,
    /// How many requests are stalled now.
    pub stalled: usize,
    /// The offset and length of each read.
    pub reads: Vec<(u64, usize)>,
}

pub struct FakeDisk {
    memory: MemoryDisk,
    controls: Mutex<Controls>,
    changed: Condvar,
}

impl FakeDisk {
    pub fn holding(image: Vec<u8>) -> Arc<Self> {
        Arc::new(Self {
            memory: MemoryDisk::new(image),
            controls: Mutex::default(),
            changed: Condvar::new(),
        })
    }

    /// An empty cache.
    pub fn new(size_bytes: u64) -> Arc<Self> {
        let disk = Self::holding(vec![0; size_bytes as usize]);
        harness::format(&*disk).unwrap();
        disk
    }

    pub fn open(self: &Arc<Self>) -> Store {
        open_all(&[self])
    }

    /// What a killed process would leave: everything written, synced or not.
    pub fn image(&self) -> Vec<u8> {
        self.memory.image()
    }

    pub fn control<T>(&self, change: impl FnOnce(&mut Controls) -> T) -> T {
        let result = change(&mut self.controls.lock());
        self.changed.notify_all();
        result
    }

    /// Changes bytes behind the store's back.
    pub fn overwrite(&self, offset: u64, data: &[u8]) {
        self.memory.write(offset, data).unwrap();
    }

    pub fn bytes(&self, offset: u64, length: u64) -> Bytes {
        self.memory.read(offset, length as usize, Access::Buffered).unwrap()
    }

    pub fn flip_bit(&self, offset: u64) {
        self.overwrite(offset, &[self.bytes(offset, 1)[0] ^ 4]);
    }

    fn admit(&self, is_read: bool) -> io::Result<MutexGuard<'_, Controls>> {
        let mut controls = self.controls.lock();
        controls.stalled += 1;
        self.changed.wait_while(&mut controls, |now| {
            if is_read { now.reads_stall } else { now.writes_stall }
        });
        controls.stalled -= 1;
        let is_unlucky = controls.flaky.as_mut().is_some_and(|random| random.below(10) == 0);
        let error =
            if is_read { controls.reads_fail.then_some(libc::EIO) } else { controls.write_error };
        match error.or(is_unlucky.then_some(libc::EIO)) {
            Some(number) => Err(io::Error::from_raw_os_error(number)),
            None => Ok(controls),
        }
    }
}

/// With a queue so long that no test loses a run to it.
pub fn open_all(disks: &[&Arc<FakeDisk>]) -> Store {
    let disks: Vec<_> = disks.iter().map(|&disk| Arc::clone(disk) as Arc<dyn Disk>).collect();
    harness::open(&disks, &StoreOptions { queue_bytes: 1 << 30, ..StoreOptions::default() })
        .unwrap()
}

impl Disk for FakeDisk {
    fn read(&self, offset: u64, length: usize, access: Access) -> io::Result<Bytes> {
        let mut controls = self.admit(true)?;
        controls.reads.push((offset, length));
        let end = offset + length as u64;
        if controls.unreadable.iter().any(|bad| bad.start < end && offset < bad.end) {
            return Err(io::Error::from_raw_os_error(libc::EIO));
        }
        let slow_read = controls.slow_read.take_if(|(start, _)| offset == *start);
        drop(controls);
        slow_read.inspect(|(_, delay)| std::thread::sleep(*delay));
        self.memory.read(offset, length, access)
    }

    fn write(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        if self.controls.lock().unwritable_from.is_some_and(|first| offset >= first) {
            return Err(io::Error::from_raw_os_error(libc::EIO));
        }
        let _controls = self.admit(false)?;
        self.memory.write(offset, data)
    }

    fn sync(&self) -> io::Result<()> {
        self.admit(false).map(drop)
    }

    fn size_bytes(&self) -> io::Result<u64> {
        self.memory.size_bytes()
    }

    fn allocate(&self, size_bytes: u64) -> io::Result<()> {
        self.memory.allocate(size_bytes)
    }
}
