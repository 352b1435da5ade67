//! Making up for a share's client that shows folders as they were a while ago.
//!
//! Opening a file brings its attributes from the server, but nothing makes sshfs ask about a folder.
//! So one that passes for public may have been closed. A file that is older than the lag was public
//! before that, and may be published. A younger one waits, and either way we look again later.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use crate::library::directory::{Fitness, Root, ShareClient};
use crate::units::Timestamp;

/// Its default `dcache_timeout`, and the kernel's second on top.
const SSHFS_LAG: Duration = Duration::from_secs(22);
/// Added to what an sshfs without that cache remembers, since ages are counted in whole seconds.
const ROUNDING: Duration = Duration::from_secs(1);
/// By then another machine that was replacing the same listing has done so.
const RACE_TIME: Duration = Duration::from_secs(3);
const PATH_LIMIT: usize = 1 << 16;

#[derive(Default)]
pub(super) struct Lag {
    time: Duration,
    /// When this mount brought files with old times to these paths.
    arrivals: HashMap<PathBuf, Instant>,
    /// When each of these entries is next, and last, to be compared with the site's listing.
    second_looks: BTreeMap<PathBuf, (Instant, Instant)>,
    /// Those of them that this mount has removed.
    pub removals: HashSet<PathBuf>,
    /// When the first of the files that wait will be old enough.
    pub release: Option<Instant>,
}

impl Lag {
    pub fn of(root: Option<&Root>) -> Self {
        let time = match root.filter(|root| root.is_sshfs()).map(ShareClient::of) {
            Some(ShareClient { fitness: Fitness::Fit, memory: Some(memory) }) => memory + ROUNDING,
            Some(_) => SSHFS_LAG,
            None => Duration::ZERO,
        };
        Self { time, ..Self::default() }
    }

    pub fn note_arrival(&mut self, path: &Path, now: Instant) {
        if !self.time.is_zero() {
            let path = if self.arrivals.len() < PATH_LIMIT { path } else { Path::new("") };
            self.arrivals.insert(path.to_owned(), now);
        }
    }

    /// How long the file at `path` has yet to wait. A time far in the future is no recent one.
    pub fn wait(&self, path: &Path, modified: Timestamp, clock: SystemTime) -> Duration {
        let clock = clock.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs().cast_signed();
        let age = Duration::from_secs(clock.abs_diff(modified.seconds));
        let stays = path.ancestors().filter_map(|it| Some(self.arrivals.get(it)?.elapsed()));
        self.time.saturating_sub(stays.fold(age, Duration::min))
    }

    /// Whether the file has to wait, for which `release` then allows.
    pub fn holds_back(&mut self, path: &Path, modified: Timestamp) -> bool {
        let wait = self.wait(path, modified, SystemTime::now());
        if !wait.is_zero() {
            let end = Instant::now() + wait;
            self.release = Some(self.release.map_or(end, |first| first.min(end)));
        }
        !wait.is_zero()
    }

    /// The site has been told something about the entry at `path`.
    pub fn look_later(&mut self, path: &Path, now: Instant) {
        let count = if self.time.is_zero() { 1 } else { usize::MAX };
        self.add_looks(path.ancestors().take(count), now + self.time.max(RACE_TIME));
    }

    /// The site has been given something in `folder`, because that seemed public.
    pub fn recheck_folder_later(&mut self, folder: &Path, now: Instant) {
        if !self.time.is_zero() {
            self.look_later(folder, now);
        }
    }

    /// The entry at `path`, or a folder above it, is not what the site may say.
    pub fn look_now(&mut self, path: &Path, now: Instant) {
        self.add_looks(path.ancestors(), now);
    }

    pub fn note_removal(&mut self, path: &Path, now: Instant) {
        if self.removals.len() < PATH_LIMIT {
            self.removals.insert(path.to_owned());
            self.look_now(path, now);
        }
    }

    fn add_looks<'a>(&mut self, paths: impl Iterator<Item = &'a Path>, due: Instant) {
        for path in paths {
            if let Some((next, last)) = self.second_looks.get_mut(path) {
                (*next, *last) = (due.min(*next), due.max(*last));
            } else if self.second_looks.len() < PATH_LIMIT {
                self.second_looks.insert(path.to_owned(), (due, due));
            }
        }
    }

    /// Folders come before what they hold.
    pub fn take_looks(&mut self, now: Instant) -> Vec<PathBuf> {
        self.arrivals.retain(|_, at| now < *at + self.time);
        let mut due = Vec::new();
        self.second_looks.retain(|path, (next, last)| {
            if *next <= now {
                due.push(path.clone());
                *next = *last;
            }
            *last > now
        });
        due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sshfs() -> Lag {
        Lag { time: SSHFS_LAG, ..Lag::default() }
    }

    #[test]
    fn file_waits_until_it_is_older_than_the_lag_or_has_been_in_its_place_that_long() {
        let (mut lag, clock) = (sshfs(), UNIX_EPOCH + Duration::from_secs(1000));
        let wait = |lag: &Lag, path: &str, seconds| {
            lag.wait(Path::new(path), Timestamp { seconds, nanoseconds: 0 }, clock).as_secs()
        };
        assert_eq!([995, 978, 5000, i64::MIN].map(|time| wait(&lag, "a/b", time)), [17, 0, 0, 0]);
        lag.note_arrival(Path::new("a"), Instant::now());
        assert!(wait(&lag, "a/b", 0) > 0 && wait(&lag, "c/b", 0) == 0);
        lag.take_looks(Instant::now() + SSHFS_LAG);
        assert_eq!((wait(&lag, "a/b", 0), wait(&Lag::default(), "a", 1000)), (0, 0));
    }

    #[test]
    fn early_look_does_not_stand_for_a_later_one() {
        let (mut lag, now) = (sshfs(), Instant::now());
        lag.recheck_folder_later(Path::new("a/b"), now);
        lag.look_now(Path::new("a"), now);
        assert_eq!(lag.take_looks(now), ["", "a"].map(PathBuf::from));
        assert!(lag.take_looks(now + SSHFS_LAG / 2).is_empty());
        assert_eq!(lag.take_looks(now + SSHFS_LAG), ["", "a", "a/b"].map(PathBuf::from));
        assert!(lag.take_looks(now + SSHFS_LAG * 2).is_empty());
    }
}
