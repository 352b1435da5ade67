//! The shelf of known discs, one copy of equal data, and forgetting.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::fixture::*;
use crate::support::tree::{assert_file, first_sector, names};
use crate::support::*;

fn warm_and_remove(mounter: &Mounter, image: &Path) {
    let mount = mounter.mount(image);
    mount.warm();
    mount.unmount();
    fs::remove_file(image).unwrap();
}

for_both_kinds!(whole_tree_is_listed_and_uncached_files_ask_for_their_disc);

fn whole_tree_is_listed_and_uncached_files_ask_for_their_disc(kind: Kind) {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    tree.sample(1).file("z/deep/down/unread", 1, 24 * MIB);
    let (disc, mounter) = (Disc::new(&scratch, &tree, kind), Mounter::new(&scratch));
    let script = "find . -type f -printf '%p %s\\n' 2>&1 | sort || true";
    let mount = disc.mount(&mounter);
    assert_file(&mount.join("readme.txt"), 1101, 300);
    let shelf = mounter.shelf(&scratch.directory("shelf"));
    wait_until("the tree is cached in idle time", || {
        names(&shelf.point).len() == 1
            && shell(&only_folder(&shelf), script) == shell(&tree.root, script)
    });
    mount.mount.unmount();
    shelf.unmount();

    let shelf = mounter.shelf(&scratch.directory("shelf"));
    let folder = only_folder(&shelf);
    assert_file(&folder.join("readme.txt"), 1101, 300);
    assert_eq!(errno(fs::read(folder.join("z/deep/down/unread"))), libc::ENOMEDIUM);
    let label = mounter.discs()[0]["label"].as_str().unwrap().to_owned();
    wait_until("the log names the disc", || shelf.log().contains(&label));
    assert_eq!(errno(fs::write(folder.join("new"), "")), libc::EROFS);
    shelf.unmount();

    flood(&scratch, &mounter.size("64M"), 130 * MIB);
    let shelf = mounter.shelf(&scratch.directory("shelf"));
    assert_eq!(shell(&folder, script), shell(&tree.root, script), "listings outlive file data");
    shelf.unmount();
}

#[test]
fn three_discs_that_share_24_mib_fit_in_48_and_survive_forgetting_one() {
    let scratch = Scratch::new();
    let mounter = Mounter::new(&scratch).size("48M");
    let mut starts = Vec::new();
    let discs = [("ONE", 1), ("TWO", 2), ("THREE", 3)].map(|(label, seed)| {
        let tree = Tree::new(&scratch, label);
        tree.file("own", seed, seed * 300_001).file(format!("shared{seed}"), 9, 24 * MIB);
        let image = tree.iso(label);
        starts.push(first_sector(&image, 9));
        warm_and_remove(&mounter, &image);
        (label, tree)
    });
    assert!(starts[0] < starts[1] && starts[1] < starts[2], "the file lies at different sectors");
    let assert_shelved = |discs: &[(&str, Tree)]| {
        let shelf = mounter.shelf(&mounter.point);
        assert_eq!(names(&shelf.point).len(), discs.len());
        discs.iter().for_each(|(label, tree)| assert_same_tree(&shelf.join(label), &tree.root));
        shelf.unmount();
    };
    assert_shelved(&discs);
    run(mounter.command("forget").arg("ONE"));
    assert_shelved(&discs[1..]);
}

#[test]
fn file_under_two_names_is_stored_once() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "stick");
    let stick = stick(&scratch, tree.file("one", 1, 4 * MIB + 5).file("copy/two", 1, 4 * MIB + 5));
    let mount = Mounter::new(&scratch).mount(&stick.point);
    assert_same_tree(&mount.point, &tree.root);
    wait_until("the copy is recognised", || mount.figure("cache/shared_bytes") >= 4 * MIB);
    assert_at_most(mount.figure("cache/used_bytes"), 5 * MIB, "bytes used");
}

#[test]
fn pinned_disc_keeps_data_that_an_evicted_disc_stored_first() {
    let scratch = Scratch::new();
    let mounter = Mounter::new(&scratch).size("16M");
    let (first, second) = (Tree::new(&scratch, "first"), Tree::new(&scratch, "second"));
    warm_and_remove(&mounter, &first.file("shared", 9, 3 * MIB).iso("FIRST"));
    let mount =
        mounter.mount(&second.file("own", 1, 5000).file("shared", 9, 3 * MIB).iso("SECOND"));
    run(opticache().args(["warm", "--pin"]).arg(&mount.point));
    mount.unmount();

    flood(&scratch, &mounter, 48 * MIB);
    assert_same_tree(&mounter.shelf(&mounter.point).join("SECOND"), &second.root);
}

#[test]
fn discs_of_a_running_mount_appear_on_a_running_shelf() {
    let scratch = Scratch::new();
    let mounter = Mounter::new(&scratch);
    let (first, second) = (Tree::new(&scratch, "first"), Tree::new(&scratch, "second"));
    warm_and_remove(&mounter, &first.sample(1).iso("FIRST"));
    let shelf = mounter.shelf(&scratch.directory("shelf"));
    assert_eq!(names(&shelf.point), ["FIRST"]);

    let mount = mounter.mount(&second.sample(2).iso("SECOND"));
    mount.warm();
    wait_until("the disc appears", || names(&shelf.point) == ["FIRST", "SECOND"]);
    let is_whole = || {
        shell(&shelf.point, "find SECOND -type f -exec cat {} + >/dev/null && echo yes || true")
            == "yes\n"
    };
    wait_until("its files can be read", is_whole);
    assert_same_tree(&shelf.join("SECOND"), &second.root);
}

#[test]
fn share_can_be_read_offline_as_last_seen() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "server");
    let (share, mounter) = (stick(&scratch, tree.sample(1)), Mounter::new(&scratch));
    for seed in [1, 2] {
        tree.file(format!("added{seed}"), seed, 5000).file("changed", seed, seed * 5000);
        let mount = mounter.mount(&share.point);
        mount.warm();
        mount.unmount();
    }
    drop(share);
    assert_same_tree(&only_folder(&mounter.shelf(&mounter.point)), &tree.root);
}

#[test]
fn equal_and_hostile_labels_make_distinct_harmless_names() {
    let scratch = Scratch::new();
    let mounter = Mounter::new(&scratch);
    let labels = ["SAME", "SAME", "../../up", "..", "", "\x1b[2Jclear\x07\nline"];
    for (seed, label) in (0..).zip(labels) {
        let image = Tree::new(&scratch, "disc").file("file", seed, 100).iso_with("X", &["-R"]);
        let field = format!("{label:32}");
        File::options()
            .write(true)
            .open(&image)
            .unwrap()
            .write_all_at(field.as_bytes(), 16 * SECTOR + 40)
            .unwrap();
        let mount = mounter.mount(&image);
        mount.warm();
        assert!(!run(opticache().arg("status").arg(&mount.point)).contains(['\x1b', '\x07']));
        mount.unmount();
    }
    assert!(!run(&mut mounter.command("discs")).contains(['\x1b', '\x07']));

    let shelf = mounter.shelf(&mounter.point);
    let folders = names(&shelf.point);
    assert!(
        folders.iter().all(|name| !name.to_str().unwrap().contains(char::is_control)),
        "{folders:?}"
    );
    let mut found: Vec<_> =
        folders.iter().map(|name| fs::read(shelf.join(name).join("file")).unwrap()).collect();
    let mut expected: Vec<_> = (0..labels.len() as u64).map(|seed| contents(seed, 100)).collect();
    found.sort();
    expected.sort();
    assert!(found == expected, "{folders:?}");
}

#[test]
fn forget_wipes_a_disc_from_the_file_whether_or_not_it_is_in_use() {
    let scratch = Scratch::new();
    let mounter = Mounter::new(&scratch).size("16M");
    let trees = [(1, "OFFLINE"), (2, "ONLINE"), (3, "KEPT")].map(|(seed, label)| {
        let tree = Tree::new(&scratch, label);
        let mount =
            mounter.mount(&tree.file("small", seed, 3000).file("large", seed + 10, MIB).iso(label));
        mount.warm();
        mount.unmount();
        tree
    });
    let held = || [1, 11, 2, 12, 3, 13].map(|seed| position_in(&mounter.caches[0], seed).is_some());
    assert_eq!(held(), [true; 6]);

    let offline = mounter.discs().into_iter().find(|disc| disc["label"] == "OFFLINE").unwrap();
    run(mounter.command("forget").arg(offline["id"].as_str().unwrap()));
    let mount = mounter.mount(&scratch.path("KEPT.iso"));
    run(mounter.command("forget").arg("ONLINE"));
    assert_eq!(held(), [false, false, false, false, true, true]);

    assert_same_tree(&mount.point, &trees[2].root);
    assert_eq!(mount.figure("reads/miss_bytes"), 0);
    assert_eq!(mounter.discs().len(), 1);
}

#[test]
fn forgetting_the_mounted_disc_reads_it_afresh() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let (disc, mounter) =
        (Disc::new(&scratch, tree.sample(1), Kind::Image), Mounter::new(&scratch));
    disc.visit(&mounter, Mount::warm);
    let fetched = disc.visit(&mounter, |mount| {
        run(mounter.command("forget").arg("DISC"));
        wait_until("the disc is shown", || mount.join("film.bin").exists());
        assert_same_tree(&mount.point, &tree.root);
    });
    assert_at_least(fetched, 2 * MIB, "bytes fetched again");
}

#[test]
fn status_maps_the_cached_part_and_discs_gives_its_share() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let image = tree.file("a", 1, 8 * MIB).file("b", 2, 24 * MIB).iso("DISC");
    let mounter = Mounter::new(&scratch);
    let mount = mounter.mount(&image);
    run(opticache().arg("warm").arg(mount.join("a")));
    let map: Vec<f64> = serde_json::from_value(mount.status()["map"].take()).unwrap();
    assert!(map[1..15].iter().all(|&cell| cell == 1.0), "{map:?}");
    assert!(map[18..63].iter().all(|&cell| cell < 0.2), "{map:?}");
    mount.unmount();

    let share = mounter.discs()[0]["cached_share"].as_f64().unwrap();
    assert!((0.24..0.28).contains(&share), "a quarter is cached, not {share}");
}

#[test]
fn folder_stays_readable_when_a_second_disc_takes_its_label() {
    let scratch = Scratch::new();
    let mounter = Mounter::new(&scratch);
    let trees = ["one", "two"].map(|name| Tree::new(&scratch, name));
    warm_and_remove(&mounter, &trees[0].file("folder/file", 1, KIB).iso("SAME"));
    let shelf = mounter.shelf(&scratch.directory("shelf"));
    assert_same_tree(&only_folder(&shelf), &trees[0].root);

    warm_and_remove(&mounter, &trees[1].file("folder/file", 2, KIB).iso("SAME"));
    wait_until("both are on the shelf", || {
        let read = |name| fs::read(shelf.join(name).join("folder/file")).unwrap_or_default();
        let found: Vec<_> = names(&shelf.point).into_iter().map(read).collect();
        [1, 2].iter().all(|seed| found.contains(&contents(*seed, KIB)))
    });
}
