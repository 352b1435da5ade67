//! Pinned data stays: in full records, on failing disks, in the queue and across a resize.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::fake_disk::{FakeDisk, open_all};
use crate::objects::{CHUNK, CHUNK_BYTES, Map, Object, check, disc, span};
use crate::support::{KIB, MIB, wait_until};
use opticache::store::{Class, Disk, OpenError, Store, StoreOptions, harness};
use opticache::units::Span;

const MAP: Map = Map(4 * MIB);

#[track_caller]
fn assert_pinned(objects: &[Object], store: &Store) {
    for object in objects {
        object.assert_whole(store);
        assert_eq!(store.pinned(object.key, Span::ALL), [object.span()], "{object:?}");
    }
}

/// Names for one chunk, each on a disc of its own.
fn copies(count: u64, store: &Store) -> Vec<Object> {
    (0..count).map(|number| Object::chunks(1, 1).copy_on(number).store(store)).collect()
}

/// Makes group 0 hold 100 pinned entries: five parts of the first object, and 95 whole others.
fn fill_record(store: &Store) -> Vec<Object> {
    let objects = copies(96, store);
    objects.iter().for_each(|object| store.pin(object.key, Span::ALL));
    (1..5).for_each(|cut| store.withdraw(objects[0].key, span(2 * cut, 2 * cut + 1)));
    assert_eq!(store.stats().used_bytes, CHUNK_BYTES);
    objects
}

fn resize(disk: &Arc<FakeDisk>, size_bytes: u64) -> Result<Store, OpenError> {
    let target = FakeDisk::holding(vec![0; size_bytes as usize]);
    harness::resize(disk.clone(), target.clone()).map(|()| target.open())
}

#[test]
fn cutting_unpinned_names_drops_no_pinned_one() {
    let disk = FakeDisk::new(MAP.0);
    let store = disk.open();
    let objects = copies(96, &store);
    let (unpinned, pinned) = objects.split_at(48);
    pinned.iter().for_each(|object| store.pin(object.key, Span::ALL));
    unpinned.iter().for_each(|object| store.withdraw(object.key, span(40, 41)));
    drop(store);
    let store = disk.open();
    assert_pinned(pinned, &store);
    assert!(unpinned.iter().all(|object| store.cached(object.key, span(40, 41)).is_empty()));
}

#[test]
fn cut_in_a_record_full_of_pins_costs_only_the_smaller_part_of_that_entry() {
    let store = Store::in_memory(MAP.0);
    let objects = fill_record(&store);
    let parts = store.pinned(objects[0].key, Span::ALL);
    store.withdraw(objects[1].key, span(40, 41));
    assert_eq!(store.pinned(objects[1].key, Span::ALL), [span(41, CHUNK)]);
    assert_eq!(store.pinned(objects[0].key, Span::ALL), parts);
    assert_pinned(&objects[2..], &store);
}

#[test]
fn unpinning_in_a_full_record_unpins_nothing_outside_the_span() {
    let store = Store::in_memory(MAP.0);
    let objects = fill_record(&store);
    store.unpin(objects[1].key, span(40, 50));
    assert_pinned(&objects[1..], &store);
    store.unpin(objects[0].key, span(0, 20));
    assert_eq!(store.pinned(objects[0].key, Span::ALL), [span(9, CHUNK)]);
}

#[test]
fn damage_under_shared_pins_costs_only_its_block() {
    let disk = FakeDisk::new(MAP.0);
    let store = disk.open();
    let copy = |number| Object::chunks(1, 1).copy_on(number);
    let unpinned: Vec<_> = (0..30).map(|number| copy(number).store(&store)).collect();
    let pinned: Vec<_> = (30..130).map(|number| copy(number).pinned().store(&store)).collect();
    (0..MAP.groups()).for_each(|group| disk.flip_bit(MAP.group(group) + 64 * KIB));
    for object in &pinned {
        assert_eq!(object.readable(&store), CHUNK - 16);
        assert_eq!(store.pinned(object.key, Span::ALL), [span(0, 32), span(48, CHUNK)]);
    }
    assert!(unpinned.iter().all(|object| store.cached(object.key, span(32, 48)).is_empty()));
}

#[test]
fn many_equal_pinned_chunks_take_few_groups() {
    let store = Store::in_memory(8 * MIB);
    let copy = |number| Object::chunks(1, 1).copy_on(number).pinned();
    let runs: Vec<_> = (0..200).map(|number| copy(number).run(0, CHUNK)).collect();
    for run in runs {
        wait_until("the queue has room", || store.queued_bytes() < 12 * MIB);
        assert!(store.put(run));
    }
    store.flush().unwrap();
    assert_pinned(&Vec::from_iter((0..200).map(copy)), &store);
    assert_eq!(store.room().pinned_bytes, 4 * CHUNK_BYTES);
}

#[test]
fn resize_waits_for_a_slow_read() {
    let disk = FakeDisk::new(MAP.0);
    let object = Object::chunks(1, 2).pinned().store(&disk.open());
    disk.control(|controls| controls.slow_read = Some((MAP.group(0), Duration::from_secs(6))));
    assert_pinned(&[object], &resize(&disk, 8 * MIB).unwrap());
}

#[test]
fn resize_fails_for_unreadable_pins_or_tables_and_for_nothing_else() {
    let disk = FakeDisk::new(MAP.0);
    let store = disk.open();
    let pinned = Object::chunks(1, 1).pinned().store(&store);
    Object::chunks(2, 1).store(&store);
    drop(store);
    let image = disk.image();
    let without = |offsets: &[u64]| {
        let bytes = offsets.iter().map(|&offset| offset..offset + 1).collect();
        disk.control(|controls| controls.unreadable = bytes);
        resize(&disk, 8 * MIB)
    };
    assert!(without(&[MAP.group(0)]).is_err());
    assert!(without(&[MAP.group_record(0, 0), MAP.group_record(1, 0)]).is_err());
    assert!(without(&[MAP.disc_record(0, 0), MAP.disc_record(1, 0)]).is_err());
    assert_pinned(&[pinned], &without(&[MAP.group(1), MAP.group_record(0, 0)]).unwrap());
    assert!(disk.image() == image);
}

#[test]
fn tables_that_cannot_be_read_are_not_blanked() {
    let disk = FakeDisk::new(MAP.0);
    let object = Object::chunks(1, 1).pinned().store(&disk.open());
    let tables = MAP.disc_record(0, 0)..MAP.group(0);
    disk.control(|controls| controls.unreadable.push(tables));
    drop(harness::open(&[disk.clone() as Arc<dyn Disk>], &StoreOptions::default()));
    disk.control(|controls| controls.unreadable.clear());
    assert_pinned(&[object], &disk.open());
}

#[test]
fn outage_of_the_disk_drops_no_pin() {
    let disk = FakeDisk::new(MAP.0);
    let store = disk.open();
    let unpinned = Object::chunks(1, 2).store(&store);
    let pinned = unpinned.copy_on(1).pinned().store(&store);
    disk.control(|controls| controls.reads_fail = true);
    assert_eq!((unpinned.readable(&store), pinned.readable(&store)), (0, 0));
    disk.control(|controls| controls.reads_fail = false);
    assert_pinned(&[pinned], &store);
}

#[test]
fn bad_sector_under_pins_costs_only_its_block() {
    let disk = FakeDisk::new(MAP.0);
    let store = disk.open();
    let object = Object::chunks(1, 3).pinned().store(&store);
    disk.control(|controls| controls.unreadable.push(MAP.group(1)..MAP.group(1) + 512));
    assert_eq!(object.readable(&store), 3 * CHUNK - 16);
    assert_eq!(store.pinned(object.key, Span::ALL), [span(0, CHUNK), span(CHUNK + 16, 3 * CHUNK)]);
}

#[test]
fn forgetting_one_disc_costs_no_readable_pin_of_another() {
    let disk = FakeDisk::new(MAP.0);
    let store = disk.open();
    let kept = Object::new(1, 40).pinned().store(&store);
    Object::new(2, 3).copy_on(1).pinned().store(&store);
    disk.control(|controls| controls.reads_fail = true);
    assert!(store.forget(disc(1).id).is_err());
    disk.control(|controls| controls.reads_fail = false);
    assert_pinned(&[kept], &store);

    disk.control(|controls| controls.unreadable.push(MAP.group(0)..MAP.group(0) + 512));
    store.forget(disc(1).id).unwrap();
    disk.control(|controls| controls.unreadable.clear());
    assert_eq!(store.pinned(kept.key, Span::ALL), [span(16, 40)]);
    assert!(kept.readable(&store) == 24 && check(&store).is_clean());
}

#[test]
fn full_directory_keeps_every_disc_with_pins_even_queued_ones() {
    let store = FakeDisk::new(20 * MIB).open();
    let object = |number| Object::new(number, 1).copy_on(number).pinned();
    let objects: Vec<_> = (0..4096).map(|number| object(number).put(&store)).collect();
    store.register(disc(4096));
    store.flush().unwrap();
    store.register(disc(4097));
    assert_pinned(&objects, &store);
}

#[test]
fn files_that_know_too_many_discs_between_them_keep_those_with_pins() {
    let [first, second] = [FakeDisk::new(MAP.0), FakeDisk::new(MAP.0)];
    let oldest = Object::new(1, 5).pinned().store(&first.open());
    let store = second.open();
    (1..=4096).for_each(|number| store.register(disc(number)));
    drop(store);
    assert_pinned(&[oldest], &open_all(&[&first, &second]));
}

#[test]
fn pinned_run_pushes_unpinned_ones_out_of_a_full_queue() {
    let disk = FakeDisk::new(MAP.0);
    let options = StoreOptions { queue_bytes: 2 * CHUNK_BYTES, ..StoreOptions::default() };
    let store = harness::open(&[disk.clone() as Arc<dyn Disk>], &options).unwrap();
    disk.control(|controls| controls.writes_stall = true);
    Object::chunks(1, 1).put(&store);
    wait_until("a write stalls", || disk.control(|controls| controls.stalled > 0));
    Object::chunks(2, 4).runs().for_each(|run| _ = store.put(run));
    let pinned = Object::chunks(3, 2).pinned();
    let accepted = pinned.runs().all(|run| store.put(run));
    disk.control(|controls| controls.writes_stall = false);
    store.flush().unwrap();
    assert!(accepted);
    assert_pinned(&[pinned], &store);
}

#[test]
fn run_pinned_in_the_queue_goes_to_a_file_with_pin_room() {
    let [first, second] = [FakeDisk::new(MAP.0), FakeDisk::new(8 * MIB)];
    Object::chunks(100, 21).pinned().store(&second.open());
    let store = open_all(&[&first, &second]);
    // Parts of chunks wait for their rest, so these are still queued when they are pinned.
    let objects: Vec<_> = (0..20).map(|seed| Object::new(seed, 5)).collect();
    for object in &objects {
        assert!(store.put(Object { sectors: 9, ..*object }.run(0, 5)));
        store.pin(object.key, Span::ALL);
    }
    store.flush().unwrap();
    assert_pinned(&objects, &store);
}

#[test]
fn pinned_run_is_not_shared_with_a_file_that_has_no_pin_room() {
    let [first, second] = [FakeDisk::new(MAP.0), FakeDisk::new(MAP.0)];
    let store = first.open();
    Object::chunks(1, 5).pinned().store(&store);
    let unpinned = Object::chunks(2, 1).store(&store);
    drop(store);
    let store = open_all(&[&first, &second]);
    assert_pinned(&[unpinned.copy_on(1).pinned().store(&store)], &store);
}

#[test]
fn small_pinned_copies_do_not_use_up_the_pin_room() {
    let store = Store::in_memory(MAP.0);
    let mut small = Vec::new();
    for seed in 0..6 {
        small.push(Object::new(seed, 2).put(&store));
        Object::new(100 + seed, CHUNK - 2).store(&store);
    }
    let pinned: Vec<_> = small.iter().map(|one| one.copy_on(1).pinned().store(&store)).collect();
    Object::chunks(200, 20).store(&store);
    assert_pinned(&pinned, &store);
}

#[test]
fn rekey_keeps_the_pins_of_both_keys() {
    let store = Store::in_memory(MAP.0);
    let old = Object::new(1, 100).store(&store);
    let new = Object::new(2, 120).store(&store);
    store.pin(old.key, span(0, 30));
    store.pin(new.key, span(60, 120));
    store.rekey(old.key, new.key);
    assert_eq!(store.pinned(new.key, Span::ALL), [span(0, 30), span(60, 120)]);
    Object { key: new.key, ..old }.assert_whole(&store);
}

#[test]
fn pinned_runs_are_those_of_the_disc_queued_or_stored() {
    let store = Store::in_memory(MAP.0);
    let stored = Object::new(1, 50).store(&store);
    store.pin(stored.key, span(10, 20));
    stored.copy_on(1).pinned().store(&store);
    let queued = Object::new(2, 5).pinned().put(&store);
    Object::new(3, 5).put(&store);
    let runs = store.pinned_runs(disc(0).id);
    let expected = [(stored.key, span(10, 20)), (queued.key, queued.span())];
    assert!(runs.len() == 2 && expected.iter().all(|run| runs.contains(run)), "{runs:?}");
}

/// Gives a function that says whether pins were lost since it was last called.
fn watch(store: &Store) -> impl Fn() -> bool + use<> {
    let has_lost = Arc::new(AtomicBool::new(false));
    let flag = Arc::clone(&has_lost);
    store.on_pin_loss(Box::new(move || flag.store(true, Ordering::Relaxed)));
    move || has_lost.swap(false, Ordering::Relaxed)
}

#[test]
fn loss_to_damage_or_a_full_record_is_told_and_a_withdrawal_is_not() {
    let disk = FakeDisk::new(MAP.0);
    let store = disk.open();
    let has_lost = watch(&store);
    let objects = fill_record(&store);
    let [unpinned, pinned] = [2, 3].map(|seed| Object::chunks(seed, 1).store(&store));
    store.pin(pinned.key, Span::ALL);
    [1, 2].into_iter().for_each(|group| disk.flip_bit(MAP.group(group)));
    assert!(unpinned.readable(&store) < CHUNK && !has_lost());
    assert!(pinned.readable(&store) < CHUNK && has_lost());
    store.withdraw(objects[1].key, span(40, 41));
    assert!(has_lost());
    store.rekey(pinned.key, unpinned.key);
    store.forget(disc(0).id).unwrap();
    assert!(!has_lost());
}

#[test]
fn loss_to_a_full_queue_or_a_failed_write_is_told_even_to_a_late_hook() {
    let disk = FakeDisk::new(MAP.0);
    let options = StoreOptions { queue_bytes: 2 * CHUNK_BYTES, ..StoreOptions::default() };
    let store = harness::open(&[disk.clone() as Arc<dyn Disk>], &options).unwrap();
    disk.control(|controls| controls.writes_stall = true);
    let accepted = Object::chunks(1, 4).pinned().runs().all(|run| store.put(run));
    let has_lost = watch(&store);
    let was_told = has_lost();
    disk.control(|controls| {
        (controls.writes_stall, controls.write_error) = (false, Some(libc::EIO))
    });
    assert!(!accepted && was_told);
    wait_until("the failed write is told", has_lost);
}

#[test]
fn listing_can_be_pinned_when_data_has_taken_all_its_room() {
    let store = Store::in_memory(MAP.0);
    let film = Object::chunks(1, MAP.groups()).pinned().store(&store);
    assert_ne!(store.pinned(film.key, Span::ALL), [film.span()]);
    let listing = Object::new(2, 3).class(Class::Directory).pinned().store(&store);
    assert_pinned(&[listing], &store);
}

#[test]
fn cache_whose_listings_are_pinned_beyond_the_limit_for_data_can_grow_but_not_shrink() {
    let map = Map(5 * MIB);
    let disk = FakeDisk::new(map.0);
    let store = disk.open();
    let film = Object::chunks(1, map.groups()).pinned().store(&store);
    let listing = Object::new(2, 3).class(Class::Directory).pinned().store(&store);
    let pinned = store.pinned(film.key, Span::ALL);
    drop(store);
    let store = resize(&disk, map.0 + 4 * KIB).unwrap();
    assert_eq!(store.pinned(film.key, Span::ALL), pinned);
    assert_pinned(&[listing], &store);
    assert!(matches!(resize(&disk, map.0 - CHUNK_BYTES), Err(OpenError::PinsDoNotFit { .. })));
}
