//! Random histories in which each step falls on one of three machines, and on a plain directory.
//! Straight afterwards, any machine must show what the plain directory does.

mod held;
mod history;
mod operation;

use std::ops::Range;

use crate::pair::{Server, Source};
use crate::support::campaign::pass_each;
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

fn run(source: Source, usual_seeds: Range<u64>) {
    let _server = Server::shared();
    pass_each(usual_seeds, 4, |seed| history::play(source, seed));
}
