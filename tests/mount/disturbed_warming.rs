//! `warm --pin` on a source that changes meanwhile.

use std::fs;
use std::thread;

use crate::fixture::*;
use crate::support::tree::assert_file;
use crate::support::*;

/// Pins the folder `d`, and calls `change` while the first read is held up. Gives the exit status
/// and what was printed.
fn pin_during(mount: &Mount, share: &Share, change: impl FnOnce()) -> (Option<i32>, String) {
    share.set(|now| now.holding_reads = true);
    let output = thread::scope(|scope| {
        let pin = || opticache().args(["warm", "--pin"]).arg(mount.join("d")).output().unwrap();
        let warming = scope.spawn(pin);
        wait_until("the pin is recorded", || mount.figure("cache/pinned_bytes") > 0);
        share.wait_until_stuck();
        change();
        share.set(|now| now.holding_reads = false);
        warming.join().unwrap()
    });
    (output.status.code(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[test]
fn files_that_change_during_a_warm_are_pinned_as_they_are_afterwards() {
    let scratch = Scratch::new();
    let (tree, mounter) = (Tree::new(&scratch, "source"), Mounter::new(&scratch));
    let share = Share::new(&scratch, &tree.file("d/edited", 1, MIB).file("d/gone", 2, MIB).root);
    let mount = mounter.mount(&share.point);
    let (status, printed) = pin_during(&mount, &share, || {
        tree.file("d/edited", 3, 2 * MIB);
        fs::remove_file(tree.root.join("d/gone")).unwrap();
    });
    assert_eq!(status, Some(0), "{printed}");
    assert!(printed.contains("pinned 1 file, 2.0 MiB"), "{printed}");
    let shelf = mounter.shelf(&scratch.directory("shelf"));
    assert_file(&only_folder(&shelf).join("d/edited"), 3, 2 * MIB);
}

#[test]
fn warm_that_is_overtaken_by_unpin_says_so_and_pins_nothing() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    let share = Share::new(&scratch, &tree.file("d/file", 1, MIB).root);
    let mount = Mounter::new(&scratch).mount(&share.point);
    let (status, printed) = pin_during(&mount, &share, || mount.unpin("d"));
    assert_eq!(status, Some(1), "{printed}");
    assert!(printed.contains("d/file was unpinned or renamed meanwhile"), "{printed}");
    wait_until("nothing is pinned", || mount.figure("cache/pinned_bytes") == 0);
}

#[test]
fn former_version_of_a_pinned_file_leaves_its_room_to_the_new_one() {
    let scratch = Scratch::new();
    let (tree, mounter) = (Tree::new(&scratch, "source"), Mounter::new(&scratch).size("16M"));
    let mount = mounter.mount(&tree.file("file", 1, 7 * MIB).root);
    mount.pin("file");
    tree.file("file", 2, 7 * MIB);
    mount.pin("file");
    let shelf = mounter.shelf(&scratch.directory("shelf"));
    assert_file(&only_folder(&shelf).join("file"), 2, 7 * MIB);
}
