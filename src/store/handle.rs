//! The store as the layers above see it.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use bytes::Bytes;
use parking_lot::Mutex;

use super::cache_file::CacheFile;
use super::disk::readers::ASSUMED_SPEED;
use super::format::group::{GROUP_BYTES, Group};
use super::index::groups::Standing;
use super::index::state::{Held, State};
use super::recovery::{Tables, recover};
use super::tasks::read::Plan;
use super::tasks::{Shared, check, commit, wipe, write};
use super::{
    CheckReport, Class, DiscInfo, DiscReport, IdleRoom, Notice, OpenError, Room, Run, Speed,
    StoreOptions, StoreStats, open,
};
use crate::units::{DiscId, Fingerprint, NameKey, Piece, Sector, Span};

/// Half of the queue must hold a whole chunk.
const MIN_QUEUE_BYTES: u64 = 2 * GROUP_BYTES;
/// Tables that take longer than this to read are not read again at once.
const QUICK_LOAD: Duration = Duration::from_millis(100);

/// What a read-only store last saw of its files.
struct View {
    stamps: Vec<Option<Bytes>>,
    not_before: Instant,
}

/// Sectors by name, in any number of cache files.
///
/// A sector of a key has one value: to change it, withdraw it first. Only `read`, `neighbours` and
/// the calls that say so wait for the disk.
pub struct Store {
    pub(super) shared: Arc<Shared>,
    /// Present if the store is read-only.
    view: Option<Mutex<View>>,
}

impl Store {
    /// Locks the files, creating or resizing them as needed, and starts two threads for each.
    pub fn open(
        paths: &[PathBuf],
        options: &StoreOptions,
    ) -> Result<(Self, Vec<Notice>), OpenError> {
        let mut seen = Vec::new();
        let (files, notices) = open::each(paths, |path, notices| {
            open::for_writing(path, options, &mut seen, notices)
        })?;
        Ok((Self::writable(files, options)?, notices))
    }

    /// Takes no lock and writes nothing, so it works beside a writer.
    pub fn open_read_only(paths: &[PathBuf]) -> Result<(Self, Vec<Notice>), OpenError> {
        let (files, notices) = open::each(paths, |path, _| open::for_reading(path).map(Some))?;
        Ok((Self::read_only(files), notices))
    }

    /// Holds nothing and takes nothing.
    pub fn disabled() -> Self {
        Self { shared: Arc::default(), view: None }
    }

    pub(super) fn writable(files: Vec<Tables>, options: &StoreOptions) -> Result<Self, OpenError> {
        let store = Self::disabled();
        *store.shared.state.lock() = State {
            is_writable: !files.is_empty(),
            queue_limit_bytes: options.queue_bytes.max(MIN_QUEUE_BYTES),
            ..recover(files)
        };
        type Task = fn(&Shared, usize, &CacheFile);
        for (home, file) in store.shared.files().into_iter().enumerate() {
            for (name, task) in [("store-write", write::run as Task), ("store-commit", commit::run)]
            {
                let (shared, own) = (Arc::clone(&store.shared), Arc::clone(&file));
                if let Err(error) = thread::Builder::new()
                    .name(name.into())
                    .spawn(move || task(&shared, home, &own))
                {
                    store.stop();
                    return Err(OpenError::Io { path: file.path.clone(), error });
                }
            }
        }
        Ok(store)
    }

    pub(super) fn read_only(files: Vec<Arc<CacheFile>>) -> Self {
        let shared = Arc::default();
        let view = look(&shared, files);
        Self { shared, view: Some(Mutex::new(view)) }
    }

    /// Makes a read-only store pick up the writer's changes. True if there were any.
    pub fn refresh(&self) -> bool {
        let Some(mut view) = self.view.as_ref().map(Mutex::lock) else { return false };
        if Instant::now() < view.not_before {
            return false;
        }
        let current = |file: Arc<CacheFile>| {
            file.disk
                .is_replaced()
                .then(|| open::for_reading(&file.path).ok())
                .flatten()
                .unwrap_or(file)
        };
        let files: Vec<_> = self.shared.files().into_iter().map(current).collect();
        let has_changed = files.iter().map(|file| file.stamp()).ne(view.stamps.iter().cloned());
        if has_changed {
            *view = look(&self.shared, files);
        }
        has_changed
    }

    pub fn paths(&self) -> Vec<PathBuf> {
        self.shared.files().iter().map(|file| file.path.clone()).collect()
    }

    /// One key for each file, for data that must outlast the loss of any of them.
    pub fn key_in_each_file(&self, key: NameKey) -> Vec<NameKey> {
        self.shared.files().iter().map(|file| file.own_key(key)).collect()
    }

    /// Does nothing to a store that is read-only or closed.
    fn change(&self, change: impl FnOnce(&mut State)) {
        self.shared.change(|state| state.is_writable.then(|| change(state)));
    }

    /// Adds a disc, or replaces the one with the same id.
    pub fn register(&self, info: DiscInfo) {
        self.change(|state| state.register(info));
    }

    /// Replaces a disc's record, unless it has none or is being forgotten.
    pub fn amend(&self, info: DiscInfo) {
        self.change(|state| state.amend(info));
    }

    /// The discs with this fingerprint, most recently seen first.
    pub fn known(&self, fingerprint: Fingerprint) -> Vec<DiscInfo> {
        let reports = self.shared.state.lock().reports(|info| info.fingerprint == fingerprint);
        reports.into_iter().map(|report| report.info).collect()
    }

    /// Most recently seen first.
    pub fn discs(&self) -> Vec<DiscReport> {
        self.shared.state.lock().reports(|_| true)
    }

    pub fn disc(&self, id: DiscId) -> Option<DiscReport> {
        self.shared.state.lock().reports(|info| info.id == id).pop()
    }

    /// Wipes a disc's record and data from the disk, and ignores its runs from now on.
    pub fn forget(&self, disc: DiscId) -> io::Result<()> {
        if !self.shared.state.lock().is_writable {
            return Err(io::Error::other("the cache is not open for writing"));
        }
        wipe::forget(&self.shared, disc)
    }

    /// The parts of `span` that are stored or queued, sorted and merged.
    pub fn cached(&self, key: NameKey, span: Span) -> Vec<Span> {
        self.shared.state.lock().held(key, span, Held::All)
    }

    pub fn pinned(&self, key: NameKey, span: Span) -> Vec<Span> {
        self.shared.state.lock().held(key, span, Held::Pinned)
    }

    /// The cached parts of `span` that somebody has read, warmed or pinned. This goes by the group.
    pub fn used(&self, key: NameKey, span: Span) -> Vec<Span> {
        self.shared.state.lock().held(key, span, Held::Used)
    }

    /// The other cached parts, which were only read in idle time.
    pub fn unused(&self, key: NameKey, span: Span) -> Vec<Span> {
        self.shared.state.lock().held(key, span, Held::Unused)
    }

    /// Every pinned run of the disc, queued or stored, in no order.
    pub fn pinned_runs(&self, disc: DiscId) -> Vec<(NameKey, Span)> {
        self.shared.state.lock().pinned_runs(disc)
    }

    /// Has `hook` called when pinned sectors are lost to damage, a failed write, a full queue or a
    /// full record, and at once if some have been. It runs under the store's lock, and under any
    /// that the store's caller holds, so it must be quick and must not use the store.
    pub fn on_pin_loss(&self, hook: Box<dyn Fn() + Send + Sync>) {
        self.change(|state| state.on_pin_loss = Some(hook));
    }

    /// Verified pieces within `span`, sorted and disjoint. What is missing, damaged or late is left
    /// out. This is not a hit: see [`Self::touch`].
    pub fn read(&self, key: NameKey, span: Span) -> Vec<Piece> {
        let plan = Plan::for_span(&self.shared.state.lock(), key, span);
        plan.fetch_in_order(&self.shared)
    }

    /// As [`Self::read`], but leaves out what has not come by `deadline`, and blames nothing for it.
    pub fn read_until(&self, key: NameKey, span: Span, deadline: Instant) -> Vec<Piece> {
        let plan = Plan::for_span(&self.shared.state.lock(), key, span);
        plan.until(deadline).fetch_in_order(&self.shared)
    }

    /// Verified runs of the same disc from about `bytes` of the ring around `sector`. They share one
    /// buffer. Empty if that sector is still queued.
    pub fn neighbours(&self, key: NameKey, sector: Sector, bytes: u64) -> Vec<(NameKey, Piece)> {
        let plan = Plan::for_neighbours(&self.shared.state.lock(), key, sector, bytes);
        plan.fetch(&self.shared)
    }

    /// Marks a hit, which keeps the data for another turn of the ring.
    pub fn touch(&self, key: NameKey, span: Span) {
        self.change(|state| state.touch(key, span));
    }

    /// Marks a use that is worth no more than `class`. Only `Idle` data gains by it.
    pub fn raise_idle(&self, key: NameKey, span: Span, class: Class) {
        self.change(|state| state.raise_idle(key, span, class));
    }

    /// Withdraws what is [unused](Self::unused) of `span`.
    pub fn withdraw_unused(&self, key: NameKey, span: Span) {
        self.change(|state| state.withdraw_unused(key, span));
    }

    /// Chooses what `Idle` data of `disc` may push out until the next call, and says how much room
    /// that makes. The working set of a disc that was last seen before `fading` never counts, and that
    /// of one seen after it always does. It looks at every group.
    pub fn offer_idle_room(&self, disc: DiscId, fading: Range<i64>) -> IdleRoom {
        let mut room = IdleRoom::default();
        self.change(|state| room = state.offer_idle_room(disc.into(), fading));
        room
    }

    /// Whether any of that room is left.
    pub fn has_idle_room(&self, disc: DiscId) -> bool {
        self.shared.state.lock().rings.iter_mut().any(|ring| ring.has_idle_room(disc.into()))
    }

    /// Queues a run, which can be read at once. Sectors that are held already stay as they are,
    /// except that they may gain a pin. False if the run was dropped.
    pub fn put(&self, run: Run) -> bool {
        let bytes = run.piece.span().bytes();
        if !(1..=GROUP_BYTES).contains(&bytes) || bytes != run.piece.data.len() as u64 {
            return false;
        }
        let checksum = crc32fast::hash(&run.piece.data);
        let (accepted, is_news) = self.shared.change(|state| {
            // A lone writer that knows of some small runs has its alarm set already.
            let may_sleep_on = state.queue.bytes() == 0 || state.rings.len() > 1;
            (state.put(run, checksum), may_sleep_on || state.queue.bytes() >= GROUP_BYTES)
        });
        if is_news {
            self.shared.wake_writers.notify_all();
        }
        accepted
    }

    /// Waits until the queue is less than half full. False if the deadline came first.
    pub fn wait_for_queue(&self, deadline: Instant) -> bool {
        let mut state = self.shared.state.lock();
        while state.is_writable && state.queue.bytes() >= state.queue_limit_bytes / 2 {
            if self.shared.progress.wait_until(&mut state, deadline).timed_out() {
                return false;
            }
        }
        true
    }

    pub fn queued_bytes(&self) -> u64 {
        self.shared.state.lock().unwritten_bytes()
    }

    /// Gone at once for readers. A crash can bring it back until [`Self::make_withdrawn_durable`].
    pub fn withdraw(&self, key: NameKey, span: Span) {
        self.change(|state| state.withdraw(key, span));
        self.shared.progress.notify_all();
    }

    /// Gives all data of `old` to `new`. Where both have a sector, that of `old` wins, and is pinned
    /// if either was.
    pub fn rekey(&self, old: NameKey, new: NameKey) {
        self.change(|state| state.rekey(old, new));
    }

    /// Waits until no crash can give `key` back what was withdrawn or rekeyed away from it. False if
    /// the disk fails, or the deadline comes first.
    pub fn make_withdrawn_durable(&self, key: NameKey, deadline: Instant) -> bool {
        commit::make_durable(&self.shared, deadline, |ring| ring.ledger.could_restore(key)).is_ok()
    }

    /// Pins what is held of `span`, up to the limit in [`Self::room`].
    pub fn pin(&self, key: NameKey, span: Span) {
        self.change(|state| state.set_pinned(key, span, true));
    }

    pub fn unpin(&self, key: NameKey, span: Span) {
        self.change(|state| state.set_pinned(key, span, false));
    }

    pub fn unpin_disc(&self, disc: DiscId) {
        self.change(|state| {
            state.queue.unpin_disc(disc);
            state.rings.iter_mut().for_each(|ring| ring.unpin_disc(disc.into()));
        });
    }

    /// Waits until everything so far is durable.
    pub fn flush(&self) -> io::Result<()> {
        commit::flush(&self.shared)
    }

    /// Has what is queued written without its usual wait.
    pub fn flush_soon(&self) {
        self.change(|state| state.flush_before = state.queue.arrivals);
        self.shared.wake_writers.notify_all();
    }

    /// Flushes, and releases the locks. Dropping the store does the same.
    pub fn close(&self) -> io::Result<()> {
        let flushed = self.flush();
        self.stop();
        flushed
    }

    fn stop(&self) {
        if !std::mem::take(&mut self.shared.state.lock().is_writable) {
            return;
        }
        for waiters in
            [&self.shared.wake_writers, &self.shared.wake_committers, &self.shared.progress]
        {
            waiters.notify_all();
        }
        for file in self.shared.files() {
            // A write that has stalled keeps the lock until it ends and the file is closed.
            if file.writing.try_lock_for(Duration::from_secs(1)).is_some() {
                file.disk.unlock();
            }
        }
    }

    pub fn room(&self) -> Room {
        self.shared.state.lock().room()
    }

    /// The room in groups that the ring would not step over. It looks at every group.
    pub fn unused_bytes(&self) -> u64 {
        let state = self.shared.state.lock();
        let groups = state.rings.iter().flat_map(|ring| ring.index.groups());
        let is_unused = |group: &Group| match Standing::of(group) {
            Standing::Free | Standing::Idle | Standing::Spare | Standing::Stream => true,
            Standing::Data => !group.hit,
            Standing::Directory | Standing::Pinned => false,
        };
        groups.filter(|(_, group)| is_unused(group)).count() as u64 * GROUP_BYTES
    }

    /// That of the slowest cache disk.
    pub fn speed(&self) -> Speed {
        let files = self.shared.files();
        files
            .iter()
            .map(|file| file.readers.speed())
            .max_by_key(|speed| speed.access)
            .unwrap_or(ASSUMED_SPEED)
    }

    pub fn stats(&self) -> StoreStats {
        self.shared.state.lock().stats()
    }

    /// Reads and verifies all that is on disk. `progress` is given bytes done and bytes in all.
    pub fn check(&self, progress: &mut dyn FnMut(u64, u64)) -> CheckReport {
        check::check(&self.shared, progress)
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        // The failure has been counted and logged, and costs only misses.
        let _ = self.close();
    }
}

/// Replaces the state of a read-only store with what its files say now.
fn look(shared: &Shared, files: Vec<Arc<CacheFile>>) -> View {
    let began = Instant::now();
    // Read first, so that a change during the load shows next time.
    let stamps = files.iter().map(|file| file.stamp()).collect();
    let read = |file: Arc<CacheFile>| Tables::read(Arc::clone(&file), file.layout.size_bytes);
    let state = recover(files.into_iter().map(read).collect());
    let old = std::mem::replace(&mut *shared.state.lock(), state);
    drop(old);
    View { stamps, not_before: Instant::now() + began.elapsed().saturating_sub(QUICK_LOAD) * 4 }
}
