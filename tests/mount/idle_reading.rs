//! What a mount with no flags reads of a disc by itself. The disc lies in the simulated drive, behind a
//! loop device.

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use crate::fixture::*;
use crate::support::tree::{assert_file, assert_range, first_sector};
use crate::support::*;

/// A busy machine only makes it slower, so it always measures as slow.
const SLOW: Pace = Pace::TimesLife(2.0);
const CHUNK_BYTES: u64 = 127 * SECTOR;

struct Loaded {
    mount: Mount,
    _kernel: Option<KernelMount>,
    _device: Option<LoopDevice>,
}

/// The drive is slow until it has been timed, which keeps the tests short.
fn load(mounter: &Mounter, drive: &Drive, kind: Kind) -> Loaded {
    drive.take_counts();
    drive.set_pace(SLOW);
    let device = (kind == Kind::Image).then(|| LoopDevice::new(drive.path()));
    let kernel =
        (kind == Kind::Covered).then(|| KernelMount::disc(drive.path(), "erofs", &mounter.point));
    let source = device.as_ref().map_or(&mounter.point, |device| &device.path);
    Loaded { mount: mounter.mount(source), _kernel: kernel, _device: device }
}

fn state(mount: &Mount) -> String {
    mount.status()["idle"]["state"].as_str().unwrap().to_owned()
}

fn state_at_rest(mount: &Mount, drive: Option<&Drive>) -> String {
    wait_until("idle reading begins", || state(mount) != "waiting");
    drive.inspect(|drive| drive.set_pace(Pace::Instant));
    wait_until("the drive rests", || !["waiting", "reading"].contains(&&*state(mount)));
    state(mount)
}

for_both_kinds!(
    slow_disc_is_read_whole_and_the_next_evening_needs_no_drive,
    large_disc_gets_its_small_files_and_starts_and_is_then_left_alone,
    small_files_that_were_lost_take_the_place_of_an_unused_film,
    scratch_costs_one_failure_and_the_rest_is_read,
    look_alike_is_told_by_the_one_file_that_was_used,
    look_alike_is_told_by_what_was_never_used,
);

fn slow_disc_is_read_whole_and_the_next_evening_needs_no_drive(kind: Kind) {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "game");
    tree.sample(1).file("level.pak", 7, 9 * MIB);
    let (disc, mounter) = (Disc::new(&scratch, &tree, kind), Mounter::new(&scratch));
    let loaded = load(&mounter, &disc.drive, kind);
    assert_eq!(state_at_rest(&loaded.mount, Some(&disc.drive)), "whole");
    assert_at_most(disc.drive.bytes(), 13 * MIB + RECOGNITION_BYTES, "bytes read of 12 MiB");
    let said = run(opticache().arg("status").arg(&mounter.point));
    assert!(said.contains("resting: every file is cached"), "{said}");
    loaded.mount.unmount();
    drop((loaded._kernel, loaded._device));

    let loaded = load(&mounter, &disc.drive, kind);
    assert_same_tree(&mounter.point, &tree.root);
    assert_eq!(state_at_rest(&loaded.mount, None), "whole");
    assert_eq!(loaded.mount.figure("reads/medium_bytes"), 0);
}

fn large_disc_gets_its_small_files_and_starts_and_is_then_left_alone(kind: Kind) {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "game");
    tree.file("a.film", 7, 20 * MIB).sample(1).file("z.film", 8, 20 * MIB);
    let (disc, mounter) = (Disc::new(&scratch, &tree, kind), Mounter::new(&scratch).size("16M"));
    let loaded = load(&mounter, &disc.drive, kind);
    assert_eq!(state_at_rest(&loaded.mount, Some(&disc.drive)), "full");
    assert_at_most(disc.drive.bytes(), 16 * MIB, "bytes read for a cache of 16 MiB");
    loaded.mount.unmount();
    drop((loaded._kernel, loaded._device));

    let loaded = load(&mounter, &disc.drive, kind);
    assert_eq!(state_at_rest(&loaded.mount, None), "full");
    assert_eq!(loaded.mount.figure("reads/medium_bytes"), 0);
    loaded.mount.unmount();
    let shelf = mounter.shelf(&scratch.directory("shelf"));
    let folder = only_folder(&shelf);
    assert_same_tree(&folder.join("data"), &tree.join("data"));
    for (name, seed) in [("a.film", 7), ("z.film", 8)] {
        assert_range(&File::open(folder.join(name)).unwrap(), seed, 0, 3 * MIB);
    }
}

fn small_files_that_were_lost_take_the_place_of_an_unused_film(kind: Kind) {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "game");
    tree.file("a.film", 100, 28 * MIB);
    (0..12).for_each(|seed| _ = tree.file(format!("data/{seed}"), seed, 200 * KIB));
    let (disc, mounter) = (Disc::new(&scratch, &tree, kind), Mounter::new(&scratch));
    // The film is in use, and so is read first. The smaller cache keeps only its start.
    for (size, end) in [("64M", "whole"), ("12M", "full")] {
        let loaded = load(&mounter.size(size), &disc.drive, kind);
        assert_range(&File::open(mounter.point.join("a.film")).unwrap(), 100, 0, 4 * KIB);
        assert_eq!(state_at_rest(&loaded.mount, Some(&disc.drive)), end);
        loaded.mount.unmount();
    }
    let loaded = load(&mounter.size("12M"), &disc.drive, kind);
    assert_eq!(state_at_rest(&loaded.mount, None), "full");
    assert_same_tree(&mounter.point.join("data"), &tree.join("data"));
    assert_range(&File::open(mounter.point.join("a.film")).unwrap(), 100, 0, 2 * MIB);
    assert_eq!(loaded.mount.figure("reads/medium_bytes"), 0);
}

fn scratch_costs_one_failure_and_the_rest_is_read(kind: Kind) {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "game");
    tree.file("film", 7, 16 * MIB).file("last", 8, 2 * MIB);
    let (disc, mounter) = (Disc::new(&scratch, &tree, kind), Mounter::new(&scratch));
    let bad = first_sector(disc.drive.path(), 7) + 5 * MIB / SECTOR;
    disc.drive.scratch(bad..bad + 300);
    let loaded = load(&mounter, &disc.drive, kind);
    assert_eq!(state_at_rest(&loaded.mount, Some(&disc.drive)), "unreadable");
    assert_eq!(loaded.mount.figure("errors/medium"), 1);
    assert_at_least(
        loaded.mount.figure("disc/cached_bytes"),
        13 * MIB,
        "all but 2 MiB on each side",
    );
    disc.drive.heal();
    loaded.mount.warm();
    wait_until("the status follows", || state(&loaded.mount) == "whole");
    assert_same_tree(&mounter.point, &tree.root);
}

/// Two discs differ only in the files that `differs` picks. Of the first, `level18` is used and the
/// rest read idly. The second must give its own bytes. Says how many media the cache knows then.
fn meet_look_alikes(kind: Kind, differs: fn(u64) -> bool) -> usize {
    let scratch = Scratch::new();
    let mounter = Mounter::new(&scratch);
    let [(first, _), (second, tree)] = [0, 100].map(|shift| {
        let tree = Tree::new(&scratch, &format!("game{shift}"));
        for level in 10..50 {
            let seed = if differs(level) { level + shift } else { level };
            tree.file(format!("level{level}"), seed, 512 * KIB);
        }
        let image = if kind == Kind::Image { tree.iso("GAME") } else { tree.erofs() };
        (Drive::new(&scratch, undated(&image), Pace::Instant), tree)
    });
    let loaded = load(&mounter, &first, kind);
    assert_file(&mounter.point.join("level18"), 18, 512 * KIB);
    assert_eq!(state_at_rest(&loaded.mount, Some(&first)), "whole");
    loaded.mount.unmount();
    drop((loaded._kernel, loaded._device));

    let loaded = load(&mounter, &second, kind);
    second.set_pace(Pace::Instant);
    assert_same_tree(&mounter.point, &tree.root);
    loaded.mount.unmount();
    mounter.discs().len()
}

fn look_alike_is_told_by_the_one_file_that_was_used(kind: Kind) {
    assert_eq!(meet_look_alikes(kind, |_| false), 1);
    assert_eq!(meet_look_alikes(kind, |level| level == 18), 2);
}

fn look_alike_is_told_by_what_was_never_used(kind: Kind) {
    assert_eq!(meet_look_alikes(kind, |level| level >= 35), 2);
}

#[test]
fn reading_starts_near_the_reader_who_then_waits_for_one_short_request() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "game");
    (0..8).for_each(|level| _ = tree.file(format!("level{level}"), level + 1, 6 * MIB));
    let (disc, mounter) = (Disc::new(&scratch, &tree, Kind::Image), Mounter::new(&scratch));
    let start = |level: u64| first_sector(&tree.root.with_extension("iso"), level + 1);
    let [first, fifth, sixth] = [0, 4, 5].map(start);
    disc.drive.stall(sixth + 2500..sixth + 2501);
    let loaded = load(&mounter, &disc.drive, Kind::Image);
    assert_range(&File::open(mounter.point.join("level4")).unwrap(), 5, 0, 4 * KIB);
    disc.drive.wait_until_stuck();
    let requests = disc.drive.take_counts().requests;
    assert!(requests.iter().all(|bytes| bytes.end - bytes.start <= CHUNK_BYTES), "{requests:?}");
    let elsewhere = requests.iter().filter(|bytes| bytes.start / SECTOR < fifth);
    assert_at_most(elsewhere.map(|it| it.end - it.start).sum(), 3 * MIB, "bytes read elsewhere");
    assert_eq!(state(&loaded.mount), "reading");
    assert_at_least(loaded.mount.figure("idle/left_bytes"), 30 * MIB, "bytes left of 48 MiB");

    let mut reader = Command::new("dd");
    reader.arg(format!("if={}/level0", mounter.point.display()));
    let mut reader =
        reader.args(["of=/dev/null", "bs=1M", "skip=5", "status=none"]).spawn().unwrap();
    // It sleeps in the kernel once its request is with the daemon.
    let call = format!("/proc/{}/syscall", reader.id());
    let reads = format!("{} 0x0 ", libc::SYS_read);
    wait_until("the reader waits", || fs::read_to_string(&call).unwrap().starts_with(&reads));
    std::thread::sleep(std::time::Duration::from_millis(500));
    disc.drive.heal();
    assert!(reader.wait().unwrap().success());
    let next = disc.drive.counts().requests[1].start / SECTOR;
    assert_eq!(next, first + 5 * MIB / SECTOR);
}

#[test]
fn cache_full_of_old_discs_makes_room_but_keeps_pins_and_the_working_set() {
    let scratch = Scratch::new();
    let mounter = Mounter::new(&scratch).size("32M");
    flood(&scratch, &mounter, 64 * MIB);
    let files = Tree::new(&scratch, "work");
    files.file("pinned", 1, 2 * MIB).sample(2);
    let work = Disc::new(&scratch, &files, Kind::Image);
    let use_it = |mount: &Mount| assert_same_tree(&mount.point, &files.root);
    work.visit(&mounter, |mount| {
        mount.pin("pinned");
        use_it(mount);
    });
    work.visit(&mounter, use_it);
    // Which makes the working set older than most.
    flood(&scratch, &mounter, 16 * MIB);

    let tree = Tree::new(&scratch, "game");
    tree.sample(3).file("level.pak", 7, 9 * MIB);
    let disc = Disc::new(&scratch, &tree, Kind::Image);
    let loaded = load(&mounter, &disc.drive, Kind::Image);
    assert_eq!(state_at_rest(&loaded.mount, Some(&disc.drive)), "whole");
    loaded.mount.unmount();
    assert_at_most(work.visit(&mounter, use_it), RECOGNITION_BYTES, "bytes of the working set");
}

#[test]
fn swap_amid_idle_reading_gives_each_disc_its_own_bytes() {
    let scratch = Scratch::new();
    let discs = [1, 2].map(|seed| {
        let tree = Tree::new(&scratch, &format!("disc{seed}"));
        tree.file("film", seed, 20 * MIB).file(format!("only{seed}"), seed + 10, 5000);
        (Drive::new(&scratch, &tree.iso("INSTALL"), SLOW), tree)
    });
    let (device, mounter) = (LoopDevice::new(discs[0].0.path()), Mounter::new(&scratch));
    let mount = mounter.mount(&device.path);
    wait_until("idle reading is under way", || discs[0].0.bytes() > 6 * MIB);
    for (seed, (drive, tree)) in [(2, &discs[1]), (1, &discs[0])] {
        device.swap(drive.path());
        wait_until("the disc appears", || mount.join(format!("only{seed}")).exists());
        assert_eq!(state_at_rest(&mount, None), "whole");
        drive.take_counts();
        assert_same_tree(&mount.point, &tree.root);
        assert_eq!(drive.bytes(), 0);
    }
}

#[test]
fn neighbouring_small_files_share_a_request() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "game");
    (0..600).for_each(|number| _ = tree.file(number.to_string(), number, 3000));
    // Those alone would lie in the drive's buffer, and could measure as fast.
    tree.file("film", 600, 16 * MIB);
    let disc = Disc::new(&scratch, &tree, Kind::Image);
    let loaded = load(&Mounter::new(&scratch).flags(&["--ram", "0"]), &disc.drive, Kind::Image);
    assert_eq!(state_at_rest(&loaded.mount, Some(&disc.drive)), "whole");
    let film_start = first_sector(&tree.root.with_extension("iso"), 600) * SECTOR;
    let mut requests = disc.drive.take_counts().requests;
    requests.retain(|request| !(film_start..film_start + 16 * MIB).contains(&request.start));
    assert_at_most(requests.len() as u64, 200, "requests for 600 files");
    assert_same_tree(&loaded.mount.point, &tree.root);
    assert_eq!(disc.drive.bytes(), 0);
}

#[test]
fn disc_in_the_kernels_page_cache_still_measures_as_slow() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "game");
    tree.file("film", 7, 16 * MIB);
    let (drive, mounter) =
        (Drive::new(&scratch, &tree.erofs(), Pace::Instant), Mounter::new(&scratch));
    let kernel = KernelMount::disc(drive.path(), "erofs", &scratch.directory("kernel"));
    assert_same_tree(&kernel.point, &tree.root);
    drive.set_pace(SLOW);
    assert_eq!(state_at_rest(&mounter.mount(&kernel.point), Some(&drive)), "whole");
}

#[test]
fn warm_flag_gets_what_fits_of_a_large_disc_from_anywhere() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "game");
    tree.file("a.film", 7, 20 * MIB).sample(1);
    let mounter = Mounter::new(&scratch).size("16M").flags(&["--warm"]);
    let mount = mounter.mount(&tree.iso("GAME"));
    wait_until("the room is used", || mount.figure("disc/cached_bytes") > 10 * MIB);
    assert_eq!(state_at_rest(&mount, None), "full");
}

#[test]
fn other_sources_are_left_alone_and_status_says_why() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "game");
    tree.file("film", 7, 16 * MIB);
    let image = tree.iso("GAME");
    let drive = Drive::new(&scratch, &image, SLOW);
    let (slow, fast) = (LoopDevice::new(drive.path()), LoopDevice::new(&image));
    let share = Share::new(&scratch, &tree.root);
    let cases: [(&Path, &[&str], &str); 5] = [
        (&slow.path, &["--no-warm"], "off"),
        (drive.path(), &[], "remote"),
        (&share.point, &["--immutable"], "remote"),
        (&tree.root, &[], "changeable"),
        (&fast.path, &[], "fast"),
    ];
    let mounts = cases.iter().enumerate().map(|(number, (source, flags, _))| {
        let mounter = Mounter::new(&scratch).at(&scratch.directory(&format!("mount{number}")));
        mounter.with_caches(&[&scratch.path(&format!("cache{number}"))]).flags(flags).mount(source)
    });
    // The last is timed, and by then the others would have begun too.
    for (mount, (_, _, reason)) in mounts.collect::<Vec<_>>().iter().zip(cases).rev() {
        assert_eq!(state_at_rest(mount, None), reason);
        assert_at_most(mount.figure("disc/cached_bytes"), 256 * KIB, reason);
        assert_at_most(mount.figure("reads/medium_bytes"), 5 * MIB + 256 * KIB, reason);
    }
}
