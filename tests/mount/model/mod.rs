//! Random histories on a mount and on a plain directory, with pins, a second user, remounts, kills
//! and outside changes. The mount, its source and the shelf must agree with the plain directory.
//!
//! | Variable | Meaning |
//! | --- | --- |
//! | `OPTICACHE_SEEDS` | One seed, or a range such as `0..500` |
//! | `OPTICACHE_THREADS` | How many histories of each test run at once |
//! | `OPTICACHE_PATIENCE_S` | How long a history waits for what is promised to happen by itself |
//!
//! A seed fixes the steps, but not their timing or the source's inode numbers.

mod campaign;
mod compare;
mod history;
mod operation;
mod pins;
mod plan;
mod shelf;
mod steps;

use crate::support::quick_or_long;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Source {
    Local,
    /// It has FAT's clock and no links, and does not tell of changes made behind it.
    Stick,
}

#[test]
fn torture_by_random_operations_on_a_local_directory() {
    campaign::run(Source::Local, 0..quick_or_long(16, 2000));
}

#[test]
fn torture_by_random_operations_on_a_stick_with_a_coarse_clock() {
    campaign::run(Source::Stick, 0..quick_or_long(8, 1000));
}
