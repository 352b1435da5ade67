//! A known disc shows its root while its samples are taken. A stalled drive holds the samples up for
//! as long as a test needs.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::fixture::*;
use crate::support::tree::{assert_file, assert_range, first_sector, names, read_range};
use crate::support::*;

const FILM_BYTES: u64 = 2 * MIB;
const LEVEL_BYTES: u64 = 128 * KIB;

type Master = fn(&Tree) -> PathBuf;
const ROCK_RIDGE: Master = |tree| tree.iso_with("GAME", &["-R"]);
const JOLIET: Master = |tree| tree.iso_with("GAME", &["--norock", "-J"]);
const UDF: Master = |tree| tree.udf("GAME");

/// Games of one master share a fingerprint, whatever their seeds.
struct Game {
    tree: Tree,
    image: PathBuf,
    drive: Drive,
    seed: u64,
}

impl Game {
    fn new(scratch: &Scratch, seed: u64, master: Master) -> Self {
        let tree = Tree::new(scratch, &format!("game{seed}"));
        tree.file("film", seed, FILM_BYTES).file("data/level", seed + 10, LEVEL_BYTES);
        fs::hard_link(tree.join("film"), tree.join("data/reel")).unwrap();
        let image = master(&tree);
        Self { drive: Drive::new(scratch, undated(&image), Pace::Instant), tree, image, seed }
    }

    fn cache(&self, mounter: &Mounter) {
        let device = LoopDevice::new(self.drive.path());
        let mount = mounter.mount(&device.path);
        mount.warm();
        mount.unmount();
    }

    /// Some samples lie in the middle of the film, and nothing else that recognition reads.
    fn stall_samples(&self) {
        let (start, sectors) = (first_sector(&self.image, self.seed), FILM_BYTES / SECTOR);
        self.drive.stall(start + sectors / 8..start + sectors * 7 / 8);
    }

    /// For a look-alike, whose first sample ends the comparison.
    fn stall_all_data(&self) {
        self.drive.stall(self.first_data_sector()..u64::MAX / SECTOR);
    }

    fn first_data_sector(&self) -> u64 {
        first_sector(&self.image, self.seed).min(first_sector(&self.image, self.seed + 10))
    }

    /// Opens a file and enters a folder while the samples are stalled, and reads both. Neither read
    /// may end before the samples do.
    fn use_early(&self, root: &Path) {
        self.drive.wait_until_stuck();
        assert_eq!(fs::metadata(root.join("film")).unwrap().len(), FILM_BYTES);
        let (film, folder) = (File::open(root.join("film")).unwrap(), root.join("data"));
        let numbers = || ["film", "data"].map(|name| fs::metadata(root.join(name)).unwrap().ino());
        let (early_numbers, seed) = (numbers(), self.seed);
        let readers = [
            thread::spawn(move || assert_range(&film, seed, 0, FILM_BYTES)),
            thread::spawn(move || {
                assert_eq!(shell(&folder, "ls; basename $(env pwd -P)"), "level\nreel\ndata\n");
                assert_file(&folder.join("level"), seed + 10, LEVEL_BYTES);
            }),
        ];
        thread::sleep(Duration::from_millis(100));
        assert!(!readers.iter().any(JoinHandle::is_finished), "served before the samples");
        self.drive.heal();
        readers.into_iter().for_each(|reader| reader.join().unwrap());
        assert_eq!(numbers(), early_numbers);
        assert_same_tree(root, &self.tree.root);
    }
}

/// Idle reading could reach a stalled sector before the samples do.
fn mounter(scratch: &Scratch) -> Mounter {
    Mounter::new(scratch).flags(&["--no-warm"])
}

/// Ends a stall when a test fails, or nothing above the drive could be taken down.
struct Healing<'a>(&'a Drive);

impl Drop for Healing<'_> {
    fn drop(&mut self) {
        self.0.heal();
    }
}

#[track_caller]
fn assert_nothing_is_read_twice(drive: &Drive, end_sector: u64) {
    let mut requests = drive.take_counts().requests;
    requests.retain(|request| request.start < end_sector * SECTOR);
    requests.sort_by_key(|request| request.start);
    assert!(!requests.is_empty());
    assert!(requests.is_sorted_by(|one, next| one.end <= next.start), "{requests:?}");
}

#[test]
fn mount_returns_with_the_root_and_all_beneath_it_waits_for_the_samples() {
    for master in [ROCK_RIDGE, JOLIET, UDF] {
        let scratch = Scratch::new();
        let (game, mounter) = (Game::new(&scratch, 1, master), mounter(&scratch));
        game.cache(&mounter);
        let device = LoopDevice::new(game.drive.path());
        game.stall_samples();
        game.drive.take_counts();
        let mount = mounter.mount(&device.path);
        let _healing = Healing(&game.drive);
        assert_eq!(names(&mount.point), ["data", "film"]);
        game.use_early(&mount.point);
        assert_eq!(mount.figure("reads/medium_bytes"), 0);
        let requests = game.drive.counts().requests;
        let first_data = game.first_data_sector() * SECTOR;
        let samples = requests.iter().filter(|it| it.start >= first_data);
        assert_at_least(samples.clone().count() as u64, 12, "samples of data");
        assert!(samples.map(|it| it.start).is_sorted(), "{requests:?}");
    }
}

#[test]
fn look_alike_gives_its_own_bytes_to_those_who_came_early() {
    let scratch = Scratch::new();
    let mounter = mounter(&scratch);
    let games = [1, 2, 3].map(|seed| Game::new(&scratch, seed, ROCK_RIDGE));
    games[0].cache(&mounter);
    // It is new beside one candidate and beside two, and then one of three.
    for game in [&games[1], &games[2], &games[0]] {
        let device = LoopDevice::new(game.drive.path());
        game.stall_all_data();
        let mount = mounter.mount(&device.path);
        let _healing = Healing(&game.drive);
        game.use_early(&mount.point);
        mount.warm();
        mount.unmount();
    }
    assert_eq!(mounter.discs().len(), 3);
}

/// Of the same size as a game, as a loop device demands.
fn other_disc(scratch: &Scratch, game: &Game) -> PathBuf {
    let image = Tree::new(scratch, "other").file("other", 9, KIB).iso("OTHER");
    let size_bytes = fs::metadata(&game.image).unwrap().len();
    File::options().write(true).open(&image).unwrap().set_len(size_bytes).unwrap();
    image
}

fn swap(device: &LoopDevice, mount: &Mount, image: &Path, (comes, goes): (&str, &str)) {
    device.swap(image);
    wait_until("the disc appears", || mount.join(comes).exists());
    wait_until("the old name goes", || !mount.join(goes).exists());
}

/// A child of another test holds copies of our descriptors until it has started its program.
fn wait_until_nothing_is_open(mount: &Mount) {
    let entries = |folder: PathBuf| fs::read_dir(folder).into_iter().flatten().flatten();
    wait_until("no process has a file of the mount open", || {
        let mut open = entries("/proc".into()).flat_map(|it| entries(it.path().join("fd")));
        !open.any(|it| it.path().read_link().is_ok_and(|file| file.starts_with(&mount.point)))
    });
}

#[test]
fn returning_disc_shows_its_root_early_and_a_look_alike_gets_none_of_its_pages() {
    let scratch = Scratch::new();
    let [game, twin] = [1, 2].map(|seed| Game::new(&scratch, seed, ROCK_RIDGE));
    let (other, device) = (other_disc(&scratch, &game), LoopDevice::new(game.drive.path()));
    let mount = mounter(&scratch).mount(&device.path);
    let _healing = Healing(&game.drive);
    mount.warm();
    let numbers = || shell(&mount.point, "find . -printf '%i %p\\n' | sort");
    let first_numbers = numbers();

    swap(&device, &mount, &other, ("other", "film"));
    game.stall_samples();
    swap(&device, &mount, game.drive.path(), ("film", "other"));
    game.use_early(&mount.point);
    assert_eq!(numbers(), first_numbers);

    wait_until_nothing_is_open(&mount);
    swap(&device, &mount, &other, ("other", "film"));
    let _healing = Healing(&twin.drive);
    twin.stall_all_data();
    swap(&device, &mount, twin.drive.path(), ("film", "other"));
    twin.use_early(&mount.point);

    // The kernel keeps the pages of these, and would serve them under the same numbers.
    let held = ["film", "data/level"].map(|path| File::open(mount.join(path)).unwrap());
    swap(&device, &mount, &other, ("other", "film"));
    swap(&device, &mount, game.drive.path(), ("film", "other"));
    assert_same_tree(&mount.point, &game.tree.root);
    assert_range(&held[0], 2, 0, FILM_BYTES);
    assert_range(&held[1], 12, 0, LEVEL_BYTES);
}

#[test]
fn what_the_fingerprint_does_not_cover_comes_from_the_disc_itself() {
    // So long a target lies in a continuation area.
    fn with_link(tree: &Tree) -> PathBuf {
        let name = tree.root.file_name().unwrap().to_str().unwrap();
        symlink(format!("{0}/{0}/{name}", "x".repeat(200)), tree.join("link")).unwrap();
        ROCK_RIDGE(tree)
    }
    let scratch = Scratch::new();
    let mounter = mounter(&scratch);
    let [game, twin] = [1, 2].map(|seed| Game::new(&scratch, seed, with_link));
    game.cache(&mounter);
    let device = LoopDevice::new(twin.drive.path());
    let mount = mounter.mount(&device.path);
    assert!(fs::read_link(mount.join("link")).unwrap().ends_with("game2"));
    assert_same_tree(&mount.point, &twin.tree.root);
}

#[test]
fn commands_wait_for_the_samples_and_status_says_why_once_they_are_late() {
    let scratch = Scratch::new();
    let (game, mounter) = (Game::new(&scratch, 1, ROCK_RIDGE), mounter(&scratch));
    game.cache(&mounter);
    let device = LoopDevice::new(game.drive.path());
    game.stall_samples();
    let mount = mounter.mount(&device.path);
    thread::scope(|scope| {
        let _healing = Healing(&game.drive);
        let pinning = scope.spawn(|| mount.pin("film"));
        let status = mount.status();
        assert!(status["disc"].is_null(), "{status}");
        assert!(status["problem"].as_str().unwrap().contains("compared"), "{status}");
        assert!(!pinning.is_finished(), "pinned before the samples");
    });
    assert_at_least(mount.figure("disc/pinned_bytes"), FILM_BYTES, "pinned bytes");
    assert!(mount.status()["problem"].is_null());
}

#[test]
fn forgetting_a_disc_waits_for_its_samples_however_late_they_are() {
    let scratch = Scratch::new();
    let (game, mounter) = (Game::new(&scratch, 1, Tree::erofs), mounter(&scratch));
    let insert = || KernelMount::disc(game.drive.path(), "erofs", &mounter.point);
    let beneath = insert();
    let mount = mounter.mount(&beneath.point);
    mount.warm();
    mount.unmount();
    drop(beneath);

    let mut forget = mounter.command("forget");
    forget.arg(mounter.discs()[0]["id"].as_str().unwrap());
    let beneath = insert();
    game.stall_all_data();
    let mount = mounter.mount(&beneath.point);
    thread::scope(|scope| {
        let _healing = Healing(&game.drive);
        let forgetting = scope.spawn(|| run(&mut forget));
        // Longer than `status` would wait.
        thread::sleep(Duration::from_secs(5));
        assert!(!forgetting.is_finished(), "forgotten before the samples");
    });
    assert_same_tree(&mount.point, &game.tree.root);
    mount.unmount();
    assert_eq!(mounter.discs().len(), 0);
    assert_eq!(position_in(&mounter.caches[0], 1), None);
}

#[test]
fn file_opened_early_fails_if_its_disc_leaves_before_it_is_confirmed() {
    let scratch = Scratch::new();
    let (game, mounter) = (Game::new(&scratch, 1, ROCK_RIDGE), mounter(&scratch));
    let other = other_disc(&scratch, &game);
    game.cache(&mounter);
    let device = LoopDevice::new(game.drive.path());
    game.stall_samples();
    let mount = mounter.mount(&device.path);
    let _healing = Healing(&game.drive);
    let film = File::open(mount.join("film")).unwrap();
    game.drive.wait_until_stuck();
    // A loop device announces the change, and then waits for the stalled read before it makes it.
    let sequence = Path::new("/sys/block").join(device.path.file_name().unwrap()).join("diskseq");
    let before = fs::read(&sequence).unwrap();
    thread::scope(|scope| {
        let _healing = Healing(&game.drive);
        scope.spawn(|| device.swap(&other));
        wait_until("the change is announced", || fs::read(&sequence).unwrap() != before);
    });
    wait_until("the other disc appears", || mount.join("other").exists());
    assert_eq!(errno(read_range(&film, 0, 4 * KIB)), libc::ENOMEDIUM);
}

#[test]
fn no_descriptor_is_read_twice_of_a_new_disc_or_a_known_one() {
    for master in [ROCK_RIDGE, JOLIET, UDF] {
        let scratch = Scratch::new();
        let (game, mounter) = (Game::new(&scratch, 1, master), mounter(&scratch));
        for _ in ["new", "known"] {
            let mount = mounter.mount(game.drive.path());
            assert!(mount.status()["disc"].is_object());
            assert_eq!(names(&mount.point), ["data", "film"]);
            mount.unmount();
            assert_nothing_is_read_twice(&game.drive, game.first_data_sector());
        }
    }
}

#[test]
fn covering_mount_shows_its_root_early_and_a_look_alike_gives_its_own_bytes() {
    let scratch = Scratch::new();
    let mounter = mounter(&scratch);
    let [game, twin] = [1, 2].map(|seed| Game::new(&scratch, seed, Tree::erofs));
    for (game, is_known) in [(&game, false), (&game, true), (&twin, true)] {
        let beneath = KernelMount::disc(game.drive.path(), "erofs", &mounter.point);
        if is_known {
            game.stall_all_data();
        }
        let mount = mounter.mount(&beneath.point);
        let _healing = Healing(&game.drive);
        if is_known {
            game.use_early(&mount.point);
        }
        let number = |path| fs::metadata(mount.join(path)).unwrap().ino();
        assert_eq!(number("film"), number("data/reel"));
        mount.warm();
        mount.unmount();
    }
    assert_eq!(mounter.discs().len(), 2);
}

#[test]
fn look_alike_that_is_swapped_in_under_a_covering_mount_during_the_samples_is_refused() {
    let scratch = Scratch::new();
    let mounter = mounter(&scratch);
    let [game, twin] = [1, 2].map(|seed| Game::new(&scratch, seed, Tree::erofs));
    let beneath = KernelMount::disc(game.drive.path(), "erofs", &mounter.point);
    let mount = mounter.mount(&beneath.point);
    assert_file(&mount.join("film"), 1, FILM_BYTES);
    mount.unmount();
    drop(beneath);

    let beneath = KernelMount::disc(game.drive.path(), "erofs", &mounter.point);
    let sequence = fs::metadata(&beneath.point).unwrap().dev();
    let sequence =
        format!("/sys/dev/block/{}:{}/diskseq", libc::major(sequence), libc::minor(sequence));
    game.stall_all_data();
    let mount = mounter.mount(&beneath.point);
    let _healing = Healing(&game.drive);
    game.drive.wait_until_stuck();
    let before = fs::read(&sequence).unwrap();
    thread::scope(|scope| {
        let _healing = Healing(&game.drive);
        scope.spawn(|| beneath.swap(twin.drive.path()));
        wait_until("the change is announced", || fs::read(&sequence).unwrap() != before);
    });
    assert_eq!(errno(fs::read(mount.join("data/level"))), libc::ENOMEDIUM);
}
