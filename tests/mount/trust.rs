//! `--trust`, and files that are open on the mount without being open on the source.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, fcntl};

use crate::fixture::*;
use crate::shares::{assert_reads, read_files, server, start_reading};
use crate::support::tree::{assert_file, assert_range, drop_pages, read_range};
use crate::support::*;

const SIZE: u64 = MIB;
const FOR_LONG: [&str; 2] = ["--trust", "1h"];

/// Leaves `a/one`, `a/two` and `b/three` cached and confirmed, from the seeds 1 to 3.
fn trusted_stick(scratch: &Scratch) -> (Tree, Share, Mounter) {
    let tree = Tree::new(scratch, "stick");
    let files = ["a/one", "a/two", "b/three"];
    (1..).zip(files).for_each(|(seed, name)| _ = tree.file(name, seed, SIZE));
    let (stick, mounter) = (stick(scratch, &tree), Mounter::new(scratch).flags(&FOR_LONG));
    let mount = mounter.mount(&stick.point);
    for (seed, name) in (1..).zip(files) {
        assert_file(&mount.join(name), seed, SIZE);
        mount.drain();
    }
    mount.unmount();
    (tree, stick, mounter)
}

fn lock_for_reading(file: &File) -> std::io::Result<i32> {
    let whole =
        libc::flock { l_type: libc::F_RDLCK as i16, l_whence: 0, l_start: 0, l_len: 0, l_pid: 0 };
    Ok(fcntl(file, FcntlArg::F_OFD_SETLK(&whole))?)
}

#[test]
fn remount_opens_nothing_on_the_server() {
    let scratch = Scratch::new();
    let (_tree, sshfs) = server(&scratch, &[]);
    let mounter = Mounter::new(&scratch);
    let mount = mounter.mount(&sshfs.point);
    read_files(&mount, 0..20);
    mount.unmount();

    sshfs.take_requests();
    let mount = mounter.flags(&FOR_LONG).mount(&sshfs.point);
    read_files(&mount, 0..20);
    assert_eq!(sshfs.take_requests().of("open"), 0);
    assert_eq!(errno(acting_as_nobody(|| File::open(mount.join("folder/05")))), libc::EACCES);
}

#[test]
fn trusted_files_are_found_and_read_while_the_source_fails() {
    let scratch = Scratch::new();
    let (_tree, stick, mounter) = trusted_stick(&scratch);
    let mount = mounter.flags(&["--revalidate", "0s"]).mount(&stick.point);
    assert_file(&mount.join("a/two"), 2, SIZE);
    stick.set(|now| now.error = Some(libc::EIO));
    assert_file(&mount.join("a/one"), 1, SIZE);
    assert_file(&mount.join("b/three"), 3, SIZE);
    assert_eq!(errno(File::options().write(true).open(mount.join("a/one"))), libc::EIO);
}

#[test]
fn trust_runs_from_the_last_answer_and_neither_use_nor_a_remount_renews_it() {
    const TRUST: Duration = Duration::from_secs(2);
    let scratch = Scratch::new();
    let (tree, sshfs) = server(&scratch, &[]);
    let mounter = Mounter::new(&scratch).flags(&["--trust", "2s"]);
    let mount = mounter.mount(&sshfs.point);
    read_files(&mount, 0..2);
    let answered = Instant::now();
    tree.file("folder/00", 100, 77);
    fs::set_permissions(tree.join("folder/01"), Permissions::from_mode(0o000)).unwrap();
    mount.unmount();

    let mount = mounter.mount(&sshfs.point);
    while answered.elapsed() < TRUST {
        drop(fs::read(mount.join("folder/00")).and(fs::read(mount.join("folder/01"))));
        std::thread::sleep(TRUST / 10);
    }
    assert_reads(&mount.join("folder/00"), 100, 77);
    assert_eq!(errno(File::open(mount.join("folder/01"))), libc::EACCES);
}

#[test]
fn own_changes_are_seen_at_once_and_after_a_kill() {
    let scratch = Scratch::new();
    let (tree, stick, mounter) = trusted_stick(&scratch);
    let assert_changed = |mount: &Mount| {
        assert!(!mount.join("a/two").exists() && !mount.join("b").exists());
        assert_file(&mount.join("a/one"), 4, 100);
        assert_same_tree(&mount.point, &tree.root);
    };
    let mut mount = mounter.flags(&["--revalidate", "0s"]).mount(&stick.point);
    fs::write(mount.join("a/one"), contents(4, 100)).unwrap();
    shell(&mount.point, "rm a/two; mv b c");
    assert_changed(&mount);
    mount.kill();
    drop(mount);
    assert_changed(&mounter.mount(&stick.point));
}

#[test]
fn mount_without_trust_leaves_nothing_outdated_for_the_next() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    let (plain, trusting) = (Mounter::new(&scratch), Mounter::new(&scratch).flags(&FOR_LONG));
    let mount = trusting.mount(&tree.file("gone", 1, SIZE).file("kept", 2, SIZE).root);
    assert_same_tree(&mount.point, &tree.root);
    mount.unmount();
    // This shows that the files are trusted, on a local disk too.
    tree.file("kept", 3, 10);
    let mount = trusting.mount(&tree.root);
    assert_file(&mount.join("kept"), 2, SIZE);
    mount.unmount();

    let mount = plain.mount(&tree.root);
    fs::remove_file(mount.join("gone")).unwrap();
    mount.unmount();
    assert!(!trusting.mount(&tree.root).join("gone").exists());
}

#[test]
fn trusted_file_keeps_its_access_control_list() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    shell(&tree.file("denied", 1, SIZE).file("open", 2, SIZE).root, "setfacl -m u:65534:- denied");
    let mounter = Mounter::new(&scratch).flags(&FOR_LONG);
    for _ in 0..2 {
        let mount = mounter.mount(&tree.root);
        assert_same_tree(&mount.point, &tree.root);
        acting_as_nobody(|| assert_file(&mount.join("open"), 2, SIZE));
        assert_eq!(errno(acting_as_nobody(|| File::open(mount.join("denied")))), libc::EACCES);
        mount.unmount();
    }
}

#[test]
fn file_opened_on_trust_follows_our_own_changes_and_outlives_its_name() {
    let scratch = Scratch::new();
    let (_tree, stick, mounter) = trusted_stick(&scratch);
    let mount = mounter.mount(&stick.point);
    let [one, two, three] =
        ["a/one", "a/two", "b/three"].map(|name| File::open(mount.join(name)).unwrap());
    let writer = File::options().write(true).open(mount.join("a/one")).unwrap();
    writer.write_all_at(&contents(4, 2 * SIZE), 0).unwrap();
    shell(&mount.point, "mv b c; echo new >new; mv new a/two");
    for (file, seed, size) in [(&one, 4, 2 * SIZE), (&two, 2, SIZE), (&three, 3, SIZE)] {
        drop_pages(file);
        assert_range(file, seed, 0, size);
    }
    three.sync_all().unwrap();
    lock_for_reading(&three).unwrap();
}

#[test]
fn file_opened_on_trust_never_shows_the_one_that_has_taken_its_name() {
    let scratch = Scratch::new();
    let (tree, stick, mounter) = trusted_stick(&scratch);
    fs::rename(tree.file("new", 4, 2 * SIZE).join("new"), tree.join("a/one")).unwrap();
    let mount = mounter.mount(&stick.point);
    let old = File::open(mount.join("a/one")).unwrap();
    assert_range(&old, 1, 0, KIB);

    assert_eq!(errno(lock_for_reading(&old)), libc::ESTALE);
    assert_reads(&mount.join("a/one"), 4, 2 * SIZE);
    fs::write(mount.join("a/one"), contents(5, SIZE)).unwrap();
    assert_reads(&mount.join("a/one"), 5, SIZE);
    assert_range(&old, 1, 0, SIZE);
}

#[test]
fn miss_in_a_file_opened_on_trust_gives_its_own_bytes_or_an_error() {
    let scratch = Scratch::new();
    let (tree, stick, mounter) = trusted_stick(&scratch);
    tree.file("a/two", 4, 2 * SIZE);
    let mount = mounter.flags(&["--ram", "0"]).mount(&stick.point);
    let [one, two] = ["a/one", "a/two"].map(|name| File::open(mount.join(name)).unwrap());
    let cache = File::options().write(true).open(&mounter.caches[0]).unwrap();
    for seed in [1, 2] {
        cache.write_all_at(b"damage", position_in(&mounter.caches[0], seed).unwrap()).unwrap();
    }
    cache.sync_all().unwrap();
    assert_range(&one, 1, 0, SIZE);
    // Its start may be in RAM, as a neighbour of what the mount has read of the cache file.
    match read_range(&two, 0, SIZE) {
        Ok(data) => assert_bytes(&data, &contents(2, SIZE), "the version that was opened"),
        Err(error) => assert_eq!(error.raw_os_error(), Some(libc::ESTALE)),
    }
}

#[test]
fn reader_who_joins_one_with_a_descriptor_gets_the_sources_version() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    let mounter = Mounter::new(&scratch).flags(&FOR_LONG).flags(&["--revalidate", "0s"]);
    let mount = mounter.mount(&tree.file("log", 1, SIZE).root);
    let first = File::open(mount.join("log")).unwrap();
    assert_range(&first, 1, 0, SIZE);
    tree.file("log", 2, 2 * SIZE);
    assert_eq!(first.metadata().unwrap().len(), 2 * SIZE);
    assert_file(&mount.join("log"), 2, 2 * SIZE);
}

#[test]
fn other_user_gets_nothing_that_the_source_never_let_them_read() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    shell(&tree.file("folder/secret", 1, SIZE).root, "chmod 700 folder");
    let mounter = Mounter::new(&scratch).flags(&FOR_LONG).flags(&["--revalidate", "0s"]);
    let mount = mounter.mount(&tree.root);
    assert_file(&mount.join("folder/secret"), 1, SIZE);
    shell(&tree.root, "rm folder/secret; chmod 755 folder");
    shell(&mount.point, "ls -l");
    assert_eq!(errno(acting_as_nobody(|| File::open(mount.join("folder/secret")))), libc::ENOENT);

    shell(&tree.file("folder/later", 2, KIB).root, "chmod 700 folder");
    assert!(mount.join("folder/later").exists());
    assert_eq!(errno(acting_as_nobody(|| File::open(mount.join("folder/later")))), libc::EACCES);
}

#[test]
fn removing_a_name_that_has_gone_already_ends_its_trust() {
    let scratch = Scratch::new();
    let (tree, stick, mounter) = trusted_stick(&scratch);
    fs::remove_file(tree.join("a/one")).unwrap();
    let mount = mounter.flags(&["--revalidate", "0s"]).mount(&stick.point);
    shell(&mount.point, "test -e a/one; rm -f a/one; mkdir a/one");
}

#[test]
fn listing_ends_the_trust_in_names_that_it_lacks() {
    let scratch = Scratch::new();
    let (tree, stick, mounter) = trusted_stick(&scratch);
    shell(&tree.root, "rm -r a/one b");
    let mount = mounter.flags(&["--revalidate", "0s"]).mount(&stick.point);
    assert_eq!(shell(&mount.point, "test -e a/one; test -e b/three; ls; ls a"), "a\ntwo\n");
    assert!(!mount.join("a/one").exists() && !mount.join("b/three").exists());
    stick.set(|now| now.error = Some(libc::EIO));
    assert_file(&mount.join("a/two"), 2, SIZE);
}

#[test]
fn folder_that_is_closed_on_the_mount_is_closed_at_once() {
    for flags in [&[][..], &FOR_LONG] {
        let scratch = Scratch::new();
        let (_tree, sshfs) = server(&scratch, &[]);
        let mount = Mounter::new(&scratch).flags(flags).mount(&sshfs.point);
        start_reading(&mount);
        fs::set_permissions(mount.join("folder"), Permissions::from_mode(0o000)).unwrap();
        for name in ["folder/39", "folder/20", "folder/00"] {
            assert_eq!(errno(File::open(mount.join(name))), libc::EACCES, "{name}");
        }
    }
}

#[test]
fn old_permissions_do_not_let_another_user_at_what_was_written_since() {
    // The share itself lets everybody in, so only the mount's check of the modes stands guard.
    for closing in ["chmod 700 folder", "chmod 600 folder/00"] {
        let scratch = Scratch::new();
        let (tree, sshfs) = server(&scratch, &["allow_other", "dir_cache=no", "attr_timeout=0"]);
        let mounter = Mounter::new(&scratch).flags(&FOR_LONG).flags(&["--revalidate", "1h"]);
        let mount = mounter.mount(&sshfs.point);
        read_files(&mount, 0..1);
        mount.unmount();
        shell(&tree.root, &format!("{closing}; echo secret >folder/00"));

        let mount = mounter.mount(&sshfs.point);
        assert!(mount.join("folder/00").exists());
        let stranger = "setpriv --reuid 4242 --regid 4242 --clear-groups";
        let said = shell(&mount.point, &format!("{stranger} cat folder/00 2>&1 || true"));
        assert_eq!(said, "cat: folder/00: Permission denied\n", "{closing}");
        assert_eq!(shell(&mount.point, &format!("{stranger} ls")), "folder\n");
    }
}
