//! The simulated media themselves. If they miscounted, the other tests would prove nothing.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, Instant};

use crate::support::head::Head;
use crate::support::tree::{assert_range, first_sector, read_range};
use crate::support::*;

#[test]
fn head_charges_for_seeks_gaps_and_transfers_as_modelled() {
    let mut head = Head::new(1_100_000_000);
    let mut now = Instant::now() - Duration::from_secs(1);
    let mut read = |start: u64, idle_ms: u64| {
        let asked = now + Duration::from_millis(idle_ms);
        let cost = head.read(start..start + 110_000, Pace::TimesLife(1.0), asked);
        now = cost.done_at;
        (cost.sought, ((now - asked).as_secs_f64() * 1000.0).round() as u64)
    };
    assert_eq!(read(275_000_000, 0), (true, 30 + 100 + 10), "a quarter of the disc away");
    assert_eq!(read(275_110_000, 0), (false, 10), "the next bytes");
    assert_eq!(read(275_440_000, 0), (false, 20 + 10), "a short gap");
    assert_eq!(read(275_550_000, 1000), (false, 0), "from the buffer");
    assert!(read(275_000_000, 0).0, "backwards");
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
