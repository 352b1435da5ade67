//! A pin holds until it is released, whatever happens to its file or to others.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::thread;
use std::time::Duration;

use crate::fixture::*;
use crate::support::command::holds_within;
use crate::support::tree::names;
use crate::support::*;

/// Longer than the program would wait for a sync that it did not need.
const SLOW_SYNC: Duration = Duration::from_secs(8);

fn small_cache(scratch: &Scratch) -> Mounter {
    Mounter::new(scratch).size("16M")
}

/// Pushes all that is not pinned out of the cache. The shelf must still have `paths` of `source`.
#[track_caller]
fn assert_pinned(scratch: &Scratch, mounter: &Mounter, source: &Path, paths: &[&str]) {
    flood(scratch, mounter, 40 * MIB);
    let shelf = mounter.shelf(&scratch.directory("shelf"));
    let medium = names(&shelf.point).into_iter().find(|name| name != "flood").unwrap();
    for path in paths {
        assert_same_tree(&shelf.join(&medium).join(path), &source.join(path));
    }
}

#[test]
fn pinned_file_stays_pinned_however_it_is_edited() {
    const FILES: [&str; 6] = ["untouched", "rewritten", "appended", "cut", "saved", "remade"];
    // Each file by a rule of its own, then all by that of the root.
    for pinned in [&FILES[..], &[""]] {
        let scratch = Scratch::new();
        let (tree, mounter) = (Tree::new(&scratch, "source"), small_cache(&scratch));
        for (seed, name) in (1..).zip(FILES) {
            tree.file(name, seed, MIB);
        }
        let mount = mounter.mount(&tree.root);
        pinned.iter().for_each(|path| mount.pin(path));
        shell(
            &mount.point,
            "new() { head -c 600000 /dev/urandom; }
             new >rewritten; new >>appended; truncate -s 500000 cut
             new >saved.new; mv saved.new saved; rm remade; new >remade",
        );
        mount.unmount();
        assert_pinned(&scratch, &mounter, &tree.root, &FILES);
    }
}

#[test]
fn pin_made_during_a_slow_sync_outlasts_it() {
    let scratch = Scratch::new();
    let (tree, mounter) = (Tree::new(&scratch, "stick"), small_cache(&scratch));
    let stick = Share::new(&scratch, &tree.root);
    let mount = mounter.mount(&stick.point);
    stick.set(|now| now.holding_syncs = true);
    fs::write(mount.join("film"), contents(1, 4 * MIB)).unwrap();
    stick.wait_until_stuck();
    thread::scope(|scope| {
        let pinning = scope.spawn(|| mount.pin("film"));
        // Making the pin wait for the sync is right too.
        holds_within(SLOW_SYNC, || pinning.is_finished());
        stick.set(|now| now.holding_syncs = false);
    });
    mount.unmount();
    assert_pinned(&scratch, &mounter, &tree.root, &["film"]);
}

#[test]
fn pinned_file_written_just_before_unmounting_is_whole_after_a_slow_sync() {
    let scratch = Scratch::new();
    let (tree, mounter) = (Tree::new(&scratch, "stick"), small_cache(&scratch));
    let stick = Share::new(&scratch, &tree.file("notes", 1, MIB).root);
    let mount = mounter.mount(&stick.point);
    mount.pin("notes");
    stick.set(|now| now.holding_syncs = true);
    let file = File::options().write(true).open(mount.join("notes")).unwrap();
    file.write_all_at(&contents(2, 300 * KIB), 100 * KIB).unwrap();
    drop(file);
    thread::scope(|scope| {
        let unmounting = scope.spawn(|| mount.unmount());
        stick.wait_until_stuck();
        holds_within(SLOW_SYNC, || unmounting.is_finished());
        stick.set(|now| now.holding_syncs = false);
    });
    assert_pinned(&scratch, &mounter, &tree.root, &["notes"]);
}

#[test]
fn write_to_a_file_that_shares_data_with_a_pinned_disc_leaves_the_disc_whole() {
    let scratch = Scratch::new();
    let (source, disc) = (scratch.directory("source"), Tree::new(&scratch, "disc"));
    // Runs of zeros are stored once, however many files hold them.
    fs::write(source.join("machine.img"), vec![0; 10 * MIB as usize]).unwrap();
    fs::write(disc.join("padding"), vec![0; 30 * MIB as usize]).unwrap();
    let mounter = Mounter::new(&scratch);
    let visit = |source: &Path, action: fn(&Mount)| {
        let mount = mounter.mount(source);
        action(&mount);
        mount.unmount();
    };
    let pinned_bytes = || {
        let game = mounter.discs().into_iter().find(|disc| disc["label"] == "GAME").unwrap();
        game["pinned_bytes"].as_u64().unwrap()
    };
    visit(&source, Mount::warm);
    visit(&disc.iso("GAME"), |mount| mount.pin(""));
    let before = pinned_bytes();

    visit(&source, |mount| {
        let file = File::options().write(true).open(mount.join("machine.img")).unwrap();
        file.write_all_at(b"x", 100_000).unwrap();
    });
    assert_eq!(pinned_bytes(), before);
    assert_same_tree(&mounter.shelf(&mounter.point).join("GAME"), &disc.root);
}

#[test]
fn unpinning_one_file_keeps_the_pins_of_a_renamed_folder() {
    let scratch = Scratch::new();
    let (tree, mounter) = (Tree::new(&scratch, "source"), small_cache(&scratch));
    tree.file("photos/kept", 1, 4 * MIB).file("released", 2, 2 * MIB).file("other", 3, MIB);
    let mount = mounter.mount(&tree.root);
    mount.pin("");
    fs::rename(mount.join("photos"), mount.join("album")).unwrap();
    mount.unpin("released");
    mount.unmount();

    let pinned_bytes = mounter.discs()[0]["pinned_bytes"].as_u64().unwrap();
    assert_at_least(pinned_bytes, 5 * MIB, "bytes still pinned");
    assert_at_most(pinned_bytes, 6 * MIB, "bytes still pinned");
    assert_pinned(&scratch, &mounter, &tree.root, &["album", "other"]);
}

#[test]
fn raw_image_is_pinned_and_released_without_harm_to_files_pinned_by_name() {
    let scratch = Scratch::new();
    let (tree, mounter) = (Tree::new(&scratch, "disc"), small_cache(&scratch));
    let image = tree.file("kept", 1, MIB).file("other", 2, 2 * MIB).iso("DISC");
    let raw = || mounter.flags(&["--raw"]).mount(&image);
    let mount = raw();
    mount.pin("disc.iso");
    mount.unmount();
    let mount = mounter.mount(&image);
    mount.pin("kept");
    mount.unmount();

    let mount = raw();
    run(opticache().arg("unpin").arg(mount.join("disc.iso")));
    assert_at_most(mount.figure("disc/pinned_bytes"), 3 * MIB / 2, "bytes still pinned");
    mount.unmount();
    assert_pinned(&scratch, &mounter, &tree.root, &["kept"]);
}

#[test]
fn data_stays_cached_when_the_only_hard_link_that_the_mount_knows_is_removed() {
    let scratch = Scratch::new();
    let (tree, mounter) = (Tree::new(&scratch, "source"), small_cache(&scratch));
    shell(&tree.file("pinned", 1, 2 * MIB).root, "mkdir other; ln pinned other/link");
    let mount = mounter.mount(&tree.root);
    mount.pin("pinned");
    let fetched_bytes = mount.figure("reads/medium_bytes");
    fs::remove_file(mount.join("pinned")).unwrap();

    let shelf = mounter.shelf(&scratch.directory("shelf"));
    let medium = only_folder(&shelf);
    wait_until("the link is whole", || {
        !medium.join("pinned").exists() && fs::read(medium.join("other/link")).is_ok()
    });
    assert_eq!(mount.figure("reads/medium_bytes"), fetched_bytes);
    shelf.unmount();
    mount.pin("other/link");
    mount.unmount();
    assert_pinned(&scratch, &mounter, &tree.root, &["other/link"]);
}

#[test]
fn pins_follow_what_another_machine_renamed_on_a_stick() {
    let scratch = Scratch::new();
    let (tree, mounter) = (Tree::new(&scratch, "stick"), small_cache(&scratch));
    tree.file("film", 1, MIB).file("photos/one", 2, 5000).file("work/deep/notes", 3, 7000);
    let stick = stick(&scratch, &tree);
    let mount = mounter.mount(&stick.point);
    ["film", "photos", "work/deep/notes"].into_iter().for_each(|path| mount.pin(path));
    mount.unmount();

    shell(&tree.root, "mv film classic; mv photos album; seq 9 >album/two; mv work done");
    let moved = ["classic", "album/one", "album/two", "done/deep/notes"];
    let (mount, shelf) = (mounter.mount(&stick.point), mounter.shelf(&scratch.directory("shelf")));
    wait_until("all is fetched unasked", || {
        moved.iter().all(|path| fs::read(only_folder(&shelf).join(path)).is_ok())
    });
    shelf.unmount();
    mount.unmount();
    assert_pinned(&scratch, &mounter, &tree.root, &moved);
}

#[test]
fn copy_with_the_same_times_does_not_take_the_pin_of_a_folder_renamed_elsewhere() {
    let scratch = Scratch::new();
    let (tree, mounter) = (Tree::new(&scratch, "stick"), small_cache(&scratch));
    tree.file("photos/one", 1, 5000).file("photos/two", 2, 7000);
    shell(&tree.root, "cp -a photos spare");
    let stick = stick(&scratch, &tree);
    let mount = mounter.mount(&stick.point);
    mount.pin("photos");
    mount.unmount();

    shell(&tree.root, "mv photos album");
    let (mount, shelf) = (mounter.mount(&stick.point), mounter.shelf(&scratch.directory("shelf")));
    wait_until("it is fetched unasked", || {
        ["album/one", "album/two"].iter().all(|it| fs::read(only_folder(&shelf).join(it)).is_ok())
    });
    shelf.unmount();
    mount.unmount();
    assert_pinned(&scratch, &mounter, &tree.root, &["album"]);
}

fn wait_until_pinned_bytes(mount: &Mount, range: std::ops::Range<u64>) {
    wait_until(&format!("{range:?} bytes are pinned, and none missing"), || {
        range.contains(&mount.figure("disc/pinned_bytes"))
            && mount.figure("disc/missing_pinned_bytes") == 0
    });
}

/// Returns once the mount follows outside changes with its pins: it has released an old version.
fn wait_until_following(mount: &Mount, tree: &Tree) {
    let before = mount.figure("disc/pinned_bytes");
    tree.file("probe", 99, 2 * MIB);
    mount.pin("probe");
    tree.file("probe", 98, 1);
    wait_until_pinned_bytes(mount, 0..before + MIB);
}

#[test]
fn pin_follows_a_folder_that_is_put_into_a_new_one_and_made_again() {
    for waits in [false, true] {
        let scratch = Scratch::new();
        let (tree, mounter) = (Tree::new(&scratch, "source"), small_cache(&scratch));
        let mount = mounter.mount(&tree.file("photos/one", 1, MIB).root);
        mount.pin("photos");
        wait_until_following(&mount, &tree);
        shell(&tree.root, "mkdir -p archive/old; mv photos archive/old; mkdir photos");
        if waits {
            wait_until_following(&mount, &tree);
        }
        mount.unmount();
        assert_pinned(&scratch, &mounter, &tree.root, &["archive"]);
    }
}

#[test]
fn file_moved_out_of_a_pinned_folder_just_before_a_kill_stays_pinned_among_many_pins() {
    let scratch = Scratch::new();
    let (tree, mounter) = (Tree::new(&scratch, "source"), small_cache(&scratch));
    shell(&tree.file("kept/inner/film", 1, MIB).root, "mkdir many; touch many/{1..300}");
    let mut mount = mounter.mount(&tree.root);
    let many = (1..=300).map(|number| mount.join(format!("many/{number}")));
    run(opticache().args(["warm", "--pin"]).args(many).arg(mount.join("kept")));
    fs::rename(mount.join("kept/inner"), mount.join("out")).unwrap();
    mount.kill();
    drop(mount);

    let mount = mounter.mount(&tree.root);
    wait_until_following(&mount, &tree);
    mount.unmount();
    assert_pinned(&scratch, &mounter, &tree.root, &["out"]);
}

#[test]
fn released_name_that_is_removed_outside_is_pinned_with_its_folder_when_it_returns() {
    let scratch = Scratch::new();
    let (tree, mounter) = (Tree::new(&scratch, "source"), small_cache(&scratch));
    let mount = mounter.mount(&tree.file("kept/film", 1, KIB).root);
    mount.pin("kept");
    mount.unpin("kept/film");
    fs::remove_file(tree.join("kept/film")).unwrap();
    wait_until_following(&mount, &tree);
    tree.file("kept/film", 2, MIB);
    wait_until_pinned_bytes(&mount, MIB..2 * MIB);
}

#[test]
fn pinned_name_can_be_released_after_its_file_has_gone() {
    let scratch = Scratch::new();
    let (tree, mounter) = (Tree::new(&scratch, "source"), small_cache(&scratch));
    let mount = mounter.mount(&tree.file("folder/film", 1, MIB).root);
    mount.pin("folder/film");
    fs::remove_dir_all(mount.join("folder")).unwrap();
    let mistyped = opticache().arg("unpin").arg(mount.join("folder/flim")).output().unwrap();
    assert!(!mistyped.status.success());
    assert!(String::from_utf8_lossy(&mistyped.stderr).contains("flim: No such file"));

    mount.unpin("folder/film");
    shell(&mount.point, "mkdir folder; seq 100000 >folder/film");
    mount.unmount();
    assert_eq!(mounter.discs()[0]["pinned_bytes"], 0);
}

#[test]
fn folder_that_may_not_be_listed_does_not_keep_old_versions_pinned() {
    let scratch = Scratch::new();
    let (tree, mounter) = (Tree::new(&scratch, "stick"), small_cache(&scratch));
    let stick = Share::new(&scratch, &tree.file("kept/film", 1, 2 * MIB).root);
    stick.set(|now| now.unlistable = Some("lost+found"));
    let mount = mounter.mount(&stick.point);
    mount.pin("kept");
    shell(&tree.root, "mkdir kept/lost+found; seq 9 >kept/film");
    shell(&mount.point, "ls kept");
    wait_until_pinned_bytes(&mount, 1..MIB);
}

#[test]
fn pin_follows_a_file_on_a_stick_whose_name_was_given_to_another() {
    let scratch = Scratch::new();
    let (tree, mounter) = (Tree::new(&scratch, "stick"), small_cache(&scratch));
    let stick = stick(&scratch, tree.file("log", 1, MIB).file("up/in/film", 2, 2 * MIB));
    let mount = mounter.mount(&stick.point);
    ["log", "up/in/film"].into_iter().for_each(|path| mount.pin(path));
    mount.unmount();

    shell(&tree.root, "mv log log.1; seq 9 >log; mv up old; mkdir -p up/in; seq 7 >up/in/film");
    let mount = mounter.mount(&stick.point);
    let shelf = mounter.shelf(&scratch.directory("shelf"));
    let kept = ["log", "log.1", "old/in/film", "up/in/film"];
    wait_until("all is fetched unasked", || {
        kept.iter().all(|path| {
            fs::read(only_folder(&shelf).join(path)).ok() == fs::read(tree.join(path)).ok()
        })
    });
    shelf.unmount();
    mount.unmount();
    assert_pinned(&scratch, &mounter, &tree.root, &kept);
}

#[test]
fn new_link_in_a_pinned_folder_is_fetched_although_the_name_that_the_mount_knows_is_removed() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    let mount = small_cache(&scratch).mount(&tree.file("kept/old", 1, 1).file("new", 2, MIB).root);
    mount.pin("kept");
    fs::hard_link(tree.join("new"), tree.join("kept/link")).unwrap();
    fs::remove_file(mount.join("new")).unwrap();
    wait_until("the link is fetched unasked", || mount.figure("disc/pinned_bytes") >= MIB);
}
