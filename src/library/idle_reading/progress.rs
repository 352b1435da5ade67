//! How far idle reading has come with a medium since it arrived.

use std::collections::HashSet;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

/// This much is left out on each side of a failed read, and twice as much for each further one.
const FIRST_SKIP_BYTES: u64 = 2 << 20;
/// A reader may have to sit through any failed read, so a damaged disc is soon left to `warm`.
const MOST_FAILURES: usize = 6;
const MOST_LOST_TIME: Duration = Duration::from_secs(10);

/// The names are those of `status --json`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum IdleState {
    /// For a disc, or for its folders to be listed.
    Waiting,
    Reading,
    /// Every file is cached.
    Whole,
    /// The cache has no spare room for the rest.
    Full,
    /// The rest lies among scratches, or is withheld.
    Unreadable,
    Fast,
    Remote,
    Changeable,
    Forgotten,
    /// Also stands for the states of a later release.
    #[default]
    #[serde(other)]
    Off,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct IdleReport {
    pub state: IdleState,
    /// What is still to be read before the medium rests.
    pub left_bytes: u64,
}

impl From<IdleState> for IdleReport {
    fn from(state: IdleState) -> Self {
        Self { state, left_bytes: 0 }
    }
}

#[derive(Default)]
pub struct IdleProgress {
    report: Mutex<Option<IdleReport>>,
    /// Never held across I/O.
    pub(super) findings: Mutex<Findings>,
    pauses: AtomicUsize,
}

#[derive(Default)]
pub(super) struct Findings {
    pub is_slow: Option<bool>,
    /// The places on the medium that are left out, one for each failed read.
    pub skipped: Vec<Range<u64>>,
    pub unlisted: HashSet<PathBuf>,
    lost_time: Duration,
}

impl Findings {
    /// Gives what is to be left out because of it.
    pub fn note_failure(&mut self, position: u64, took: Duration) -> Range<u64> {
        self.lost_time += took;
        let is_hopeless =
            self.skipped.len() + 1 >= MOST_FAILURES || self.lost_time >= MOST_LOST_TIME;
        let skip_bytes =
            if is_hopeless { u64::MAX } else { FIRST_SKIP_BYTES << self.skipped.len() };
        let skipped = position.saturating_sub(skip_bytes)..position.saturating_add(skip_bytes);
        self.skipped.push(skipped.clone());
        skipped
    }
}

impl IdleProgress {
    pub fn report(&self) -> IdleReport {
        self.report.lock().unwrap_or(IdleState::Waiting.into())
    }

    pub fn set(&self, report: impl Into<IdleReport>) {
        *self.report.lock() = Some(report.into());
    }

    /// For a medium that has returned, perhaps cleaned.
    pub fn reset(&self) {
        *self.report.lock() = None;
        *self.findings.lock() = Findings::default();
    }

    /// Runs `action`, which reads the medium in the background too. Taking turns with it would make
    /// the head go back and forth.
    pub fn pause_for<T>(&self, action: impl FnOnce() -> T) -> T {
        struct Pause<'a>(&'a AtomicUsize);
        impl Drop for Pause<'_> {
            fn drop(&mut self) {
                self.0.fetch_sub(1, Ordering::Relaxed);
            }
        }
        self.pauses.fetch_add(1, Ordering::Relaxed);
        let _pause = Pause(&self.pauses);
        action()
    }

    pub(super) fn is_paused(&self) -> bool {
        self.pauses.load(Ordering::Relaxed) > 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn skips_double_until_the_disc_is_given_up() {
        let mut findings = Findings::default();
        let skips: Vec<_> = (0..6).map(|_| findings.note_failure(0, Duration::ZERO).end).collect();
        assert_eq!(skips, [2 << 20, 4 << 20, 8 << 20, 16 << 20, 32 << 20, u64::MAX]);
    }

    #[test]
    fn one_long_failure_is_enough_to_give_up() {
        assert_eq!(Findings::default().note_failure(9, Duration::from_secs(30)), 0..u64::MAX);
    }

    #[test]
    fn state_of_a_later_release_is_understood_as_off() {
        assert_eq!(serde_json::from_str::<IdleState>("\"new\"").unwrap(), IdleState::Off);
    }
}
