//! Over the kernel's EROFS, whose inodes lie among the files' data, the head crosses a folder once.

use std::fs;
use std::process::Command;
use std::time::{Duration, Instant};

use crate::fixture::*;
use crate::support::tree::{assert_file, names};
use crate::support::*;

const FOLDERS: u64 = 4;
const FILES: u64 = 50;

/// Some sizes fill their last block, some leave a tail for the inode, and some one too long for it.
fn size_of(number: u64) -> u64 {
    match number % 5 {
        0 => 24 * KIB,
        1 => 20 * KIB - 7,
        _ => 1 + Random(number).below(48 * KIB),
    }
}

fn small_files(scratch: &Scratch) -> (Tree, u64) {
    let tree = Tree::new(scratch, "disc");
    for number in 1..=FOLDERS * FILES {
        tree.file(format!("{}/{number:03}", (number - 1) / FILES), number, size_of(number));
    }
    (tree, (1..=FOLDERS * FILES).map(size_of).sum())
}

/// What `measure` gives for a new mount. The crawl lists folders without their files from a second
/// after the mount on, so on a busy machine it is tried again.
fn before_the_crawl(scratch: &Scratch, disc: &Disc, measure: impl Fn(&Mount) -> u64) -> u64 {
    let mut figure = u64::MAX;
    for attempt in 0..5 {
        let mounter = Mounter::new(scratch).with_caches(&[&scratch.path(&format!("{attempt}"))]);
        let started = Instant::now();
        let mount = disc.mount(&mounter);
        figure = measure(&mount);
        let is_in_time = started.elapsed() < Duration::from_secs(1);
        assert_same_tree(&mount.point, &scratch.path("disc"));
        if is_in_time {
            break;
        }
    }
    figure
}

#[test]
fn warm_takes_the_head_over_small_files_once() {
    let scratch = Scratch::new();
    let (tree, bytes) = small_files(&scratch);
    let disc = Disc::new(&scratch, &tree, Kind::Covered);
    let worth_bytes = before_the_crawl(&scratch, &disc, |mount| {
        disc.drive.take_counts();
        mount.warm();
        (disc.drive.counts().drive_time.as_secs_f64() * Model::DVD.bytes_per_s) as u64
    });
    assert_at_most(worth_bytes, bytes * 3 / 2, "bytes that the drive's time was worth");
}

#[test]
fn folder_that_a_reader_of_files_opens_brings_its_files_along() {
    let scratch = Scratch::new();
    let (tree, bytes) = small_files(&scratch);
    let disc = Disc::new(&scratch, &tree, Kind::Covered);
    let later_bytes = before_the_crawl(&scratch, &disc, |mount| {
        assert_file(&mount.join("0/005"), 5, size_of(5));
        // Whatever that read bought of its own folder is out of the way afterwards.
        assert_same_tree(&mount.join("0"), &tree.join("0"));
        assert_eq!(names(&mount.join("2")).len() as u64, FILES);
        disc.drive.take_counts();
        assert_same_tree(&mount.join("2"), &tree.join("2"));
        disc.drive.bytes()
    });
    assert_at_most(later_bytes, bytes / FOLDERS / 4, "bytes read after the listing");
}

#[test]
fn compressed_files_among_plain_ones_are_left_to_the_kernel() {
    let scratch = Scratch::new();
    let (tree, _) = small_files(&scratch);
    for number in (1..=FOLDERS * FILES).step_by(3) {
        let path = tree.join(format!("{}/{number:03}", (number - 1) / FILES));
        fs::write(path, contents(number, 6 * KIB).repeat(1 + number as usize % 7)).unwrap();
    }
    let image = scratch.path("packed.erofs");
    run(Command::new("mkfs.erofs").args(["--quiet", "-zlz4"]).arg(&image).arg(&tree.root));
    let mounter = Mounter::new(&scratch);
    let beneath = KernelMount::disc(&image, "erofs", &mounter.point);
    let mount = mounter.mount(&beneath.point);
    mount.warm();
    assert_same_tree(&mount.point, &tree.root);
}
