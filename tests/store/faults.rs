//! A cache disk that is full, read-only, failing or stalled, and readers that race the writer.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crate::fake_disk::FakeDisk;
use crate::objects::{CHUNK, CHUNK_BYTES, Object, check, in_a_while, span};
use crate::support::{MIB, Random, quick_or_long, wait_until};
use opticache::store::{Disk, StoreOptions, harness};
use opticache::units::Span;

#[test]
fn full_or_read_only_disk_keeps_serving_and_heals() {
    for error in [libc::ENOSPC, libc::EROFS] {
        let disk = FakeDisk::new(4 * MIB);
        let store = disk.open();
        let old = Object::new(1, 200).store(&store);
        disk.control(|controls| controls.write_error = Some(error));
        let new = Object::new(2, 20 * CHUNK + 9).put(&store);
        assert!(store.flush().is_err());
        assert_eq!((old.readable(&store), new.readable(&store)), (200, 0));
        assert_eq!(store.stats().dropped_bytes, new.span().bytes());
        assert!(store.stats().io_errors > 0);
        disk.control(|controls| controls.write_error = None);
        let later = Object::new(3, 200).store(&store);
        drop(store);
        let store = disk.open();
        [old, later].iter().for_each(|object| object.assert_whole(&store));
        assert!(check(&store).is_clean());
    }
}

#[test]
fn unreadable_data_is_a_miss_and_can_be_stored_again() {
    let disk = FakeDisk::new(4 * MIB);
    let store = disk.open();
    let object = Object::chunks(1, 2).store(&store);
    disk.control(|controls| controls.reads_fail = true);
    assert_eq!(object.readable(&store), 0);
    assert_eq!((store.cached(object.key, Span::ALL), store.stats().io_errors), (vec![], 1));
    disk.control(|controls| controls.reads_fail = false);
    object.store(&store).assert_whole(&store);
}

#[test]
fn disk_that_fails_one_request_in_ten_still_caches() {
    let disk = FakeDisk::new(16 * MIB);
    let store = disk.open();
    disk.control(|controls| controls.flaky = Some(Random(1)));
    let objects: Vec<_> = (0..40).map(|seed| Object::new(seed, 100).put(&store)).collect();
    wait_until("the queue is empty", || store.queued_bytes() == 0);
    let readable: u64 = objects.iter().map(|object| object.readable(&store)).sum();
    assert!(readable > 2000 && store.stats().io_errors > 0, "{readable} sectors");
    disk.control(|controls| controls.flaky = None);
    objects.iter().for_each(|object| _ = object.put(&store));
    drop(store);
    let store = disk.open();
    objects.iter().for_each(|object| object.assert_whole(&store));
}

#[test]
fn stalled_write_holds_up_no_reader_and_the_queue_stays_bounded() {
    let disk = FakeDisk::new(8 * MIB);
    let options = StoreOptions { queue_bytes: 4 * CHUNK_BYTES, ..StoreOptions::default() };
    let store = harness::open(&[disk.clone() as Arc<dyn Disk>], &options).unwrap();
    let old = Object::chunks(1, 2).store(&store);
    disk.control(|controls| controls.writes_stall = true);
    let being_written = Object::chunks(2, 1).put(&store);
    wait_until("the writer stalls", || disk.control(|controls| controls.stalled > 0));
    let flood = Object::chunks(3, 10);
    assert_eq!(flood.runs().filter(|run| store.put(run.clone())).count(), 4);
    assert_eq!(store.stats().dropped_bytes, 6 * CHUNK_BYTES);
    assert_eq!(
        [old, being_written, flood].map(|object| object.readable(&store) / CHUNK),
        [2, 1, 4]
    );
    assert!(!store.wait_for_queue(Instant::now()));

    store.withdraw(being_written.key, Span::ALL);
    disk.control(|controls| controls.writes_stall = false);
    assert!(store.wait_for_queue(Instant::now() + Duration::from_secs(60)));
    drop(store);
    assert_eq!(being_written.readable(&disk.open()), 0);
}

#[test]
fn stalled_read_is_a_miss_and_loses_nothing() {
    let disk = FakeDisk::new(4 * MIB);
    let store = disk.open();
    let object = Object::chunks(1, 1).store(&store);
    disk.control(|controls| controls.reads_stall = true);
    (0..5).for_each(|_| assert_eq!(object.readable(&store), 0));
    // Once the stall is known, no more threads are sent after the first.
    assert!(disk.control(|controls| controls.stalled) <= 2);
    disk.control(|controls| controls.reads_stall = false);
    wait_until("reads work again", || object.readable(&store) == CHUNK);
}

#[test]
fn deadline_of_the_caller_is_no_error_and_loses_nothing() {
    let disk = FakeDisk::new(4 * MIB);
    let store = disk.open();
    let object = Object::chunks(1, 1).store(&store);
    disk.control(|controls| (controls.reads_stall, controls.writes_stall) = (true, true));
    let began = Instant::now();
    let deadline = began + Duration::from_millis(20);
    let late = store.read_until(object.key, Span::ALL, deadline);
    store.withdraw(object.key, span(0, 1));
    let is_durable = store.make_withdrawn_durable(object.key, deadline);
    disk.control(|controls| (controls.reads_stall, controls.writes_stall) = (false, false));
    assert!(late.is_empty() && !is_durable && began.elapsed() < Duration::from_secs(4));
    assert_eq!(store.read_until(object.key, Span::ALL, in_a_while()).len(), 1);
    assert_eq!((object.readable(&store), store.stats().io_errors), (CHUNK - 1, 0));
}

#[test]
fn torture_readers_and_checks_beside_a_wrapping_writer_see_no_damage() {
    let disk = FakeDisk::new(4 * MIB);
    let store = disk.open();
    let outsider = harness::open_read_only(disk.clone()).unwrap();
    let object =
        |seed: u64| Object::new(seed % 20, 1 + seed % 20 * 37 % 300).copy_on(seed / 20 % 2);
    let is_done = AtomicBool::new(false);
    let until_done = |work: &mut dyn FnMut()| {
        while !is_done.load(Ordering::Relaxed) {
            work();
        }
    };
    thread::scope(|scope| {
        for (seed, reader) in [(1, &store), (2, &store), (3, &outsider)] {
            let (mut random, until_done) = (Random(seed), &until_done);
            scope.spawn(move || {
                until_done(&mut || {
                    reader.refresh();
                    object(random.number()).readable(reader);
                });
            });
        }
        scope.spawn(|| until_done(&mut || assert_eq!(check(&outsider).damaged_groups, 0)));
        let writer = scope.spawn(|| {
            (0..quick_or_long(150, 20_000)).for_each(|seed| _ = object(seed * 7).store(&store))
        });
        let result = writer.join();
        is_done.store(true, Ordering::Relaxed);
        result.unwrap();
    });
    assert_eq!((store.stats().damaged, store.stats().io_errors), (0, 0));
}
