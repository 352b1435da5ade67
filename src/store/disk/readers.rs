//! Reads with a deadline. A thread stuck in `pread` cannot be called back, so reads are made by
//! threads that a caller can walk away from. They also time the disk.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;

use super::{Access, Disk};
use crate::store::Speed;
use crate::sys::workers::{Pending, Workers};

/// Far beyond a busy disk, and about what a drive needs to spin up and answer instead.
const DEADLINE: Duration = Duration::from_secs(5);
const MAX_THREADS: usize = 16;
/// An error must repeat before data is given up for it.
const ATTEMPTS: usize = 3;
/// The time of a read up to this size is mostly access time.
const SMALL_READ_BYTES: usize = 128 << 10;
/// Assumed until something has been measured: a modest SSD.
pub const ASSUMED_SPEED: Speed =
    Speed { access: Duration::from_micros(200), bytes_per_second: 400 << 20 };

pub fn read_patiently(
    disk: &dyn Disk,
    offset: u64,
    length: usize,
    access: Access,
) -> io::Result<Bytes> {
    let read = || disk.read(offset, length, access);
    (1..ATTEMPTS).fold(read(), |result, _| result.or_else(|_| read()))
}

struct Timing {
    /// When each read in progress began.
    running: Vec<Instant>,
    speed: Speed,
}

/// Only reads hold the disk, so idle threads do not keep its file open.
pub struct Readers {
    disk: Arc<dyn Disk>,
    workers: Arc<Workers>,
    timing: Arc<Mutex<Timing>>,
}

pub struct PendingRead {
    result: Option<Pending<io::Result<Bytes>>>,
    deadline: Instant,
}

impl PendingRead {
    /// Whether a caller who leaves at `limit` does so before the disk counts as stalled.
    pub fn outlasts(&self, limit: Instant) -> bool {
        self.result.is_some() && limit < self.deadline
    }

    /// `None` if the disk has stalled, or `limit` has come.
    pub fn wait(self, limit: Option<Instant>) -> Option<io::Result<Bytes>> {
        self.result?.wait_until(limit.map_or(self.deadline, |limit| limit.min(self.deadline)))
    }
}

impl Readers {
    pub fn new(disk: Arc<dyn Disk>) -> Self {
        let timing = Arc::new(Mutex::new(Timing { running: Vec::new(), speed: ASSUMED_SPEED }));
        Self { disk, workers: Workers::new("store-read", MAX_THREADS), timing }
    }

    /// While an earlier read is overdue, later ones give up at once.
    pub fn start(&self, offset: u64, length: usize, access: Access) -> PendingRead {
        let now = Instant::now();
        let is_answering = self.timing.lock().running.iter().all(|&began| now < began + DEADLINE);
        let (disk, timing) = (Arc::clone(&self.disk), Arc::clone(&self.timing));
        let read = move || {
            let began = Instant::now();
            timing.lock().running.push(began);
            let result = read_patiently(&*disk, offset, length, access);
            let mut timing = timing.lock();
            if let Some(position) = timing.running.iter().position(|&other| other == began) {
                timing.running.swap_remove(position);
            }
            if result.is_ok() && access == Access::Direct {
                timing.speed = blend(timing.speed, length, began.elapsed());
            }
            result
        };
        PendingRead {
            result: is_answering.then(|| self.workers.start(read)),
            deadline: now + DEADLINE,
        }
    }

    pub fn speed(&self) -> Speed {
        self.timing.lock().speed
    }
}

impl Drop for Readers {
    fn drop(&mut self) {
        self.workers.dismiss();
    }
}

/// A moving average, in which each read counts for an eighth.
fn blend(speed: Speed, length: usize, took: Duration) -> Speed {
    if length <= SMALL_READ_BYTES {
        return Speed { access: (speed.access * 7 + took) / 8, ..speed };
    }
    let transfer = took.saturating_sub(speed.access).max(took / 2).max(Duration::from_micros(1));
    let rate = (length as f64 / transfer.as_secs_f64()) as u64;
    Speed { bytes_per_second: (speed.bytes_per_second * 7 + rate) / 8, ..speed }
}
