//! One stay of a disc in a block device, read without a mount.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use opticache::medium::{self, Disc, Tray};
use opticache::units::{Sector, Span};

use crate::fixture::errno;
use crate::support::*;

const SECTORS: u64 = 64;

fn insert(scratch: &Scratch) -> (File, LoopDevice) {
    let image = Tree::new(scratch, "images").file("disc", 1, SECTORS * SECTOR).join("disc");
    (File::open(&image).unwrap(), LoopDevice::new(&image))
}

fn load(device: &Path) -> Arc<dyn Disc> {
    medium::Drive::open(device).unwrap().load().unwrap()
}

/// A sample that cannot be read proves nothing, so a look-alike would pass for the known disc.
#[test]
fn stay_that_has_lost_a_read_does_not_seem_whole_again() {
    let scratch = Scratch::new();
    let (image, device) = insert(&scratch);
    let (disc, sample) = (load(&device.path), Span::at(Sector(0), 1));
    let modified = image.metadata().unwrap().modified().unwrap();
    assert_bytes(&disc.read(sample).unwrap(), &contents(1, SECTOR), "at first");

    image.set_modified(modified + Duration::from_secs(1)).unwrap();
    assert_eq!(errno(disc.read(sample)), libc::ENOMEDIUM);
    image.set_modified(modified).unwrap();
    assert!(!disc.is_present());
    assert_eq!(errno(disc.read(sample)), libc::ENOMEDIUM);
}

#[test]
fn read_past_the_size_that_a_device_reports_fails_rather_than_give_zeros() {
    let scratch = Scratch::new();
    let (_image, device) = insert(&scratch);
    let (disc, last) = (load(&device.path), Sector(SECTORS - 1));
    let expected = contents_at(1, last.offset(), SECTOR);
    assert_bytes(&disc.read(Span::at(last, 1)).unwrap(), &expected, "the last sector");
    assert_eq!(errno(disc.read(Span::at(last, 2))), libc::EIO);
}
