//! `warm`, and pins.

use std::process::{Output, Stdio};

use crate::fixture::*;
use crate::support::tree::{assert_file, first_sector};
use crate::support::*;

for_both_kinds!(
    warm_reads_a_disc_once_in_its_own_order_past_the_discriminator,
    warm_reads_only_the_paths_given,
    mount_with_warm_caches_the_disc_unasked,
    pinned_disc_is_intact_after_ten_times_the_cache_has_passed_through,
);

fn warm(mount: &Mount, flags: &[&str]) -> (Option<i32>, String) {
    let Output { status, stdout, stderr } =
        opticache().arg("warm").args(flags).arg(&mount.point).output().unwrap();
    (status.code(), String::from_utf8([stdout, stderr].concat()).unwrap())
}

fn warm_reads_a_disc_once_in_its_own_order_past_the_discriminator(kind: Kind) {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let disc =
        Disc::new(&scratch, tree.sample(1).file("a/film", 1, 20 * MIB).file("z", 2, MIB), kind);
    let mounter = Mounter::new(&scratch).flags(&["--admit", "rate", "--critical-time", "1ms"]);
    disc.visit(&mounter, |mount| {
        let (status, printed) = warm(mount, &[]);
        assert_eq!(status, Some(0), "{printed}");
        assert!(
            !printed.is_empty() && !printed.contains(['\r', '\x1b']),
            "not plain lines: {printed:?}"
        );
    });
    let counts = disc.drive.counts();
    assert_at_most(counts.bytes, 24 * MIB + RECOGNITION_BYTES, "bytes to warm 46 files");
    assert_at_most(counts.seeks, 23, "seeks to warm 46 files");
    assert_at_most(disc.read_all(&mounter, &tree), RECOGNITION_BYTES, "bytes after warming");
    assert_eq!(mounter.discs()[0]["cached_share"], 1.0);
}

fn warm_reads_only_the_paths_given(kind: Kind) {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    tree.file("a/one", 1, 2 * MIB).file("b/other", 2, 16 * MIB).file("c", 3, 2 * MIB);
    let (disc, mounter) = (Disc::new(&scratch, &tree, kind), Mounter::new(&scratch));
    let fetched = disc.visit(&mounter, |mount| {
        run(opticache().args(["warm", "a", "c"]).current_dir(&mount.point));
    });
    assert_at_most(fetched, 5 * MIB, "bytes fetched");
    disc.visit(&mounter, |mount| {
        assert_file(&mount.join("a/one"), 1, 2 * MIB);
        assert_file(&mount.join("c"), 3, 2 * MIB);
        assert_eq!(mount.figure("reads/miss_bytes"), 0);
    });
}

fn mount_with_warm_caches_the_disc_unasked(kind: Kind) {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let (disc, mounter) = (Disc::new(&scratch, tree.sample(1), kind), Mounter::new(&scratch));
    disc.visit(&mounter.flags(&["--warm"]), |_| {
        let is_whole = |disc: &serde_json::Value| disc["cached_share"] == 1.0;
        wait_until("the disc is cached", || mounter.discs().first().is_some_and(is_whole));
    });
    assert_at_most(disc.read_all(&mounter, &tree), RECOGNITION_BYTES, "bytes afterwards");
}

#[test]
fn interrupted_warm_resumes() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let disc = Disc::new(&scratch, tree.file("film", 1, 24 * MIB), Kind::Image);
    let mounter = Mounter::new(&scratch);
    let first = disc.visit(&mounter, |mount| {
        disc.drive.stall(12 * MIB / SECTOR..12 * MIB / SECTOR + 1);
        let mut client =
            opticache().arg("warm").arg(&mount.point).stderr(Stdio::null()).spawn().unwrap();
        disc.drive.wait_until_stuck();
        client.kill().unwrap();
        client.wait().unwrap();
        disc.drive.heal();
    });
    let second = disc.visit(&mounter, Mount::warm);
    assert_at_least(first, 8 * MIB, "bytes before the interruption");
    assert_at_most(second, 16 * MIB, "bytes after it");
    assert_at_most(disc.read_all(&mounter, &tree), RECOGNITION_BYTES, "bytes after warming");
}

#[test]
fn warm_passes_scratches_names_their_files_and_later_tries_only_what_is_missing() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    tree.file("a-before", 1, 2 * MIB).file("b-scratched", 2, 2 * MIB).file("c-after", 3, 2 * MIB);
    let disc = Disc::new(&scratch, &tree, Kind::Image);
    let bad = first_sector(&scratch.path("disc.iso"), 2) + 500;
    disc.drive.scratch(bad..bad + 3);
    let mounter = Mounter::new(&scratch);
    disc.visit(&mounter, |mount| {
        let (status, printed) = warm(mount, &[]);
        assert_eq!(status, Some(1), "{printed}");
        assert!(printed.contains("b-scratched") && !printed.contains("c-after"), "{printed}");

        disc.drive.heal();
        disc.drive.take_counts();
        mount.warm();
        assert_at_most(disc.drive.bytes(), 127 * SECTOR, "bytes after cleaning the disc");
    });
    assert_at_most(disc.read_all(&mounter, &tree), RECOGNITION_BYTES, "bytes after warming");
}

#[test]
fn warm_says_so_when_the_data_cannot_fit_and_refuses_to_pin_it() {
    let scratch = Scratch::new();
    let disc =
        Disc::new(&scratch, Tree::new(&scratch, "disc").file("film", 1, 24 * MIB), Kind::Image);
    disc.visit(&Mounter::new(&scratch).size("16M"), |mount| {
        let (status, printed) = warm(mount, &["--pin"]);
        assert_eq!(status, Some(1), "{printed}");
        assert!(printed.contains("24") && printed.contains("MiB"), "no figures: {printed}");
        assert_eq!(mount.figure("cache/pinned_bytes"), 0);
        assert_at_most(disc.drive.bytes(), 2 * MIB, "bytes read before refusing");

        let (_, printed) = warm(mount, &[]);
        assert!(printed.contains("fit"), "{printed}");
    });
}

fn pinned_disc_is_intact_after_ten_times_the_cache_has_passed_through(kind: Kind) {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let (disc, mounter) =
        (Disc::new(&scratch, tree.sample(1), kind), Mounter::new(&scratch).size("16M"));
    disc.visit(&mounter, |mount| {
        // Part of it is cached before it is pinned.
        assert_file(&mount.join("film.bin"), 1100, 2 * MIB + 77);
        assert_eq!(warm(mount, &["--pin"]).0, Some(0));
    });
    assert_at_least(mounter.discs()[0]["pinned_bytes"].as_u64().unwrap(), 2 * MIB, "bytes pinned");

    flood(&scratch, &mounter, 160 * MIB);
    assert_at_most(disc.read_all(&mounter, &tree), RECOGNITION_BYTES, "bytes fetched again");

    disc.visit(&mounter, |mount| {
        run(opticache().arg("unpin").arg(&mount.point));
        assert_eq!(mount.figure("cache/pinned_bytes"), 0);
    });
    flood(&scratch, &mounter, 48 * MIB);
    assert_at_least(disc.read_all(&mounter, &tree), 2 * MIB, "bytes fetched once unpinned");
}
