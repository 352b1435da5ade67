//! Real sshfs with its defaults: what is asked of the server, and what is seen of its changes.

use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::Path;

use nix::fcntl::{FcntlArg, OFlag, fcntl};

use crate::fixture::*;
use crate::support::sshfs::{Link, Sshfs};
use crate::support::tree::{assert_file, assert_range, drop_pages};
use crate::support::*;

const FILES: u64 = 40;
const FILE_BYTES: u64 = 5 * KIB;
const FILM_BYTES: u64 = 4 * MIB;

/// A server whose `folder` holds numbered files, and may be written to.
pub fn server(scratch: &Scratch, options: &[&str]) -> (Tree, Sshfs) {
    let tree = Tree::new(scratch, "server");
    (0..FILES).for_each(|seed| _ = tree.file(format!("folder/{seed:02}"), seed, FILE_BYTES));
    shell(&tree.root, "chown -R 65534 .");
    let link = Link::with_round_trip_ms(4);
    let sshfs = Sshfs::mount(&tree.root, &scratch.directory("sshfs"), link, options);
    (tree, sshfs)
}

pub fn read_files(mount: &Mount, seeds: std::ops::Range<u64>) {
    seeds.for_each(|seed| assert_file(&mount.join(format!("folder/{seed:02}")), seed, FILE_BYTES));
}

/// Unlike `assert_file`, it does not ask `stat`, which may lag.
#[track_caller]
pub fn assert_reads(path: &Path, seed: u64, size: u64) {
    assert_bytes(&fs::read(path).unwrap(), &contents(seed, size), path);
}

/// Reads the first files, and returns once the others have been fetched ahead.
pub fn start_reading(mount: &Mount) {
    read_files(mount, 0..3);
    let all_bytes = FILES * FILE_BYTES.next_multiple_of(SECTOR);
    wait_until("the folder is fetched", || mount.figure("reads/medium_bytes") >= all_bytes);
}

#[test]
fn change_on_the_server_is_seen_at_the_next_open() {
    for options in [&[][..], &["dir_cache=no"]] {
        let scratch = Scratch::new();
        let (tree, sshfs) = server(&scratch, options);
        let mount = Mounter::new(&scratch).flags(&["--revalidate", "1h"]).mount(&sshfs.point);
        let path = mount.join("folder/00");
        assert_reads(&path, 0, FILE_BYTES);
        for (seed, size) in [(100, 2 * FILE_BYTES), (101, 10), (102, 11)] {
            tree.file("folder/00", seed, size);
            assert_reads(&path, seed, size);
        }
        fs::remove_file(tree.join("folder/00")).unwrap();
        assert_eq!(errno(File::open(&path)), libc::ENOENT);
    }
}

#[test]
fn server_still_decides_who_reads_a_cached_file() {
    let scratch = Scratch::new();
    let (tree, sshfs) = server(&scratch, &[]);
    let mount = Mounter::new(&scratch).mount(&sshfs.point);
    read_files(&mount, 0..FILES);
    // sshfs admits only the user who mounted it, whatever the modes say.
    assert_eq!(errno(acting_as_nobody(|| File::open(mount.join("folder/05")))), libc::EACCES);
    mount.unmount();

    shell(&tree.root, "chown 0 folder/31; setfacl -m u:65534:- folder/31");
    fs::set_permissions(tree.join("folder/30"), Permissions::from_mode(0o000)).unwrap();
    let mount = Mounter::new(&scratch).mount(&sshfs.point);
    read_files(&mount, 0..30);
    for name in ["folder/30", "folder/31"] {
        assert_eq!(errno(File::open(mount.join(name))), libc::EACCES, "{name}");
    }
}

#[test]
fn folder_is_fetched_ahead_once_a_few_of_its_files_are_read_and_kept_if_used() {
    let scratch = Scratch::new();
    let (_tree, sshfs) = server(&scratch, &[]);
    let mounter = Mounter::new(&scratch);
    let mount = mounter.mount(&sshfs.point);
    start_reading(&mount);
    sshfs.take_requests();
    read_files(&mount, 3..FILES);
    assert_eq!(sshfs.take_requests().of("read"), 0);
    mount.unmount();

    let mount = mounter.mount(&sshfs.point);
    read_files(&mount, 0..FILES);
    assert_eq!(mount.figure("reads/medium_bytes"), 0);
}

#[test]
fn two_files_of_a_folder_fetch_no_others() {
    let scratch = Scratch::new();
    let (_tree, sshfs) = server(&scratch, &[]);
    let mount = Mounter::new(&scratch).mount(&sshfs.point);
    (0..3).for_each(|_| read_files(&mount, 0..2));
    mount.unmount();
    let requests = sshfs.take_requests();
    assert_eq!((requests.of("open"), requests.of("read")), (6, 2));
}

#[test]
fn file_that_changes_after_it_was_fetched_ahead_is_read_afresh() {
    let scratch = Scratch::new();
    let (tree, sshfs) = server(&scratch, &["dir_cache=no"]);
    let mount = Mounter::new(&scratch).mount(&sshfs.point);
    start_reading(&mount);
    tree.file("folder/20", 100, 77);
    fs::write(mount.join("folder/21"), contents(101, FILE_BYTES)).unwrap();
    fs::rename(mount.join("folder/22"), mount.join("folder/23")).unwrap();
    assert_reads(&mount.join("folder/20"), 100, 77);
    assert_reads(&mount.join("folder/21"), 101, FILE_BYTES);
    assert_reads(&mount.join("folder/23"), 22, FILE_BYTES);
}

#[test]
fn folder_that_takes_anothers_name_inherits_nothing_that_was_fetched_ahead() {
    for flags in [&[][..], &["--trust", "1h"]] {
        let scratch = Scratch::new();
        let (tree, sshfs) = server(&scratch, &[]);
        (0..FILES).for_each(|n| _ = tree.file(format!("next/{n:02}"), 100 + n, FILE_BYTES));
        shell(&tree.root, "chown -R 65534 .; touch -d '2 hours ago' next/* folder/*");
        let mount = Mounter::new(&scratch).flags(flags).mount(&sshfs.point);
        // While changes keep coming, no listing is stored that could tell of those files.
        fs::write(mount.join("busy"), "").unwrap();
        start_reading(&mount);
        fs::rename(mount.join("folder"), mount.join("former")).unwrap();
        fs::rename(mount.join("next"), mount.join("folder")).unwrap();
        for (folder, first_seed) in [("folder", 100), ("former", 0)] {
            let path = |number| mount.join(format!("{folder}/{number:02}"));
            (0..FILES).for_each(|it| assert_reads(&path(it), first_seed + it, FILE_BYTES));
        }
    }
}

#[test]
fn descriptor_of_a_replaced_file_does_not_fill_the_cache_for_its_successor() {
    let scratch = Scratch::new();
    let (tree, sshfs) = server(&scratch, &["dir_cache=no", "attr_timeout=0"]);
    tree.file("film", 1, 16 * MIB).file("successor", 2, 17 * MIB);
    let mounter = Mounter::new(&scratch).flags(&["--revalidate", "0s"]);
    let mount = mounter.mount(&sshfs.point);
    let old = File::open(mount.join("film")).unwrap();
    fs::rename(tree.join("successor"), tree.join("film")).unwrap();
    drop_pages(&old);
    assert_range(&old, 1, 8 * MIB, 64 * KIB);
    drop(old);
    mount.unmount();
    let mount = mounter.mount(&sshfs.point);
    // Its own recognition may have compared the wrong bytes, and so started afresh.
    assert_eq!(mounter.discs().len(), 1);
    assert_range(&File::open(mount.join("film")).unwrap(), 2, 8 * MIB, 64 * KIB);
}

#[test]
fn overwrite_elsewhere_just_after_our_close_is_seen() {
    let scratch = Scratch::new();
    let (tree, sshfs) = server(&scratch, &[]);
    let mounter = Mounter::new(&scratch);
    let mount = mounter.mount(&sshfs.point);
    for name in ["soon", "later"] {
        fs::write(mount.join(name), contents(1, FILE_BYTES)).unwrap();
        // Only the contents tell, whichever second the server's clock is in.
        tree.file(name, 2, FILE_BYTES);
    }
    assert_reads(&mount.join("soon"), 2, FILE_BYTES);
    mount.unmount();
    assert_reads(&mounter.mount(&sshfs.point).join("later"), 2, FILE_BYTES);
}

#[test]
fn new_file_costs_only_the_lookup_and_the_folders_attributes_more_than_on_the_share() {
    let scratch = Scratch::new();
    let (_tree, sshfs) = server(&scratch, &[]);
    // The least, since names expire and upkeep sets in as time passes.
    let least_requests = |folder: &Path, prefix: &str| {
        let write = |number| {
            sshfs.take_requests();
            fs::write(folder.join(format!("{prefix}{number}")), contents(1, FILE_BYTES)).unwrap();
            // Nobody waits for a close, so it may count for the next file.
            let requests = sshfs.take_requests();
            requests.total() - requests.of("close")
        };
        (0..20).map(write).min().unwrap()
    };
    let bare = least_requests(&sshfs.point.join("folder"), "bare");
    let mount = Mounter::new(&scratch).mount(&sshfs.point);
    assert_at_most(least_requests(&mount.join("folder"), "mounted"), bare + 2, "requests");
}

/// A mount with a descriptor of `film` (seed 1), which the server has replaced since (seed 2).
fn replaced_under_a_reader(scratch: &Scratch) -> (Tree, Sshfs, Mount, File) {
    let (tree, sshfs) = server(scratch, &[]);
    tree.file("film", 1, FILM_BYTES).file("successor", 2, FILM_BYTES);
    shell(&tree.root, "chown 65534 film successor; touch -d '2 hours ago' film");
    let mount = Mounter::new(scratch).mount(&sshfs.point);
    let old = File::options().read(true).write(true).open(mount.join("film")).unwrap();
    assert_range(&old, 1, 0, 4 * KIB);
    fs::rename(tree.join("successor"), tree.join("film")).unwrap();
    (tree, sshfs, mount, old)
}

#[test]
fn reader_of_a_replaced_file_leaves_nothing_for_later_readers() {
    let scratch = Scratch::new();
    let (_tree, _sshfs, mount, old) = replaced_under_a_reader(&scratch);
    assert_range(&File::open(mount.join("film")).unwrap(), 2, 0, 4 * KIB);
    assert_range(&old, 1, 2 * MIB, MIB);
    assert_reads(&mount.join("film"), 2, FILM_BYTES);
    // The successor is cached by now, and is not this descriptor's file.
    drop_pages(&old);
    assert_range(&old, 1, 2 * MIB, MIB);
}

#[test]
fn reader_of_a_replaced_file_fails_rather_than_mislead_a_reader_of_its_successor() {
    let scratch = Scratch::new();
    let (_tree, _sshfs, mount, old) = replaced_under_a_reader(&scratch);
    let new = File::open(mount.join("film")).unwrap();
    assert_eq!(errno(old.read_at(&mut [0; 100], 2 * MIB)), libc::ESTALE);
    assert_range(&new, 2, 0, FILM_BYTES);
}

#[test]
fn write_to_a_replaced_file_does_not_show_in_its_successor() {
    let scratch = Scratch::new();
    let (_tree, _sshfs, mount, old) = replaced_under_a_reader(&scratch);
    assert_reads(&mount.join("film"), 2, FILM_BYTES);
    old.write_all_at(&[7; 8192], MIB + 64 * KIB).unwrap();
    drop(old);
    assert_reads(&mount.join("film"), 2, FILM_BYTES);
}

#[test]
fn open_file_that_the_server_moves_stays_usable_and_apart_from_its_successor() {
    let scratch = Scratch::new();
    let (tree, sshfs) = server(&scratch, &["attr_timeout=0", "dir_cache=no"]);
    tree.file("log", 1, FILM_BYTES).file("successor", 2, FILM_BYTES);
    shell(&tree.root, "chown 65534 log successor; touch -d '2 hours ago' log");
    let mount = Mounter::new(&scratch).mount(&sshfs.point);
    let old = File::options().read(true).write(true).open(mount.join("log")).unwrap();
    fs::rename(tree.join("log"), tree.join("rotated")).unwrap();
    assert_range(&old, 1, 2 * MIB, MIB);
    old.write_all_at(&[7; 8192], 0).unwrap();
    fs::rename(tree.join("successor"), tree.join("log")).unwrap();
    old.write_all_at(&[7; 8192], 8192).unwrap();
    assert_reads(&mount.join("log"), 2, FILM_BYTES);
    drop(old);
    assert_eq!(fs::read(tree.join("rotated")).unwrap()[..16384], [7; 16384]);
}

#[test]
fn appends_to_a_log_that_the_server_has_rotated_go_to_its_end() {
    let scratch = Scratch::new();
    let (tree, sshfs) = server(&scratch, &["attr_timeout=60", "dir_cache=no"]);
    shell(&tree.root, "echo first >log; chown 65534 log; touch -d '2 hours ago' log");
    let mount = Mounter::new(&scratch).mount(&sshfs.point);
    let mut log = File::options().append(true).open(mount.join("log")).unwrap();
    shell(&tree.root, "mv log rotated; : >log");
    assert_eq!(fs::read(mount.join("log")).unwrap(), b"");
    log.write_all(b"second\n").unwrap();
    drop(log);
    assert_eq!(fs::read(tree.join("rotated")).unwrap(), b"first\nsecond\n");
    assert_eq!(fs::read(mount.join("log")).unwrap(), b"");
}

#[test]
fn file_that_was_opened_to_append_is_written_in_place_once_the_flag_is_cleared() {
    let scratch = Scratch::new();
    let (tree, sshfs) = server(&scratch, &[]);
    let mount = Mounter::new(&scratch).mount(&sshfs.point);
    let mut file = File::options().append(true).create(true).open(mount.join("file")).unwrap();
    file.write_all(b"hello").unwrap();
    fcntl(&file, FcntlArg::F_SETFL(OFlag::empty())).unwrap();
    file.write_all_at(b"J", 0).unwrap();
    drop(file);
    assert_eq!(fs::read(tree.join("file")).unwrap(), b"Jello");
    assert_eq!(fs::read(mount.join("file")).unwrap(), b"Jello");
}

#[test]
fn write_in_place_to_a_rotated_log_does_not_reach_its_successor() {
    let scratch = Scratch::new();
    let (tree, sshfs) = server(&scratch, &[]);
    let mount = Mounter::new(&scratch).mount(&sshfs.point);
    let mut log = File::options().append(true).create(true).open(mount.join("log")).unwrap();
    log.write_all(b"hello").and_then(|()| log.sync_all()).unwrap();
    shell(&tree.root, "mv log rotated; printf other >log; chown 65534 log");
    fcntl(&log, FcntlArg::F_SETFL(OFlag::empty())).unwrap();
    log.write_all_at(b"J", 0).unwrap();
    drop(log);
    assert_eq!(fs::read(tree.join("rotated")).unwrap(), b"Jello");
    assert_eq!(fs::read(tree.join("log")).unwrap(), b"other");
}

#[test]
fn earlier_and_later_readers_both_follow_a_file_that_is_rewritten_in_place() {
    let scratch = Scratch::new();
    let (tree, sshfs) = server(&scratch, &[]);
    shell(&tree.file("log", 1, FILM_BYTES).root, "touch -d '2 hours ago' log");
    let mount = Mounter::new(&scratch).mount(&sshfs.point);
    let earlier = File::open(mount.join("log")).unwrap();
    assert_range(&earlier, 1, 0, FILM_BYTES);
    fs::write(tree.join("log"), contents(2, FILM_BYTES)).unwrap();
    let later = File::open(mount.join("log")).unwrap();
    assert_range(&earlier, 2, 0, FILM_BYTES);
    assert_range(&later, 2, 0, FILM_BYTES);
}
