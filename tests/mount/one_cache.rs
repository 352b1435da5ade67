//! Several mounts on one cache file.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::thread;
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::fixture::*;
use crate::support::tree::{assert_file, drop_pages, first_sector, names};
use crate::support::*;

fn signal(mount: &Mount, signal: Signal) {
    kill(Pid::from_raw(mount.pid() as i32), signal).unwrap();
}

fn beside(scratch: &Scratch, name: &str) -> Mounter {
    Mounter::new(scratch).at(&scratch.directory(name)).flags(&["--no-warm"])
}

fn three_files(scratch: &Scratch, name: &str, first_seed: u64) -> Tree {
    let tree = Tree::new(scratch, name);
    tree.file("a", first_seed, MIB).file("b", first_seed + 1, MIB).file("c", first_seed + 2, MIB);
    tree
}

/// Their sizes tell which of them are pinned.
fn unequal_files(scratch: &Scratch) -> Tree {
    let tree = Tree::new(scratch, "medium");
    tree.file("a", 1, MIB).file("b", 2, 2 * MIB).file("c", 3, 4 * MIB);
    tree
}

/// After another mount has set the bits by the record.
fn pinned_mebibytes(scratch: &Scratch, source: &Path) -> u64 {
    let mount = beside(scratch, "last").mount(source);
    mount.warm();
    assert_eq!(mount.figure("disc/missing_pinned_bytes"), 0);
    mount.figure("disc/pinned_bytes") / MIB
}

#[test]
fn disc_that_was_read_in_one_drive_is_cached_in_the_other() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let image = tree.sample(1).iso("DISC");
    let drives = [(); 2].map(|()| Drive::new(&scratch, &image, Pace::Instant));
    let first = beside(&scratch, "first").mount(drives[0].path());
    let second = beside(&scratch, "second").mount(drives[1].path());
    first.warm();
    drives[1].take_counts();
    assert_same_tree(&second.point, &tree.root);
    assert_eq!((drives[1].bytes(), second.figure("reads/misses")), (0, 0));
    assert_at_least(second.figure("reads/file_hit_bytes"), MIB, "hits of the second");
    assert_at_most(second.figure("cache/stored_bytes"), 64 * KIB, "stored by the second");
    assert_at_least(first.figure("cache/stored_bytes"), MIB, "stored by the first");
    assert_eq!(first.figure("reads/file_hit_bytes"), 0);
    assert_eq!(Mounter::new(&scratch).discs().len(), 1);
}

#[test]
fn mounts_that_start_at_once_share_one_file_and_one_record_of_their_source() {
    let scratch = Scratch::new();
    let tree = three_files(&scratch, "folder", 1);
    let sources = [tree.iso("DISC"), tree.root.clone()];
    let mounters = [0, 1, 2, 3, 4, 5].map(|number| beside(&scratch, &number.to_string()));
    let mounts: Vec<Mount> = thread::scope(|scope| {
        let pairs = mounters.iter().zip(sources.iter().cycle());
        let starting: Vec<_> = pairs.map(|(it, source)| scope.spawn(|| it.mount(source))).collect();
        starting.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    mounts.iter().for_each(|mount| assert_same_tree(&mount.point, &tree.root));
    assert_eq!(mounters[0].discs().len(), 2);
    assert_eq!(mounts.iter().filter(|mount| mount.log().contains("created the cache")).count(), 1);
}

#[test]
fn the_rest_go_on_storing_however_the_first_ends() {
    let scratch = Scratch::new();
    let trees =
        [0, 1, 2, 3].map(|number| three_files(&scratch, &format!("tree{number}"), number * 10));
    let mount = |(number, tree): (usize, &Tree)| {
        beside(&scratch, &number.to_string()).mount(&tree.iso(&format!("DISC{number}")))
    };
    let mut mounts: Vec<Mount> = trees.iter().enumerate().map(mount).collect();
    let ends: [fn(Mount); 3] = [
        Mount::unmount,
        |mut it| it.kill(),
        |it| {
            signal(&it, Signal::SIGTERM);
            wait_until("it is unmounted", || !it.is_mounted());
        },
    ];
    for (end, name) in ends.into_iter().zip(["a", "b", "c"]) {
        // The cache file names the one that writes it.
        let header = fs::read(scratch.path("cache")).unwrap()[4104..5128].to_vec();
        let is_leader =
            |it: &Mount| header.starts_with(format!("{}\0", it.point.display()).as_bytes());
        end(mounts.remove(mounts.iter().position(is_leader).unwrap()));
        mounts.iter().for_each(|mount| mount.pin(name));
    }
    let last = mounts.remove(0);
    let number: usize = last.point.file_name().unwrap().to_str().unwrap().parse().unwrap();
    assert_eq!((last.figure("errors/cache_io"), last.figure("errors/cache_damage")), (0, 0));
    last.unmount();
    let shelf = Mounter::new(&scratch).shelf(&scratch.directory("shelf"));
    assert_same_tree(&shelf.join(format!("DISC{number}")), &trees[number].root);
}

#[test]
fn stalled_drive_of_the_first_mount_holds_up_no_other() {
    let scratch = Scratch::new();
    let (stalling, other) =
        (three_files(&scratch, "stalling", 1), three_files(&scratch, "other", 10));
    let image = stalling.iso("STALLING");
    let drive = Drive::new(&scratch, &image, Pace::Instant);
    let first = beside(&scratch, "first").mount(drive.path());
    let sector = first_sector(&image, 2);
    drive.stall(sector..sector + 1);
    thread::scope(|scope| {
        scope.spawn(|| assert_file(&first.join("b"), 2, MIB));
        drive.wait_until_stuck();
        let second = beside(&scratch, "second").mount(&other.iso("OTHER"));
        second.pin("");
        assert_same_tree(&second.point, &other.root);
        second.unmount();
        drive.heal();
    });
}

#[test]
fn writes_made_while_the_first_is_stopped_and_then_killed_are_never_undone() {
    let scratch = Scratch::new();
    let tree = three_files(&scratch, "stick", 1);
    let stick = stick(&scratch, &tree);
    let mut first = beside(&scratch, "first").mount(&three_files(&scratch, "other", 10).root);
    let mounter = beside(&scratch, "second").flags(&["--ram", "0"]);
    let second = mounter.mount(&stick.point);
    second.warm();
    signal(&first, Signal::SIGSTOP);

    let hits = second.figure("reads/file_hit_bytes");
    assert_file(&second.join("c"), 3, MIB);
    assert_eq!(second.figure("reads/file_hit_bytes"), hits + MIB);
    let file = File::options().write(true).open(second.join("a")).unwrap();
    let modified = file.metadata().unwrap().modified().unwrap();
    file.write_all_at(&contents(7, 100 * KIB), 300 * KIB).unwrap();
    let assert_right = |mount: &Mount| {
        ["a", "b", "c"].iter().for_each(|name| drop_pages(&File::open(mount.join(name)).unwrap()));
        assert_same_tree(&mount.point, &tree.root);
    };
    assert_right(&second);
    // These leave no trace in a file's version, and so wait for the cache file.
    thread::scope(|scope| {
        scope.spawn(move || file.set_modified(modified).unwrap());
        scope.spawn(|| shell(&second.point, "mv b spare; mv c b; mv spare c"));
        thread::sleep(Duration::from_millis(300));
        first.kill();
    });
    second.pin("c");
    assert_right(&second);
    second.unmount();
    assert_right(&mounter.mount(&stick.point));
}

fn assert_pins_of_two_mounts_add_up(scratch: &Scratch, source: &Path) {
    let [first, second] = ["first", "second"].map(|name| beside(scratch, name).mount(source));
    first.pin("");
    second.unpin("");
    assert_eq!(first.figure("disc/pinned_bytes") + first.figure("disc/missing_pinned_bytes"), 0);
    thread::scope(|scope| {
        scope.spawn(|| first.pin("a"));
        scope.spawn(|| second.pin("b"));
    });
    second.pin("c");
    first.unpin("b");
    // Each marks by its rules once more, which must not bring back or drop the other's.
    for mount in [second, first] {
        mount.warm();
        mount.unmount();
    }
    assert_eq!(pinned_mebibytes(scratch, source), 1 + 4);
    // The record has both pins, and not only their bits.
    let mount = beside(scratch, "first").mount(source);
    mount.unpin("c");
    assert_eq!(mount.figure("disc/pinned_bytes") / MIB, 1);
}

#[test]
fn pins_made_through_two_mounts_of_a_disc_add_up() {
    let scratch = Scratch::new();
    assert_pins_of_two_mounts_add_up(&scratch, &unequal_files(&scratch).iso("DISC"));
}

#[test]
fn pins_made_through_two_mounts_of_a_folder_add_up() {
    let scratch = Scratch::new();
    assert_pins_of_two_mounts_add_up(&scratch, &unequal_files(&scratch).root);
}

#[test]
fn pin_outlasts_changes_through_another_mount_of_its_folder() {
    let scratch = Scratch::new();
    let tree = unequal_files(&scratch);
    let [first, second] = ["first", "second"].map(|name| beside(&scratch, name).mount(&tree.root));
    first.pin("a");
    first.unmount();
    shell(&second.point, "rm c; mv a c; cp b a");
    second.unmount();
    assert_eq!(pinned_mebibytes(&scratch, &tree.root), 1);
}

#[test]
fn forgetting_reaches_the_mount_that_shows_the_disc() {
    let scratch = Scratch::new();
    let (kept, secret) = (three_files(&scratch, "kept", 1), three_files(&scratch, "secret", 10));
    let mounter = beside(&scratch, "first");
    let first = mounter.mount(&kept.iso("KEPT"));
    let second = beside(&scratch, "second").mount(&secret.iso("SECRET"));
    first.warm();
    second.pin("");
    assert_file(&second.join("a"), 10, MIB);
    run(mounter.command("forget").arg("SECRET"));
    assert_eq!(second.figure("ram/used_bytes"), 0);
    assert_same_tree(&second.point, &secret.root);
    first.unmount();
    assert_same_tree(&second.point, &secret.root);
    second.unmount();
    assert_eq!(position_in(&mounter.caches[0], 10), None);
    assert_eq!(names(&mounter.shelf(&scratch.directory("shelf")).point), ["KEPT"]);
}

/// With its image deleted, a loop device is known by its contents alone, as a drive is.
fn drive_with(image: &Path, name: &str) -> LoopDevice {
    let copy = image.with_file_name(name);
    fs::copy(image, &copy).unwrap();
    let device = LoopDevice::new(&copy);
    fs::remove_file(copy).unwrap();
    device
}

#[test]
fn patched_copy_beside_its_original_is_not_served_what_is_read_of_that_later() {
    let scratch = Scratch::new();
    let (original, patched) =
        (three_files(&scratch, "original", 1), three_files(&scratch, "patched", 1));
    patched.file("c", 20, MIB);
    let images = [&original, &patched].map(|tree| tree.iso("TWIN"));
    let drives = [drive_with(&images[0], "one"), drive_with(&images[1], "two")];
    let first = beside(&scratch, "first").flags(&["--admit", "always"]).mount(&drives[0].path);
    assert_file(&first.join("a"), 1, MIB);
    let second = beside(&scratch, "second").mount(&drives[1].path);
    assert_file(&second.join("b"), 2, MIB);
    first.warm();
    assert_same_tree(&second.point, &patched.root);
    assert_same_tree(&first.point, &original.root);
}

#[test]
fn second_copy_of_a_disc_shares_its_record_once_that_is_whole_or_has_left() {
    let scratch = Scratch::new();
    let tree = three_files(&scratch, "disc", 1);
    let image = tree.iso("DISC");
    let drives = ["one", "two"].map(|name| drive_with(&image, name));
    let mounters = ["first", "second"].map(|name| beside(&scratch, name));
    let first = mounters[0].mount(&drives[0].path);
    first.pin("a");
    first.unmount();
    let second = mounters[1].mount(&drives[1].path);
    second.warm();
    let first = mounters[0].mount(&drives[0].path);
    assert_same_tree(&first.point, &tree.root);
    assert_eq!((first.figure("reads/misses"), mounters[0].discs().len()), (0, 1));
}

#[test]
fn what_one_mount_trusts_is_not_left_to_undo_the_change_of_another() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "folder");
    shell(&tree.root, "mkdir d; echo old >d/f; sleep 0.1");
    let mounters = ["first", "second"].map(|name| beside(&scratch, name).flags(&["--trust", "1h"]));
    let mounts = mounters.each_ref().map(|mounter| mounter.mount(&tree.root));
    for mount in mounts.iter().chain(&mounts) {
        assert_eq!(shell(&mount.point, "cat d/f; sleep 0.3"), "old\n");
    }
    shell(&mounts[0].point, "mv d d.old; mkdir d; echo new >d/f");
    mounts.into_iter().for_each(Mount::unmount);
    assert_eq!(shell(&mounters[0].mount(&tree.root).point, "cat d/f"), "new\n");
}

#[test]
fn while_the_first_is_stopped_a_mount_and_a_pin_are_refused_and_leave_nothing() {
    let scratch = Scratch::new();
    let image = three_files(&scratch, "disc", 1).iso("DISC");
    let [first, second] = ["first", "second"].map(|name| beside(&scratch, name).mount(&image));
    signal(&first, Signal::SIGSTOP);
    let mut pin = opticache();
    pin.args(["warm", "--pin"]).arg(&second.point);
    for mut command in [beside(&scratch, "third").mount_command(&image), pin] {
        let output = command.output().unwrap();
        assert!(String::from_utf8_lossy(&output.stderr).contains("let it go on"), "{output:?}");
    }
    signal(&first, Signal::SIGCONT);
    assert_eq!(second.figure("disc/missing_pinned_bytes") + second.figure("disc/pinned_bytes"), 0);
}

#[test]
fn mount_that_asks_for_another_size_does_not_wait_for_one_with_a_control_character_in_its_path() {
    let scratch = Scratch::new();
    let (mounter, source) = (Mounter::new(&scratch), scratch.directory("source"));
    let first = mounter.at(&scratch.directory("fir\u{1}st")).mount(&source);
    std::thread::scope(|scope| {
        let second = scope.spawn(|| mounter.size("32M").mount(&source));
        // Half of what a holder that is on its way out is given.
        let has_started = command::holds_within(command::PATIENCE / 2, || second.is_finished());
        first.unmount();
        let log = second.join().unwrap().log();
        assert!(has_started && log.contains("stays at"), "{log}");
    });
}
