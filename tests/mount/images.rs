//! What an image offers beyond its files: the raw view, Wine's files, and names in any case.

use std::fs;
use std::os::unix::fs::MetadataExt;

use crate::fixture::*;
use crate::support::tree::{assert_file, names};
use crate::support::*;

#[test]
fn bridge_disc_is_read_as_udf_unless_told_otherwise() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let image = tree.sample(1).udf("BRIDGE");
    for (options, format) in [("ro", "udf"), ("format=iso9660", "iso9660"), ("ro", "udf")] {
        let mount = Mounter::new(&scratch).flags(&["-o", options]).mount(&image);
        assert_same_tree(&mount.point, &tree.root);
        assert_eq!(mount.status()["disc"]["format"], format);
        mount.unmount();
    }
}

#[test]
fn raw_shows_the_medium_as_one_file_and_shares_its_cache() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let (disc, mounter) =
        (Disc::new(&scratch, tree.sample(1), Kind::Image), Mounter::new(&scratch));
    let read_raw = |mount: &Mount| {
        assert_eq!(names(&mount.point), ["disc.iso"]);
        let expected = fs::read(scratch.path("disc.iso")).unwrap();
        assert_bytes(&fs::read(mount.join("disc.iso")).unwrap(), &expected, "disc.iso");
    };
    disc.visit(&mounter.flags(&["--raw"]), read_raw);
    assert_at_most(
        disc.visit(&mounter.flags(&["--raw"]), read_raw),
        RECOGNITION_BYTES,
        "raw bytes again",
    );
    assert_at_most(disc.read_all(&mounter, &tree), RECOGNITION_BYTES, "bytes for the same files");
}

#[test]
fn raw_view_of_an_unknown_filesystem_can_be_loop_mounted() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let mount = Mounter::new(&scratch).flags(&["--raw"]).mount(&tree.sample(1).erofs());
    let inner = KernelMount::disc(&mount.join("disc.iso"), "erofs", &scratch.directory("inner"));
    assert_same_tree(&inner.point, &tree.root);
}

#[test]
fn raw_sectors_are_read_through_their_cue_sheet() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let sync_and_header = [&[0][..], &[0xff; 10], &[0, 0, 2, 0, 1]].concat();
    let cooked = fs::read(tree.sample(1).iso("DISC")).unwrap();
    let sectors: Vec<_> =
        cooked.chunks(2048).map(|data| [&sync_and_header, data, &[0; 288]].concat()).collect();
    fs::write(scratch.path("game.bin"), sectors.concat()).unwrap();
    let sheet = "FILE \"GAME.BIN\" BINARY\r\n  TRACK 01 MODE1/2352\r\n    INDEX 01 00:00:00\r\n";
    fs::write(scratch.path("game.cue"), sheet).unwrap();
    for name in ["game.cue", "game.bin"] {
        let mount = Mounter::new(&scratch).mount(&scratch.path(name));
        assert_same_tree(&mount.point, &tree.root);
        mount.unmount();
    }
}

#[test]
fn wine_finds_a_label_and_serial_that_are_not_listed() {
    let scratch = Scratch::new();
    let image = Tree::new(&scratch, "disc").file("setup.exe", 1, KIB).iso("MY_GAME");
    let mount = Mounter::new(&scratch).mount(&image);
    let read = |name| fs::read_to_string(mount.join(name)).unwrap();
    assert_eq!(read(".windows-label").trim_end(), "MY_GAME");
    assert_ne!(u32::from_str_radix(read(".windows-serial").trim_end(), 16).unwrap(), 0);
    assert_eq!(names(&mount.point), ["setup.exe"]);
}

#[test]
fn disc_with_its_own_windows_label_keeps_it() {
    let scratch = Scratch::new();
    let image = Tree::new(&scratch, "disc").file(".windows-label", 1, 9).iso("MY_GAME");
    let mount = Mounter::new(&scratch).mount(&image);
    assert_file(&mount.join(".windows-label"), 1, 9);
    assert_eq!(names(&mount.point), [".windows-label"]);
}

#[test]
fn lookup_ignores_case_only_on_a_disc_without_unix_names() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    tree.file("Data/Intro.Avi", 1, 5000).file("same", 2, 10).file("SAME", 3, 20);
    let mounter = Mounter::new(&scratch);

    let mount = mounter.mount(&tree.iso_with("JOLIET", &["--norock", "-J"]));
    assert_file(&mount.join("DATA/intro.AVI"), 1, 5000);
    assert_file(&mount.join("Data/Intro.Avi"), 1, 5000);
    assert_eq!(names(&mount.join("data")), ["Intro.Avi"]);
    assert_file(&mount.join("same"), 2, 10);
    assert_file(&mount.join("SAME"), 3, 20);
    mount.unmount();

    let mount = mounter.mount(&tree.iso("ROCK_RIDGE"));
    assert_eq!(errno(fs::metadata(mount.join("DATA"))), libc::ENOENT);
}

#[test]
fn owner_and_mode_options_apply_to_a_disc_that_is_already_cached() {
    let scratch = Scratch::new();
    let image =
        Tree::new(&scratch, "disc").file("data/file", 1, 10).iso_with("PLAIN", &["--norock"]);
    let mounter = Mounter::new(&scratch);
    let mount = mounter.mount(&image);
    assert_file(&mount.join("data/file"), 1, 10);
    mount.unmount();

    let mount = mounter.flags(&["-o", "uid=12,gid=34,mode=0440,dmode=0550"]).mount(&image);
    let describe = |name| {
        let metadata = fs::metadata(mount.join(name)).unwrap();
        (metadata.uid(), metadata.gid(), metadata.mode() & 0o7777)
    };
    assert_eq!((describe("data"), describe("data/file")), ((12, 34, 0o550), (12, 34, 0o440)));
}
