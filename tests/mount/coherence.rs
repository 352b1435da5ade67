//! Old data is never served as new: not after a change elsewhere, a crash, or a race.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::mpsc;
use std::thread;

use nix::fcntl::{FcntlArg, fcntl};
use nix::unistd::gettid;

use crate::fixture::*;
use crate::support::command::holds_within;
use crate::support::tree::{assert_file, drop_pages, names, read_range};
use crate::support::*;

/// Overwrites in place with `contents(seed, ..)`, and puts the modification time back.
fn overwrite_keeping_the_time(path: &Path, seed: u64) {
    let file = File::options().write(true).open(path).unwrap();
    let before = file.metadata().unwrap();
    file.write_all_at(&contents(seed, before.len()), 0).unwrap();
    file.set_modified(before.modified().unwrap()).unwrap();
}

fn whole_file(kind: i32) -> libc::flock {
    libc::flock { l_type: kind as i16, l_whence: 0, l_start: 0, l_len: 0, l_pid: 0 }
}

#[test]
fn change_behind_our_back_is_seen_at_the_next_open() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    let mount = Mounter::new(&scratch).mount(&tree.file("file", 1, MIB).root);
    let path = mount.join("file");
    assert_file(&path, 1, MIB);

    overwrite_keeping_the_time(&tree.join("file"), 2);
    assert_file(&path, 2, MIB);
    for (seed, size) in [(3, 2 * MIB), (4, 100)] {
        tree.file("file", seed, size);
        assert_bytes(&fs::read(&path).unwrap(), &contents(seed, size), "rewritten");
    }
    fs::rename(tree.file("new", 5, 100).join("new"), tree.join("file")).unwrap();
    assert_file(&path, 5, 100);
    fs::remove_file(tree.join("file")).unwrap();
    assert_eq!(errno(File::open(&path)), libc::ENOENT);
}

#[test]
fn listings_and_attributes_follow_the_source() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    let mount = Mounter::new(&scratch).mount(&tree.file("old", 1, 10).file("kept", 2, 10).root);
    assert_same_tree(&mount.point, &tree.root);
    assert!(!mount.join("new").exists());

    fs::remove_file(tree.file("new", 3, 10).file("kept", 4, 20).join("old")).unwrap();
    wait_until("the listing follows", || names(&mount.point) == ["kept", "new"]);
    wait_until("the size follows", || fs::metadata(mount.join("kept")).unwrap().len() == 20);
    wait_until("the names follow", || mount.join("new").exists() && !mount.join("old").exists());
}

#[test]
fn revalidate_zero_shows_a_change_at_once() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    let mount = Mounter::new(&scratch).flags(&["--revalidate", "0s"]).mount(&tree.root);
    for size in 1..20 {
        tree.file("growing", 1, size).file(size.to_string(), 1, 1);
        assert_eq!(fs::metadata(mount.join("growing")).unwrap().len(), size);
        assert_eq!(names(&mount.point), names(&tree.root));
    }
}

#[test]
fn immutable_source_is_not_asked_again() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "stick");
    let stick = stick(&scratch, tree.sample(1));
    let mount = Mounter::new(&scratch).flags(&["--immutable"]).mount(&stick.point);
    assert_same_tree(&mount.point, &tree.root);

    stick.set(|now| now.error = Some(libc::EIO));
    drop_pages(&File::open(mount.join("film.bin")).unwrap());
    assert_same_tree(&mount.point, &tree.root);
}

#[test]
fn change_while_unmounted_is_seen_even_on_a_read_only_mount() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    tree.file("file", 1, MIB);
    for (seed, options) in [(1, "rw"), (2, "ro"), (3, "ro"), (4, "rw")] {
        overwrite_keeping_the_time(&tree.join("file"), seed);
        let mount = Mounter::new(&scratch).flags(&["-o", options]).mount(&tree.root);
        assert_file(&mount.join("file"), seed, MIB);
        mount.unmount();
    }
}

#[test]
fn unchanged_files_stay_cached_although_their_inode_numbers_change() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "stick");
    let stick = stick(&scratch, tree.sample(1));
    let mounter = Mounter::new(&scratch);
    let mount = mounter.mount(&stick.point);
    assert_same_tree(&mount.point, &tree.root);
    stick.renumber();
    assert_same_tree(&mount.point, &tree.root);
    mount.unmount();

    stick.renumber();
    stick.take_counts();
    assert_same_tree(&mounter.mount(&stick.point).point, &tree.root);
    assert_at_most(stick.take_counts().read_bytes, RECOGNITION_BYTES, "bytes from the stick");
}

#[test]
fn overwrite_within_one_tick_of_a_coarse_clock_is_seen() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "stick");
    let stick = stick(&scratch, &tree);
    let mounter = Mounter::new(&scratch);
    // Of several quick rounds, most fall within one two-second tick.
    for seed in [10, 20, 30] {
        fs::write(tree.join("file"), contents(seed, 100 * KIB)).unwrap();
        let mount = mounter.mount(&stick.point);
        assert_file(&mount.join("file"), seed, 100 * KIB);
        fs::write(tree.join("file"), contents(seed + 1, 100 * KIB)).unwrap();
        assert_file(&mount.join("file"), seed + 1, 100 * KIB);
        mount.unmount();
    }
}

#[test]
fn kill_after_an_overwrite_that_leaves_no_trace_does_not_bring_old_data_back() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "stick");
    let stick = stick(&scratch, tree.file("file", 1, MIB));
    let mounter = Mounter::new(&scratch);
    for seed in 1..4 {
        let mount = mounter.mount(&stick.point);
        assert_file(&mount.join("file"), seed, MIB);
        mount.unmount();

        let mut mount = mounter.mount(&stick.point);
        overwrite_keeping_the_time(&mount.join("file"), seed + 1);
        mount.kill();
    }
    assert_file(&mounter.mount(&stick.point).join("file"), 4, MIB);
}

#[test]
fn miss_in_flight_while_its_range_is_written_is_not_cached() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "stick");
    let stick = stick(&scratch, tree.file("file", 1, 2 * MIB));
    let mounter = Mounter::new(&scratch);
    let mount = mounter.mount(&stick.point);
    let file = File::options().read(true).write(true).open(mount.join("file")).unwrap();

    stick.set(|now| now.holding_reads = true);
    thread::scope(|scope| {
        // A direct read locks no pages, so the kernel lets the write pass it.
        scope.spawn(|| shell(&mount.point, "dd if=file of=/dev/null bs=128K count=1 iflag=direct"));
        stick.wait_until_stuck();
        let writer = scope.spawn(|| file.write_all_at(&contents(2, 2 * MIB), 0).unwrap());
        // Making the write wait for the read is right too.
        holds_within(std::time::Duration::from_secs(2), || writer.is_finished());
        stick.set(|now| now.holding_reads = false);
    });
    drop_pages(&file);
    assert_bytes(&read_range(&file, 0, 2 * MIB).unwrap(), &contents(2, 2 * MIB), "after the race");
    drop(file);
    mount.unmount();
    assert_file(&mounter.mount(&stick.point).join("file"), 2, 2 * MIB);
}

#[test]
fn taking_a_lock_shows_what_the_last_holder_wrote_on_the_source() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    let mounter = Mounter::new(&scratch).flags(&["--revalidate", "1000s"]);
    let mount = mounter.mount(&tree.file("database", 1, 64 * KIB).root);
    let file = File::open(mount.join("database")).unwrap();
    assert_bytes(&read_range(&file, 0, 64 * KIB).unwrap(), &contents(1, 64 * KIB), "at first");

    overwrite_keeping_the_time(&tree.join("database"), 2);
    fcntl(&file, FcntlArg::F_OFD_SETLK(&whole_file(libc::F_RDLCK))).unwrap();
    assert_bytes(&read_range(&file, 0, 64 * KIB).unwrap(), &contents(2, 64 * KIB), "once locked");
}

#[test]
fn lock_that_was_waited_for_shows_what_its_holder_wrote_meanwhile() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    let mounter = Mounter::new(&scratch).flags(&["--revalidate", "1000s"]);
    let mount = mounter.mount(&tree.file("database", 1, 64 * KIB).root);
    let file = File::open(mount.join("database")).unwrap();
    assert_bytes(&read_range(&file, 0, 64 * KIB).unwrap(), &contents(1, 64 * KIB), "at first");

    let (sender, started) = mpsc::channel();
    thread::scope(|scope| {
        let holder = File::options().write(true).open(tree.join("database")).unwrap();
        fcntl(&holder, FcntlArg::F_OFD_SETLK(&whole_file(libc::F_WRLCK))).unwrap();
        scope.spawn(|| {
            sender.send(gettid()).unwrap();
            fcntl(&file, FcntlArg::F_OFD_SETLKW(&whole_file(libc::F_RDLCK))).unwrap();
        });
        let call = format!("/proc/self/task/{}/syscall", started.recv().unwrap());
        wait_until("the lock is asked for", || {
            fs::read_to_string(&call).unwrap().starts_with(&format!("{} ", libc::SYS_fcntl))
        });
        // A later request for it is refused, and so has the first been by then.
        assert!(fcntl(&file, FcntlArg::F_OFD_SETLK(&whole_file(libc::F_RDLCK))).is_err());
        overwrite_keeping_the_time(&tree.join("database"), 2);
    });
    assert_bytes(&read_range(&file, 0, 64 * KIB).unwrap(), &contents(2, 64 * KIB), "once locked");
}

#[test]
fn overwrite_elsewhere_in_the_tick_of_our_write_is_seen_under_a_lock_and_after_settling() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "server");
    let share = stick(&scratch, &tree);
    let mount = Mounter::new(&scratch).mount(&share.point);
    let [locked, settled] = ["locked", "settled"].map(|name| {
        let file =
            File::options().read(true).write(true).create_new(true).open(mount.join(name)).unwrap();
        file.write_all_at(&contents(1, KIB), 0).unwrap();
        overwrite_keeping_the_time(&tree.join(name), 2);
        file
    });
    drop(settled);

    fcntl(&locked, FcntlArg::F_OFD_SETLK(&whole_file(libc::F_WRLCK))).unwrap();
    assert_bytes(&read_range(&locked, 0, KIB).unwrap(), &contents(2, KIB), "once locked");

    // It waits for the file to settle.
    mount.pin("settled");
    assert_file(&mount.join("settled"), 2, KIB);
}
