//! Power cuts at random points of random histories.
//!
//! A history runs once, on a simulated disk that notes every write, sync and rename. The notes are
//! then replayed, and at each chosen point what was not synced is dropped, torn and reordered. What is
//! left must open, serve only bytes that were true at that point, and still hold what was flushed and
//! what was pinned.

mod disk;
mod history;
mod image;
mod journal;
mod migration;
mod promises;
mod tally;
mod workload;

use disk::SimulatedDisk;
use tally::{Phase, Tally};

use crate::objects::{CHUNK, Object};
use crate::support::campaign::{chosen_seeds, pass_each};
use crate::support::{MIB, Scratch, quick_or_long, wait_until};

#[test]
fn torture_by_power_cuts_gives_no_wrong_byte_and_keeps_pins_and_what_was_flushed() {
    let (histories, cuts_per_boot) = quick_or_long((4, 15), (1200, 140));
    let tally =
        Tally::report(pass_each(0..histories, 4, |seed| history::play(seed, cuts_per_boot)));
    if chosen_seeds().is_none() {
        assert!(tally.total() >= quick_or_long(300, 1_000_000));
        for phase in
            [Phase::Recovery, Phase::Resize, Phase::HandOverOnUnmount, Phase::HandOverOnKill]
        {
            assert!(tally.0[&phase] * 50 >= tally.total(), "too few cuts in {phase:?}");
        }
    }
}

#[test]
fn torture_by_power_cuts_in_a_migration_keeps_the_pins_of_the_first_release() {
    let (histories, cuts) = quick_or_long((2, 30), (200, 250));
    Tally::report(pass_each(0..histories, 4, |seed| migration::play(seed, cuts)));
}

#[test]
fn idle_store_syncs_by_itself() {
    let scratch = Scratch::new();
    let disk = SimulatedDisk::new(&scratch);
    let store = crate::peers::join(&disk.path("cache"), 4 * MIB);
    Object::new(1, 1).store(&store);
    let object = Object::chunks(2, 1).put(&store);
    wait_until("a power cut would lose nothing", || {
        let journal = disk.journal();
        let mut cuts = journal.cuts(vec![journal.events.len(); 8], 0);
        cuts.all(|(_, folder)| object.readable(&folder.open(&["cache"])) == CHUNK)
    });
}
