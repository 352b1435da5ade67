//! The simulated media themselves. If they miscounted, the other tests would prove nothing.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, Instant};

use crate::support::head::Head;
use crate::support::tree::{assert_range, first_sector, read_range};
use crate::support::*;

/// A head, and a clock that moves only when it is told to.
struct Clocked {
    head: Head,
    pace: Pace,
    now: Instant,
}

impl Clocked {
    /// The disc takes 100 s to read.
    fn new(model: Model, times_life: f64) -> Self {
        let now = Instant::now();
        let head = Head::new(model, 100 * model.bytes_per_s as u64, now);
        Self { head, pace: Pace::TimesLife(times_life), now }
    }

    /// Whether the request was a seek, and how many milliseconds it took.
    fn read(&mut self, start: u64, length: u64, idle_ms: u64) -> (bool, u64) {
        let asked = self.now + Duration::from_millis(idle_ms);
        let cost = self.head.read(start..start + length, self.pace, asked);
        self.now = cost.done_at;
        (cost.sought, ((self.now - asked).as_secs_f64() * 1000.0).round() as u64)
    }
}

#[test]
fn head_charges_for_seeks_gaps_and_transfers_as_modelled() {
    let mut dvd = Clocked::new(Model::DVD, 1.0);
    let mut read = |start, idle_ms| dvd.read(start, 110_000, idle_ms);
    assert_eq!(read(275_000_000, 0), (true, 30 + 100 + 10), "a quarter of the disc away");
    assert_eq!(read(275_110_000, 0), (false, 10), "the next bytes");
    assert_eq!(read(275_440_000, 0), (false, 20 + 10), "a short gap");
    assert_eq!(read(275_550_000, 1000), (false, 0), "from the buffer");
    assert!(read(275_000_000, 0).0, "backwards");
}

#[test]
fn each_model_has_its_own_seek_rate_and_buffer() {
    let mut cd = Clocked::new(Model::CD, 1.0);
    assert_eq!(cd.read(90_000_000, 360_000, 0), (true, 25 + 85 + 100));
    assert_eq!(cd.read(90_360_000, 512 * KIB + 36_000, 5000), (false, 10));
    let mut blu_ray = Clocked::new(Model::BLU_RAY, 1.0);
    assert_eq!(blu_ray.read(675_000_000, 2_700_000, 0), (true, 40 + 125 + 100));
    assert_eq!(blu_ray.read(677_700_000, 4 * MIB + 270_000, 5000), (false, 10));
}

#[test]
fn drive_spins_down_only_if_allowed_and_left_alone_for_long_enough() {
    let mut cd = Clocked::new(Model::CD, 1.0);
    assert_eq!(cd.read(0, 36_000, 60_000), (false, 0), "not allowed");
    cd.head.allow_spin_down();
    assert_eq!(cd.read(36_000, 36_000, 24_900), (false, 0), "too soon");
    assert_eq!(cd.read(72_000, 36_000, 24_900), (false, 0), "each request restarts the timer");
    assert_eq!(cd.read(108_000, 36_000, 25_100), (false, 2500 + 10), "with the buffer lost");
    assert_eq!(cd.read(144_000, 36_000, 0), (false, 10), "spinning again");
}

#[test]
fn spin_down_and_spin_up_keep_the_drives_pace() {
    let mut dvd = Clocked::new(Model::DVD, 4.0);
    dvd.head.allow_spin_down();
    assert_eq!(dvd.read(0, 440_000, 6200), (false, 0));
    assert_eq!(dvd.read(440_000, 440_000, 6300), (false, (3000 + 40) / 4));
}

#[test]
fn inserted_disc_is_read_once_the_rest_of_its_spin_up_is_over() {
    let mut dvd = Clocked::new(Model::DVD, 1.0);
    dvd.read(275_000_000, 110_000, 0);
    dvd.head.insert(Loading::Begun, dvd.pace, dvd.now);
    assert_eq!(dvd.read(0, 110_000, 1000), (false, 2000 + 10));
    dvd.head.insert(Loading::Done, dvd.pace, dvd.now);
    assert_eq!(dvd.read(0, 110_000, 0), (false, 10));
}

#[test]
fn drive_counts_every_read_and_fails_only_at_a_scratch() {
    let scratch = Scratch::new();
    let image = Tree::new(&scratch, "disc").file("film", 1, 4 * MIB).iso("DISC");
    let drive = Drive::new(&scratch, &image, Pace::Instant);
    let start = first_sector(&image, 1);
    let disc = File::open(drive.path()).unwrap();

    for _ in 0..2 {
        assert_bytes(&read_range(&disc, start * SECTOR, MIB).unwrap(), &contents(1, MIB), "film");
    }
    let counts = drive.take_counts();
    assert_eq!((counts.bytes, counts.seeks), (2 * MIB, 1));

    drive.scratch(100..101);
    assert_eq!(
        read_range(&disc, 99 * SECTOR, 2 * SECTOR).unwrap_err().raw_os_error(),
        Some(libc::EIO)
    );
    assert!(read_range(&disc, 99 * SECTOR, SECTOR).is_ok());
    assert!(read_range(&disc, 101 * SECTOR, SECTOR).is_ok());
}

#[test]
fn kernel_reads_a_disc_in_the_simulated_drive() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "disc");
    let drive = Drive::new(&scratch, &tree.sample(1).erofs(), Pace::Instant);
    let bare = KernelMount::disc(drive.path(), "erofs", &scratch.directory("cdrom"));

    assert_same_tree(&bare.point, &tree.root);
    assert!(drive.bytes() > 2 * MIB);
}

#[test]
fn twins_differ_only_in_file_data_and_swap_under_an_open_device() {
    let scratch = Scratch::new();
    let master = |name, seed| Tree::new(&scratch, name).file("film", seed, MIB).iso("TWIN");
    let (first, second) = (master("first", 1), master("second", 2));
    let start = first_sector(&first, 1) * SECTOR;
    let structure = |image| read_range(&File::open(image).unwrap(), 0, start).unwrap();
    assert_bytes(&structure(&first), &structure(&second), "all before the file");

    let device = LoopDevice::new(&first);
    let open = File::open(&device.path).unwrap();
    device.swap(&second);
    assert_bytes(
        &read_range(&open, start + 512 * KIB, KIB).unwrap(),
        &contents_at(2, 512 * KIB, KIB),
        "film",
    );
}

#[test]
fn share_passes_changes_through_and_renumbers_its_files() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "server");
    let share = Share::new(&scratch, &tree.sample(1).root);
    shell(&share.point, "cp -a data copy; mv copy moved; diff -r data moved; rm -r data");
    assert_same_tree(&share.point, &tree.root);

    let number = || fs::metadata(share.point.join("film.bin")).unwrap().ino();
    let (file, before) = (File::open(share.point.join("film.bin")).unwrap(), number());
    share.renumber();
    assert_ne!(number(), before);

    share.take_counts();
    assert_range(&file, 1100, 5, 1000);
    assert_eq!(share.take_counts().read_bytes, 1000);
}
