//! The two levels: what is read once is not asked of the drive again.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::thread;

use crate::fixture::*;
use crate::support::tree::{assert_file, assert_range, drop_pages};
use crate::support::*;

for_both_kinds!(
    cached_disc_leaves_the_drive_alone_after_a_remount,
    known_disc_is_listed_from_the_cache,
    partial_hit_fetches_only_what_is_missing,
    readers_of_the_same_data_share_one_fetch,
    hit_does_not_wait_for_misses,
    hot_reads_never_reach_the_daemon,
    hit_from_the_file_is_promoted_to_ram,
    films_from_the_cache_file_are_right_for_readers_at_odd_offsets,
    stream_does_not_flush_ram,
    two_streams_do_not_seek_at_every_request,
    kill_loses_at_most_the_active_group_and_its_queue,
);

fn cached_disc_leaves_the_drive_alone_after_a_remount(kind: Kind) {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let (disc, mounter) = (Disc::new(&scratch, tree.sample(1), kind), Mounter::new(&scratch));
    assert_at_least(disc.read_all(&mounter, &tree), 2 * MIB, "bytes when cold");

    for flags in [&[][..], &["--ram", "0"]] {
        let mount = disc.mount(&mounter.flags(flags));
        assert_file(&mount.join("readme.txt"), 1101, 300);
        assert_at_most(disc.drive.take_counts().bytes, RECOGNITION_BYTES, "bytes to recognise it");
        assert_same_tree(&mount.point, &tree.root);
        assert_eq!(disc.drive.bytes(), 0);
        assert_eq!(mount.figure("reads/miss_bytes"), 0);
        mount.mount.unmount();
    }
}

fn known_disc_is_listed_from_the_cache(kind: Kind) {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    for number in 0..1000 {
        tree.file(format!("{}/{number}", number % 100), number, 3000);
    }
    let (disc, mounter) = (Disc::new(&scratch, &tree, kind), Mounter::new(&scratch));
    let script = r"find . -type f -printf '%p %s\n' | sort";
    let list = |mount: &Mount| assert_eq!(shell(&mount.point, script), shell(&tree.root, script));
    disc.visit(&mounter, list);

    let mount = disc.mount(&mounter);
    // This waits for the samples.
    assert!(mount.status()["disc"].is_object());
    assert!(mount.join("0").is_dir());
    disc.drive.scratch(0..u64::MAX);
    list(&mount);
    assert_at_most(disc.drive.bytes(), RECOGNITION_BYTES, "bytes from the drive");
}

fn partial_hit_fetches_only_what_is_missing(kind: Kind) {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let disc = Disc::new(&scratch, tree.file("pack", 1, 12 * MIB), kind);
    let mounter = Mounter::new(&scratch);
    disc.visit(&mounter, |mount| {
        let pack = File::open(mount.join("pack")).unwrap();
        assert_range(&pack, 1, MIB + 3000, 4 * MIB);
        assert_range(&pack, 1, 7 * MIB, 4 * MIB);
    });
    assert_at_most(
        disc.read_all(&mounter, &tree),
        4 * MIB + 2 * RECOGNITION_BYTES,
        "bytes fetched",
    );
}

fn readers_of_the_same_data_share_one_fetch(kind: Kind) {
    let scratch = Scratch::new();
    let disc = Disc::new(&scratch, Tree::new(&scratch, "disc").file("film", 1, 4 * MIB), kind);
    disc.drive.set_pace(Pace::TimesLife(4.0));
    let bytes = disc.visit(&Mounter::new(&scratch), |mount| {
        // Direct I/O, or the kernel's page cache would do the sharing.
        let script = "for n in 1 2 3 4 5 6 7 8; do dd if=film bs=64K iflag=direct status=none | md5sum & done; wait";
        assert_eq!(shell(&mount.point, script), shell(&scratch.path("disc"), "md5sum <film").repeat(8));
    });
    assert_at_most(bytes, 4 * MIB + RECOGNITION_BYTES, "bytes fetched");
}

fn hit_does_not_wait_for_misses(kind: Kind) {
    const READERS: u64 = 40;
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    tree.file("a-cached", 100, MIB).file("b-gap", 101, 24 * MIB);
    for seed in 0..READERS {
        tree.file(format!("cold/{seed}"), seed, 200 * KIB);
    }
    let (disc, mounter) = (Disc::new(&scratch, &tree, kind), Mounter::new(&scratch));
    disc.visit(&mounter, |mount| assert_file(&mount.join("a-cached"), 100, MIB));

    let mount = disc.mount(&mounter.flags(&["--timeout", "120s"]));
    let open = |seed| (File::open(mount.join(format!("cold/{seed}"))).unwrap(), seed);
    let cold: Vec<_> = (0..READERS).map(open).collect();
    disc.drive.stall(0..u64::MAX);
    thread::scope(|scope| {
        let start = |(file, seed)| scope.spawn(move || assert_range(&file, seed, 0, 200 * KIB));
        let readers: Vec<_> = cold.into_iter().map(start).collect();
        disc.drive.wait_until_stuck();
        assert_file(&mount.join("a-cached"), 100, MIB);
        assert!(!readers.iter().all(|reader| reader.is_finished()), "the misses ended first");
        disc.drive.heal();
    });
}

fn hot_reads_never_reach_the_daemon(kind: Kind) {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let disc = Disc::new(&scratch, tree.sample(1), kind);
    let mount = disc.mount(&Mounter::new(&scratch));
    let reads =
        || ["ram_hits", "file_hits", "misses"].map(|name| mount.figure(&format!("reads/{name}")));
    // Whoever else uses this machine may empty the page cache at any moment, so try again.
    wait_until("a second reading stays in the kernel", || {
        let before = reads();
        assert_same_tree(&mount.point, &tree.root);
        reads() == before
    });
    assert_ne!(reads(), [0; 3]);
}

/// Reads scattered pieces of the pack, and makes the kernel forget them.
fn read_pieces(mount: &Mount) {
    let pack = File::open(mount.join("pack")).unwrap();
    for piece in [5, 1, 7, 3, 6, 2] {
        assert_range(&pack, 1, piece * 512 * KIB, 16 * KIB);
    }
    drop_pages(&pack);
}

fn hit_from_the_file_is_promoted_to_ram(kind: Kind) {
    let scratch = Scratch::new();
    let disc = Disc::new(&scratch, Tree::new(&scratch, "disc").file("pack", 1, 4 * MIB), kind);
    let mounter = Mounter::new(&scratch);
    disc.visit(&mounter, Mount::warm);
    disc.visit(&mounter, |mount| {
        read_pieces(mount);
        let (from_file, from_ram) =
            (mount.figure("reads/file_hit_bytes"), mount.figure("reads/ram_hit_bytes"));
        assert_at_least(from_file, 16 * KIB, "bytes from the cache file");
        read_pieces(mount);
        assert_eq!(mount.figure("reads/file_hit_bytes"), from_file);
        assert_at_least(mount.figure("reads/ram_hit_bytes") - from_ram, 96 * KIB, "bytes from RAM");
    });
}

/// More streams than the reused buffers can serve, and answers that span several of those.
fn films_from_the_cache_file_are_right_for_readers_at_odd_offsets(kind: Kind) {
    const FILM_BYTES: u64 = 8 * MIB + 777;
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    (1..=5).for_each(|seed| _ = tree.file(seed.to_string(), seed, FILM_BYTES));
    let (disc, mounter) = (Disc::new(&scratch, &tree, kind), Mounter::new(&scratch));
    disc.visit(&mounter, Mount::warm);
    disc.visit(&mounter, |mount| {
        let play = |seed: u64| {
            let (film, step) = (File::open(mount.join(seed.to_string())).unwrap(), seed * 99_999);
            for offset in (step..FILM_BYTES).step_by(step as usize) {
                assert_range(&film, seed, offset, step.min(FILM_BYTES - offset));
            }
        };
        thread::scope(|scope| (1..=5).for_each(|seed| _ = scope.spawn(move || play(seed))));
        assert_eq!(mount.figure("reads/miss_bytes"), 0);
        assert_at_least(mount.figure("reads/file_hit_bytes"), 32 * MIB, "bytes from the file");
    });
}

fn stream_does_not_flush_ram(kind: Kind) {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let disc = Disc::new(&scratch, tree.file("pack", 1, 4 * MIB).file("film", 2, 32 * MIB), kind);
    disc.visit(&Mounter::new(&scratch).flags(&["--ram", "8M"]), |mount| {
        read_pieces(mount);
        read_pieces(mount);
        assert_file(&mount.join("film"), 2, 32 * MIB);
        let slower = || mount.figure("reads/file_hit_bytes") + mount.figure("reads/miss_bytes");
        let before = slower();
        read_pieces(mount);
        assert_eq!(slower() - before, 0, "bytes that were no longer in RAM");
        assert_at_most(mount.figure("ram/used_bytes"), 8 * MIB, "RAM in use");
    });
}

fn two_streams_do_not_seek_at_every_request(kind: Kind) {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let disc = Disc::new(&scratch, tree.file("one", 1, 16 * MIB).file("two", 2, 16 * MIB), kind);
    disc.drive.set_pace(Pace::TimesLife(4.0));
    disc.visit(&Mounter::new(&scratch), |mount| {
        let films = [("one", 1), ("two", 2)]
            .map(|(name, seed)| (File::open(mount.join(name)).unwrap(), seed));
        for offset in (0..16 * MIB).step_by(128 << 10) {
            films.iter().for_each(|(film, seed)| assert_range(film, *seed, offset, 128 * KIB));
        }
    });
    let counts = disc.drive.counts();
    assert_at_most(counts.seeks, 256 / 5, "seeks for 256 alternating reads");
    assert_at_most(counts.bytes, 33 * MIB, "bytes fetched");
}

fn kill_loses_at_most_the_active_group_and_its_queue(kind: Kind) {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let disc = Disc::new(&scratch, tree.file("film", 1, 8 * MIB), kind);
    let mounter = Mounter::new(&scratch);
    let mut mounted = disc.mount(&mounter);
    assert_same_tree(&mounted.point, &tree.root);
    mounted.drain();
    let queued = mounted.figure("cache/queued_bytes");
    mounted.mount.kill();
    drop(mounted);

    let limit = 127 * SECTOR + queued + RECOGNITION_BYTES;
    assert_at_most(disc.read_all(&mounter, &tree), limit, "bytes fetched again");
}

#[test]
fn cache_file_is_private_allocated_whole_and_never_grows() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let disc = Disc::new(&scratch, tree.file("film", 1, 40 * MIB), Kind::Image);
    let mounter = Mounter::new(&scratch).size("16M").flags(&["--admit", "always"]);
    disc.visit(&mounter, |_| {});
    let created = fs::metadata(&mounter.caches[0]).unwrap();
    assert_eq!(created.mode() & 0o7777, 0o600);
    assert_at_most(created.len(), 16 * MIB, "size");
    assert_at_least(created.blocks() * 512, created.len(), "bytes allocated");

    disc.read_all(&mounter, &tree);
    disc.read_all(&mounter, &tree);
    assert_eq!(fs::metadata(&mounter.caches[0]).unwrap().len(), created.len());
}
