//! Several cache files, a partition as the cache, and resizing.

use std::fs::{self, File};

use crate::fixture::*;
use crate::support::tree::assert_file;
use crate::support::*;

#[test]
fn several_caches_work_in_any_order_and_losing_one_costs_only_its_share() {
    const FILES: u64 = 48;
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    for seed in 0..FILES {
        tree.file(seed.to_string(), seed, MIB);
    }
    let disc = Disc::new(&scratch, &tree, Kind::Covered);
    let [a, b, c] = ["a", "b", "c"].map(|name| scratch.path(name));
    let mounter = Mounter::new(&scratch).with_caches(&[&a, &b, &c]);
    disc.visit(&mounter, Mount::warm);
    let reordered = mounter.with_caches(&[&c, &a, &b]);
    assert_at_most(disc.read_all(&reordered, &tree), RECOGNITION_BYTES, "bytes in another order");

    let share_bytes = |cache| {
        let bytes = fs::read(cache).unwrap();
        bytes.chunks(2048).filter(|&sector| sector != [0; 2048]).count() as u64 * SECTOR
    };
    for cache in [&a, &b, &c] {
        assert_at_least(share_bytes(cache), 4 * MIB, "bytes in one of three caches");
    }
    let lost = share_bytes(&b);
    fs::remove_file(&b).unwrap();
    assert_at_most(disc.read_all(&mounter, &tree), lost + 2 * MIB, "bytes after losing one");
}

#[test]
fn blank_partition_becomes_a_cache_and_a_used_one_is_left_alone() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let disc = Disc::new(&scratch, tree.sample(1), Kind::Image);
    shell(scratch.root(), "truncate -s 32M blank used; mkfs.ext4 -q used; cp used before");
    let [blank, used] = ["blank", "used"].map(|name| LoopDevice::writable(&scratch.path(name)));
    let mounter = Mounter::new(&scratch).without_size();

    disc.read_all(&mounter.with_caches(&[&blank.path]), &tree);
    let fetched = disc.read_all(&mounter.with_caches(&[&blank.path]), &tree);
    assert_at_most(fetched, RECOGNITION_BYTES, "bytes after a remount");

    let refusal =
        mounter.with_caches(&[&used.path]).mount_command(disc.drive.path()).output().unwrap();
    assert_eq!(refusal.status.code(), Some(1), "{refusal:?}");
    File::open(&used.path).unwrap().sync_all().unwrap();
    shell(scratch.root(), "cmp used before");
}

#[test]
fn growing_keeps_everything_and_no_size_keeps_the_size() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let (disc, mounter) =
        (Disc::new(&scratch, tree.sample(1), Kind::Image), Mounter::new(&scratch));
    disc.read_all(&mounter.size("16M"), &tree);
    for mounter in [mounter.size("48M"), mounter.without_size()] {
        assert_at_most(disc.read_all(&mounter, &tree), RECOGNITION_BYTES, "bytes fetched again");
        assert_eq!(fs::metadata(&mounter.caches[0]).unwrap().len().div_ceil(MIB), 48);
    }
}

#[test]
fn shrinking_keeps_pins_and_then_the_newest() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    tree.file("pinned", 1, 3 * MIB).file("older", 2, 30 * MIB).file("newest", 3, 3 * MIB);
    let (disc, mounter) = (Disc::new(&scratch, &tree, Kind::Image), Mounter::new(&scratch));
    disc.visit(&mounter, |mount| {
        for arguments in [&["--pin", "pinned"][..], &["older"], &["newest"]] {
            run(opticache().arg("warm").args(arguments).current_dir(&mount.point));
        }
    });
    disc.visit(&mounter.size("16M"), |mount| {
        assert_file(&mount.join("pinned"), 1, 3 * MIB);
        assert_file(&mount.join("newest"), 3, 3 * MIB);
        assert_eq!(mount.figure("reads/miss_bytes"), 0);
        assert_at_least(mount.figure("cache/pinned_bytes"), 3 * MIB, "bytes still pinned");
        assert_file(&mount.join("older"), 2, 30 * MIB);
    });
    assert_at_most(fs::metadata(&mounter.caches[0]).unwrap().len(), 16 * MIB, "size");
}
