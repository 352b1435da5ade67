//! How long the random tests run, and with which seeds.
//!
//! | Variable | Meaning |
//! | --- | --- |
//! | `OPTICACHE_TORTURE=1` | The long versions, as under `make torture` |
//! | `OPTICACHE_SEEDS` | One seed, or a range such as `0..500` |
//! | `OPTICACHE_THREADS` | How many histories of each test run at once |
//!
//! Where a history has threads or processes, a seed fixes its steps but not their timing.

use std::ops::Range;
use std::{env, thread};

use parking_lot::Mutex;

/// `long` under `make torture`, otherwise `quick`.
pub fn quick_or_long<T>(quick: T, long: T) -> T {
    if env::var_os("OPTICACHE_TORTURE").is_some_and(|value| value == "1") { long } else { quick }
}

fn number(text: &str) -> u64 {
    text.parse().unwrap_or_else(|_| panic!("{text:?} in the environment is not a number"))
}

pub fn number_in(variable: &str) -> Option<u64> {
    env::var(variable).ok().map(|text| number(&text))
}

pub fn chosen_seeds() -> Option<Range<u64>> {
    let text = env::var("OPTICACHE_SEEDS").ok()?;
    Some(match text.split_once("..") {
        Some((start, end)) => number(start)..number(end),
        None => number(&text)..number(&text) + 1,
    })
}

/// Plays the seeds side by side, and gives their results in order, or names all that failed. A thread
/// of its own gives each history a descriptor table of its own.
#[track_caller]
pub fn pass_each<T: Send>(
    usual_seeds: Range<u64>,
    usual_threads: u64,
    play: impl Fn(u64) -> T + Sync,
) -> Vec<T> {
    let waiting = Mutex::new(chosen_seeds().unwrap_or(usual_seeds));
    let (next_seed, outcomes, play) = (|| waiting.lock().next(), Mutex::new(Vec::new()), &play);
    let test = thread::current().name().unwrap_or_default().to_owned();
    let work = || {
        while let Some(seed) = next_seed() {
            let thread = thread::Builder::new().name(format!("{test}, seed {seed}"));
            let outcome = thread::scope(|scope| {
                thread.spawn_scoped(scope, move || play(seed)).unwrap().join()
            });
            outcomes.lock().push((seed, outcome));
        }
    };
    let threads = number_in("OPTICACHE_THREADS").unwrap_or(usual_threads);
    thread::scope(|scope| (0..threads).for_each(|_| _ = scope.spawn(work)));
    let mut outcomes = outcomes.into_inner();
    outcomes.sort_unstable_by_key(|(seed, _)| *seed);
    let failed: Vec<u64> = outcomes.iter().filter(|it| it.1.is_err()).map(|it| it.0).collect();
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
    outcomes.into_iter().flat_map(|(_, outcome)| outcome).collect()
}
