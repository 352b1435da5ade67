//! The disc directory, and forgetting.

use std::collections::HashSet;

use crate::fake_disk::FakeDisk;
use crate::objects::{Object, check, contains, disc, span};
use crate::support::MIB;
use opticache::store::{DiscInfo, Store};
use opticache::units::Span;

#[test]
fn twins_share_a_fingerprint_and_the_last_seen_comes_first() {
    let disk = FakeDisk::new(4 * MIB);
    let store = disk.open();
    let twin = DiscInfo { fingerprint: disc(1).fingerprint, ..disc(2) };
    let again = DiscInfo { last_seen: i64::MAX, ..disc(1) };
    [disc(1), twin.clone(), disc(3), again.clone()]
        .into_iter()
        .for_each(|info| store.register(info));
    drop(store);
    assert_eq!(disk.open().known(twin.fingerprint), [again, twin]);
}

#[test]
fn long_label_is_cut_between_characters() {
    let disk = FakeDisk::new(4 * MIB);
    let store = disk.open();
    store.register(DiscInfo {
        label: "光".repeat(200),
        recipe: vec![7; 128],
        format: "udf".into(),
        ..disc(1)
    });
    let before = store.discs();
    assert_eq!((&before[0].info.label, before[0].info.recipe.len()), (&"光".repeat(20), 128));
    drop(store);
    assert_eq!(disk.open().discs(), before);
}

#[test]
fn full_directory_drops_the_longest_unseen_without_pins() {
    let disk = FakeDisk::new(4 * MIB);
    let store = disk.open();
    let pinned = Object::new(1, 5).pinned().store(&store);
    let unseen = Object::new(2, 5).copy_on(1).store(&store);
    (2..4096).for_each(|number| store.register(disc(number)));
    unseen.assert_whole(&store);
    store.register(disc(4096));
    assert_eq!(unseen.readable(&store), 0);
    drop(store);
    let store = disk.open();
    assert_eq!((store.discs().len(), store.disc(disc(1).id)), (4096, None));
    assert_eq!((pinned.readable(&store), unseen.readable(&store)), (5, 0));
}

#[test]
fn data_of_an_unregistered_disc_ends_with_the_process() {
    let disk = FakeDisk::new(4 * MIB);
    let store = disk.open();
    let object = Object::new(1, 5);
    assert!(store.put(object.run(0, 5)));
    store.flush().unwrap();
    object.assert_whole(&store);
    drop(store);
    assert_eq!(object.readable(&disk.open()), 0);
}

#[test]
fn forget_wipes_label_and_data_and_spares_neighbours_in_the_same_block() {
    let disk = FakeDisk::new(8 * MIB);
    let store = disk.open();
    let mut kept = Vec::new();
    let mut secret = vec![Object::new(50, 300).copy_on(1).put(&store)];
    for seed in 0..8 {
        kept.push(Object::new(seed, 3).put(&store));
        secret.push(Object::new(100 + seed, 3).copy_on(1).put(&store));
    }
    store.flush().unwrap();
    // Withdrawn data has lost its name, but is still on the disk.
    store.withdraw(secret[0].key, span(0, 200));
    let traces = || {
        let image = disk.image();
        let sectors = secret
            .iter()
            .flat_map(|object| (0..object.sectors).map(|at| object.bytes(span(at, at + 1))));
        let sectors: HashSet<Vec<u8>> = sectors.collect();
        let found = image.chunks(2048).filter(|slot| sectors.contains(*slot)).count();
        (found, contains(&image, disc(1).label.as_bytes()))
    };
    assert_eq!(traces(), (324, true));
    store.forget(disc(1).id).unwrap();
    assert_eq!(traces(), (0, false));
    kept.push(Object::new(9, 3).store(&store));
    drop(store);
    let store = disk.open();
    kept.iter().for_each(|object| object.assert_whole(&store));
    assert!(check(&store).is_clean());
}

#[test]
fn runs_of_a_forgotten_disc_are_ignored() {
    let store = Store::in_memory(4 * MIB);
    let object = Object::new(1, 5).put(&store);
    store.forget(disc(0).id).unwrap();
    store.amend(disc(0));
    assert!(!store.put(object.run(0, 5)));
    assert_eq!((store.cached(object.key, Span::ALL), store.discs()), (vec![], vec![]));
}

#[test]
fn unreadable_group_does_not_stop_a_disc_from_being_wiped() {
    let disk = FakeDisk::new(4 * MIB);
    let store = disk.open();
    Object::new(1, 3).put(&store);
    let secret = Object::new(2, 3).copy_on(1).store(&store);
    disk.control(|controls| controls.reads_fail = true);
    store.forget(disc(1).id).unwrap();
    assert!(!contains(&disk.image(), &secret.bytes(span(0, 1))));
}
