//! Random histories in which each step falls on one of three machines, and on a plain directory.
//! Straight afterwards, any machine must show what the plain directory does.
//!
//! `OPTICACHE_SEEDS` is one seed or a range such as `0..500`, and `OPTICACHE_THREADS` is how many
//! histories of each test run at once. A seed fixes the steps, but not their timing.

mod held;
mod history;
mod operation;

use std::ops::Range;
use std::{env, thread};

use parking_lot::Mutex;

use crate::pair::{Server, Source};
use crate::support::quick_or_long;

#[test]
fn torture_by_random_operations_of_three_machines_on_sshfs() {
    // Seed 32 moves an open file over a cached one with its size and time.
    run(Source::Sshfs, quick_or_long(30..34, 0..400));
}

#[test]
fn torture_by_random_operations_of_three_machines_on_a_local_directory() {
    run(Source::Local, 0..quick_or_long(4, 400));
}

fn number(text: &str) -> u64 {
    text.parse().unwrap_or_else(|_| panic!("{text:?} in the environment is not a number"))
}

/// Side by side, since each history mostly waits.
fn run(source: Source, usual_seeds: Range<u64>) {
    let seeds = env::var("OPTICACHE_SEEDS").map_or(usual_seeds, |it| match it.split_once("..") {
        Some((start, end)) => number(start)..number(end),
        None => number(&it)..number(&it) + 1,
    });
    let (_server, seeds, failed) = (Server::shared(), Mutex::new(seeds), Mutex::new(Vec::new()));
    let next_seed = || seeds.lock().next();
    let work = || {
        while let Some(seed) = next_seed() {
            // A thread of its own gives the history a descriptor table of its own.
            let thread = thread::Builder::new().name(format!("{source:?}, seed {seed}"));
            if thread.spawn(move || history::play(source, seed)).unwrap().join().is_err() {
                failed.lock().push(seed);
            }
        }
    };
    let threads = env::var("OPTICACHE_THREADS").map_or(4, |text| number(&text));
    thread::scope(|scope| (0..threads).for_each(|_| _ = scope.spawn(work)));
    assert_eq!(failed.into_inner(), [0u64; 0], "these seeds failed");
}
