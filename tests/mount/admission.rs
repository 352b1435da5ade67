//! The read discriminator and eviction: what gets into the cache file, and what stays.

use std::fs::{self, File};

use crate::fixture::*;
use crate::support::tree::{assert_file, assert_range, drop_pages, open_without_read_ahead};
use crate::support::*;

const LEVEL_BYTES: u64 = 256 * KIB;

for_both_kinds!(working_set_survives_a_stream_three_times_the_cache);

fn add_levels(tree: &Tree, levels: u64) -> &Tree {
    for number in 0..levels {
        tree.file(format!("levels/{number:03}"), 100 + number, LEVEL_BYTES);
    }
    tree
}

fn read_levels(mount: &Mount, levels: u64) {
    let mut order: Vec<u64> = (0..levels).collect();
    Random(1).shuffle(&mut order);
    for batch in order.chunks(16) {
        for number in batch {
            let path = mount.join(format!("levels/{number:03}"));
            assert_file(&path, 100 + number, LEVEL_BYTES);
            drop_pages(&File::open(path).unwrap());
        }
        mount.drain();
    }
}

/// Reads the file `film`, never outrunning the cache's writer.
fn play(mount: &Mount, size: u64) {
    let film = File::open(mount.join("film")).unwrap();
    for offset in (0..size).step_by(4 << 20) {
        assert_range(&film, 1, offset, 4 * MIB);
        mount.drain();
    }
    drop_pages(&film);
}

fn working_set_survives_a_stream_three_times_the_cache(kind: Kind) {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let disc = Disc::new(&scratch, add_levels(&tree, 96).file("film", 1, 192 * MIB), kind);
    let mounter = Mounter::new(&scratch).size("64M");
    disc.visit(&mounter, |mount| {
        read_levels(mount, 96);
        play(mount, 192 * MIB);
    });
    assert_at_most(fs::metadata(&mounter.caches[0]).unwrap().len(), 64 * MIB, "size of the cache");

    let fetched = disc.visit(&mounter, |mount| read_levels(mount, 96));
    assert_at_most(fetched, 24 * MIB / 20, "bytes of the working set fetched again");
}

/// A 24 MiB film that takes over half a second to read, and counts as a stream after a twentieth.
fn film_and_levels(scratch: &Scratch, mode: &str) -> (Disc, Mounter) {
    let tree = Tree::new(scratch, "disc");
    let disc = Disc::new(scratch, add_levels(&tree, 96).file("film", 1, 24 * MIB), Kind::Image);
    disc.drive.set_pace(Pace::TimesLife(4.0));
    (disc, Mounter::new(scratch).flags(&["--admit", mode, "--critical-time", "50ms"]))
}

fn assert_film_is_taken(mode: &str) {
    let scratch = Scratch::new();
    let (disc, mounter) = film_and_levels(&scratch, mode);
    disc.visit(&mounter, |mount| play(mount, 24 * MIB));
    disc.visit(&mounter, |mount| {
        play(mount, 24 * MIB);
        assert_eq!(mount.figure("reads/miss_bytes"), 0);
    });
}

#[test]
fn always_takes_a_stream() {
    assert_film_is_taken("always");
}

#[test]
fn auto_takes_a_stream_while_there_is_room() {
    assert_film_is_taken("auto");
}

fn assert_film_is_bypassed_but_scattered_reads_are_taken(mode: &str) {
    let scratch = Scratch::new();
    let (disc, mounter) = film_and_levels(&scratch, mode);
    let read_scattered = |mount: &Mount| {
        for number in [90, 10, 70, 30] {
            let level = File::open(mount.join(format!("levels/{number:03}"))).unwrap();
            assert_range(&level, 100 + number, 64 * KIB, 4 * KIB);
        }
    };
    disc.visit(&mounter, |mount| {
        read_scattered(mount);
        play(mount, 24 * MIB);
        assert_at_least(mount.figure("reads/bypassed_bytes"), 12 * MIB, "bytes bypassed");
    });
    let fetched = disc.visit(&mounter, |mount| {
        read_scattered(mount);
        assert_eq!(mount.figure("reads/miss_bytes"), 0);
        play(mount, 24 * MIB);
    });
    assert_at_least(fetched, 12 * MIB, "bytes of the film fetched again");
}

#[test]
fn rate_bypasses_a_stream_but_takes_scattered_reads() {
    assert_film_is_bypassed_but_scattered_reads_are_taken("rate");
}

#[test]
fn seek_bypasses_a_stream_but_takes_scattered_reads() {
    assert_film_is_bypassed_but_scattered_reads_are_taken("seek");
}

#[test]
fn seek_rate_bypasses_a_stream_but_takes_scattered_reads() {
    assert_film_is_bypassed_but_scattered_reads_are_taken("seek-rate");
}

#[test]
fn rate_takes_a_stream_below_the_critical_rate() {
    let scratch = Scratch::new();
    let (disc, mounter) = film_and_levels(&scratch, "rate");
    disc.visit(&mounter.flags(&["--critical-rate", "100G"]), |mount| {
        play(mount, 24 * MIB);
        assert_eq!(mount.figure("reads/bypassed_bytes"), 0);
    });
}

#[test]
fn auto_keeps_the_start_of_a_stream_and_takes_the_rest_on_its_second_playing() {
    let scratch = Scratch::new();
    let (disc, mounter) = film_and_levels(&scratch, "auto");
    let mounter = mounter.size("32M").flags(&["--ram", "0"]);
    disc.visit(&mounter, |mount| {
        run(opticache().arg("warm").arg(mount.join("levels")));
        play(mount, 24 * MIB);
        assert_at_least(mount.figure("reads/bypassed_bytes"), 8 * MIB, "bytes bypassed at first");

        let missed = mount.figure("reads/miss_bytes");
        assert_range(&File::open(mount.join("film")).unwrap(), 1, 0, 64 * KIB);
        assert_eq!(mount.figure("reads/miss_bytes"), missed, "the start was not kept");
        play(mount, 24 * MIB);
    });
    let fetched = disc.visit(&mounter, |mount| play(mount, 24 * MIB));
    assert_at_most(fetched, 6 * MIB, "bytes fetched for the third playing");
}

#[test]
fn eviction_steps_over_groups_in_use() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let disc = Disc::new(&scratch, add_levels(&tree, 8).file("film", 1, 96 * MIB), Kind::Image);
    let mounter = Mounter::new(&scratch).size("32M").flags(&["--admit", "always", "--ram", "0"]);
    disc.visit(&mounter, |mount| {
        let film = open_without_read_ahead(&mount.join("film"));
        read_levels(mount, 8);
        for offset in (0..96 * MIB).step_by(4 << 20) {
            assert_range(&film, 1, offset, 4 * MIB);
            let missed = mount.figure("reads/miss_bytes");
            read_levels(mount, 8);
            assert_eq!(mount.figure("reads/miss_bytes"), missed, "levels lost by byte {offset}");
        }
        assert_at_least(mount.figure("cache/stored_bytes"), 64 * MIB, "bytes through the ring");
    });
}

#[test]
fn stream_that_would_push_out_data_in_use_gets_in_on_its_third_playing() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let disc = Disc::new(&scratch, add_levels(&tree, 64).file("film", 1, 24 * MIB), Kind::Image);
    let mounter = Mounter::new(&scratch).size("32M").flags(&["--ram", "0"]);
    disc.visit(&mounter, |mount| {
        (0..2).for_each(|_| read_levels(mount, 64));
        (0..2).for_each(|_| play(mount, 24 * MIB));
        let missed = mount.figure("reads/miss_bytes");
        read_levels(mount, 64);
        assert_eq!(mount.figure("reads/miss_bytes"), missed, "levels lost to the second playing");
    });
    disc.visit(&mounter, |mount| play(mount, 24 * MIB));
    let fetched = disc.visit(&mounter, |mount| play(mount, 24 * MIB));
    assert_at_most(fetched, 6 * MIB, "bytes fetched for the fourth playing");
}
