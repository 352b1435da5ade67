//! Random histories on a mount and on a plain directory, with pins, a second user, remounts, kills
//! and outside changes. The mount, its source and the shelf must agree with the plain directory.
//!
//! `OPTICACHE_PATIENCE_S` is how long a history waits for what is promised to happen by itself.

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
