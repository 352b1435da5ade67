//! The store as the layers above see it.

use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::cache_file::CacheFile;
use super::change::Change;
use super::disk::readers::ASSUMED_SPEED;
use super::format::group::GROUP_BYTES;
use super::index::account::{Member, Sender};
use super::index::link::Link;
use super::index::state::{Held, State};
use super::message::{Answer, Question};
use super::options::Address;
use super::peers::{Locks, follower, leader, succession};
use super::recovery::{Tables, recover};
use super::tasks::read::Plan;
use super::tasks::{Shared, check, commit, threads, wipe};
use super::view::View;
use super::{
    CheckReport, Claim, Class, DiscInfo, DiscReport, FileSet, IdleRoom, Notice, OpenError, Room,
    Run, Speed, StoreOptions, StoreStats, Turn, open,
};
use crate::sys::workers::LONGEST_WAIT;
use crate::units::{DiscId, Fingerprint, NameKey, Piece, Sector, Span};

/// Half of the queue must hold a whole chunk.
const MIN_QUEUE_BYTES: u64 = 2 * GROUP_BYTES;
/// For an answer from the leader that a reader is waiting for.
const READER_PATIENCE: Duration = Duration::from_millis(100);

/// Sectors by name, in any number of cache files.
///
/// A sector of a key has one value: to change it, withdraw it first. Only `read`, `neighbours` and
/// the calls that say so wait for the disk.
pub struct Store {
    pub(super) shared: Arc<Shared>,
    locks: Arc<Locks>,
    /// Present if the store is read-only.
    view: Option<Mutex<View>>,
}

impl Store {
    /// Opens the files together with this user's other processes. The first creates or resizes them
    /// as needed.
    pub fn join(set: &FileSet, options: &StoreOptions) -> Result<(Self, Vec<Notice>), OpenError> {
        let store = Self::with(State { link: Some(Link::default()), ..State::default() }, options);
        let joined = succession::join((&store.shared, &store.locks), set, options);
        let notices = joined.inspect_err(|_| threads::stop(&store.shared))?;
        Ok((store, notices))
    }

    /// As [`Self::join`], for this process alone.
    pub fn open(
        paths: &[PathBuf],
        options: &StoreOptions,
    ) -> Result<(Self, Vec<Notice>), OpenError> {
        let (files, notices) =
            open::all_for_writing(&FileSet::of(paths), options, Address::default())?;
        Ok((Self::writable(files, options)?, notices))
    }

    /// Takes no lock and writes nothing, so it works beside a writer.
    pub fn open_read_only(paths: &[PathBuf]) -> Result<(Self, Vec<Notice>), OpenError> {
        let (files, notices) = open::each(paths, |path, _| open::for_reading(path).map(Some))?;
        Ok((Self::read_only(files), notices))
    }

    /// Holds nothing and takes nothing.
    pub fn disabled() -> Self {
        Self { shared: Arc::default(), locks: Arc::default(), view: None }
    }

    fn with(state: State, options: &StoreOptions) -> Self {
        let store = Self::disabled();
        *store.shared.state.lock() = State {
            is_writable: !state.rings.is_empty() || state.link.is_some(),
            queue_limit_bytes: options.queue_bytes.max(MIN_QUEUE_BYTES),
            ..state
        };
        store
    }

    pub(super) fn writable(files: Vec<Tables>, options: &StoreOptions) -> Result<Self, OpenError> {
        let store = Self::with(recover(files), options);
        threads::start(&store.shared).map(|()| store)
    }

    pub(super) fn read_only(files: Vec<Arc<CacheFile>>) -> Self {
        let shared = Arc::default();
        let view = View::of(&shared, files);
        Self { shared, locks: Arc::default(), view: Some(Mutex::new(view)) }
    }

    /// Makes a read-only store pick up the writer's changes. True if there were any.
    pub fn refresh(&self) -> bool {
        self.view.as_ref().is_some_and(|view| view.lock().refresh(&self.shared))
    }

    /// What other processes change shows here some milliseconds later, or once this has returned true.
    /// Their runs show when they have been written.
    pub fn catch_up(&self, patience: Duration) -> bool {
        follower::catch_up(&self.shared, patience)
    }

    /// `None` if another process is in the way for longer than `patience`, as one that is stopped can be.
    pub fn take_turn(&self, name: NameKey, patience: Duration) -> Option<Turn> {
        Turn::take((&self.shared, &self.locks), name, patience)
    }

    pub fn claim(&self, name: NameKey, place: &[u8]) -> Claim {
        self.locks.claim(name, place)
    }

    /// Whether another process has claimed `name` for any other place.
    pub fn is_claimed_elsewhere(&self, name: NameKey, place: &[u8]) -> bool {
        self.locks.is_claimed_elsewhere(name, place)
    }

    /// `None` unless another process leads.
    fn ask(&self, question: &Question, deadline: Instant) -> Option<Answer> {
        follower::ask(&self.shared, question, deadline)
    }

    pub fn paths(&self) -> Vec<PathBuf> {
        self.shared.files().iter().map(|file| file.path.clone()).collect()
    }

    /// One key for each file, for data that must outlast the loss of any of them.
    pub fn key_in_each_file(&self, key: NameKey) -> Vec<NameKey> {
        self.shared.files().iter().map(|file| file.own_key(key)).collect()
    }

    /// Does nothing to a store that is read-only or closed.
    fn change(&self, change: Change) {
        self.shared.change(|state| state.is_writable.then(|| state.submit(change)));
    }

    /// Adds a disc, or replaces the one with the same id.
    pub fn register(&self, info: DiscInfo) {
        self.change(Change::Register(info.into()));
    }

    /// Replaces a disc's record, unless it has none or is being forgotten.
    pub fn amend(&self, info: DiscInfo) {
        self.change(Change::Amend(info.into()));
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
        // A wipe takes as long as the disc is large, and has deadlines of its own.
        let answer = self.ask(&Question::Forget(disc), Instant::now() + LONGEST_WAIT);
        answer.map_or_else(|| wipe::forget(&self.shared, disc), Answer::into_result)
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
        self.shared.state.lock().runs(disc, true)
    }

    pub fn unpinned_runs(&self, disc: DiscId) -> Vec<(NameKey, Span)> {
        self.shared.state.lock().runs(disc, false)
    }

    /// Has `hook` called when pinned sectors are lost to damage, a failed write, a full queue or a
    /// full record, and at once if some have been. It runs under the store's lock, and under any
    /// that the store's caller holds, so it must be quick and must not use the store.
    pub fn on_pin_loss(&self, hook: Box<dyn Fn() + Send + Sync>) {
        self.shared.change(|state| state.on_pin_loss = Some(hook).filter(|_| state.is_writable));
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
        self.change(Change::Touch(key, span));
    }

    /// Marks a use that is worth no more than `class`. Only `Idle` data gains by it.
    pub fn raise_idle(&self, key: NameKey, span: Span, class: Class) {
        self.change(Change::RaiseIdle(key, span, class));
    }

    /// Withdraws what is [unused](Self::unused) of `span`.
    pub fn withdraw_unused(&self, key: NameKey, span: Span) {
        self.change(Change::WithdrawUnused(key, span));
    }

    /// Chooses what `Idle` data of `disc` may push out until the next call, and says how much room
    /// that makes. The working set of a disc that was last seen before `fading` never counts, and that
    /// of one seen after it always does. It looks at every group.
    pub fn offer_idle_room(&self, disc: DiscId, fading: Range<i64>) -> IdleRoom {
        let question = Question::OfferIdleRoom(disc, fading.clone());
        match self.ask(&question, Instant::now() + commit::FLUSH_DEADLINE) {
            Some(Answer::IdleRoom(room)) => room,
            Some(_) => IdleRoom::default(),
            None => self.shared.change(|state| match state.is_writable {
                true => state.offer_idle_room(Member::LEADER, disc.into(), fading),
                false => IdleRoom::default(),
            }),
        }
    }

    /// Whether any of that room is left.
    pub fn has_idle_room(&self, disc: DiscId) -> bool {
        match self.ask(&Question::HasIdleRoom(disc), Instant::now() + commit::FLUSH_DEADLINE) {
            Some(answer) => matches!(answer, Answer::Yes),
            None => self.shared.state.lock().has_idle_room(disc.into()),
        }
    }

    /// Queues a run, which can be read at once. Sectors that are held already stay as they are,
    /// except that they may gain a pin. False if the run was dropped.
    pub fn put(&self, run: Run) -> bool {
        let checksum = crc32fast::hash(&run.piece.data);
        run.is_well_formed()
            && self.shared.change(|state| self.shared.put(state, run, checksum, Sender::OWN))
    }

    /// Waits until the queue is less than half full. False if the deadline came first.
    pub fn wait_for_queue(&self, deadline: Instant) -> bool {
        let mut state = self.shared.state.lock();
        while state.is_writable && state.backlog_bytes() >= state.queue_limit_bytes / 2 {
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
        self.change(Change::Withdraw(key, span));
        self.shared.progress.notify_all();
    }

    /// Gives all data of `old` to `new`. Where both have a sector, that of `old` wins, and is pinned
    /// if either was.
    pub fn rekey(&self, old: NameKey, new: NameKey) {
        self.shared.change(|state| state.is_writable.then(|| state.submit_rekey(old, new)));
    }

    /// Waits until no crash can give `key` back what was withdrawn or rekeyed away from it. False if
    /// the disk fails, or the deadline comes first.
    pub fn make_withdrawn_durable(&self, key: NameKey, deadline: Instant) -> bool {
        let patience = deadline.saturating_duration_since(Instant::now());
        match self.ask(&Question::MakeWithdrawnDurable(key, patience), deadline) {
            Some(answer) => matches!(answer, Answer::Yes),
            None => commit::make_withdrawn_durable(&self.shared, key, deadline),
        }
    }

    /// Pins what is held of `span`, up to the limit in [`Self::room`].
    pub fn pin(&self, key: NameKey, span: Span) {
        // Most calls find nothing to do, and would only keep a leader busy.
        if !self.shared.state.lock().held(key, span, Held::Unpinned).is_empty() {
            self.change(Change::SetPinned(key, span, true));
        }
    }

    pub fn unpin(&self, key: NameKey, span: Span) {
        self.change(Change::SetPinned(key, span, false));
    }

    pub fn unpin_disc(&self, disc: DiscId) {
        self.change(Change::UnpinDisc(disc));
    }

    /// Waits until everything so far is durable.
    pub fn flush(&self) -> io::Result<()> {
        let answer = self.ask(&Question::Flush, Instant::now() + commit::FLUSH_DEADLINE);
        answer.map_or_else(|| commit::flush(&self.shared), Answer::into_result)
    }

    /// Has what is queued written without its usual wait.
    pub fn flush_soon(&self) {
        self.change(Change::FlushSoon);
        self.shared.wake_writers.notify_all();
    }

    /// Flushes, and releases the locks. Dropping the store does the same.
    pub fn close(&self) -> io::Result<()> {
        // Followers are served during the long flush, and wait only for the short one.
        let mut flushed = self.flush();
        if leader::stop_listening(&self.shared) {
            flushed = flushed.and_then(|()| self.flush());
        }
        threads::stop(&self.shared);
        leader::wait_for_last_updates(&self.shared);
        self.locks.close();
        flushed
    }

    pub fn room(&self) -> Room {
        self.shared.state.lock().room()
    }

    /// The room in groups that the ring would not step over. It looks at every group.
    pub fn unused_bytes(&self) -> u64 {
        match self.ask(&Question::UnusedBytes, Instant::now() + READER_PATIENCE) {
            Some(Answer::Bytes(bytes)) => bytes,
            Some(_) => 0,
            None => self.shared.state.lock().unused_bytes(),
        }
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
