//! Runs many histories side by side, since each mostly waits, and counts their failures by check.

use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::path::Path;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::Source;
use super::history::{FLOOD_FILE_BYTES, FLOOD_FILES, History};
use crate::support::campaign::{number_in, pass_each};
use crate::support::command::PATIENCE;
use crate::support::*;

/// A broken promise.
pub struct Fault {
    /// The kind of check, by which failures are counted.
    pub check: String,
    pub message: String,
}

impl Fault {
    pub fn new(check: &str, message: String) -> Self {
        Self { check: check.into(), message }
    }

    /// Ends the history.
    pub fn raise(self) -> ! {
        panic::resume_unwind(Box::new(self))
    }

    /// Ends the history, and adds to the check's name what was being looked at.
    pub fn raise_for(self, subject: &str) -> ! {
        Self { check: format!("{subject}: {}", self.check), ..self }.raise()
    }
}

/// The steps of one history, kept where they outlive its failure.
#[derive(Default)]
pub struct Journal(Mutex<Vec<String>>);

impl Journal {
    pub fn note(&self, line: impl Into<String>) {
        self.0.lock().push(line.into());
    }
}

pub fn patience() -> Duration {
    number_in("OPTICACHE_PATIENCE_S").map_or(PATIENCE, Duration::from_secs)
}

pub fn run(source: Source, usual_seeds: Range<u64>) {
    let scratch = Scratch::new();
    let flood = Tree::new(&scratch, "flood");
    for file in 0..FLOOD_FILES {
        flood.file(file.to_string(), 1_000_000 + file, FLOOD_FILE_BYTES);
    }

    let start = Instant::now();
    let checks = pass_each(usual_seeds, quick_or_long(8, 24), |seed| {
        failed_check(source, seed, &flood.root).map(|check| (check, seed))
    });
    let mut failures = BTreeMap::<&str, Vec<u64>>::new();
    checks
        .iter()
        .flatten()
        .for_each(|(check, seed)| failures.entry(check).or_default().push(*seed));
    let failed: usize = failures.values().map(Vec::len).sum();
    let (count, seconds) = (checks.len(), start.elapsed().as_secs());
    let mut summary = format!("{source:?}: {failed} of {count} histories failed, in {seconds} s");
    for (check, seeds) in &failures {
        let first = &seeds[..seeds.len().min(8)];
        summary += &format!("\n{:6}  {check}; seeds {first:?}", seeds.len());
    }
    assert!(failed == 0, "{summary}");
    println!("{summary}");
}

/// Runs one history, and prints it if it fails.
fn failed_check(source: Source, seed: u64, flood: &Path) -> Option<String> {
    let journal = Journal::default();
    let play = || History::new(source, seed, flood, &journal).play();
    let cause = panic::catch_unwind(AssertUnwindSafe(play)).err()?;
    let Fault { check, message } = match cause.downcast::<Fault>() {
        Ok(fault) => *fault,
        Err(cause) => {
            let literal = cause.downcast_ref::<&str>().map(ToString::to_string);
            Fault::new("panic", literal.or(cause.downcast_ref().cloned()).unwrap_or_default())
        }
    };
    let steps = journal.0.into_inner().join("\n    ");
    println!(
        "{source:?}, seed {seed}:\n    {steps}\n{source:?}, seed {seed}, {check}: {message}\n"
    );
    Some(check)
}
