//! Equal data is stored once, and only equal data.

use crate::fake_disk::FakeDisk;
use crate::objects::{CHUNK, CHUNK_BYTES, Object, disc};
use crate::support::{MIB, SECTOR};
use opticache::store::{Run, Store};
use opticache::units::{Piece, Sector, Span};

#[test]
fn three_discs_that_share_24_mib_fit_48_mib() {
    let disk = FakeDisk::new(48 * MIB);
    let store = disk.open();
    let film = Object::new(1, 24 * MIB / SECTOR);
    let objects: Vec<_> = (1..4)
        .flat_map(|number| {
            [
                Object { start: 1000 * number + 1, ..film.copy_on(number) },
                Object::new(10 + number, 2048).copy_on(number),
            ]
        })
        .map(|object| object.put(&store))
        .collect();
    store.flush().unwrap();
    assert_eq!(store.stats().shared_bytes, 48 * MIB);
    drop(store);
    let store = disk.open();
    objects.iter().for_each(|object| object.assert_whole(&store));
    assert!(store.discs().iter().all(|report| report.cached_bytes == 28 * MIB));
}

#[test]
fn equal_small_files_are_shared_even_in_the_queue_or_across_two_groups() {
    let store = Store::in_memory(8 * MIB);
    let objects: Vec<_> = (0..6)
        .flat_map(|seed| [1, 2].map(|number| Object::new(seed, 50).copy_on(number).put(&store)))
        .collect();
    store.flush().unwrap();
    objects.iter().for_each(|object| object.assert_whole(&store));
    assert_eq!(
        (store.stats().stored_bytes, store.stats().shared_bytes),
        (300 * SECTOR, 300 * SECTOR)
    );
}

#[test]
fn chunk_that_arrives_in_parts_is_shared_after_a_restart() {
    let disk = FakeDisk::new(4 * MIB);
    let copy = Object::chunks(1, 1).store(&disk.open()).copy_on(0);
    let store = disk.open();
    let runs = [copy.run(60, CHUNK), copy.run(0, 60)];
    runs.into_iter().for_each(|run| assert!(store.put(run)));
    store.flush().unwrap();
    copy.assert_whole(&store);
    assert_eq!(store.stats().shared_bytes, CHUNK_BYTES);
}

#[test]
fn different_chunks_with_one_content_key_stay_different() {
    let store = Store::in_memory(4 * MIB);
    let first = Object::chunks(1, 1).store(&store);
    // Adding the generator polynomial changes the bytes and not their CRC-32.
    let mut bytes = first.bytes(first.span());
    bytes[9000..]
        .iter_mut()
        .zip([0x41, 0x06, 0x71, 0xdb, 0x01])
        .for_each(|(byte, term)| *byte ^= term);
    assert_eq!(crc32fast::hash(&bytes), crc32fast::hash(&first.bytes(first.span())));
    let second = first.copy_on(0);
    let piece = Piece { start: Sector(0), data: bytes.into() };
    assert!(store.put(Run { piece: piece.clone(), ..second.run(0, CHUNK) }));
    store.flush().unwrap();
    assert!(store.read(second.key, Span::ALL) == [piece]);
    first.assert_whole(&store);
    assert_eq!(store.stats().shared_bytes, 0);
}

#[test]
fn more_names_than_a_record_holds_get_another_copy() {
    let disk = FakeDisk::new(4 * MIB);
    let store = disk.open();
    let mut object = Object::chunks(1, 1);
    let mut copies = Vec::new();
    for _ in 0..101 {
        object = object.copy_on(0).put(&store);
        copies.push(object);
    }
    drop(store);
    let store = disk.open();
    copies.iter().for_each(|copy| copy.assert_whole(&store));
    assert_eq!(store.stats().used_bytes, 2 * CHUNK_BYTES);
}

#[test]
fn withdrawing_or_forgetting_one_owner_harms_no_other() {
    let store = Store::in_memory(4 * MIB);
    let [first, second, third] =
        [1, 2, 3].map(|number| Object::new(1, 200).copy_on(number).store(&store));
    store.forget(disc(1).id).unwrap();
    store.withdraw(second.key, Span::ALL);
    assert_eq!([first, second, third].map(|object| object.readable(&store)), [0, 0, 200]);
}

#[test]
fn pin_of_a_later_owner_keeps_the_data() {
    let store = Store::in_memory(4 * MIB);
    let pinned = Object::chunks(1, 2).store(&store).copy_on(1).pinned().store(&store);
    Object::chunks(2, 30).store(&store);
    pinned.assert_whole(&store);
}
