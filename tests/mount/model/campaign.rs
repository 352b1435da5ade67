//! Runs many histories side by side, since each mostly waits, and counts their failures by check.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{env, panic, thread};

use parking_lot::Mutex;

use super::Source;
use super::history::{FLOOD_FILE_BYTES, FLOOD_FILES, History};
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

fn number(text: &str) -> u64 {
    text.parse().unwrap_or_else(|_| panic!("{text:?} in the environment is not a number"))
}

fn chosen_seeds() -> Option<Range<u64>> {
    let text = env::var("OPTICACHE_SEEDS").ok()?;
    Some(match text.split_once("..") {
        Some((start, end)) => number(start)..number(end),
        None => number(&text)..number(&text) + 1,
    })
}

pub fn patience() -> Duration {
    env::var("OPTICACHE_PATIENCE_S").map_or(PATIENCE, |text| Duration::from_secs(number(&text)))
}

pub fn run(source: Source, usual_seeds: Range<u64>) {
    let seeds = chosen_seeds().unwrap_or(usual_seeds);
    let threads = env::var("OPTICACHE_THREADS").map_or(quick_or_long(8, 24), |text| number(&text));
    let scratch = Scratch::new();
    let flood = Tree::new(&scratch, "flood");
    for file in 0..FLOOD_FILES {
        flood.file(file.to_string(), 1_000_000 + file, FLOOD_FILE_BYTES);
    }

    let (start, waiting) = (Instant::now(), Mutex::new(seeds.clone()));
    let next_seed = || waiting.lock().next();
    let failures = Mutex::new(BTreeMap::<String, Vec<u64>>::new());
    thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| {
                while let Some(seed) = next_seed() {
                    if let Some(check) = failed_check(source, seed, &flood.root) {
                        failures.lock().entry(check).or_default().push(seed);
                    }
                }
            });
        }
    });

    let mut failures = failures.into_inner();
    let failed: usize = failures.values().map(Vec::len).sum();
    let (count, seconds) = (seeds.count(), start.elapsed().as_secs());
    let mut summary = format!("{source:?}: {failed} of {count} histories failed, in {seconds} s");
    for (check, seeds) in &mut failures {
        seeds.sort_unstable();
        let first = &seeds[..seeds.len().min(8)];
        summary += &format!("\n{:6}  {check}; seeds {first:?}", seeds.len());
    }
    assert!(failed == 0, "{summary}");
    println!("{summary}");
}

/// Runs one history, and prints it if it fails.
fn failed_check(source: Source, seed: u64, flood: &Path) -> Option<String> {
    let journal = Journal::default();
    // A thread of its own gives the history a descriptor table of its own.
    let play = || History::new(source, seed, flood, &journal).play();
    let cause = thread::scope(|scope| scope.spawn(play).join()).err()?;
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
