//! One entry that the source cannot give does not cost its neighbours anything.

use std::fs;

use crate::fixture::*;
use crate::support::tree::{assert_file, names};
use crate::support::*;

fn stick_with_a_bad_entry(scratch: &Scratch) -> Share {
    let tree = Tree::new(scratch, "stick");
    let stick = stick(scratch, tree.file("folder/bad", 1, KIB).file("folder/good", 2, KIB));
    stick.set(|now| now.unreadable = Some("bad"));
    stick
}

#[test]
fn writable_folder_is_listed_whole_around_an_unreadable_entry() {
    let scratch = Scratch::new();
    let stick = stick_with_a_bad_entry(&scratch);
    let mount = Mounter::new(&scratch).mount(&stick.point);
    assert_eq!(names(&mount.join("folder")), ["bad", "good"]);
    assert_eq!(errno(fs::metadata(mount.join("folder/bad"))), libc::EIO);
}

#[test]
fn pinned_neighbour_of_an_unreadable_entry_is_on_the_shelf_and_a_mount_tries_the_entry_again() {
    let scratch = Scratch::new();
    let stick = stick_with_a_bad_entry(&scratch);
    let mounter = Mounter::new(&scratch).flags(&["--immutable"]);
    let mount = mounter.mount(&stick.point);
    mount.pin("folder/good");
    mount.unmount();
    let shelf = mounter.shelf(&scratch.directory("shelf"));
    assert_file(&only_folder(&shelf).join("folder/good"), 2, KIB);
    shelf.unmount();

    stick.set(|now| now.unreadable = None);
    assert_file(&mounter.mount(&stick.point).join("folder/bad"), 1, KIB);
}
