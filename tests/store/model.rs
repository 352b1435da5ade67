//! Random operations on the store and on a plain map, which must agree.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use crate::fake_disk::{FakeDisk, open_all};
use crate::objects::{CHUNK, Object, check, disc, span};
use crate::peers::join;
use crate::support::{MIB, Random, Scratch, quick_or_long};
use opticache::store::{Class, Store};
use opticache::units::{NameKey, Sector, Span};

const KEYS: u64 = 5;
const SECTORS: u64 = 2 * CHUNK + 40;
const CLASSES: [Class; 6] =
    [Class::Directory, Class::Data, Class::Data, Class::Stream, Class::Spare, Class::Idle];

#[derive(Clone, Copy)]
struct Held {
    seed: u64,
    pinned: bool,
}

/// For each key, what each sector holds.
type Model = Vec<BTreeMap<u64, Held>>;

/// The last one is volatile.
fn key(number: usize) -> NameKey {
    let key = NameKey::of(disc(0).id, &[&[number as u8]]);
    if number as u64 == KEYS - 1 { key.to_volatile() } else { key }
}

fn sectors(spans: Vec<Span>) -> Vec<u64> {
    spans.into_iter().flat_map(|span| span.start.0..span.end.0).collect()
}

fn random_span(random: &mut Random) -> Span {
    let start = random.below(SECTORS);
    span(start, SECTORS.min(start + random.below(CHUNK + 20)))
}

fn put(store: &Store, model: &mut Model, random: &mut Random) {
    let number = random.below(KEYS) as usize;
    let (seed, pinned) = (random.below(3), random.below(12) == 0);
    let object = Object {
        key: key(number),
        pinned,
        class: *random.pick(&CLASSES),
        ..Object::new(seed, SECTORS)
    };
    let chunk = random.below(3) * CHUNK;
    let (mut from, mut to) = (chunk, SECTORS.min(chunk + CHUNK));
    if random.below(2) == 0 {
        from += random.below(to - from);
        to -= random.below(to - from);
    }
    // A sector has one value, so another must be withdrawn first.
    if model[number].range(from..to).any(|(_, held)| held.seed != seed) {
        store.withdraw(object.key, span(from, to));
        model[number].retain(|sector, _| !(from..to).contains(sector));
    }
    assert!(store.put(object.run(from, to)));
    (from..to).for_each(|sector| {
        model[number].entry(sector).or_insert(Held { seed, pinned }).pinned |= pinned
    });
}

fn step(store: &Store, model: &mut Model, random: &mut Random, evicts: bool) {
    let (number, other) = (random.below(KEYS) as usize, random.below(KEYS) as usize);
    let part = random_span(random);
    match random.below(14) {
        0 | 1 => {
            store.withdraw(key(number), part);
            model[number].retain(|&sector, _| !part.contains(Sector(sector)));
        }
        2 => {
            if evicts && number != other {
                // Where the old key has lost a sector, the new one would keep its own.
                model[number].keys().for_each(|&at| store.withdraw(key(other), span(at, at + 1)));
            }
            store.rekey(key(number), key(other));
            let moved = std::mem::take(&mut model[number]);
            for (sector, held) in moved {
                let was_pinned = model[other].get(&sector).is_some_and(|held| held.pinned);
                model[other].insert(sector, Held { pinned: held.pinned || was_pinned, ..held });
            }
        }
        choice @ (3 | 4) => {
            if choice == 3 {
                store.pin(key(number), part)
            } else {
                store.unpin(key(number), part)
            }
            model[number]
                .range_mut(part.start.0..part.end.0)
                .for_each(|(_, held)| held.pinned = choice == 3);
        }
        5 => store.touch(key(number), part),
        6 | 7 => store.flush().unwrap(),
        _ => put(store, model, random),
    }
}

/// A store that `evicts` may hold less than the model, but nothing else.
fn compare(store: &Store, model: &Model, part: Span, evicts: bool) {
    for (number, expected) in model.iter().enumerate() {
        let mut read = Vec::new();
        for piece in store.read(key(number), part) {
            for (sector, bytes) in (piece.start.0..).zip(piece.data.chunks(2048)) {
                let held = expected.get(&sector).expect("a sector that should be gone");
                assert!(bytes == Object::new(held.seed, SECTORS).bytes(span(sector, sector + 1)));
                read.push(sector);
            }
        }
        let within = || expected.range(part.start.0..part.end.0);
        let pinned: Vec<u64> =
            within().filter(|(_, held)| held.pinned).map(|(&sector, _)| sector).collect();
        if evicts {
            assert!(
                read.is_sorted_by(|left, right| left < right)
                    && read.iter().all(|&at| part.contains(Sector(at)))
            );
            assert!(
                sectors(store.pinned(key(number), part))
                    .iter()
                    .all(|sector| pinned.contains(sector))
            );
        } else {
            assert_eq!(read, within().map(|(&sector, _)| sector).collect::<Vec<_>>());
            assert_eq!(sectors(store.cached(key(number), part)), read);
            assert_eq!(sectors(store.pinned(key(number), part)), pinned);
        }
    }
}

fn run(seed: u64, sizes: &[u64], evicts: bool) {
    println!("seed {seed}");
    let mut random = Random(seed);
    let disks: Vec<_> = sizes.iter().map(|&size| FakeDisk::new(size)).collect();
    let mut disks: Vec<_> = disks.iter().collect();
    let mut model: Model = vec![BTreeMap::new(); KEYS as usize];
    for _ in 0..3 {
        random.shuffle(&mut disks);
        let store = open_all(&disks);
        store.register(disc(0));
        compare(&store, &model, Span::ALL, evicts);
        for _ in 0..80 {
            step(&store, &mut model, &mut random, evicts);
            compare(&store, &model, random_span(&mut random), evicts);
        }
        store.flush().unwrap();
        let held: usize = (0..KEYS as usize)
            .map(|number| sectors(store.cached(key(number), Span::ALL)).len())
            .sum();
        assert_eq!(store.disc(disc(0).id).unwrap().cached_bytes, held as u64 * 2048);
        assert!(check(&store).is_clean() && store.stats().damaged == 0);
        model[KEYS as usize - 1].clear();
    }
}

/// The store follows another, which keeps changing the groups that they share, and then leaves.
fn run_following(seed: u64, size_bytes: u64, evicts: bool) {
    println!("seed {seed}");
    let (scratch, mut random) = (Scratch::new(), Random(seed));
    let [leader, heir, store] = [(); 3].map(|()| join(&scratch.path("cache"), size_bytes));
    let mut model: Model = vec![BTreeMap::new(); KEYS as usize];
    store.register(disc(0));
    let mut steps = |count, model: &mut Model| {
        for _ in 0..count {
            step(&store, model, &mut random, evicts);
            compare(&store, model, random_span(&mut random), evicts);
        }
    };
    for other in [leader, heir] {
        let is_over = AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(|| {
                for seed in (100..1000).take_while(|_| !is_over.load(Ordering::Relaxed)) {
                    let object = Object::new(seed, 1).copy_on(1).store(&other);
                    other.withdraw(object.key, Span::ALL);
                }
            });
            steps(80, &mut model);
            is_over.store(true, Ordering::Relaxed);
        });
        // What is volatile ends with the leader, at a moment that the model cannot know.
        store.withdraw(key(KEYS as usize - 1), Span::ALL);
        model[KEYS as usize - 1].clear();
        drop(other);
    }
    steps(20, &mut model);
    compare(&store, &model, Span::ALL, evicts);
    assert_eq!(store.stats().damaged, 0);
}

#[test]
fn torture_follower_agrees_with_the_model_exactly() {
    (3000..quick_or_long(3012, 3300)).for_each(|seed| run_following(seed, 32 * MIB, false));
}

#[test]
fn torture_follower_on_a_wrapping_store_holds_nothing_that_the_model_does_not() {
    (4000..quick_or_long(4004, 4300)).for_each(|seed| run_following(seed, 4 * MIB, true));
}

#[test]
fn torture_roomy_store_agrees_with_the_model_exactly() {
    (0..quick_or_long(4, 300)).for_each(|seed| run(seed, &[32 * MIB], false));
}

#[test]
fn torture_store_of_two_files_agrees_with_the_model_exactly() {
    (1000..quick_or_long(1003, 1300)).for_each(|seed| run(seed, &[32 * MIB, 32 * MIB], false));
}

#[test]
fn torture_wrapping_store_holds_nothing_that_the_model_does_not() {
    (2000..quick_or_long(2004, 2300)).for_each(|seed| run(seed, &[4 * MIB], true));
}
