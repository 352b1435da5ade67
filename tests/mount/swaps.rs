//! Discs swapped under a running mount. A loop device stands in for the drive; tests/drive does the
//! same with the kernel's real CD-ROM driver.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use crate::fixture::*;
use crate::support::tree::{assert_range, drop_pages, read_range};
use crate::support::*;

const FILM_BYTES: u64 = 32 * MIB;

/// Two discs of one label and size. Each has a `film`, and a name that the other lacks.
fn two_discs(scratch: &Scratch) -> [(Tree, PathBuf); 2] {
    [1, 2].map(|seed| {
        let tree = Tree::new(scratch, &format!("disc{seed}"));
        tree.file("film", seed, FILM_BYTES).file(format!("only{seed}"), seed + 10, 5000);
        let image = tree.iso("INSTALL");
        (tree, image)
    })
}

fn wait_for_disc(mount: &Mount, seed: u64) {
    wait_until("the new disc appears", || mount.join(format!("only{seed}")).exists());
}

#[test]
fn new_disc_replaces_the_old_ones_names_pages_and_inode_numbers() {
    let scratch = Scratch::new();
    let [(first, first_image), (second, second_image)] = two_discs(&scratch);
    let device = LoopDevice::new(&first_image);
    let mount = Mounter::new(&scratch).size("128M").mount(&device.path);
    assert_same_tree(&mount.point, &first.root);
    assert!(!mount.join("only2").exists());
    let number = fs::metadata(mount.join("film")).unwrap().ino();

    device.swap(&second_image);
    wait_for_disc(&mount, 2);
    wait_until("the old name goes", || !mount.join("only1").exists());
    assert_same_tree(&mount.point, &second.root);
    assert_ne!(fs::metadata(mount.join("film")).unwrap().ino(), number);

    device.swap(&first_image);
    wait_for_disc(&mount, 1);
    assert_same_tree(&mount.point, &first.root);
}

#[test]
fn file_held_open_gives_its_own_bytes_or_an_error_and_works_when_its_disc_returns() {
    let scratch = Scratch::new();
    let [(_, first_image), (_, second_image)] = two_discs(&scratch);
    let device = LoopDevice::new(&first_image);
    let mount = Mounter::new(&scratch).mount(&device.path);
    let held = File::open(mount.join("film")).unwrap();
    assert_range(&held, 1, 0, 64 * KIB);

    device.swap(&second_image);
    // At once, before the daemon can have polled for the change.
    assert!(read_range(&held, 28 * MIB, 64 * KIB).is_err(), "read from a disc that is not there");
    wait_for_disc(&mount, 2);
    drop_pages(&held);
    assert_range(&held, 1, 0, 64 * KIB);
    assert!(read_range(&held, 30 * MIB, 64 * KIB).is_err(), "read from a disc that is not there");

    device.swap(&first_image);
    wait_for_disc(&mount, 1);
    assert_range(&held, 1, 0, FILM_BYTES);
}

#[test]
fn change_that_did_not_happen_keeps_the_disc_and_its_cache() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let drive = Drive::new(&scratch, &tree.sample(1).iso("DISC"), Pace::Instant);
    let device = LoopDevice::new(drive.path());
    let mounter = Mounter::new(&scratch);
    let mount = mounter.mount(&device.path);
    mount.warm();
    let held = File::open(mount.join("film.bin")).unwrap();

    drive.take_counts();
    device.swap(drive.path());
    wait_until("the disc is looked at again", || drive.bytes() > 0);
    assert_range(&held, 1100, 0, 2 * MIB);
    wait_until("the disc is shown", || mount.join("film.bin").exists());
    assert_same_tree(&mount.point, &tree.root);
    assert_at_most(drive.bytes(), 2 * RECOGNITION_BYTES, "bytes from the drive");
    drop(held);
    mount.unmount();
    assert_eq!(mounter.discs().len(), 1);
}

#[test]
fn unknown_disc_shows_in_status_and_the_mount_goes_on() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let image = tree.file("only1", 1, MIB).iso("DISC");
    fs::write(scratch.path("noise"), contents(9, fs::metadata(&image).unwrap().len())).unwrap();
    let device = LoopDevice::new(&image);
    let mount = Mounter::new(&scratch).mount(&device.path);

    device.swap(&scratch.path("noise"));
    wait_until("status names the problem", || mount.status()["problem"].is_string());
    wait_until("the root is empty", || fs::read_dir(&mount.point).unwrap().next().is_none());

    device.swap(&image);
    wait_for_disc(&mount, 1);
    assert_same_tree(&mount.point, &tree.root);
    assert!(mount.status()["problem"].is_null());
}
