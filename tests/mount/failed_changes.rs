//! What a change leaves on the source and in the cache, if it fails or is held up.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::thread;
use std::time::SystemTime;

use crate::fixture::*;
use crate::support::tree::{assert_file, assert_range, drop_pages, read_range};
use crate::support::*;

#[test]
fn write_that_has_timed_out_is_not_made_when_the_source_returns() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "stick");
    let stick = stick(&scratch, tree.file("file", 1, 64 * KIB));
    let mount = Mounter::new(&scratch).flags(&["--timeout", "2s"]).mount(&stick.point);
    let file = File::options().write(true).open(mount.join("file")).unwrap();

    stick.set(|now| now.hanging = true);
    let late = file.write_all_at(&contents(2, 4 * KIB), 0);
    stick.set(|now| now.hanging = false);
    assert_eq!(errno(late), libc::ETIMEDOUT);
    // Changes to one file take turns, so the late one is over after this.
    wait_until("a write succeeds", || file.write_all_at(b"next", 32 * KIB).is_ok());
    assert_range(&File::open(tree.join("file")).unwrap(), 1, 0, 4 * KIB);
}

#[test]
fn failed_sync_drops_what_was_written_and_keeps_the_rest() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "server");
    let share = Share::new(&scratch, &tree.file("file", 1, MIB).root);
    let mount = Mounter::new(&scratch).mount(&share.point);
    let file = File::options().read(true).write(true).open(mount.join("file")).unwrap();
    mount.warm();
    file.write_all_at(&contents(2, 8 * KIB), 64 * KIB).unwrap();

    share.set(|now| now.sync_error = Some(libc::EIO));
    assert_eq!(errno(file.sync_all()), libc::EIO);
    share.set(|now| now.sync_error = None);
    drop_pages(&file);
    let before_bytes = mount.figure("reads/medium_bytes");
    let expected = fs::read(tree.join("file")).unwrap();
    assert_bytes(&read_range(&file, 0, MIB).unwrap(), &expected, "after the failure");
    assert_eq!(mount.figure("reads/medium_bytes") - before_bytes, 8 * KIB);
}

#[test]
fn pinned_file_stays_whole_if_its_source_fails_before_a_chmod_has_settled() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "stick");
    let stick = stick(&scratch, tree.file("file", 1, 64 * KIB));
    let mounter = Mounter::new(&scratch);
    let mount = mounter.mount(&stick.point);
    mount.pin("file");

    fs::set_permissions(mount.join("file"), Permissions::from_mode(0o600)).unwrap();
    stick.set(|now| now.error = Some(libc::EIO));
    mount.unmount();
    let shelf = mounter.shelf(&scratch.directory("shelf"));
    assert_file(&only_folder(&shelf).join("file"), 1, 64 * KIB);
}

#[test]
fn outside_write_while_a_change_waits_for_the_cache_disk_is_not_hidden_by_that_change() {
    let scratch = Scratch::new();
    let _source = KernelMount::ramfs(&scratch.directory("source"));
    let tree = Tree::new(&scratch, "source");
    let disk = Share::new(&scratch, &scratch.directory("disk"));
    // The share reports no free space, so the cache is made on its far side.
    let mounter = Mounter::new(&scratch).size("16M").with_caches(&[&disk.backing.join("cache")]);
    let mount = mounter.mount(&tree.file("file", 1, 64 * KIB).root);
    mount.warm();
    mount.unmount();
    let mount = mounter.without_size().with_caches(&[&disk.point.join("cache")]).mount(&tree.root);
    let file = File::open(mount.join("file")).unwrap();
    mount.warm();

    disk.set(|now| now.holding_syncs = true);
    thread::scope(|scope| {
        scope.spawn(|| file.set_modified(SystemTime::UNIX_EPOCH).unwrap());
        disk.wait_until_stuck();
        let outside = File::options().write(true).open(tree.join("file")).unwrap();
        outside.write_all_at(&contents(2, 64 * KIB), 0).unwrap();
        disk.set(|now| now.holding_syncs = false);
    });
    assert_file(&mount.join("file"), 2, 64 * KIB);
}
