//! Everything that a reader expects of a directory seen through the cache.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::process::Command;

use nix::sys::statvfs::statvfs;

use crate::fixture::*;
use crate::support::scratch::layers;
use crate::support::tree::{assert_range, names, read_range};
use crate::support::*;

for_both_kinds!(
    attributes_and_links_match_the_source,
    programs_run_from_the_mount,
    reads_at_any_offset_are_right_and_short_only_at_the_end,
    discs_cannot_be_written,
);

fn attributes_and_links_match_the_source(kind: Kind) {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    tree.sample(1);
    shell(
        &tree.root,
        "ln -s data/0 relative; ln -s /nowhere dangling; mkfifo pipe; chmod 640 film.bin
         chown 12:34 readme.txt; find . -exec touch -h -d @1000000000 {} +",
    );
    let describe = |root: &Path| {
        shell(
            root,
            r"find . -mindepth 1 -printf '%p %M %U:%G %Ts %l' -type f -printf '%s' , -printf '\n' | sort",
        )
    };
    let (disc, mounter) = (Disc::new(&scratch, &tree, kind), Mounter::new(&scratch));
    for _cold_then_cached in 0..2 {
        disc.visit(&mounter, |mount| {
            assert_eq!(describe(&mount.point), describe(&tree.root));
            assert_same_tree(&mount.point, &tree.root);
            assert_eq!(errno(fs::metadata(mount.join("absent"))), libc::ENOENT);
        });
    }
}

/// The kernel maps a program into memory, so this shows mmap too.
fn programs_run_from_the_mount(kind: Kind) {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    shell(&tree.root, "cp /bin/bash .");
    let (disc, mounter) = (Disc::new(&scratch, &tree, kind), Mounter::new(&scratch));
    for _cold_then_cached in 0..2 {
        disc.visit(&mounter, |mount| {
            assert_eq!(
                run(Command::new(mount.join("bash")).args(["-c", "echo $((6 * 7))"])),
                "42\n"
            );
        });
    }
}

fn reads_at_any_offset_are_right_and_short_only_at_the_end(kind: Kind) {
    const SIZE: u64 = 3 * MIB + 1234;
    let scratch = Scratch::new();
    let disc = Disc::new(&scratch, Tree::new(&scratch, "disc").file("pack", 1, SIZE), kind);
    let (mounter, mut random) = (Mounter::new(&scratch), Random(1));
    for _more_cached_each_time in 0..3 {
        disc.visit(&mounter, |mount| {
            let file = File::open(mount.join("pack")).unwrap();
            for _ in 0..10 {
                let offset = random.below(SIZE);
                assert_range(&file, 1, offset, random.below(300 * KIB).min(SIZE - offset));
            }
            assert_eq!(file.read_at(&mut [0; 100], SIZE - 7).unwrap(), 7);
            assert_eq!(file.read_at(&mut [0; 100], SIZE + 7).unwrap(), 0);
        });
    }
}

fn discs_cannot_be_written(kind: Kind) {
    let scratch = Scratch::new();
    let disc = Disc::new(&scratch, Tree::new(&scratch, "disc").file("file", 1, 10), kind);
    disc.visit(&Mounter::new(&scratch), |mount| {
        assert_eq!(errno(fs::write(mount.join("file"), "x")), libc::EROFS);
        assert_eq!(errno(fs::create_dir(mount.join("new"))), libc::EROFS);
    });
}

#[test]
fn hard_links_share_one_inode_number() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    shell(&tree.file("one", 1, KIB).file("other", 1, KIB).root, "mkdir deep; ln one deep/two");
    let (disc, mounter) = (Disc::new(&scratch, &tree, Kind::Covered), Mounter::new(&scratch));
    let check = |mount: &Mount| {
        let [one, two, other] =
            ["one", "deep/two", "other"].map(|name| fs::metadata(mount.join(name)).unwrap());
        assert_eq!((one.ino(), one.nlink()), (two.ino(), 2));
        assert_ne!(one.ino(), other.ino());
    };
    disc.visit(&mounter, check);
    disc.visit(&mounter, check);
    check(&mounter.mount(&tree.root));
}

#[test]
fn extended_attributes_can_be_read() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    shell(
        &tree.file("file", 1, KIB).root,
        "setfattr -n user.author -v someone file; setfattr -n user.empty file",
    );
    let (disc, mounter) = (Disc::new(&scratch, &tree, Kind::Covered), Mounter::new(&scratch));
    let script = "getfattr -d file; getfattr -n user.absent file 2>&1 || true";
    let check = |mount: &Mount| assert_eq!(shell(&mount.point, script), shell(&tree.root, script));
    disc.visit(&mounter, check);
    disc.visit(&mounter, check);
    check(&mounter.mount(&tree.root));
}

#[test]
fn statfs_reports_the_source() {
    let scratch = Scratch::new();
    let source = KernelMount::tmpfs(40 * MIB, &scratch.directory("source"));
    let mount = Mounter::new(&scratch).mount(&source.point);
    let space = statvfs(&mount.point).unwrap();
    assert_eq!((space.blocks() * space.fragment_size(), space.name_max()), (40 * MIB, 255));
}

#[test]
fn covering_hides_the_source_only_while_mounted() {
    let scratch = Scratch::new();
    let (tree, copy) = (Tree::new(&scratch, "source"), Tree::new(&scratch, "copy"));
    let mount = Mounter::new(&scratch).at(&tree.sample(1).root).mount(&tree.root);
    assert_eq!(layers(&tree.root), ["fuse.opticache"]);
    assert_same_tree(&tree.root, &copy.sample(1).root);
    mount.unmount();
    assert!(layers(&tree.root).is_empty());
    assert_same_tree(&tree.root, &copy.root);
}

#[test]
fn offsets_beyond_four_gibibytes_are_kept_apart() {
    let scratch = Scratch::new();
    let source = scratch.directory("source");
    let offsets = [0, 4 * GIB - 5000, 4 * GIB + MIB, 8 * GIB, 5 * 1024 * GIB];
    let huge = File::create(source.join("huge")).unwrap();
    for offset in offsets {
        huge.write_all_at(&contents_at(1, offset, 10_000), offset).unwrap();
    }
    let mounter = Mounter::new(&scratch);
    for _cold_then_cached in 0..2 {
        let mount = mounter.mount(&source);
        let file = File::open(mount.join("huge")).unwrap();
        assert_eq!(file.metadata().unwrap().len(), huge.metadata().unwrap().len());
        offsets.iter().for_each(|&offset| assert_range(&file, 1, offset, 10_000));
        assert_bytes(&read_range(&file, MIB, 10_000).unwrap(), &[0; 10_000], "a hole");
        drop(file);
        mount.unmount();
    }
}

#[test]
fn long_and_undecodable_names_work() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    let odd_names: [&[u8]; 5] = [&[b'n'; 255], b"caf\xe9", b"\xff\xfe", b"line\nbreak", b" -"];
    for (seed, name) in (0..).zip(odd_names) {
        tree.file(Path::new(OsStr::from_bytes(name)).join(OsStr::from_bytes(name)), seed, 5000);
    }
    let disc = KernelMount::disc(&tree.squashfs(), "squashfs", &scratch.directory("cdrom"));
    for source in [&disc.point, &disc.point, &tree.root] {
        let mount = Mounter::new(&scratch).mount(source);
        assert_same_tree(&mount.point, &tree.root);
        mount.unmount();
    }
}

#[test]
fn directory_of_100_000_entries_is_listed_whole() {
    let scratch = Scratch::new();
    let _memory = KernelMount::tmpfs(GIB, &scratch.directory("memory"));
    let tree = Tree::new(&scratch, "memory/source");
    let folder = scratch.directory("memory/source/folder");
    for number in 0..100_000 {
        File::create(folder.join(format!("entry-{number}"))).unwrap();
    }
    let expected = names(&folder);
    let (disc, mounter) = (Disc::new(&scratch, &tree, Kind::Covered), Mounter::new(&scratch));
    let check = |mount: &Mount| {
        assert!(names(&mount.join("folder")) == expected, "the listing differs");
        assert!(mount.join("folder/entry-99999").is_file());
    };
    disc.visit(&mounter, check);
    assert_at_most(disc.visit(&mounter, check), RECOGNITION_BYTES, "bytes from the drive");
    check(&mounter.mount(&tree.root));
}

#[test]
fn large_tree_is_read_with_256_descriptors() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    for number in 0..1500 {
        tree.file(format!("{}/{}/{number}", number % 25, number % 500), number, 3000);
    }
    let mounter = Mounter::new(&scratch);
    let limited_mount = |source: &Path| {
        let (unlimited, mut limited) = (mounter.mount_command(source), Command::new("prlimit"));
        limited.arg("--nofile=256:256").arg(unlimited.get_program()).args(unlimited.get_args());
        Mount::start(limited, &mounter.point)
    };
    let disc = KernelMount::disc(&tree.erofs(), "erofs", &scratch.directory("cdrom"));
    for source in [&tree.root, &disc.point] {
        let mount = limited_mount(source);
        assert_same_tree(&mount.point, &tree.root);
        mount.unmount();
    }
}
