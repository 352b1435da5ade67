//! What data that was read in idle time may push out, and what pushes it out.

use std::ops::Range;

use crate::fake_disk::{FakeDisk, open_all};
use crate::objects::{CHUNK, CHUNK_BYTES, Map, Object, disc, in_a_while, span};
use crate::support::MIB;
use opticache::store::{Class, IdleRoom, Store};
use opticache::units::Span;

const SIZE: u64 = 8 * MIB;
const GROUPS: u64 = 23;
const HALF: u64 = GROUPS / 2;
/// The disc in the drive.
const OWN: u64 = 9;
const EVERY_DISC_IS_RECENT: Range<i64> = 0..i64::MAX;

fn idle(seed: u64, chunks: u64, disc: u64) -> Object {
    Object::chunks(seed, chunks).copy_on(disc).class(Class::Idle)
}

/// Stores more than the queue holds.
fn pour(object: Object, store: &Store) -> Object {
    store.register(disc(object.disc));
    object.runs().for_each(|run| assert!(store.wait_for_queue(in_a_while()) && store.put(run)));
    store.flush().unwrap();
    object
}

/// Offers room, stores a disc of twice the cache, and says how many chunks of it have stayed.
fn read_idly(store: &Store, fading: Range<i64>) -> u64 {
    let room = store.offer_idle_room(disc(OWN).id, fading);
    let kept = pour(idle(99, 2 * GROUPS, OWN), store).readable(store) / CHUNK;
    assert_eq!(room.total_bytes, kept * CHUNK_BYTES, "the room is what was promised");
    assert!(!store.has_idle_room(disc(OWN).id));
    kept
}

#[test]
fn idle_data_goes_before_any_that_was_used_whatever_takes_its_place() {
    for class in [Class::Directory, Class::Data, Class::Stream, Class::Spare] {
        let store = Store::in_memory(SIZE);
        let used = [(1, Class::Data), (2, Class::Stream), (3, Class::Spare)]
            .map(|(seed, class)| Object::chunks(seed, 6).class(class).store(&store));
        let unused = idle(4, GROUPS - 18, OWN).store(&store);
        Object::chunks(5, GROUPS - 18).class(class).store(&store).assert_whole(&store);
        assert_eq!(unused.readable(&store), 0);
        used.iter().for_each(|object| object.assert_whole(&store));
    }
}

#[test]
fn other_discs_lose_theirs_first_and_a_disc_loses_what_was_read_last() {
    let store = Store::in_memory(64 * MIB);
    let groups = Map(64 * MIB).groups();
    let [earliest, earlier] = [1, 2].map(|number| idle(number, 10, number).store(&store));
    let first = pour(idle(3, 100, OWN), &store);
    let last = pour(idle(4, groups - 120, OWN), &store);
    Object::chunks(5, 10).copy_on(OWN).store(&store);
    assert_eq!((earliest.readable(&store), earlier.readable(&store)), (0, 10 * CHUNK));
    pour(Object::chunks(6, 60).copy_on(OWN), &store);
    assert_eq!((earlier.readable(&store), last.readable(&store)), (0, (groups - 170) * CHUNK));
    first.assert_whole(&store);
}

#[test]
fn full_cache_gives_up_its_older_half_and_no_more_to_any_number_of_discs() {
    let store = Store::in_memory(SIZE);
    let old = Object::chunks(1, GROUPS).store(&store);
    for number in 1..4 {
        store.offer_idle_room(disc(number).id, EVERY_DISC_IS_RECENT);
        idle(number + 1, GROUPS, number).store(&store);
    }
    assert_eq!(read_idly(&store, EVERY_DISC_IS_RECENT), HALF);
    assert_eq!(store.cached(old.key, Span::ALL), [span(HALF * CHUNK, old.sectors)]);
    assert_eq!(store.stats().declined_bytes, 0);
}

#[test]
fn free_room_is_taken_whole_and_costs_nobody_anything() {
    let store = Store::in_memory(SIZE);
    let old = Object::chunks(1, 3).store(&store);
    let free_bytes = (GROUPS - 3) * CHUNK_BYTES;
    let room = store.offer_idle_room(disc(OWN).id, EVERY_DISC_IS_RECENT);
    assert_eq!(room, IdleRoom { free_bytes, total_bytes: free_bytes, own_spare_bytes: 0 });
    assert_eq!(read_idly(&store, EVERY_DISC_IS_RECENT), GROUPS - 3);
    old.assert_whole(&store);
}

#[test]
fn pins_listings_hits_and_the_discs_own_data_stay_across_a_restart() {
    let disk = FakeDisk::new(SIZE);
    let store = disk.open();
    let kept = [
        Object::chunks(1, 3).pinned().store(&store),
        Object::chunks(2, 2).class(Class::Directory).store(&store),
        Object::chunks(3, 3).copy_on(OWN).store(&store),
        Object::chunks(4, GROUPS - 10).store(&store),
    ];
    store.touch(kept[3].key, Span::ALL);
    let read_once = Object::chunks(5, 2).store(&store);
    drop(store);
    let store = disk.open();
    assert_eq!((read_idly(&store, EVERY_DISC_IS_RECENT), read_once.readable(&store)), (2, 0));
    kept.iter().for_each(|object| object.assert_whole(&store));
}

#[test]
fn working_set_that_fills_the_cache_stays_until_its_disc_has_long_been_away() {
    let store = Store::in_memory(SIZE);
    store.touch(Object::chunks(1, GROUPS).store(&store).key, Span::ALL);
    assert_eq!(read_idly(&store, disc(0).last_seen..i64::MAX), 0);
    assert_eq!(read_idly(&store, disc(0).last_seen + 1..i64::MAX), HALF);
}

#[test]
fn only_the_latest_discs_and_those_in_use_have_working_sets() {
    let cases = [(EVERY_DISC_IS_RECENT, 10, [7, 6, 0, 0]), (0..disc(2).last_seen, 5, [7, 6, 5, 0])];
    for (fading, room, kept) in cases {
        let store = Store::in_memory(SIZE);
        // The higher a disc's number, the later it was seen.
        let sets = [(4, 7), (3, 6), (2, 5), (1, 5)].map(|(number, chunks)| {
            let set = Object::chunks(number, chunks).copy_on(number).store(&store);
            store.touch(set.key, Span::ALL);
            set
        });
        assert_eq!(read_idly(&store, fading), room);
        assert_eq!(sets.map(|set| set.readable(&store) / CHUNK), kept);
    }
}

#[test]
fn withdrawing_what_is_unused_spares_hits_and_pins() {
    let store = Store::in_memory(SIZE);
    let film = idle(1, 6, OWN).store(&store);
    let [hit, pinned] = [1, 4].map(|chunk| span(chunk * CHUNK, (chunk + 1) * CHUNK));
    store.touch(film.key, hit);
    store.pin(film.key, pinned);
    assert_eq!(store.used(film.key, Span::ALL), [hit, pinned]);
    assert_eq!(store.unused(film.key, Span::ALL), film.span().without([hit, pinned]));
    store.withdraw_unused(film.key, Span::ALL);
    assert_eq!(store.cached(film.key, Span::ALL), [hit, pinned]);
}

#[test]
fn hit_or_pin_takes_back_what_was_offered() {
    let store = Store::in_memory(SIZE);
    let [hit, pinned] = [1, 2].map(|seed| Object::chunks(seed, 2).store(&store));
    Object::chunks(3, GROUPS - 4).store(&store);
    store.offer_idle_room(disc(OWN).id, EVERY_DISC_IS_RECENT);
    store.touch(hit.key, Span::ALL);
    store.pin(pinned.key, Span::ALL);
    assert_eq!(idle(4, GROUPS, OWN).store(&store).readable(&store), (HALF - 4) * CHUNK);
    [hit, pinned].iter().for_each(|object| object.assert_whole(&store));
}

#[test]
fn idle_data_that_was_used_outlasts_the_rest_after_a_restart() {
    let disk = FakeDisk::new(SIZE);
    let store = disk.open();
    let [hit, played] = [1, 2].map(|seed| idle(seed, 3, OWN).store(&store));
    let unused = idle(3, GROUPS - 6, OWN).store(&store);
    store.touch(hit.key, Span::ALL);
    store.raise_idle(played.key, Span::ALL, Class::Stream);
    drop(store);
    let store = disk.open();
    Object::chunks(4, GROUPS - 6).store(&store);
    assert_eq!(unused.readable(&store), 0);
    [hit, played].iter().for_each(|object| object.assert_whole(&store));
}

#[test]
fn film_that_does_not_fit_leaves_its_own_discs_small_files_alone() {
    let store = Store::in_memory(SIZE);
    let small = idle(1, 5, OWN).store(&store);
    pour(Object::chunks(2, 2 * GROUPS).copy_on(OWN).class(Class::Spare), &store);
    small.assert_whole(&store);
}

#[test]
fn young_data_in_the_place_of_idle_data_is_not_the_first_to_go_after_a_restart() {
    let disk = FakeDisk::new(64 * MIB);
    let (store, groups) = (disk.open(), Map(64 * MIB).groups());
    pour(idle(1, groups, OWN), &store);
    pour(Object::chunks(2, groups - 90), &store);
    let young = pour(Object::chunks(3, 90), &store);
    drop(store);
    let store = disk.open();
    Object::chunks(4, 20).store(&store);
    young.assert_whole(&store);
}

#[test]
fn played_film_of_the_same_disc_is_no_room_but_goes_last_if_more_is_stored() {
    let store = Store::in_memory(SIZE);
    let film = Object::chunks(1, GROUPS - 3).copy_on(OWN).class(Class::Spare).store(&store);
    Object::chunks(2, 3).store(&store);
    let room = store.offer_idle_room(disc(OWN).id, EVERY_DISC_IS_RECENT);
    assert_eq!((room.total_bytes, room.own_spare_bytes), (3 * CHUNK_BYTES, film.span().bytes()));
    idle(3, 3, OWN).store(&store).assert_whole(&store);
    film.assert_whole(&store);
    idle(4, 2, OWN).store(&store).assert_whole(&store);
}

#[test]
fn room_of_all_cache_files_is_used() {
    let store = open_all(&[SIZE; 3].map(FakeDisk::new).each_ref());
    pour(idle(1, 3 * GROUPS, OWN), &store).assert_whole(&store);
}
