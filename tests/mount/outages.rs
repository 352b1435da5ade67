//! A medium that hangs or vanishes. A caller that was never answered would hang these tests.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use crate::fixture::*;
use crate::support::scratch::detach;
use crate::support::share::Conditions;
use crate::support::tree::{assert_file, assert_range, drop_pages, read_range};
use crate::support::*;

const TIMEOUT: [&str; 2] = ["--timeout", "2s"];

for_both_kinds!(stalled_drive_gives_an_error_and_recovers, stalled_drive_does_not_block_unmounting);

fn stalled_drive_gives_an_error_and_recovers(kind: Kind) {
    let scratch = Scratch::new();
    let disc = Disc::new(&scratch, Tree::new(&scratch, "disc").file("film", 1, 16 * MIB), kind);
    let mount = disc.mount(&Mounter::new(&scratch).flags(&TIMEOUT));
    let film = File::open(mount.join("film")).unwrap();

    disc.drive.stall(0..u64::MAX);
    assert!(read_range(&film, 12 * MIB, KIB).is_err());
    disc.drive.heal();
    wait_until("the drive is used again", || read_range(&film, 12 * MIB, KIB).is_ok());
    assert_range(&film, 1, 11 * MIB, 2 * MIB);
}

fn stalled_drive_does_not_block_unmounting(kind: Kind) {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let disc = Disc::new(&scratch, tree.file("film", 1, 16 * MIB), kind);
    let mounter = Mounter::new(&scratch);
    let mount = disc.mount(&mounter.flags(&TIMEOUT));
    let film = File::open(mount.join("film")).unwrap();
    disc.drive.stall(0..u64::MAX);
    assert!(read_range(&film, 12 * MIB, KIB).is_err());
    drop(film);

    run(opticache().arg("unmount").arg(&mount.point));
    assert!(!mount.is_mounted());
    mounter.at(&scratch.directory("next")).mount(&tree.root).unmount();
    disc.drive.heal();
}

fn assert_outage_is_survived(outage: fn(&mut Conditions)) {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "stick");
    let stick = stick(&scratch, tree.file("cached", 1, 2 * MIB).file("folder/cold", 2, 16 * MIB));
    let mounter = Mounter::new(&scratch);
    let mount = mounter.flags(&TIMEOUT).mount(&stick.point);
    let cached = File::open(mount.join("cached")).unwrap();
    let cold = File::options().read(true).write(true).open(mount.join("folder/cold")).unwrap();
    assert_range(&cached, 1, 0, 2 * MIB);

    stick.set(outage);
    assert!(read_range(&cold, 12 * MIB, KIB).is_err());
    assert!(cold.write_at(&contents(2, KIB), 0).is_err());
    assert_ne!(errno(fs::metadata(mount.join("folder/unknown"))), libc::ENOENT);
    drop_pages(&cached);
    assert_range(&cached, 1, 0, 2 * MIB);
    drop((cached, cold));
    run(opticache().arg("unmount").arg(&mount.point));
    assert!(!mount.is_mounted());

    stick.set(|now| (now.hanging, now.error) = (false, None));
    drop(mount);
    let mount = mounter.mount(&stick.point);
    assert_file(&mount.join("cached"), 1, 2 * MIB);
    assert_eq!(mount.figure("reads/miss_bytes"), 0);
}

#[test]
fn hanging_source_gives_errors_serves_open_files_and_can_be_unmounted() {
    assert_outage_is_survived(|now| now.hanging = true);
}

#[test]
fn failing_source_gives_errors_serves_open_files_and_can_be_unmounted() {
    assert_outage_is_survived(|now| now.error = Some(libc::ENOTCONN));
}

#[test]
fn source_that_comes_back_is_used_again_with_its_cache() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "stick");
    let stick = stick(&scratch, tree.sample(1));
    let mount = Mounter::new(&scratch).flags(&["--revalidate", "0s"]).mount(&stick.point);
    assert_same_tree(&mount.point, &tree.root);

    stick.set(|now| now.error = Some(libc::EIO));
    let listing =
        fs::read_dir(&mount.point).and_then(|entries| entries.collect::<Result<Vec<_>, _>>());
    assert!(!listing.is_ok_and(|entries| entries.is_empty()), "a failing source looks empty");

    stick.set(|now| now.error = None);
    stick.take_counts();
    drop_pages(&File::open(mount.join("film.bin")).unwrap());
    assert_same_tree(&mount.point, &tree.root);
    assert_eq!(stick.take_counts().read_bytes, 0);
}

#[test]
fn source_unmounted_beneath_us_is_not_taken_for_its_empty_mount_point() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "stick");
    let stick = stick(&scratch, tree.sample(1));
    let mount = Mounter::new(&scratch).flags(&["--revalidate", "0s"]).mount(&stick.point);

    detach(&stick.point);
    assert_eq!(errno(fs::read_dir(&mount.point)), libc::ENOMEDIUM);
    assert_eq!(errno(fs::write(mount.join("new"), "text")), libc::ENOMEDIUM);
    assert!(!tree.join("new").exists() && !stick.point.join("new").exists());
}
