//! A simulated stick or network share: a writable FUSE view of a directory that can be slow, hang
//! or fail, and whose inode numbers mean nothing.

mod filesystem;
mod nodes;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use fuser::{BackgroundSession, Errno, MountOption};
use parking_lot::{Condvar, Mutex};

use super::drive::mount_fuse;
use super::{Scratch, wait_until};

/// How the share behaves. The default is a fast and healthy one.
#[derive(Clone, Debug, Default)]
pub struct Conditions {
    /// Added to every request. Requests wait side by side, as on a network.
    pub latency: Duration,
    /// Shared by all reads and writes.
    pub bytes_per_s: Option<f64>,
    /// Times step by two seconds and ctime repeats mtime, as on FAT.
    pub coarse_clock: bool,
    /// No request is answered.
    pub hanging: bool,
    /// Reads fetch their data, then wait: what they return later may be out of date.
    pub holding_reads: bool,
    /// An `fsync` is not answered.
    pub holding_syncs: bool,
    /// A rename waits before it is made.
    pub holding_renames: bool,
    /// A folder of this name may not be listed.
    pub unlistable: Option<&'static str>,
    /// Looking this name up fails with EIO.
    pub unreadable: Option<&'static str>,
    /// A lookup finds a lower-case name under any spelling, as on FAT.
    pub folds_case: bool,
    /// Every request fails with this.
    pub error: Option<i32>,
    /// One request in this many fails with EIO.
    pub failing_one_in: Option<u64>,
    pub write_error: Option<i32>,
    pub sync_error: Option<i32>,
    /// Closing a file that was written to fails with this.
    pub close_error: Option<i32>,
}

#[derive(Clone, Debug, Default)]
pub struct Counts {
    pub requests: u64,
    pub read_bytes: u64,
    pub written_bytes: u64,
    pub syncs: u64,
}

#[derive(Default)]
struct State {
    conditions: Conditions,
    counts: Counts,
    waiting: usize,
    busy_until: Option<Instant>,
}

/// What every request passes through.
#[derive(Default)]
struct Link {
    state: Mutex<State>,
    changed: Condvar,
}

impl Link {
    fn wait_while(&self, blocked: fn(&Conditions) -> bool) -> Conditions {
        let mut state = self.state.lock();
        while blocked(&state.conditions) {
            state.waiting += 1;
            self.changed.wait(&mut state);
            state.waiting -= 1;
        }
        state.conditions.clone()
    }

    fn request(&self) -> Result<Conditions, Errno> {
        let conditions = self.wait_while(|conditions| conditions.hanging);
        std::thread::sleep(conditions.latency);
        let counts = &mut self.state.lock().counts;
        counts.requests += 1;
        let unlucky =
            conditions.failing_one_in.is_some_and(|step| counts.requests.is_multiple_of(step));
        fail_with(conditions.error.or(unlucky.then_some(libc::EIO))).map(|()| conditions)
    }

    fn transfer(&self, bytes: usize) {
        let mut state = self.state.lock();
        let Some(rate) = state.conditions.bytes_per_s else { return };
        let now = Instant::now();
        let start = state.busy_until.map_or(now, |busy_until| busy_until.max(now));
        let end = start + Duration::from_secs_f64(bytes as f64 / rate);
        state.busy_until = Some(end);
        drop(state);
        std::thread::sleep(end - now);
    }
}

fn fail_with(error: Option<i32>) -> Result<(), Errno> {
    error.map_or(Ok(()), |error| Err(Errno::from_i32(error)))
}

pub struct Share {
    /// Where the share is mounted.
    pub point: PathBuf,
    /// The server's side: what is changed here is changed behind the client's back.
    pub backing: PathBuf,
    link: Arc<Link>,
    nodes: Arc<Mutex<nodes::Nodes>>,
    _session: BackgroundSession,
}

impl Share {
    /// Mounts `backing` at `share` in the scratch directory.
    pub fn new(scratch: &Scratch, backing: &Path) -> Self {
        let point = scratch.directory("share");
        assert_ne!(point, backing, "a share that covers its own server would wait for itself");
        let link = Arc::new(Link::default());
        let nodes = Arc::new(Mutex::new(nodes::Nodes::new(backing)));
        let filesystem = filesystem::Passthrough { link: link.clone(), nodes: nodes.clone() };
        let session = mount_fuse(filesystem, &point, MountOption::RW, 8);
        Self { point, backing: backing.into(), link, nodes, _session: session }
    }

    pub fn set(&self, change: impl FnOnce(&mut Conditions)) {
        change(&mut self.link.state.lock().conditions);
        self.link.changed.notify_all();
    }

    /// Returns the counts, and starts them afresh.
    pub fn take_counts(&self) -> Counts {
        std::mem::take(&mut self.link.state.lock().counts)
    }

    pub fn wait_until_stuck(&self) {
        wait_until("a request is held up", || self.link.state.lock().waiting > 0);
    }

    /// Gives every file a new inode number from its next lookup on. So does a remount.
    pub fn renumber(&self) {
        self.nodes.lock().renumber();
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.set(|conditions| *conditions = Conditions::default());
    }
}
