//! Which stored listings of a directory that can change are behind the source.
//!
//! The mount reports its own changes and those that it comes across, and on a local source the
//! kernel reports everyone else's.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fs::File;
use std::ops::Bound::{Excluded, Unbounded};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;

use super::Root;
use super::watcher::{Change, FolderWatcher};
use crate::library::paths::at_and_beneath;
use crate::sys::wakeup::Wakeup;
use crate::sys::workers::spawn;
use crate::units::Timestamp;

const FOLDER_LIMIT: usize = 1 << 14;
/// Using a folder that is not watched refreshes its listing no more often than this.
const RELIST_INTERVAL: Duration = Duration::from_secs(60);
/// How far the source's clock may be from ours.
const CLOCK_TOLERANCE: Duration = Duration::from_secs(2);
/// Lets the kernel merge the events of a long write.
const EVENT_INTERVAL: Duration = Duration::from_millis(50);

pub struct StaleFolders {
    /// Woken whenever there is something new.
    pub wakeup: Wakeup,
    watcher: Option<FolderWatcher>,
    ignored: Vec<PathBuf>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Each with the sequence number of its latest marking.
    stale: BTreeMap<PathBuf, u64>,
    sequence: u64,
    /// Folders beneath which anything may be stale.
    arrivals: BTreeSet<PathBuf>,
    /// How many entries first listings have held since there were no arrivals.
    new_entries: usize,
    listed_at: HashMap<PathBuf, SystemTime>,
}

#[derive(Clone, Copy)]
pub(super) struct ListingStart {
    pub sequence: u64,
    time: SystemTime,
}

impl StaleFolders {
    /// Writes to the `cache_files` count for nothing, or storing a listing would outdate it.
    pub(super) fn new(root: &Root, cache_files: Vec<PathBuf>) -> Arc<Self> {
        let watcher = if root.is_remote() { None } else { FolderWatcher::new() };
        let within = |path: &PathBuf| {
            Some(path.canonicalize().ok()?.strip_prefix(&root.path).ok()?.to_owned())
        };
        let ignored = cache_files.iter().filter_map(within).collect();
        let stale =
            Arc::new(Self { wakeup: Wakeup::default(), watcher, ignored, state: Mutex::default() });
        let own = Arc::clone(&stale);
        spawn("watcher", move || {
            while own.watcher.as_ref().is_some_and(FolderWatcher::wait) {
                own.take_events();
                if !own.wakeup.sleep(EVENT_INTERVAL) {
                    break;
                }
            }
        });
        stale
    }

    /// Ends the watcher's thread, and whichever waits for [`Self::wakeup`].
    pub fn close(&self) {
        self.wakeup.close();
        self.watcher.iter().for_each(FolderWatcher::interrupt);
    }

    /// Notes all that the kernel has reported.
    pub(super) fn take_events(&self) {
        let Some(watcher) = &self.watcher else { return };
        watcher.take_changes(|change| match change {
            Change::Within(_, Some(entry)) if self.ignored.contains(&entry) => {}
            Change::Within(folder, _) => self.mark(&folder),
            Change::Arrival(folder) => self.note_arrival(folder),
        });
    }

    /// The folder's entries, or its own attributes, have changed.
    pub fn mark(&self, folder: &Path) {
        let mut state = self.state.lock();
        state.sequence += 1;
        let sequence = state.sequence;
        if let Some(marked_at) = state.stale.get_mut(folder) {
            *marked_at = sequence;
        } else if state.stale.len() < FOLDER_LIMIT {
            state.stale.insert(folder.to_owned(), sequence);
        } else {
            state.arrivals.insert(PathBuf::new());
        }
        drop(state);
        self.wakeup.wake();
    }

    /// The entry at `path` has changed.
    pub fn note_change(&self, path: &Path) {
        let folder = path.parent().unwrap_or(path);
        self.mark(folder);
        self.note_use(folder, None);
    }

    /// Somebody has read the whole of `folder`, and may have seen what its listing lacks.
    pub fn note_listing(&self, folder: &Path) {
        if !self.is_watched(folder) {
            self.mark(folder);
        }
        self.note_use(folder, None);
    }

    /// Somebody has used an entry of `folder`, which last `changed` then. The shelf needs the whole
    /// way to it.
    pub fn note_use(&self, folder: &Path, changed: Option<Timestamp>) {
        let now = SystemTime::now();
        let changed = changed
            .and_then(|time| {
                UNIX_EPOCH.checked_add(Duration::from_secs(time.seconds.try_into().ok()?))
            })
            .filter(|time| *time <= now + CLOCK_TOLERANCE);
        for ancestor in folder.ancestors().filter(|ancestor| !self.is_watched(ancestor)) {
            let listed_at = self.state.lock().listed_at.get(ancestor).copied();
            let is_current = listed_at.is_some_and(|listed_at| {
                now < listed_at + RELIST_INTERVAL
                    && (ancestor != folder
                        || changed.is_none_or(|time| time + CLOCK_TOLERANCE < listed_at))
            });
            if !is_current {
                self.mark(ancestor);
            }
        }
    }

    /// What was stale beneath `from` is so beneath `to`.
    pub fn note_move(&self, from: &Path, to: &Path) {
        let state = self.state.lock();

        let moved: Vec<PathBuf> = at_and_beneath(&state.stale, from)
            .filter_map(|(path, _)| Some(to.iter().chain(path.strip_prefix(from).ok()?).collect()))
            .collect();
        drop(state);
        moved.iter().for_each(|path| self.mark(path));
    }

    pub fn is_empty(&self) -> bool {
        let state = self.state.lock();
        state.stale.is_empty() && state.arrivals.is_empty()
    }

    /// Reads the watcher's events first, so that a folder that has only just arrived counts.
    pub fn check_for_arrivals(&self) -> bool {
        self.take_events();
        !self.state.lock().arrivals.is_empty()
    }

    /// Parents come before their children.
    pub(super) fn take_arrival_after(&self, last: Option<&Path>) -> Option<PathBuf> {
        let mut state = self.state.lock();
        if state.arrivals.is_empty() {
            state.new_entries = 0;
        }
        let mut rest =
            state.arrivals.range::<Path, _>((last.map_or(Unbounded, Excluded), Unbounded));
        rest.next().cloned().inspect(|path| _ = state.arrivals.remove(path))
    }

    pub(super) fn new_entries(&self) -> usize {
        self.state.lock().new_entries
    }

    pub(super) fn note_first_listing(&self, entries: usize) {
        self.state.lock().new_entries += entries;
    }

    /// For work that is left over, and so is no reason to start any.
    pub(super) fn keep_arrival(&self, folder: PathBuf) {
        self.state.lock().arrivals.insert(folder);
    }

    pub(super) fn note_arrival(&self, folder: PathBuf) {
        let mut state = self.state.lock();
        let folder = if state.arrivals.len() < FOLDER_LIMIT { folder } else { PathBuf::new() };
        state.arrivals.insert(folder);
        drop(state);
        self.wakeup.wake();
    }

    /// Parents come before their children.
    pub(super) fn next_after(&self, last: Option<&Path>) -> Option<PathBuf> {
        let state = self.state.lock();
        let mut rest = state.stale.range::<Path, _>((last.map_or(Unbounded, Excluded), Unbounded));
        rest.next().map(|(path, _)| path.clone())
    }

    pub(super) fn start(&self) -> ListingStart {
        let mut state = self.state.lock();
        state.sequence += 1;
        ListingStart { sequence: state.sequence, time: SystemTime::now() }
    }

    pub(super) fn watch(&self, path: &Path, folder: &File) {
        self.watcher.iter().for_each(|watcher| watcher.watch(path, folder));
    }

    /// The folder stays stale if it has changed again since `start`.
    pub(super) fn finish(&self, folder: &Path, start: ListingStart) {
        let is_watched = self.is_watched(folder);
        let mut state = self.state.lock();
        if state.stale.get(folder).is_some_and(|marked_at| *marked_at < start.sequence) {
            state.stale.remove(folder);
        }
        if state.listed_at.len() >= FOLDER_LIMIT {
            state.listed_at.clear();
        }
        if !is_watched {
            state.listed_at.insert(folder.to_owned(), start.time);
        }
    }

    fn is_watched(&self, folder: &Path) -> bool {
        self.watcher.as_ref().is_some_and(|watcher| watcher.is_watching(folder))
    }
}
