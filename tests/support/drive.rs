//! A simulated drive: a disc image served as one uncached FUSE file, at the speed of `Head`.
//!
//! Give `path()` to opticache as an image, or put a loop device on it for the kernel to mount.

use std::ffi::OsStr;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use fuser::{
    BackgroundSession, Config, Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags,
    Generation, INodeNo, LockOwner, MountOption, OpenFlags, ReplyAttr, ReplyData, ReplyEntry,
    ReplyOpen, Request, SessionACL,
};
use nix::sys::memfd::{MFdFlags, memfd_create};
use parking_lot::{Condvar, Mutex};

use super::head::{Head, Loading, Model, Pace};
use super::{SECTOR, Scratch, wait_until};

const FILE_NAME: &str = "disc.iso";
const FOREVER: Duration = Duration::from_secs(86_400);

#[derive(Clone, Debug, Default)]
pub struct Counts {
    pub bytes: u64,
    pub seeks: u64,
    pub spin_ups: u64,
    pub failures: u64,
    /// How long a drive at life speed would have been busy.
    pub drive_time: Duration,
    /// The bytes that each request asked for, in the order served.
    pub requests: Vec<Range<u64>>,
}

struct State {
    head: Head,
    pace: Pace,
    counts: Counts,
    failing: Vec<Range<u64>>,
    stalling: Vec<Range<u64>>,
    stuck: bool,
}

struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

pub struct Drive {
    path: PathBuf,
    shared: Arc<Shared>,
    _session: BackgroundSession,
}

impl Drive {
    /// An 8x DVD drive.
    pub fn new(scratch: &Scratch, image: &Path, pace: Pace) -> Self {
        let disc =
            if pace == Pace::Instant { File::open(image).unwrap() } else { in_memory(image) };
        Self::of_model(scratch, Model::DVD, &disc, pace)
    }

    /// Several drives may hold the same `disc`.
    pub fn of_model(scratch: &Scratch, model: Model, disc: &File, pace: Pace) -> Self {
        let mut attributes = FileAttr::try_from(&disc.metadata().unwrap()).unwrap();
        (attributes.ino, attributes.perm) = (INodeNo(2), 0o444);
        let (head, counts) = (Head::new(model, attributes.size, Instant::now()), Counts::default());
        let state = State { head, pace, counts, failing: vec![], stalling: vec![], stuck: false };
        let shared = Arc::new(Shared { state: Mutex::new(state), changed: Condvar::new() });
        let (queue, requests) = mpsc::channel();
        let mechanism = Mechanism { disc: disc.try_clone().unwrap(), shared: shared.clone() };
        std::thread::spawn(move || mechanism.serve(requests));

        let point = tempfile::TempDir::with_prefix_in("drive-", scratch.root()).unwrap().keep();
        let session = mount_fuse(Front { attributes, queue }, &point, MountOption::RO, 1);
        Self { path: point.join(FILE_NAME), shared, _session: session }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn set_pace(&self, pace: Pace) {
        self.shared.state.lock().pace = pace;
    }

    pub fn allow_spin_down(&self) {
        self.shared.state.lock().head.allow_spin_down();
    }

    /// Behaves as if the disc had been put in just now.
    pub fn insert(&self, loading: Loading) {
        let state = &mut *self.shared.state.lock();
        state.head.insert(loading, state.pace, Instant::now());
    }

    pub fn counts(&self) -> Counts {
        self.shared.state.lock().counts.clone()
    }

    /// The bytes delivered since the counts were last taken.
    pub fn bytes(&self) -> u64 {
        self.shared.state.lock().counts.bytes
    }

    /// Returns the counts, and starts them afresh.
    pub fn take_counts(&self) -> Counts {
        std::mem::take(&mut self.shared.state.lock().counts)
    }

    /// Any request that touches these sectors fails as a whole, as on a real drive.
    pub fn scratch(&self, sectors: Range<u64>) {
        self.shared.state.lock().failing.push(sectors);
    }

    /// A request that touches these sectors hangs, and all others behind it.
    pub fn stall(&self, sectors: Range<u64>) {
        self.shared.state.lock().stalling.push(sectors);
    }

    pub fn wait_until_stuck(&self) {
        wait_until("a request reaches the stalled sectors", || self.shared.state.lock().stuck);
    }

    /// Removes every scratch and stall.
    pub fn heal(&self) {
        let mut state = self.shared.state.lock();
        state.failing.clear();
        state.stalling.clear();
        self.shared.changed.notify_all();
    }
}

impl Drop for Drive {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let requests = self.take_counts().requests;
            let sectors = |bytes: &Range<u64>| bytes.start / SECTOR..bytes.end.div_ceil(SECTOR);
            let last: Vec<_> =
                requests[requests.len().saturating_sub(200)..].iter().map(sectors).collect();
            eprintln!("the drive's last requests, in sectors: {last:?}");
        }
        self.heal();
    }
}

/// A copy with the image's time, which dropping the page cache does not slow down.
pub fn in_memory(image: &Path) -> File {
    let mut copy = File::from(memfd_create("disc", MFdFlags::MFD_CLOEXEC).unwrap());
    std::io::copy(&mut File::open(image).unwrap(), &mut copy).unwrap();
    copy.set_modified(image.metadata().unwrap().modified().unwrap()).unwrap();
    copy
}

pub fn mount_fuse(
    filesystem: impl Filesystem,
    point: &Path,
    access: MountOption,
    threads: usize,
) -> BackgroundSession {
    let mut config = Config::default();
    config.mount_options = vec![MountOption::FSName("simulated".into()), access];
    config.n_threads = Some(threads);
    if nix::unistd::geteuid().is_root() {
        config.acl = SessionACL::All;
    }
    fuser::spawn_mount(filesystem, point, &config)
        .unwrap_or_else(|error| panic!("cannot mount a simulated medium on {point:?}: {error}"))
}

/// Serves one request at a time, in the order of arrival.
struct Mechanism {
    disc: File,
    shared: Arc<Shared>,
}

impl Mechanism {
    fn serve(self, requests: mpsc::Receiver<(Range<u64>, ReplyData)>) {
        let mut buffer = Vec::new();
        for (bytes, reply) in requests {
            let (done_at, readable) = self.account(&bytes);
            let length = (bytes.end - bytes.start) as usize;
            if buffer.len() < length {
                buffer = vec![0; length];
            }
            self.disc.read_exact_at(&mut buffer[..length], bytes.start).unwrap();
            std::thread::sleep(done_at.saturating_duration_since(Instant::now()));
            if readable { reply.data(&buffer[..length]) } else { reply.error(Errno::EIO) }
        }
    }

    /// When the request is done, and whether it succeeds.
    fn account(&self, bytes: &Range<u64>) -> (Instant, bool) {
        let touches = |sectors: &Range<u64>| {
            bytes.start / SECTOR < sectors.end && sectors.start < bytes.end.div_ceil(SECTOR)
        };
        let mut state = self.shared.state.lock();
        while state.stalling.iter().any(touches) {
            state.stuck = true;
            self.shared.changed.wait(&mut state);
        }
        state.stuck = false;
        let pace = state.pace;
        let cost = state.head.read(bytes.clone(), pace, Instant::now());
        let readable = !state.failing.iter().any(touches);
        let counts = &mut state.counts;
        counts.bytes += if readable { bytes.end - bytes.start } else { 0 };
        counts.failures += u64::from(!readable);
        counts.seeks += u64::from(cost.sought);
        counts.spin_ups += u64::from(cost.spun_up);
        counts.drive_time += cost.drive_time;
        counts.requests.push(bytes.clone());
        (cost.done_at, readable)
    }
}

/// A filesystem of one file, whose reads are queued for the mechanism.
struct Front {
    attributes: FileAttr,
    queue: mpsc::Sender<(Range<u64>, ReplyData)>,
}

impl Filesystem for Front {
    fn lookup(&self, _: &Request, _: INodeNo, name: &OsStr, reply: ReplyEntry) {
        if name == FILE_NAME {
            reply.entry(&FOREVER, &self.attributes, Generation(0));
        } else {
            reply.error(Errno::ENOENT);
        }
    }

    fn getattr(&self, _: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        let root = FileAttr { ino, kind: FileType::Directory, perm: 0o555, ..self.attributes };
        reply.attr(&FOREVER, if ino == INodeNo::ROOT { &root } else { &self.attributes });
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        reply.opened(FileHandle(0), FopenFlags::FOPEN_DIRECT_IO);
    }

    fn read(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let bytes = offset..(offset + u64::from(size)).min(self.attributes.size);
        if bytes.is_empty() { reply.data(&[]) } else { self.queue.send((bytes, reply)).unwrap() }
    }
}
