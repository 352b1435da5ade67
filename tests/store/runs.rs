//! Putting runs in, reading them back, and taking them away.

use std::mem::take;

use crate::fake_disk::FakeDisk;
use crate::objects::{CHUNK, CHUNK_BYTES, Map, Object, contains, disc, in_a_while, span};
use crate::support::{KIB, MIB, SECTOR, wait_until};
use opticache::store::{Class, Run, Store};
use opticache::units::{NameKey, Piece, Sector, Span};

fn reads_during(disk: &FakeDisk, work: impl FnOnce()) -> Vec<(u64, usize)> {
    disk.control(|controls| controls.reads.clear());
    work();
    disk.control(|controls| take(&mut controls.reads))
}

#[test]
fn runs_of_every_boundary_length_survive_a_restart() {
    let disk = FakeDisk::new(8 * MIB);
    let store = disk.open();
    let objects = [1, 15, 16, 17, 111, 112, 126, 127, 128, 254]
        .map(|sectors| Object::new(sectors, sectors).put(&store));
    objects.iter().for_each(|object| object.assert_whole(&store));
    drop(store);
    let store = disk.open();
    objects.iter().for_each(|object| object.assert_whole(&store));
}

#[test]
fn empty_oversized_and_ragged_runs_are_refused() {
    let store = Store::in_memory(4 * MIB);
    let good = Object::new(1, 1).run(0, 1);
    for (start, bytes) in [(0, 0), (0, 128 * SECTOR), (0, SECTOR + 1), (u64::MAX, SECTOR)] {
        let piece = Piece { start: Sector(start), data: vec![0; bytes as usize].into() };
        assert!(!store.put(Run { piece, ..good.clone() }), "{bytes} bytes at {start}");
    }
    assert_eq!(store.cached(good.key, Span::ALL), []);
}

#[test]
fn sector_numbers_reach_the_largest_file() {
    let disk = FakeDisk::new(4 * MIB);
    let object = Object { start: (1 << 52) - 300, ..Object::new(1, 300) }.store(&disk.open());
    let store = disk.open();
    object.assert_whole(&store);
    assert_eq!(store.cached(object.key, Span::ALL), [object.span()]);
}

#[test]
fn partial_hit_gives_only_what_is_held_and_asked_for() {
    let store = Store::in_memory(4 * MIB);
    let object = Object::chunks(1, 3);
    assert!(store.put(object.run(10, 20)) && store.put(object.run(127, 254)));
    store.flush().unwrap();
    assert!(store.put(object.run(120, 127)));
    assert_eq!(store.cached(object.key, span(15, 200)), [span(15, 20), span(120, 200)]);
    let pieces = store.read(object.key, span(15, 200));
    assert_eq!(
        pieces.iter().map(Piece::span).collect::<Vec<_>>(),
        [span(15, 20), span(120, 127), span(127, 200)]
    );
    assert!(pieces.iter().all(|piece| piece.data == object.bytes(piece.span())));
}

#[test]
fn held_sectors_are_not_stored_twice() {
    let store = Store::in_memory(4 * MIB);
    let object = Object::chunks(1, 1);
    assert!(store.put(object.run(30, 60)));
    store.flush().unwrap();
    object.store(&store).store(&store).assert_whole(&store);
    assert_eq!(store.stats().stored_bytes, CHUNK_BYTES);
}

#[test]
fn interleaved_readers_do_not_shred_each_other() {
    let disk = FakeDisk::new(8 * MIB);
    let store = disk.open();
    // The writer is held up, so that a slow machine cannot make the runs overdue.
    disk.control(|controls| controls.writes_stall = true);
    Object::chunks(9, 1).put(&store);
    wait_until("the writer stalls", || disk.control(|controls| controls.stalled > 0));
    let objects = [1, 2, 3].map(|seed| Object::chunks(seed, 1));
    for from in (0..CHUNK).step_by(8) {
        objects.iter().for_each(|object| assert!(store.put(object.run(from, CHUNK.min(from + 8)))));
    }
    disk.control(|controls| controls.writes_stall = false);
    store.flush().unwrap();
    for object in objects {
        object.assert_whole(&store);
        assert_eq!(store.read(object.key, Span::ALL).len(), 1);
    }
}

#[test]
fn files_of_awkward_size_fill_their_groups() {
    let store = Store::in_memory(8 * MIB);
    let objects: Vec<_> = (0..20).map(|seed| Object::new(seed, 64).put(&store)).collect();
    store.flush().unwrap();
    objects.iter().for_each(|object| object.assert_whole(&store));
    assert!(store.stats().used_bytes <= 12 * CHUNK_BYTES);
}

#[test]
fn records_of_every_length_survive_a_restart() {
    for files in [4, 5, 11, 12, 23, 24, 49, 50, 96, 97, 200] {
        let disk = FakeDisk::new(4 * MIB);
        let store = disk.open();
        let objects: Vec<_> = (0..files).map(|seed| Object::new(seed, 1).put(&store)).collect();
        drop(store);
        let store = disk.open();
        objects.iter().for_each(|object| object.assert_whole(&store));
    }
}

#[test]
fn flushes_and_restarts_do_not_burn_the_ring() {
    let disk = FakeDisk::new(4 * MIB);
    let mut objects = Vec::new();
    for restart in 0..4 {
        let store = disk.open();
        objects.extend((0..10).map(|file| Object::new(restart * 10 + file, 2).store(&store)));
    }
    let store = disk.open();
    objects.iter().for_each(|object| object.assert_whole(&store));
    assert_eq!(store.stats().used_bytes, CHUNK_BYTES);
}

#[test]
fn idle_store_writes_its_queue_and_a_kill_then_loses_nothing() {
    let disk = FakeDisk::new(4 * MIB);
    let store = disk.open();
    let object = Object::new(1, 300).put(&store);
    let partial = Object::chunks(2, 1).class(Class::Directory);
    assert!(store.put(partial.run(5, 9)));
    wait_until("the queue is empty", || store.queued_bytes() == 0);
    let survivor = FakeDisk::holding(disk.image()).open();
    object.assert_whole(&survivor);
    assert_eq!(partial.readable(&survivor), 4);
}

#[test]
fn start_up_reads_no_data() {
    let (disk, map) = (FakeDisk::new(8 * MIB), Map(8 * MIB));
    Object::new(1, 2000).store(&disk.open());
    let reads = reads_during(&disk, || disk.open().close().unwrap());
    assert!(
        reads
            .iter()
            .all(|&(offset, length)| offset + length as u64 <= map.group(0)
                || offset == map.header(1))
    );
}

#[test]
fn small_read_takes_one_block_and_adjacent_groups_take_one_read() {
    let (disk, map) = (FakeDisk::new(8 * MIB), Map(8 * MIB));
    let store = disk.open();
    let object = Object::chunks(1, 4).store(&store);
    let small = reads_during(&disk, || assert_eq!(store.read(object.key, span(16, 24)).len(), 1));
    assert_eq!(small, [(map.group(0) + 32 * KIB, 32 << 10)]);
    assert_eq!(reads_during(&disk, || object.assert_whole(&store)), [(map.group(0), 1 << 20)]);
}

#[test]
fn neighbours_of_one_disc_come_in_one_read() {
    let disk = FakeDisk::new(8 * MIB);
    let store = disk.open();
    let objects: Vec<_> = (0..30).map(|seed| Object::new(seed, 9).put(&store)).collect();
    Object::new(99, 1).copy_on(1).store(&store);
    let mut found = Vec::new();
    assert_eq!(
        reads_during(&disk, || found = store.neighbours(objects[0].key, Sector(0), MIB)).len(),
        1
    );
    for (key, piece) in &found {
        let object = objects.iter().find(|object| object.key == *key).unwrap();
        assert!(piece.data == object.bytes(piece.span()));
    }
    assert_eq!(found.iter().map(|(_, piece)| piece.span().sectors()).sum::<u64>(), 30 * 9);
}

#[test]
fn withdrawing_the_middle_keeps_both_ends() {
    let disk = FakeDisk::new(4 * MIB);
    let store = disk.open();
    let (stored, queued) = (Object::new(1, 100).store(&store), Object::new(2, 100).put(&store));
    for object in [stored, queued] {
        store.withdraw(object.key, span(40, 50));
        assert_eq!(store.cached(object.key, Span::ALL), [span(0, 40), span(50, 100)]);
    }
    drop(store);
    let store = disk.open();
    assert_eq!((stored.readable(&store), queued.readable(&store)), (90, 90));
}

#[test]
fn withdrawal_from_a_full_record_never_leaves_the_sector() {
    let store = Store::in_memory(4 * MIB);
    let object = Object::new(1000, 32).put(&store);
    (0..95).for_each(|seed| _ = Object::new(seed, 1).put(&store));
    store.flush().unwrap();
    (0..16).for_each(|pair| store.withdraw(object.key, span(2 * pair + 1, 2 * pair + 2)));
    store.flush().unwrap();
    let held = store.cached(object.key, Span::ALL);
    assert!(
        !held.is_empty() && held.iter().all(|span| span.sectors() == 1 && span.start.0 % 2 == 0)
    );
}

#[test]
fn volatile_key_is_never_written_and_its_data_can_be_named_later() {
    let disk = FakeDisk::new(4 * MIB);
    let store = disk.open();
    let named = Object::new(1, 200).pinned();
    let [kept, lost] = [named, Object::new(2, 200)]
        .map(|object| Object { key: NameKey::volatile(), ..object }.store(&store));
    assert!(!contains(&disk.image(), &lost.key.0));
    store.rekey(kept.key, named.key);
    assert_eq!(kept.readable(&store), 0);
    drop(store);
    let store = disk.open();
    named.assert_whole(&store);
    assert_eq!(store.pinned(named.key, Span::ALL), [named.span()]);
    assert_eq!(lost.readable(&store), 0);
}

#[test]
fn durability_is_free_for_a_key_that_lost_nothing() {
    let disk = FakeDisk::new(4 * MIB);
    let store = disk.open();
    let object = Object::new(1, 5).store(&store);
    disk.control(|controls| controls.write_error = Some(libc::EIO));
    let stranger = NameKey::of(disc(0).id, &[b"never stored"]);
    store.withdraw(stranger, Span::ALL);
    store.withdraw(object.key, Span::ALL);
    assert!(store.make_withdrawn_durable(stranger, in_a_while()));
    assert!(!store.make_withdrawn_durable(object.key, in_a_while()));
    disk.control(|controls| controls.write_error = None);
    assert!(store.make_withdrawn_durable(object.key, in_a_while()));
}

#[test]
fn evicted_data_counts_as_withdrawn_until_its_record_is_durable() {
    let disk = FakeDisk::new(4 * MIB);
    let store = disk.open();
    let evicted = Object::chunks(1, 1).store(&store);
    Object::chunks(2, Map(4 * MIB).groups() - 1).store(&store);
    disk.control(|controls| controls.write_error = Some(libc::EIO));
    Object::chunks(3, 1).put(&store);
    wait_until("the oldest group is taken", || store.cached(evicted.key, Span::ALL).is_empty());
    store.withdraw(evicted.key, Span::ALL);
    assert!(!store.make_withdrawn_durable(evicted.key, in_a_while()));
}

#[test]
fn disabled_store_holds_nothing_and_fails_nobody() {
    let store = Store::disabled();
    let object = Object::new(1, 1);
    assert!(!store.put(object.run(0, 1)));
    assert_eq!(object.readable(&store), 0);
    assert!(store.make_withdrawn_durable(object.key, in_a_while()) && store.close().is_ok());
}

#[test]
fn objects_far_out_in_one_key_are_kept_apart() {
    let disk = FakeDisk::new(8 * MIB);
    let store = disk.open();
    let key = Object::new(0, 0).key;
    let blobs = [0, 1, 63, 64, 126, 127, 128, 1 << 20, (1 << 31) - 1, 1 << 31]
        .map(|number| Object { key, start: number << 32, ..Object::new(number, 200) }.put(&store));
    let spans = blobs.map(|blob| blob.span());
    assert_eq!(store.cached(key, Span::ALL), spans);
    store.flush().unwrap();
    store.withdraw(key, Span::at(spans[6].start, 1 << 32));
    store.withdraw(key, Span::at(spans[8].start.plus(130), 70));
    store.pin(key, Span::at(spans[9].start.plus(10), 1 << 32));
    drop(store);
    let store = disk.open();
    let sectors = [200, 200, 200, 200, 200, 200, 0, 200, 130, 200];
    assert_eq!(blobs.map(|blob| blob.readable(&store)), sectors);
    let cached = |span: Span| store.cached(key, Span::at(span.start, 1 << 32));
    assert_eq!(
        spans.map(|span| cached(span).iter().map(|run| run.sectors()).sum::<u64>()),
        sectors
    );
    assert_eq!(store.pinned(key, Span::ALL), [Span::new(spans[9].start.plus(10), spans[9].end)]);
}
