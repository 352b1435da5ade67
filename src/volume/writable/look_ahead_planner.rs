//! When opening a share's small files ahead of their reader pays, and which ones.
//!
//! Opens of a few files in one folder start a *round*, which takes the next files of that folder. A round that
//! is used earns a larger one, and an early start in the next folder. One that is wasted makes the
//! next wait for four times as many opens.

use std::collections::{HashMap, VecDeque};
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::medium::{Depth, Queue};
use crate::sys::workers::Workers;
use crate::units::Attributes;

/// sshfs has ten threads, and the reader needs one.
pub(super) const PARALLEL_FILES: usize = 9;
/// A source that opens a file faster than this has no round trips worth hiding.
const SLOW_OPEN: Duration = Duration::from_millis(1);
const TIMED_OPENS: usize = 8;
/// How long an open stands for the reader's. The kernel remembers a FUSE share's answers as long.
const OPEN_LIFETIME: Duration = Duration::from_secs(1);
/// After this long a folder is taken to be used afresh.
const FOLDER_LIFETIME: Duration = Duration::from_secs(10);
const FOLDER_LIMIT: usize = 16;
const OPENS_FOR_A_ROUND: u32 = 3;
const FIRST_ROUND_FILES: usize = 64;
const LARGEST_ROUND_FILES: usize = 256;
/// A round may fetch this much for each of its files, which keeps the largest within RAM.
const BYTES_PER_FILE: u64 = 32 << 10;
/// A round has paid if one of this many files was used: each cost a fraction of a round trip.
const FILES_PER_USE: usize = 4;

pub(super) struct LookAheadPlanner {
    pub workers: Arc<Workers>,
    /// Of its own, so that no reader stands in line behind these files.
    pub queue: Arc<Queue>,
    open_lifetime: Duration,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    open_times: VecDeque<Duration>,
    /// The one used last comes last.
    folders: Vec<Folder>,
    is_closed: bool,
}

struct Folder {
    path: PathBuf,
    last_used: Instant,
    /// In the source's order, with when they were listed.
    names: Option<(Arc<[OsString]>, Instant)>,
    /// What the reader has opened by itself since the last round was planned, the latest last.
    asked: VecDeque<OsString>,
    /// Whether the reader goes by name, rather than by the listing's order.
    is_read_by_name: bool,
    has_listed_next_folders: bool,
    /// Since the last round.
    opens: u32,
    opens_needed: u32,
    round: Round,
    /// What was found of each file, and when.
    opened: HashMap<OsString, (Attributes, Instant)>,
}

#[derive(Default)]
struct Round {
    size: usize,
    workers: usize,
    waiting: VecDeque<OsString>,
    bytes_left: u64,
    taken: usize,
    used: usize,
}

impl Round {
    fn has_paid(&self) -> bool {
        self.used > 0 && self.used * FILES_PER_USE >= self.taken
    }
}

impl LookAheadPlanner {
    pub fn new(revalidate: Duration) -> Self {
        Self {
            workers: Workers::new("look-ahead", PARALLEL_FILES),
            queue: Queue::new(Depth::Fixed(PARALLEL_FILES)),
            open_lifetime: revalidate.min(OPEN_LIFETIME),
            state: Mutex::default(),
        }
    }

    pub fn close(&self) {
        *self.state.lock() = State { is_closed: true, ..State::default() };
    }

    /// What has been opened beneath `path` no longer stands for a reader's open.
    pub fn drop_beneath(&self, path: &Path) {
        self.state.lock().folders.retain(|folder| !folder.path.starts_with(path));
    }

    /// Whether opening a file that is cached already can save its reader anything.
    pub fn keeps_opens(&self) -> bool {
        !self.open_lifetime.is_zero()
    }

    pub fn note_open_time(&self, time: Duration) {
        let times = &mut self.state.lock().open_times;
        times.truncate(TIMED_OPENS - 1);
        times.push_front(time);
    }

    /// A reader has had to open a small file on the source. True if that starts a round, which the
    /// caller must then [plan](Self::plan).
    pub fn note_open(&self, path: &Path, name: &OsStr) -> bool {
        let mut state = self.state.lock();
        // The shortest, since a busy machine makes some opens slow on any source.
        let is_slow = state.open_times.iter().min().is_some_and(|time| *time >= SLOW_OPEN);
        let Some(folder) = state.use_folder(path) else { return false };
        folder.round.waiting.retain(|waiting| waiting != name);
        if folder.asked.iter().any(|asked| asked == name) {
            return false;
        } else if folder.asked.len() >= LARGEST_ROUND_FILES {
            folder.asked.pop_front();
        }
        folder.asked.push_back(name.to_owned());
        if folder.round.workers > 0 {
            return false;
        }
        folder.opens += 1;
        let has_paid = folder.round.has_paid();
        if !is_slow || !has_paid && folder.opens < folder.opens_needed {
            return false;
        }
        let size = if has_paid { folder.round.size * 2 } else { FIRST_ROUND_FILES };
        let size = size.min(LARGEST_ROUND_FILES);
        let needed = folder.opens_needed.max(OPENS_FOR_A_ROUND);
        folder.opens_needed =
            if has_paid { OPENS_FOR_A_ROUND * 4 } else { needed.saturating_mul(4) };
        folder.opens = 0;
        // Late uses of a wasted round must not count for the next.
        folder.opened.retain(|_, _| has_paid);
        let bytes_left = size as u64 * BYTES_PER_FILE;
        folder.round = Round { size, workers: 1, bytes_left, ..Round::default() };
        true
    }

    /// The folder's names, if they were listed lately.
    pub fn names(&self, path: &Path) -> Option<(Arc<[OsString]>, Instant)> {
        let names = self.state.lock().folder(path)?.names.clone();
        names.filter(|(_, listed)| listed.elapsed() < FOLDER_LIFETIME)
    }

    /// Picks the round's files, and says how many workers are to [take](Self::next) them, the caller
    /// among them. Readers mostly go by name or by the listing's order.
    pub fn plan(&self, path: &Path, (names, listed): (Arc<[OsString]>, Instant)) -> usize {
        let mut state = self.state.lock();
        let Some(folder) = state.folder(path) else { return 0 };
        folder.opened.retain(|_, (_, time)| time.elapsed() < self.open_lifetime);
        let mut order: Vec<&OsString> = names.iter().collect();
        let latest = folder.asked.iter().rev().take(OPENS_FOR_A_ROUND as usize);
        if latest.len() == OPENS_FOR_A_ROUND as usize {
            folder.is_read_by_name = latest.is_sorted_by(|later, earlier| later > earlier);
        }
        if folder.is_read_by_name {
            order.sort_unstable();
        }
        let last = order.iter().position(|name| Some(*name) == folder.asked.back());
        order.rotate_left(last.unwrap_or(0));
        let is_due =
            |name: &&OsString| !folder.asked.contains(name) && !folder.opened.contains_key(*name);
        let due = order.into_iter().filter(is_due).take(folder.round.size);
        folder.round.waiting = due.cloned().collect();
        folder.round.workers = folder.round.waiting.len().min(PARALLEL_FILES);
        folder.asked.clear();
        folder.names = Some((names, listed));
        folder.round.workers
    }

    /// The next file for a worker, which has spent `bytes` on its last. `None` ends its work.
    pub fn next(&self, path: &Path, bytes: u64) -> Option<OsString> {
        let mut state = self.state.lock();
        let round = &mut state.folder(path)?.round;
        round.bytes_left = round.bytes_left.saturating_sub(bytes);
        let next = round.waiting.pop_front().filter(|_| round.bytes_left > 0);
        match next {
            Some(_) => round.taken += 1,
            None => round.workers = round.workers.saturating_sub(1),
        }
        next
    }

    /// True once for a folder, as soon as a round has paid that reaches its end: the reader will
    /// soon be in the next.
    pub fn is_nearly_done(&self, path: &Path) -> bool {
        let mut state = self.state.lock();
        state.folder(path).is_some_and(|Folder { round, has_listed_next_folders, .. }| {
            let is_last = round.taken + round.waiting.len() < round.size;
            is_last && round.has_paid() && !std::mem::replace(has_listed_next_folders, true)
        })
    }

    /// The source has let us open the file since `time`.
    pub fn note_opened(&self, path: &Path, name: OsString, found: (Attributes, Instant)) {
        self.state.lock().folder(path).map(|folder| folder.opened.insert(name, found));
    }

    /// What was found of a file, if it was opened just now. That serves one reader, so whoever reads a
    /// file, has it changed and reads it again is never spared the second open.
    pub fn take_opened(&self, path: &Path, name: &OsStr) -> Option<Attributes> {
        let mut state = self.state.lock();
        let folder = state.folder(path)?;
        let (attributes, time) = folder.opened.remove(name)?;
        folder.round.used += 1;
        folder.last_used = Instant::now();
        (time.elapsed() < self.open_lifetime).then_some(attributes)
    }
}

impl State {
    fn folder(&mut self, path: &Path) -> Option<&mut Folder> {
        self.folders.iter_mut().find(|folder| folder.path == path)
    }

    fn use_folder(&mut self, path: &Path) -> Option<&mut Folder> {
        self.folders.retain(|folder| folder.last_used.elapsed() < FOLDER_LIFETIME);
        let is_paying = self.folders.last().is_some_and(|folder| folder.round.has_paid());
        let is_read_by_name = self.folders.last().is_some_and(|folder| folder.is_read_by_name);
        let known = self.folders.extract_if(.., |folder| folder.path == path).next();
        let folder = known.unwrap_or_else(|| Folder {
            path: path.to_owned(),
            last_used: Instant::now(),
            names: None,
            asked: VecDeque::new(),
            is_read_by_name,
            has_listed_next_folders: false,
            opens: 0,
            opens_needed: if is_paying { 1 } else { OPENS_FOR_A_ROUND },
            round: Round::default(),
            opened: HashMap::new(),
        });
        if self.folders.len() >= FOLDER_LIMIT {
            self.folders.remove(0);
        }
        self.folders.push(Folder { last_used: Instant::now(), ..folder });
        self.folders.last_mut().filter(|_| !self.is_closed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::{Kind, Timestamp};

    const HOUR: Duration = Duration::from_secs(3600);

    fn on_source_that_opens_in(time: Duration) -> LookAheadPlanner {
        let folders = LookAheadPlanner { open_lifetime: HOUR, ..LookAheadPlanner::new(HOUR) };
        folders.note_open_time(time);
        folders
    }

    /// Reads these of a folder's 5,000 files, whose listing runs backwards. Says how many the reader
    /// had to open itself, and how many were opened ahead.
    fn read(folders: &LookAheadPlanner, numbers: impl Iterator<Item = usize>) -> (usize, usize) {
        let (path, name) = (Path::new("folder"), |number| OsString::from(format!("{number:04}")));
        let names: Arc<[OsString]> = (0..5000).rev().map(name).collect();
        let (mut own, mut ahead) = (0, 0);
        for name in numbers.map(name).filter(|name| folders.take_opened(path, name).is_none()) {
            own += 1;
            if !folders.note_open(path, &name) {
                continue;
            }
            for _ in 0..folders.plan(path, (Arc::clone(&names), Instant::now())) {
                while let Some(name) = folders.next(path, 0) {
                    let attributes = Attributes::blank(Kind::File, Timestamp::default());
                    folders.note_opened(path, name, (attributes, Instant::now()));
                    ahead += 1;
                }
            }
        }
        (own, ahead)
    }

    #[test]
    fn reader_is_followed_by_name_and_in_the_listings_order() {
        for numbers in [Vec::from_iter(0..1000), Vec::from_iter((0..1000).rev())] {
            let (own, ahead) = read(&on_source_that_opens_in(SLOW_OPEN), numbers.into_iter());
            assert!(own <= 10 && ahead <= 1000 + LARGEST_ROUND_FILES, "{own}, {ahead}");
        }
    }

    #[test]
    fn scattered_reader_of_a_large_folder_wastes_less_and_less() {
        let scattered = (0..1000).map(|index| index * 1777 % 5000);
        let (_, ahead) = read(&on_source_that_opens_in(SLOW_OPEN), scattered);
        assert!(ahead <= 5 * FIRST_ROUND_FILES, "{ahead}");
    }

    #[test]
    fn fast_source_is_not_opened_ahead() {
        assert_eq!(read(&on_source_that_opens_in(SLOW_OPEN / 2), 0..100), (100, 0));
    }
}
