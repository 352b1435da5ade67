//! Each kind of damage to a cache file: what it costs, that it is counted, and that it heals.

use std::sync::Arc;

use crate::fake_disk::FakeDisk;
use crate::objects::{CHUNK, Map, Object, check, span};
use crate::support::{KIB, MIB, Random, SECTOR, quick_or_long};
use opticache::store::{Store, harness};
use opticache::units::Span;

const MAP: Map = Map(4 * MIB);

/// Groups 0 to 2 hold one large file. Group 3 holds ten small ones, and so has a longer record.
struct Filled {
    disk: Arc<FakeDisk>,
    objects: Vec<Object>,
}

impl Filled {
    fn new() -> Self {
        let disk = FakeDisk::new(MAP.0);
        let store = disk.open();
        let mut objects = vec![Object::chunks(100, 3).store(&store)];
        objects.extend((0..10).map(|seed| Object::new(seed, 4).put(&store)));
        Self { disk, objects }
    }

    fn lost_sectors(&self, store: &Store) -> u64 {
        self.objects.iter().map(|object| object.sectors - object.readable(store)).sum()
    }

    fn is_clean(&self) -> bool {
        check(&harness::open_read_only(self.disk.clone()).unwrap()).is_clean()
    }

    /// Stores everything again, as a mount would after its misses.
    fn assert_heals(&self, store: Store) {
        self.objects.iter().for_each(|object| _ = object.put(&store));
        store.close().unwrap();
        let store = self.disk.open();
        assert_eq!((self.lost_sectors(&store), store.stats().damaged), (0, 0));
        assert!(self.is_clean());
    }

    #[track_caller]
    fn assert_costs(&self, sectors: u64) {
        assert!(!self.is_clean());
        let store = self.disk.open();
        store.flush().unwrap();
        assert_eq!(self.lost_sectors(&store), sectors);
        assert!(store.stats().damaged > 0);
        self.assert_heals(store);
    }
}

fn with_flipped_bits(offsets: &[u64]) -> Filled {
    let filled = Filled::new();
    offsets.iter().for_each(|&offset| filled.disk.flip_bit(offset));
    filled
}

#[test]
fn flipped_bit_in_any_field_of_either_header_costs_nothing() {
    for copy in [0, 1] {
        for field in [0, 16, 22, 30, 45] {
            with_flipped_bits(&[MAP.header(copy) + field]).assert_costs(0);
        }
    }
}

#[test]
fn zeroed_first_half_of_the_tables_costs_nothing() {
    let filled = Filled::new();
    filled.disk.overwrite(0, &vec![0; MAP.disc_record(1, 0) as usize]);
    filled.assert_costs(0);
}

#[test]
fn damage_to_one_copy_of_a_record_costs_nothing() {
    for copy in [0, 1] {
        with_flipped_bits(&[MAP.disc_record(copy, 0) + 70]).assert_costs(0);
        with_flipped_bits(&[MAP.group_record(copy, 1) + 5]).assert_costs(0);
        with_flipped_bits(&[MAP.group_record(copy, 3 + MAP.groups()) + 9]).assert_costs(0);
    }
}

#[test]
fn damage_to_an_unused_record_costs_nothing() {
    with_flipped_bits(&[MAP.disc_record(0, 4095), MAP.group_record(1, 6) + 200]).assert_costs(0);
}

#[test]
fn lost_marker_loses_only_its_group() {
    with_flipped_bits(&[MAP.group_record(0, 1) + 8, MAP.group_record(1, 1) + 8])
        .assert_costs(CHUNK);
}

#[test]
fn disc_whose_record_is_lost_has_no_data_served() {
    with_flipped_bits(&[MAP.disc_record(0, 0) + 8, MAP.disc_record(1, 0) + 8])
        .assert_costs(3 * CHUNK + 40);
}

#[test]
fn record_in_the_place_of_another_is_not_believed() {
    let filled = Filled::new();
    for copy in [0, 1] {
        filled.disk.overwrite(
            MAP.group_record(copy, 1),
            &filled.disk.bytes(MAP.group_record(copy, 0), 256),
        );
    }
    filled.assert_costs(CHUNK);
}

#[test]
fn flipped_bit_in_data_loses_only_its_block() {
    with_flipped_bits(&[MAP.group(1)]).assert_costs(16);
    with_flipped_bits(&[MAP.group(1) + CHUNK * SECTOR - 1]).assert_costs(15);
    with_flipped_bits(&[MAP.group(3) + 39 * SECTOR]).assert_costs(8);
}

#[test]
fn zeroed_span_loses_the_blocks_it_touches() {
    let filled = Filled::new();
    filled.disk.overwrite(MAP.group(1) - 8 * KIB, &[0; 16 << 10]);
    filled.assert_costs(15 + 16);
}

#[test]
fn group_in_the_place_of_another_is_not_served_even_with_its_record() {
    for with_record in [false, true] {
        let filled = Filled::new();
        filled.disk.overwrite(MAP.group(2), &filled.disk.bytes(MAP.group(0), 256 * KIB));
        for copy in (0..2).filter(|_| with_record) {
            filled.disk.overwrite(
                MAP.group_record(copy, 2),
                &filled.disk.bytes(MAP.group_record(copy, 0), 256),
            );
        }
        filled.assert_costs(CHUNK);
    }
}

#[test]
fn tables_of_another_cache_are_not_believed() {
    let filled = Filled::new();
    filled.disk.overwrite(8 * KIB, &Filled::new().disk.bytes(8 * KIB, MAP.group(0) - 8 * KIB));
    filled.assert_costs(3 * CHUNK + 40);
}

#[test]
fn torn_tail_is_dropped_and_is_not_damage() {
    let filled = Filled::new();
    // The first copy of the record arrived, and neither the data nor the second copy.
    filled.disk.overwrite(MAP.group(2), &[0; 256 << 10]);
    filled.disk.overwrite(MAP.group_record(1, 2), &[0; 256]);
    assert!(filled.is_clean());
    let store = filled.disk.open();
    store.flush().unwrap();
    assert_eq!(store.cached(filled.objects[0].key, Span::ALL), [span(0, 2 * CHUNK)]);
    assert_eq!(store.stats().damaged, 0);
}

#[test]
fn check_on_a_writable_store_drops_what_it_finds() {
    let filled = with_flipped_bits(&[MAP.group(0)]);
    let store = filled.disk.open();
    store.flush().unwrap();
    filled.disk.flip_bit(MAP.group_record(1, 2) + 20);
    let report = check(&store);
    assert_eq!((report.groups, report.damaged_groups, report.damaged_records), (4, 1, 1));
    assert_eq!(report.checked_bytes, (3 * CHUNK + 40) * SECTOR);
    store.flush().unwrap();
    assert!(check(&store).is_clean());
}

#[test]
fn torture_random_damage_never_gives_a_wrong_byte() {
    let original = Filled::new();
    for seed in 0..quick_or_long(20, 2000) {
        let mut random = Random(seed);
        let filled = Filled {
            disk: FakeDisk::holding(original.disk.image()),
            objects: original.objects.clone(),
        };
        let copy = random.below(2);
        let places = [
            (0, 48),
            (MAP.disc_record(copy, 0), 256),
            (MAP.group_record(0, 0), 3 * KIB),
            (MAP.group_record(1, 0), 3 * KIB),
            (MAP.group(0), MIB),
        ];
        for _ in 0..=random.below(12) {
            let (start, length) = *random.pick(&places);
            let offset = start + random.below(length);
            match random.below(3) {
                0 => filled.disk.overwrite(offset, &vec![0; random.below(9000) as usize]),
                _ => filled.disk.flip_bit(offset),
            }
        }
        let store = filled.disk.open();
        store.flush().unwrap();
        filled.lost_sectors(&store);
        filled.assert_heals(store);
    }
}

#[test]
fn torture_nonsense_under_valid_checksums_is_harmless() {
    let filled = Filled::new();
    let payload = |offset: u64| {
        let length = filled.disk.bytes(offset + 4, 1)[0];
        filled.disk.bytes(offset + 4, 2 + u64::from(length))
    };
    let records = [MAP.disc_record(0, 0), MAP.group_record(0, 0), MAP.group_record(0, 1)]
        .map(payload)
        .concat();
    for seed in 0..quick_or_long(40, 4000) {
        let (mut random, mut input) = (Random(seed), records.clone());
        for _ in 0..=random.below(4) {
            let (at, value) =
                (random.below(input.len() as u64) as usize, *random.pick(&[0, 1, 127, 128, 255]));
            input[at..].iter_mut().take(*random.pick(&[1, 8])).for_each(|byte| *byte = value);
        }
        // The records came from another file, so no data can pass their checksums.
        assert_eq!(harness::exercise(harness::image_with_records(&input).unwrap()).unwrap(), 0);
    }
    assert_eq!(harness::exercise(filled.disk.image()).unwrap(), (3 * CHUNK + 40) * SECTOR);
}
