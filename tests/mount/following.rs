//! A source whose filesystem comes and goes: the mount shows whatever its path leads to.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::Path;
use std::process::{Command, Stdio};

use crate::fixture::*;
use crate::support::scratch::detach;
use crate::support::sshfs::{Link, Sshfs};
use crate::support::tree::{assert_file, assert_range, drop_pages, names, read_range};
use crate::support::*;

/// Only being told makes the kernel drop a name.
const LONG_MEMORY: [&str; 2] = ["--revalidate", "3600s"];

fn share(tree: &Tree, point: &Path) -> Sshfs {
    Sshfs::mount(&tree.root, point, Link::with_round_trip_ms(0), &[])
}

/// Without `--lazy` or `--force`.
#[track_caller]
fn unmount_plainly(point: &Path) {
    wait_until("the source is not busy", || nix::mount::umount(point).is_ok());
}

#[track_caller]
fn wait_for_problem(mount: &Mount, words: &str) {
    wait_until(words, || mount.status()["problem"].as_str().is_some_and(|it| it.contains(words)));
}

#[track_caller]
fn wait_for_names(mount: &Mount, expected: &[&str]) {
    wait_until("the root shows the source's names", || {
        let entries = fs::read_dir(&mount.point).into_iter().flatten().flatten();
        let mut found: Vec<_> = entries.map(|entry| entry.file_name()).collect();
        found.sort();
        found == expected
    });
}

#[track_caller]
fn assert_away(mount: &Mount, bare: &Path) {
    wait_for_problem(mount, "nothing is mounted at");
    assert_eq!(errno(fs::write(mount.join("stray"), "text")), libc::ENOMEDIUM);
    let listing = fs::read_dir(&mount.point).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    assert_eq!(errno(listing), libc::ENOMEDIUM);
    assert!(!bare.join("stray").exists());
}

#[test]
fn dead_share_can_be_unmounted_serves_open_files_and_returns_with_its_cache() {
    let scratch = Scratch::new();
    let (tree, point) = (Tree::new(&scratch, "server"), scratch.directory("share"));
    tree.file("cached", 1, MIB).file("cold", 2, MIB);
    shell(&tree.root, "touch -d @1000000000 *; chmod 777 .");
    let mut first = share(&tree, &point);
    let mount = Mounter::new(&scratch).flags(&LONG_MEMORY).mount(&point);
    let [cached, cold] = ["cached", "cold"].map(|name| File::open(mount.join(name)).unwrap());
    assert_range(&cached, 1, 0, MIB);
    let id = mount.status()["disc"]["id"].clone();
    let assert_served_from_the_cache = || {
        drop_pages(&cached);
        assert_range(&cached, 1, 0, MIB);
        assert!(read_range(&cold, 512 * KIB, KIB).is_err());
    };

    first.cut();
    unmount_plainly(&point);
    drop(first);
    assert_away(&mount, &point);
    assert_served_from_the_cache();

    let _second = share(&tree, &point);
    let missed_bytes = mount.figure("reads/miss_bytes");
    assert_file(&mount.join("cached"), 1, MIB);
    assert_eq!(mount.figure("reads/miss_bytes"), missed_bytes);
    assert_served_from_the_cache();
    fs::write(mount.join("new"), "text").unwrap();
    assert!(tree.join("new").exists());
    let status = mount.status();
    assert!(status["disc"]["id"] == id && status["problem"].is_null(), "{status}");
}

#[test]
fn status_tells_of_a_share_that_hangs_or_has_died() {
    let scratch = Scratch::new();
    let (tree, point) = (Tree::new(&scratch, "server"), scratch.directory("share"));
    let mut sshfs = share(tree.file("file", 1, KIB), &point);
    let mount = Mounter::new(&scratch).mount(&point);

    sshfs.stop_server();
    wait_for_problem(&mount, "does not answer");
    sshfs.cut();
    wait_for_problem(&mount, "lost its connection");
    let warm = opticache().arg("warm").arg(&mount.point).output().unwrap();
    assert!(String::from_utf8_lossy(&warm.stderr).contains("lost its connection"), "{warm:?}");
    unmount_plainly(&point);
    assert_away(&mount, &point);
}

#[test]
fn share_that_hangs_does_not_hold_up_its_successor() {
    let scratch = Scratch::new();
    let (tree, point) = (Tree::new(&scratch, "server"), scratch.directory("share"));
    tree.file("folder/file", 1, KIB);
    shell(&tree.root, "chmod 777 .");
    let mut first = share(&tree, &point);
    let mount = Mounter::new(&scratch).flags(&["--timeout", "3600s"]).mount(&point);
    fs::write(mount.join("written"), "text").unwrap();

    first.stop_server();
    let mut stat = Command::new("stat");
    let mut caller = stat.arg(mount.join("unknown")).stderr(Stdio::null()).spawn().unwrap();
    wait_for_problem(&mount, "does not answer");
    detach(&point);
    let _second = share(&tree, &point);
    assert_file(&mount.join("folder/file"), 1, KIB);
    assert!(!caller.wait().unwrap().success());
    first.cut();
}

#[test]
fn stick_that_is_mounted_late_gets_the_very_next_write() {
    let scratch = Scratch::new();
    let point = scratch.directory("stick");
    let mount = Mounter::new(&scratch).flags(&LONG_MEMORY).mount(&point);

    let stick = KernelMount::tmpfs(MIB, &point);
    fs::write(mount.join("saved"), "text").unwrap();
    assert_eq!(fs::read(point.join("saved")).unwrap(), b"text");

    unmount_plainly(&stick.point);
    assert_away(&mount, &point);
    assert!(names(&point).is_empty());
}

#[test]
fn another_stick_at_the_same_place_is_another_medium() {
    let scratch = Scratch::new();
    let point = scratch.directory("stick");
    let plug = |name: &str, seed| {
        let stick = KernelMount::new_ext4(&scratch.path(name), &point);
        fs::write(point.join("file"), contents(seed, 64 * KIB)).unwrap();
        stick
    };
    let first = plug("first.img", 1);
    let mount = Mounter::new(&scratch).flags(&LONG_MEMORY).mount(&point);
    let mut held = File::options().read(true).append(true).open(mount.join("file")).unwrap();
    assert_range(&held, 1, 0, 64 * KIB);
    let (id, inode) = (mount.status()["disc"]["id"].clone(), held.metadata().unwrap().ino());

    drop(first);
    let _second = plug("second.img", 2);
    assert_eq!(fs::metadata(point.join("file")).unwrap().ino(), inode, "the numbers collide");
    assert_file(&mount.join("file"), 2, 64 * KIB);
    assert_ne!(mount.status()["disc"]["id"], id);

    held.write_all(&contents_at(1, 64 * KIB, KIB)).unwrap();
    drop_pages(&held);
    assert_range(&held, 1, 0, 65 * KIB);
    assert_file(&point.join("file"), 2, 64 * KIB);
    assert_file(&mount.join("file"), 2, 64 * KIB);
    drop(held);
    mount.unmount();
}

#[test]
fn media_that_have_left_cost_no_threads_descriptors_or_inode_numbers() {
    let scratch = Scratch::new();
    let point = scratch.directory("stick");
    let mount = Mounter::new(&scratch).mount(&point);
    for round in 0..6 {
        let stick = KernelMount::tmpfs(MIB, &point);
        fs::write(point.join("file"), contents(round, KIB)).unwrap();
        assert_file(&mount.join("file"), round, KIB);
        unmount_plainly(&stick.point);
    }
    let count = |command: &str| {
        let daemon = format!("/proc/{}", mount.pid());
        shell(daemon.as_ref(), &format!("{command} || true")).trim().parse::<u32>().unwrap()
    };
    wait_until("nothing is left of them", || {
        count("ls -l fd | grep -c inotify") == 0
            && count("cat task/*/comm | grep -cxE 'lease|watcher|settle|refresh|surplus'") == 0
    });

    let _stick = KernelMount::tmpfs(MIB, &point);
    fs::write(mount.join("file"), "text").unwrap();
    let inode = |root: &Path| fs::metadata(root.join("file")).unwrap().ino();
    assert_eq!(inode(&mount.point), inode(&point));
}

#[test]
fn disc_can_take_the_place_of_a_writable_folder_and_give_it_back() {
    let scratch = Scratch::new();
    let (disc, point) = (Tree::new(&scratch, "disc"), scratch.directory("source"));
    let image = disc.sample(1).erofs();
    let _stick = KernelMount::tmpfs(MIB, &point);
    let mount = Mounter::new(&scratch).flags(&LONG_MEMORY).mount(&point);
    fs::write(mount.join("readme.txt"), "the stick's").unwrap();

    let mounted = KernelMount::disc(&image, "erofs", &point);
    assert_same_tree(&mount.point, &disc.root);
    assert_eq!(errno(fs::write(mount.join("readme.txt"), "text")), libc::EROFS);
    assert_eq!(errno(fs::create_dir(mount.join("new"))), libc::EROFS);
    assert_eq!(mount.status()["disc"]["format"], "erofs");

    unmount_plainly(&mounted.point);
    wait_for_names(&mount, &["readme.txt"]);
    wait_until("the name is the stick's again", || {
        fs::read(mount.join("readme.txt")).is_ok_and(|text| text == b"the stick's")
    });
    fs::write(mount.join("new"), "text").unwrap();
    assert!(point.join("new").exists());
}

#[test]
fn mount_of_a_disc_follows_to_another_disc_and_to_a_folder_that_changes() {
    let scratch = Scratch::new();
    let point = scratch.directory("source");
    let [first, second] = [1, 2].map(|seed| {
        let tree = Tree::new(&scratch, &format!("disc{seed}"));
        tree.file("file", seed, 64 * KIB).file(format!("only{seed}"), seed, KIB).erofs()
    });
    let first = KernelMount::disc(&first, "erofs", &point);
    let mount = Mounter::new(&scratch).flags(&LONG_MEMORY).mount(&point);
    let held = File::open(mount.join("file")).unwrap();
    assert_range(&held, 1, 0, 64 * KIB);

    unmount_plainly(&first.point);
    drop(first);
    let second = KernelMount::disc(&second, "erofs", &point);
    wait_for_names(&mount, &["file", "only2"]);
    wait_until("the name is the second disc's", || {
        fs::read(mount.join("file")).is_ok_and(|data| data == contents(2, 64 * KIB))
    });
    drop_pages(&held);
    assert_range(&held, 1, 0, 64 * KIB);

    unmount_plainly(&second.point);
    drop(second);
    let _stick = KernelMount::tmpfs(MIB, &point);
    fs::write(point.join("note"), "").unwrap();
    wait_for_names(&mount, &["note"]);
    for text in ["one", "two", "three"] {
        fs::write(point.join("note"), text).and(fs::write(point.join(text), "")).unwrap();
        assert_eq!(fs::read_to_string(mount.join("note")).unwrap(), text);
        assert_eq!(names(&mount.point), names(&point));
    }
    assert_eq!(errno(fs::write(mount.join("note"), "text")), libc::EROFS);
}

#[test]
fn subfolder_of_a_stick_is_not_taken_for_its_namesake_beneath_the_mount_point() {
    let scratch = Scratch::new();
    let (point, source) = (scratch.directory("stick"), scratch.directory("stick/music"));
    let first = KernelMount::tmpfs(MIB, &point);
    fs::create_dir(&source).unwrap();
    let mount = Mounter::new(&scratch).mount(&source);

    unmount_plainly(&first.point);
    drop(first);
    assert_away(&mount, &source);

    let _second = KernelMount::tmpfs(MIB, &point);
    let elsewhere = Tree::new(&scratch, "elsewhere");
    symlink(&elsewhere.file("private", 1, KIB).root, &source).unwrap();
    wait_for_problem(&mount, "cannot read");
    assert!(!mount.join("private").exists());

    shell(&point, "rm music; mkdir new; touch new/song; mv new music");
    wait_for_names(&mount, &["song"]);
}

#[test]
fn source_folder_that_is_replaced_is_followed() {
    let scratch = Scratch::new();
    let source = scratch.directory("source");
    let mount = Mounter::new(&scratch).mount(&source);
    shell(scratch.root(), "mv source old; mkdir source; touch source/second");
    wait_for_names(&mount, &["second"]);
    shell(scratch.root(), "rm -r source; mkdir source; touch source/third");
    wait_for_names(&mount, &["third"]);
}

#[test]
fn mount_point_in_fstab_is_left_bare_until_something_is_mounted_there() {
    let scratch = Scratch::new();
    let (point, fstab) = (scratch.directory("stick"), scratch.path("fstab"));
    symlink(".", scratch.path("link")).unwrap();
    let line = format!("LABEL=STICK {} vfat noauto\n", scratch.path("link/stick").display());
    fs::write(&fstab, line).unwrap();
    let mounter = Mounter::new(&scratch);
    let mut early = mounter.mount_command(&point.join("photos"));
    let refusal = early.env("LIBMOUNT_FSTAB", &fstab).output().unwrap();
    assert!(String::from_utf8_lossy(&refusal.stderr).contains("nothing is mounted"), "{refusal:?}");
    let mut command = mounter.mount_command(&point);
    command.env("LIBMOUNT_FSTAB", &fstab);
    let mount = Mount::start(command, &mounter.point);
    assert_away(&mount, &point);

    let _stick = KernelMount::tmpfs(MIB, &point);
    fs::write(mount.join("saved"), "text").unwrap();
    assert_eq!(names(&point), ["saved"]);
}

#[test]
fn mount_that_covers_its_source_keeps_it_whatever_is_mounted_above() {
    let scratch = Scratch::new();
    let mounter = Mounter::new(&scratch);
    let _stick = KernelMount::tmpfs(MIB, &mounter.point);
    fs::write(mounter.point.join("file"), "text").unwrap();
    let mount = mounter.flags(&["--revalidate", "0s"]).mount(&mounter.point);

    drop(KernelMount::tmpfs(MIB, &mounter.point));
    fs::write(mount.join("new"), "text").unwrap();
    assert!(mount.status()["problem"].is_null());
    mount.unmount();
    assert_eq!(names(&mounter.point), ["file", "new"]);
}

#[test]
fn mount_that_is_bound_inside_or_over_its_source_does_not_enter_itself() {
    let scratch = Scratch::new();
    let source = scratch.directory("source");
    let _stick = KernelMount::tmpfs(MIB, &source);
    shell(&source, "mkdir -p a/inside a/other; echo text >file");
    let _other = KernelMount::tmpfs(MIB, &source.join("a/other"));
    fs::write(source.join("a/other/file"), "text").unwrap();
    let mount = Mounter::new(&scratch).mount(&source);
    let bind = |point: &Path| run(Command::new("mount").arg("--bind").args([&mount.point, point]));

    bind(&source.join("a/inside"));
    assert_eq!(errno(fs::metadata(mount.join("a/inside/file"))), libc::ELOOP);
    assert!(run(opticache().arg("warm").arg(&mount.point)).contains("2 files"));
    detach(&source.join("a/inside"));

    let point = source.join("a/inside");
    let stacked = Mounter::new(&scratch).with_caches(&[&scratch.path("second")]).at(&point);
    let stacked = stacked.mount(&mount.point);
    assert_eq!(errno(fs::metadata(stacked.join("a/inside/file"))), libc::ELOOP);
    stacked.unmount();

    bind(&source);
    wait_for_problem(&mount, "bound over");
    detach(&source);
    wait_for_names(&mount, &["a", "file"]);
}

#[test]
fn mounts_that_lie_in_each_others_sources_do_not_enter_each_other() {
    let scratch = Scratch::new();
    let mounts = [("a", "b/x"), ("b", "a/x")].map(|(source, point)| {
        let source = Tree::new(&scratch, source).file("file", 1, KIB).root.clone();
        Mounter::new(&scratch).at(&scratch.directory(point)).mount(&source)
    });
    for mount in &mounts {
        assert_eq!(errno(fs::metadata(mount.join("x/file"))), libc::ELOOP);
        assert!(run(opticache().arg("warm").arg(&mount.point)).contains("1 file,"));
    }
    mounts.into_iter().for_each(Mount::unmount);
}

#[test]
fn image_on_a_share_that_drops_is_shown_again() {
    let scratch = Scratch::new();
    let (disc, server) = (Tree::new(&scratch, "disc"), Tree::new(&scratch, "server"));
    fs::rename(disc.file("file", 1, MIB).iso("DISC"), server.join("disc.iso")).unwrap();
    let point = scratch.directory("share");
    let mut first = share(&server, &point);
    let mount = Mounter::new(&scratch).mount(&point.join("disc.iso"));

    first.cut();
    unmount_plainly(&point);
    drop(first);
    wait_for_problem(&mount, "disc.iso");
    let _second = share(&server, &point);
    wait_for_names(&mount, &["file"]);
    assert_file(&mount.join("file"), 1, MIB);
}
