//! The record of what is pinned, on cache disks that fail, stall or are left out.

use std::path::Path;
use std::sync::Arc;

use opticache::cache::{Cache, CacheOptions};
use opticache::library::directory::{Root, recognise};
use opticache::library::pins::Pins;
use tempfile::TempDir;

use crate::fake_disk::{FakeDisk, open_all};
use crate::objects::Map;
use crate::support::{MIB, wait_until};

/// Opens the cache, and runs `action` on the pins of the scratch directory. `prepare` comes just
/// before they are read.
fn with_pins<T>(
    scratch: &TempDir,
    disks: &[&Arc<FakeDisk>],
    prepare: impl FnOnce(),
    action: impl FnOnce(&Pins) -> T,
) -> T {
    let cache = Cache::new(open_all(disks), CacheOptions::default());
    let root = Arc::new(Root::open(scratch.path()).unwrap());
    let (identity, _) = recognise(&root, false, &cache).unwrap();
    prepare();
    action(&Pins::load(cache, identity))
}

fn set(pins: &Pins, path: &str, is_pin: bool) -> std::io::Result<()> {
    pins.edit(|rules| rules.set(Path::new(path), is_pin));
    pins.save()
}

fn pinned(scratch: &TempDir, disks: &[&Arc<FakeDisk>]) -> Vec<&'static str> {
    let rules = with_pins(scratch, disks, || {}, Pins::rules);
    ["a", "b", "c"].into_iter().filter(|name| rules.covers(Path::new(name))).collect()
}

#[test]
fn record_that_the_disk_did_not_take_is_an_error_and_is_written_later() {
    let (scratch, disk) = (TempDir::new().unwrap(), FakeDisk::new(4 * MIB));
    let action = |pins: &Pins| {
        set(pins, "a", true).unwrap();
        disk.control(|now| now.unwritable_from = Some(Map(4 * MIB).group(0)));
        assert!(set(pins, "b", true).is_err());
        disk.control(|now| now.unwritable_from = None);
        wait_until("the record is written", || pins.save().is_ok());
    };
    with_pins(&scratch, &[&disk], || {}, action);
    assert_eq!(pinned(&scratch, &[&disk]), ["a", "b"]);
}

#[test]
fn record_that_the_disk_is_late_with_is_not_replaced() {
    let (scratch, disk) = (TempDir::new().unwrap(), FakeDisk::new(4 * MIB));
    with_pins(&scratch, &[&disk], || {}, |pins| set(pins, "a", true).unwrap());
    let stall = |is_on| disk.control(|now| now.reads_stall = is_on);
    let action = |pins: &Pins| {
        stall(false);
        assert!(pins.save().is_err() && set(pins, "b", true).is_err());
    };
    with_pins(&scratch, &[&disk], || stall(true), action);
    assert_eq!(pinned(&scratch, &[&disk]), ["a"]);
}

#[test]
fn cache_file_that_was_left_out_does_not_bring_back_its_older_record() {
    let (scratch, [one, two]) = (TempDir::new().unwrap(), [4 * MIB; 2].map(FakeDisk::new));
    let change = |disks: &[&Arc<FakeDisk>], changes: [(&str, bool); 3]| {
        with_pins(
            &scratch,
            disks,
            || {},
            |pins| changes.into_iter().for_each(|(path, is_pin)| set(pins, path, is_pin).unwrap()),
        )
    };
    change(&[&one, &two], [("a", true), ("b", true), ("b", false)]);
    change(&[&one], [("a", false); 3]);
    change(&[&one], [("c", true); 3]);
    assert_eq!(pinned(&scratch, &[&one, &two]), ["c"]);
}
