//! A name opens its own file, as soon as a change made outside the mount has finished.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::process::Command;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, SystemTime};

use crate::fixture::*;
use crate::support::tree::{assert_file, read_range};
use crate::support::*;

/// The kernel keeps every name that it has seen, however slowly the test runs.
fn remembering_mount(scratch: &Scratch, source: &Path) -> Mount {
    Mounter::new(scratch).flags(&["--revalidate", "1000s"]).mount(source)
}

#[track_caller]
fn texts(folder: &Path) -> [String; 2] {
    ["x", "y"].map(|name| fs::read_to_string(folder.join(name)).unwrap())
}

/// Each name must read its own file, and a write must reach that file alone.
#[track_caller]
fn assert_two_files(mount: &Mount, source: &Path, [x, y]: [&str; 2]) {
    assert_eq!(fs::read_to_string(mount.join("y")).unwrap(), y);
    assert_eq!(texts(&mount.point), [x, y]);
    fs::write(mount.join("x"), "meant for x").unwrap();
    assert_eq!(texts(source), ["meant for x", y]);
    fs::write(mount.join("y"), "meant for y").unwrap();
    assert_eq!(texts(source), ["meant for x", "meant for y"]);
    assert_eq!(texts(&mount.point), texts(source));
}

#[test]
fn file_that_gets_the_inode_number_of_another_is_not_taken_for_it() {
    let scratch = Scratch::new();
    // On an ext4 of its own, no other test takes the number that is freed.
    let disk = KernelMount::new_ext4(&scratch.path("disk.img"), &scratch.directory("source"));
    let source = &disk.point;
    let mount = remembering_mount(&scratch, source);
    shell(source, "printf x >x; printf y >y");
    let number = |name| fs::metadata(source.join(name)).unwrap().ino();
    let number_of_x = number("x");
    assert_eq!(texts(&mount.point), ["x", "y"]);

    shell(source, "sed -i 's/$/, edited/' x");
    wait_until("y has the number that x had", || {
        shell(source, "printf 'y, edited' >new; mv new y");
        number("y") == number_of_x
    });
    assert_two_files(&mount, source, ["x, edited", "y, edited"]);
}

#[test]
fn file_moved_aside_and_its_successor_are_two_files() {
    let scratch = Scratch::new();
    let source = scratch.directory("source");
    fs::write(source.join("x"), "old").unwrap();
    let mount = remembering_mount(&scratch, &source);
    assert_eq!(fs::read_to_string(mount.join("x")).unwrap(), "old");

    shell(&source, "mv x y; printf new >x");
    assert_two_files(&mount, &source, ["new", "old"]);
}

#[test]
fn name_that_was_moved_away_opens_nothing() {
    let scratch = Scratch::new();
    let source = scratch.directory("source");
    shell(&source, "mkdir a; printf text >a/x");
    let mount = remembering_mount(&scratch, &source);
    for (from, to, change) in [("a/x", "a/y", "mv a/x a/y"), ("a/y", "b/y", "mv a b")] {
        assert_eq!(fs::read_to_string(mount.join(from)).unwrap(), "text");
        shell(&source, change);
        assert_eq!(fs::read_to_string(mount.join(to)).unwrap(), "text");
        assert_eq!(errno(File::open(mount.join(from))), libc::ENOENT, "{from}");
    }
}

#[test]
fn replacing_one_of_two_hard_links_parts_them() {
    for (replaced, expected) in [("x", ["new", "old"]), ("y", ["old", "new"])] {
        let scratch = Scratch::new();
        let source = scratch.directory("source");
        shell(&source, "printf old >x; ln x y");
        let mount = remembering_mount(&scratch, &source);
        assert_eq!(texts(&mount.point), ["old", "old"]);

        shell(&source, &format!("printf new >new; mv new {replaced}"));
        assert_two_files(&mount, &source, expected);
    }
}

/// Again and again, rewrites a file outside and has several threads open and read it at once.
fn assert_parallel_opens_are_fresh(size_in_round: fn(u64) -> u64) {
    const READERS: usize = 6;
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    let mount = remembering_mount(&scratch, &tree.file("file", 0, size_in_round(0)).root);
    let outside = File::options().write(true).open(tree.join("file")).unwrap();
    let (path, start) = (mount.join("file"), Barrier::new(READERS));
    for round in 1..quick_or_long(1500, 30_000) {
        let expected = contents(round, size_in_round(round));
        outside.write_all_at(&expected, 0).unwrap();
        thread::scope(|scope| {
            for _ in 0..READERS {
                scope.spawn(|| {
                    start.wait();
                    assert_bytes(&fs::read(&path).unwrap(), &expected, ("round", round));
                });
            }
        });
    }
}

#[test]
fn torture_by_parallel_opens_after_an_outside_write() {
    assert_parallel_opens_are_fresh(|_| 4 * KIB);
}

#[test]
fn torture_by_parallel_opens_after_an_outside_write_that_grows_the_file() {
    assert_parallel_opens_are_fresh(|round| 4 * KIB + round);
}

#[test]
fn folder_moved_to_another_parent_is_not_reached_by_its_old_name() {
    let scratch = Scratch::new();
    let source = scratch.directory("source");
    shell(&source, "mkdir -p a/inner b; printf text >a/inner/file; : >a/other");
    let mount = remembering_mount(&scratch, &source);
    shell(&mount.point, "cat a/inner/file; ls b");
    fs::rename(source.join("a/inner"), source.join("b/inner")).unwrap();

    // During a rename the kernel cannot move what it remembers to another parent.
    assert_eq!(errno(fs::rename(mount.join("a/other"), mount.join("b/inner"))), libc::EISDIR);
    assert_eq!(errno(fs::read(mount.join("a/inner/file"))), libc::ENOENT);
    assert_eq!(fs::read_to_string(mount.join("b/inner/file")).unwrap(), "text");
}

#[test]
fn listing_does_not_hide_an_acl_that_is_set_after_it() {
    let scratch = Scratch::new();
    let source = scratch.directory("source");
    shell(&source, ": >plain; : >shared; : >later; setfacl -m u:12:r shared");
    let mount = remembering_mount(&scratch, &source);
    let marked = || shell(&mount.point, "ls -l | grep '^[-rwx]*+' | grep -o '[a-z]*$'");
    assert_eq!(marked(), "shared\n");
    shell(&mount.point, "setfacl -m u:12:r later; setfattr -n user.note -v text plain");
    assert_eq!(shell(&mount.point, "getfattr --only-values -n user.note plain"), "text");
    assert_eq!(marked(), "later\nshared\n");
}

/// Only a folder that has been left alone for a tick of the clock is asked about its files by name.
#[test]
fn long_listing_of_a_quiet_folder_shows_every_acl() {
    let scratch = Scratch::new();
    let source = scratch.directory("source");
    shell(&source, "seq 1000 | xargs touch; ln -s 7 link; seq 7 91 1000 | xargs setfacl -m u:12:r");
    thread::sleep(Duration::from_millis(50));
    let mount = remembering_mount(&scratch, &source);
    let marked = |folder| shell(folder, "ls -l | grep '^[-lrwx]*+' | grep -o '[0-9]*$'");
    assert_eq!(marked(&mount.point), marked(&source));
    assert_eq!(marked(&mount.point).lines().count(), 11);
}

#[test]
fn read_in_the_middle_of_one_long_outside_write_leaves_no_old_bytes_in_the_cache() {
    const BYTES: u64 = 512 * MIB;
    let scratch = Scratch::new();
    let path = scratch.directory("source").join("file");
    let (outside, new) = (File::create(&path).unwrap(), vec![7; BYTES as usize]);
    outside.set_len(BYTES).unwrap();
    let mount = remembering_mount(&scratch, &scratch.path("source"));
    let read_end =
        || read_range(&File::open(mount.join("file")).unwrap(), BYTES - KIB, KIB).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| outside.write_all_at(&new, 0).unwrap());
        wait_until("the write has begun", || outside.metadata().unwrap().blocks() > 0);
        read_end();
    });
    assert_bytes(&read_end(), &[7; KIB as usize], "the end");
}

#[test]
fn overlapping_opens_of_a_name_that_is_being_replaced_each_read_one_file() {
    let scratch = Scratch::new();
    let source = KernelMount::ramfs(&scratch.directory("source"));
    let mount = remembering_mount(&scratch, &source.point);
    // An open waits for a version that is about to become trustworthy.
    let put = |text: &str| {
        fs::write(source.point.join("new"), text).unwrap();
        let file = File::open(source.point.join("new")).unwrap();
        file.set_modified(SystemTime::now() - Duration::from_millis(2000)).unwrap();
        fs::rename(source.point.join("new"), source.point.join("x")).unwrap();
    };
    for round in 0..30 {
        put("first");
        thread::scope(|scope| {
            let early = scope.spawn(|| File::open(mount.join("x")).unwrap());
            thread::sleep(Duration::from_millis(5));
            put("other");
            let (late, early) = (File::open(mount.join("x")).unwrap(), early.join().unwrap());
            read_range(&early, 0, 5).unwrap();
            assert_bytes(&read_range(&late, 0, 5).unwrap(), b"other", ("round", round));
        });
    }
}

#[test]
fn torture_by_parallel_opens_after_two_folders_were_swapped_outside() {
    let scratch = Scratch::new();
    let source = scratch.directory("source");
    shell(
        &source,
        "mkdir -p {a,b}/deep; for file in {a,b}/{x,y,deep/z}; do echo $file >$file; done",
    );
    let mount = remembering_mount(&scratch, &source);
    let names = ["a/x", "a/y", "a/deep/z", "b/x", "b/y", "b/deep/z"];
    for round in 0..quick_or_long(300, 10_000) {
        thread::scope(|scope| {
            for name in names {
                let (path, expected) = (mount.join(name), fs::read(source.join(name)).unwrap());
                scope.spawn(move || {
                    assert_bytes(&fs::read(path).unwrap(), &expected, (name, round))
                });
            }
        });
        for (from, to) in [("a", "aside"), ("b", "a"), ("aside", "b")] {
            fs::rename(source.join(from), source.join(to)).unwrap();
        }
    }
}

#[test]
fn open_that_found_its_file_gone_does_not_make_a_later_one_stale() {
    let scratch = Scratch::new();
    let source = scratch.directory("source");
    shell(&source, "printf gone >x; printf old >y; printf new >new");
    let mount = remembering_mount(&scratch, &source);
    fs::metadata(mount.join("x")).unwrap();
    fs::remove_file(source.join("x")).unwrap();
    assert_eq!(errno(File::open(mount.join("x"))), libc::ENOENT);

    fs::metadata(mount.join("y")).unwrap();
    fs::rename(source.join("new"), source.join("y")).unwrap();
    assert_eq!(fs::read_to_string(mount.join("y")).unwrap(), "new");
}

#[test]
fn rename_between_names_that_are_no_longer_hard_links_is_made() {
    for (replaced, expected) in [("x", "new"), ("y", "old")] {
        for goes_by_path in [false, true] {
            let scratch = Scratch::new();
            let source = scratch.directory("source");
            let _ramfs = goes_by_path.then(|| KernelMount::ramfs(&source));
            shell(&source, "printf old >x; ln x y");
            let mount = remembering_mount(&scratch, &source);
            assert_eq!(texts(&mount.point), ["old", "old"]);

            shell(&source, &format!("printf new >new; mv new {replaced}"));
            fs::rename(mount.join("x"), mount.join("y")).unwrap();
            assert_eq!(shell(&source, "ls; cat y"), format!("y\n{expected}"));
        }
    }
}

#[test]
fn file_that_takes_a_name_in_the_tick_of_our_write_is_not_taken_for_ours() {
    let scratch = Scratch::new();
    let source = KernelMount::ramfs(&scratch.directory("source"));
    let mount = remembering_mount(&scratch, &source.point);
    for round in 0..100 {
        let name = round.to_string();
        fs::write(mount.join(&name), "old").unwrap();
        fs::rename(source.point.join(&name), source.point.join(format!("{name}.1"))).unwrap();
        fs::write(source.point.join(&name), "new").unwrap();
        assert_eq!(fs::read_to_string(mount.join(&name)).unwrap(), "new");
    }
}

/// As two files, `cp` would copy one onto the other, and so empty it.
#[test]
fn two_spellings_or_two_links_are_one_file_where_inode_numbers_do_not_last() {
    let scratch = Scratch::new();
    let stick = stick(&scratch, Tree::new(&scratch, "stick").file("file", 1, KIB));
    stick.set(|now| now.folds_case = true);
    let linked = KernelMount::ramfs(&scratch.directory("linked"));
    let tree = Tree::new(&scratch, "linked");
    fs::hard_link(tree.file("file", 1, KIB).join("file"), tree.join("link")).unwrap();
    for (source, other) in [(&stick.point, "FILE"), (&linked.point, "link")] {
        let mount = Mounter::new(&scratch).mount(source);
        let said = shell(&mount.point, &format!("LC_ALL=C cp file {other} 2>&1 || true"));
        assert_file(&source.join("file"), 1, KIB);
        assert!(said.contains("the same file"), "{said}");
        mount.unmount();
    }
}

/// The kernel asks for them before an open, and repeats an open only once.
#[test]
fn question_for_the_attributes_of_a_replaced_file_does_not_use_up_the_repetition_of_its_open() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    let mounter = Mounter::new(&scratch).flags(&["--revalidate", "1000s"]);
    let mount = mounter.mount(&tree.file("file", 1, 10).file("new", 2, 20).root);
    let found = File::options().read(true).custom_flags(libc::O_PATH).open(mount.join("file"));
    fs::rename(tree.join("new"), tree.join("file")).unwrap();
    let mut stat = Command::new("stat");
    assert_eq!(run(stat.args(["--cached=never", "-c%s", "-"]).stdin(found.unwrap())), "10\n");
    assert_eq!(fs::read(mount.join("file")).unwrap(), contents(2, 20));
}
