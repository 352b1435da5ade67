//! What waits does not make others wait. Each test keeps something waiting for as long as another
//! request is under way, so that request ends only if it is independent.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use nix::fcntl::{FcntlArg, fcntl};
use nix::unistd::gettid;

use crate::fixture::*;
use crate::support::command::{PATIENCE, holds_within, output_within};
use crate::support::tree::{assert_file, drop_pages};
use crate::support::*;

/// So that no wait is ended by the mount's own time limit.
const NO_TIMEOUT: [&str; 2] = ["--timeout", "1000s"];

/// Whether `action` ends before `release` is called.
fn ends_before(action: impl FnOnce() + Send, release: impl FnOnce()) -> bool {
    thread::scope(|scope| {
        let acting = scope.spawn(action);
        let has_ended = holds_within(PATIENCE, || acting.is_finished());
        release();
        has_ended
    })
}

fn wait_for_lock(file: &File, kind: i32) {
    let whole = libc::flock { l_type: kind as i16, l_whence: 0, l_start: 0, l_len: 0, l_pid: 0 };
    fcntl(file, FcntlArg::F_OFD_SETLKW(&whole)).unwrap();
}

#[test]
fn hundreds_waiting_for_a_lock_do_not_keep_its_holder_from_taking_another() {
    const WAITERS: usize = 300;
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    tree.file("wanted", 1, 1).file("free", 2, 1);
    let mount = Mounter::new(&scratch).flags(&NO_TIMEOUT).mount(&tree.root);
    let open = |name| File::options().read(true).write(true).open(mount.join(name)).unwrap();
    let held = open("wanted");
    wait_for_lock(&held, libc::F_WRLCK);

    let was_granted = thread::scope(|scope| {
        let (announce, announced) = mpsc::channel();
        for _ in 0..WAITERS {
            let (file, announce) = (open("wanted"), announce.clone());
            scope.spawn(move || {
                announce.send(gettid()).unwrap();
                wait_for_lock(&file, libc::F_RDLCK);
            });
        }
        for thread in announced.iter().take(WAITERS) {
            wait_until("each waiter has asked", || {
                let call = fs::read_to_string(format!("/proc/self/task/{thread}/syscall"));
                call.unwrap().starts_with(&format!("{} ", libc::SYS_fcntl))
            });
        }
        ends_before(|| wait_for_lock(&open("free"), libc::F_WRLCK), || drop(held))
    });
    assert!(was_granted, "the free lock was granted only after the other was released");
}

#[test]
fn rename_held_up_in_the_source_does_not_hold_up_other_folders() {
    for (from, to) in [("busy/file", "busy/new"), ("busy/folder", "busy/other/folder")] {
        let scratch = Scratch::new();
        let tree = Tree::new(&scratch, "server");
        tree.file("busy/file", 1, KIB).file("busy/folder/file", 2, KIB).file("busy/other/x", 3, 1);
        tree.file("calm/cached", 4, MIB).file("calm/deep/cold", 5, MIB);
        let share = Share::new(&scratch, &tree.root);
        let mount = Mounter::new(&scratch).flags(&NO_TIMEOUT).mount(&share.point);
        assert_file(&mount.join("calm/cached"), 4, MIB);

        let look_elsewhere = || {
            drop_pages(&File::open(mount.join("calm/cached")).unwrap());
            assert_same_tree(&mount.join("calm"), &tree.join("calm"));
            assert_eq!(errno(fs::metadata(mount.join("calm/absent"))), libc::ENOENT);
        };
        share.set(|now| now.holding_renames = true);
        let has_ended = thread::scope(|scope| {
            scope.spawn(|| fs::rename(mount.join(from), mount.join(to)).unwrap());
            share.wait_until_stuck();
            ends_before(look_elsewhere, || share.set(|now| now.holding_renames = false))
        });
        assert!(has_ended, "another folder waited for the rename of {from}");
        assert_same_tree(&mount.point, &tree.root);
    }
}

#[test]
fn cache_disk_that_does_not_finish_a_sync_fails_no_write() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    let disk = Share::new(&scratch, &scratch.directory("disk"));
    // The share reports no free space, so the cache is made on its far side.
    let mounter = Mounter::new(&scratch).size("16M").with_caches(&[&disk.backing.join("cache")]);
    mounter.mount(&tree.file("file", 1, MIB).root).unmount();
    let mounter = mounter.without_size().with_caches(&[&disk.point.join("cache")]);
    let mount = mounter.flags(&["--timeout", "10s"]).mount(&tree.root);
    mount.warm();

    disk.set(|now| now.holding_syncs = true);
    let file = File::options().write(true).open(mount.join("file"));
    let written = file.and_then(|file| file.write_all_at(&contents(2, MIB), 0));
    disk.set(|now| now.holding_syncs = false);
    written.expect("the source would take the write");
    assert_file(&tree.join("file"), 2, MIB);
    assert_file(&mount.join("file"), 2, MIB);
    mount.unmount();
    assert_file(&mounter.mount(&tree.root).join("file"), 2, MIB);
}

#[test]
fn unpin_ends_while_a_film_is_playing() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    File::create(tree.file("small", 1, 100 * KIB).join("film")).unwrap().set_len(20 * GIB).unwrap();
    let mount = Mounter::new(&scratch).mount(&tree.root);
    mount.pin("small");
    let mut film = File::open(mount.join("film")).unwrap();
    let mut play_a_little = || {
        film.read_exact(&mut vec![0; MIB as usize]).unwrap();
        thread::sleep(Duration::from_millis(50));
    };
    (0..30).for_each(|_| play_a_little());

    let is_playing = AtomicBool::new(true);
    let output = thread::scope(|scope| {
        scope.spawn(|| {
            while is_playing.load(Ordering::Relaxed) {
                play_a_little();
            }
        });
        let output = output_within(PATIENCE, opticache().arg("unpin").arg(mount.join("small")));
        is_playing.store(false, Ordering::Relaxed);
        output
    });
    assert!(output.expect("`unpin` ends").status.success());
    assert_eq!(mount.figure("disc/pinned_bytes"), 0);
}
