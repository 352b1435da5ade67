//! One store over several cache files.

use std::sync::Arc;

use crate::fake_disk::{FakeDisk, open_all};
use crate::objects::{CHUNK, Object, disc};
use crate::support::MIB;
use opticache::units::Span;

fn disks() -> [Arc<FakeDisk>; 2] {
    [FakeDisk::new(16 * MIB), FakeDisk::new(16 * MIB)]
}

fn objects() -> impl Iterator<Item = Object> {
    (0..40).map(|seed| Object::chunks(seed, 1))
}

#[test]
fn data_is_spread_and_a_missing_file_costs_only_its_share() {
    let [first, second] = disks();
    let store = open_all(&[&first, &second]);
    objects().for_each(|object| _ = object.put(&store));
    drop(store);
    let store = open_all(&[&second, &first]);
    objects().for_each(|object| object.assert_whole(&store));
    drop(store);
    let shares = [first, second].map(|disk| {
        let store = disk.open();
        objects().map(|object| object.readable(&store) / CHUNK).sum::<u64>()
    });
    assert!(shares[0] + shares[1] == 40 && !shares.contains(&0), "{shares:?}");
}

#[test]
fn order_of_the_files_does_not_decide_where_data_goes() {
    let images = disks().map(|disk| disk.image());
    let held_by_first = |order: [usize; 2]| {
        let disks = images.clone().map(FakeDisk::holding);
        let store = open_all(&order.map(|at| &disks[at]));
        objects().for_each(|object| _ = object.store(&store));
        drop(store);
        let store = disks[0].open();
        objects().map(|object| store.cached(object.key, Span::ALL)).collect::<Vec<_>>()
    };
    assert_eq!(held_by_first([0, 1]), held_by_first([1, 0]));
}

#[test]
fn equal_data_is_shared_across_files() {
    let [first, second] = disks();
    let store = open_all(&[&first, &second]);
    objects().for_each(|object| _ = object.put(&store));
    store.flush().unwrap();
    objects().for_each(|object| object.copy_on(1).store(&store).assert_whole(&store));
    assert_eq!(store.stats().shared_bytes, store.stats().stored_bytes);
}

#[test]
fn added_file_learns_the_discs_of_the_others() {
    let [first, second] = disks();
    first.open().register(disc(7));
    open_all(&[&first, &second]).close().unwrap();
    assert_eq!(second.open().known(disc(7).fingerprint), [disc(7)]);
}

#[test]
fn failing_file_is_passed_over() {
    let [first, second] = disks();
    let store = open_all(&[&first, &second]);
    second.control(|controls| controls.write_error = Some(libc::EIO));
    for object in objects() {
        object.put(&store);
        assert!(store.flush().is_err());
    }
    assert!(objects().filter(|object| object.readable(&store) == CHUNK).count() >= 36);
}

#[test]
fn pins_can_fill_all_files_whatever_the_placement() {
    let [first, second] = [FakeDisk::new(4 * MIB), FakeDisk::new(4 * MIB)];
    let store = open_all(&[&first, &second]);
    let object = Object::chunks(1, 10).pinned().store(&store);
    assert_eq!(store.room().pinned_bytes, store.room().pin_limit_bytes);
    assert_eq!(store.pinned(object.key, Span::ALL), [object.span()]);
}
