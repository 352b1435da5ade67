//! Reads with a deadline. A thread stuck in `pread` cannot be called back, so reads are made by
//! threads that a caller can walk away from. They also time the disk.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};
use std::{io, thread};

use bytes::Bytes;
use parking_lot::{Condvar, Mutex, MutexGuard};

use super::{Access, Disk};
use crate::store::Speed;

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

struct Request {
    offset: u64,
    length: usize,
    access: Access,
    reply: SyncSender<io::Result<Bytes>>,
}

struct Work {
    requests: VecDeque<Request>,
    /// When each read in progress began.
    running: Vec<Instant>,
    threads: usize,
    closed: bool,
    speed: Speed,
}

struct Pool {
    disk: Arc<dyn Disk>,
    work: Mutex<Work>,
    wake: Condvar,
}

/// Threads are started as they are needed, and end when this is dropped.
pub struct Readers(Arc<Pool>);

pub struct PendingRead {
    reply: Receiver<io::Result<Bytes>>,
    deadline: Instant,
}

impl PendingRead {
    /// `None` if the disk has stalled.
    pub fn wait(self) -> Option<io::Result<Bytes>> {
        self.reply.recv_timeout(self.deadline.saturating_duration_since(Instant::now())).ok()
    }
}

impl Readers {
    pub fn new(disk: Arc<dyn Disk>) -> Self {
        let work = Work {
            requests: VecDeque::new(),
            running: Vec::new(),
            threads: 0,
            closed: false,
            speed: ASSUMED_SPEED,
        };
        Self(Arc::new(Pool { disk, work: Mutex::new(work), wake: Condvar::new() }))
    }

    /// While an earlier read is overdue, later ones give up at once.
    pub fn start(&self, offset: u64, length: usize, access: Access) -> PendingRead {
        let (reply, receiver) = sync_channel(1);
        let now = Instant::now();
        let mut work = self.0.work.lock();
        if work.running.iter().all(|&began| now < began + DEADLINE) {
            work.requests.push_back(Request { offset, length, access, reply });
            if work.threads < MAX_THREADS.min(work.running.len() + work.requests.len()) {
                let pool = Arc::clone(&self.0);
                let spawned =
                    thread::Builder::new().name("store-read".into()).spawn(move || pool.serve());
                work.threads += usize::from(spawned.is_ok());
            }
            drop(work);
            self.0.wake.notify_one();
        }
        PendingRead { reply: receiver, deadline: now + DEADLINE }
    }

    pub fn speed(&self) -> Speed {
        self.0.work.lock().speed
    }
}

impl Drop for Readers {
    fn drop(&mut self) {
        self.0.work.lock().closed = true;
        self.0.wake.notify_all();
    }
}

impl Pool {
    fn serve(&self) {
        let mut work = self.work.lock();
        while !work.closed {
            let Some(Request { offset, length, access, reply }) = work.requests.pop_front() else {
                self.wake.wait(&mut work);
                continue;
            };
            let began = Instant::now();
            work.running.push(began);
            let result = MutexGuard::unlocked(&mut work, || {
                read_patiently(&*self.disk, offset, length, access)
            });
            if let Some(position) = work.running.iter().position(|&other| other == began) {
                work.running.swap_remove(position);
            }
            if result.is_ok() && access == Access::Direct {
                work.speed = blend(work.speed, length, began.elapsed());
            }
            // The caller may have given up.
            let _ = MutexGuard::unlocked(&mut work, || reply.send(result));
        }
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
