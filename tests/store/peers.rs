//! Several stores on one cache file, as several processes would have them.

use std::path::Path;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use crate::objects::{CHUNK, CHUNK_BYTES, Map, Object, check, disc, span};
use crate::support::command::PATIENCE;
use crate::support::{MIB, Mounter, Scratch, wait_until};
use opticache::store::{Class, FileSet, Notice, OpenError, Store, StoreOptions};
use opticache::units::{NameKey, Span};

const SIZE_BYTES: u64 = 32 * MIB;

fn options(size_bytes: u64) -> StoreOptions {
    let lock_wait = Duration::from_secs(60);
    StoreOptions {
        size_bytes: Some(size_bytes),
        lock_wait,
        holder: "/first".into(),
        ..StoreOptions::default()
    }
}

pub fn join(path: &Path, size_bytes: u64) -> Store {
    Store::join(&FileSet::of(&[path.into()]), &options(size_bytes)).unwrap().0
}

/// The first leads.
fn stores<const COUNT: usize>(scratch: &Scratch) -> [Store; COUNT] {
    [(); COUNT].map(|()| join(&scratch.path("cache"), SIZE_BYTES))
}

fn caught_up(store: &Store) -> &Store {
    assert!(store.catch_up(PATIENCE));
    store
}

#[test]
fn what_one_stores_all_can_read_and_it_counts_for_that_one() {
    let scratch = Scratch::new();
    let all: [_; 3] = stores(&scratch);
    let objects = [0, 1, 2].map(|at| Object::chunks(at + 1, at + 1).store(&all[at as usize]));
    let copy = objects[0].copy_on(1).store(&all[2]);
    for (store, chunks) in all.iter().zip(1..) {
        objects.iter().chain([&copy]).for_each(|object| object.assert_whole(caught_up(store)));
        assert_eq!(store.discs(), all[0].discs());
        assert_eq!(store.room(), all[0].room());
        let stats = store.stats();
        assert_eq!(stats.stored_bytes, chunks * CHUNK_BYTES);
        assert_eq!(stats.shared_bytes, if chunks == 3 { CHUNK_BYTES } else { 0 });
        assert_eq!(store.queued_bytes(), 0);
    }
}

#[test]
fn of_stores_that_start_at_once_one_creates_the_file_and_all_share_it() {
    let scratch = Scratch::new();
    let (set, barrier) = (FileSet::of(&[scratch.path("a"), scratch.path("b")]), Barrier::new(8));
    let start = |seed: u64| {
        let mut set = set.clone();
        set.named.rotate_left(seed as usize % 2);
        barrier.wait();
        let store = Store::join(&set, &options(SIZE_BYTES)).unwrap().0;
        Object::new(seed, 200).store(&store);
        store
    };
    let all = thread::scope(|scope| {
        [0, 1, 2, 3, 4, 5, 6, 7]
            .map(|seed| scope.spawn(move || start(seed)))
            .map(|it| it.join().unwrap())
    });
    for store in &all {
        (0..8).for_each(|seed| Object::new(seed, 200).assert_whole(caught_up(store)));
    }
}

#[test]
fn each_leader_that_leaves_hands_on_all_that_was_put() {
    let scratch = Scratch::new();
    let mut all = Vec::from(stores::<4>(&scratch));
    let mut objects = Vec::new();
    while !all.is_empty() {
        for store in &all {
            objects.push(Object::new(objects.len() as u64, 150).pinned().put(store));
        }
        all.remove(0).close().unwrap();
        all.iter().for_each(|store| store.flush().unwrap());
        for store in &all {
            objects.iter().for_each(|object| object.assert_whole(caught_up(store)));
        }
    }
    let reader = Store::open_read_only(&[scratch.path("cache")]).unwrap().0;
    objects.iter().for_each(|it| assert_eq!(reader.pinned(it.key, Span::ALL), [it.span()]));
    assert!(check(&reader).is_clean());
}

/// After a leader's death its followers repeat the withdrawals that it may not have committed.
#[test]
fn what_a_follower_has_flushed_outlasts_a_busy_leader_that_is_killed() {
    let scratch = Scratch::new();
    let mut leader = Mounter::new(&scratch).size("32M").mount(&scratch.directory("source"));
    let [follower, busy] = stores(&scratch);
    let other = Object::new(2, 1).store(&busy);
    let (object, is_flushed) = (Object::chunks(1, 1).pinned(), AtomicBool::new(false));
    thread::scope(|scope| {
        scope.spawn(|| {
            for _ in (0..1_000_000).take_while(|_| !is_flushed.load(Ordering::SeqCst)) {
                busy.unpin(other.key, Span::ALL);
                busy.pin(other.key, Span::ALL);
                thread::sleep(Duration::from_micros(100));
            }
        });
        wait_until("the leader is busy", || !follower.pinned(other.key, Span::ALL).is_empty());
        follower.withdraw(object.key, Span::ALL);
        object.store(&follower);
        leader.kill();
        is_flushed.store(true, Ordering::SeqCst);
    });
    follower.flush().unwrap();
    object.assert_whole(&follower);
}

#[test]
fn volatile_data_ends_with_its_follower() {
    let scratch = Scratch::new();
    let [leader, follower] = stores(&scratch);
    let lasting = Object::chunks(1, 1).pinned().store(&follower);
    let (renamed, written) = (NameKey::volatile(), NameKey::volatile());
    follower.rekey(lasting.key, renamed);
    Object { key: written, ..Object::chunks(2, 1).pinned() }.store(&follower);
    assert_eq!(leader.room().pinned_bytes, 2 * CHUNK_BYTES);
    drop(follower);
    wait_until("the pins are gone", || leader.room().pinned_bytes == 0);
}

#[test]
fn damage_that_a_follower_finds_is_dropped_for_all_and_stored_again() {
    let scratch = Scratch::new();
    let [leader, follower] = stores(&scratch);
    let object = Object::chunks(1, 1).pinned().store(&leader);
    let (lost, has_lost) = std::sync::mpsc::channel();
    leader.on_pin_loss(Box::new(move || _ = lost.send(())));
    let file = std::fs::File::options().write(true).open(scratch.path("cache")).unwrap();
    std::os::unix::fs::FileExt::write_all_at(&file, b"rot", Map(SIZE_BYTES).group(0)).unwrap();

    assert_eq!(object.readable(caught_up(&follower)), CHUNK - 16);
    for store in [&follower, &leader] {
        assert_eq!(caught_up(store).stats().damaged, 1);
        assert_eq!(store.cached(object.key, Span::ALL), [span(16, CHUNK)]);
    }
    assert!(has_lost.try_recv().is_ok());
    object.store(&follower).assert_whole(&leader);
}

#[test]
fn hits_of_a_follower_keep_its_data_while_the_leader_floods_the_ring() {
    let scratch = Scratch::new();
    let [leader, follower] = stores(&scratch);
    let [used, unused] = [1, 2].map(|seed| Object::chunks(seed, 2).store(&follower));
    for seed in 10..30 {
        follower.touch(used.key, used.span());
        caught_up(&follower);
        Object::chunks(seed, 10).store(&leader);
    }
    used.assert_whole(caught_up(&follower));
    assert_eq!((unused.readable(&follower), follower.stats().damaged), (0, 0));
}

#[test]
fn two_that_read_in_idle_time_do_not_push_each_other_out() {
    let scratch = Scratch::new();
    let [leader, follower] = stores(&scratch);
    let offer = |store: &Store, number| store.offer_idle_room(disc(number).id, 0..0).total_bytes;
    let groups = offer(&follower, 0) / CHUNK_BYTES;
    let fill = |seed| Object::chunks(seed, 1).class(Class::Idle).store(&follower);
    let first: Vec<_> = (0..groups).map(fill).collect();
    assert!(!follower.has_idle_room(disc(0).id));

    assert_eq!(offer(&leader, 1), 0);
    Object::chunks(1000, 1).class(Class::Idle).copy_on(1).store(&leader);
    first.iter().for_each(|object| object.assert_whole(&leader));
    drop(follower);
    wait_until("the room is on offer", || offer(&leader, 1) == groups * CHUNK_BYTES);
}

#[test]
fn disc_that_a_follower_forgets_is_gone_for_all_also_under_the_next_leader() {
    let scratch = Scratch::new();
    let [leader, follower, third] = stores(&scratch);
    let object = Object::chunks(1, 2).store(&third);
    follower.forget(disc(0).id).unwrap();
    caught_up(&third);
    drop((leader, follower));
    assert_eq!((object.readable(caught_up(&third)), third.discs()), (0, vec![]));
    assert!(!third.put(object.run(0, CHUNK)));
}

#[test]
fn follower_takes_the_size_and_the_files_that_it_finds_and_no_others() {
    let scratch = Scratch::new();
    let [a, b, c] = ["a", "b", "c"].map(|name| scratch.path(name));
    let join = |paths: &[&Path], size_bytes| {
        let named: Vec<_> = paths.iter().map(Into::into).collect();
        Store::join(&FileSet::of(&named), &options(size_bytes))
    };
    let _leader = join(&[&a, &b], 8 * MIB).unwrap();
    let (follower, notices) = join(&[&b], 16 * MIB).unwrap();
    assert_eq!(follower.paths(), [a.clone(), b.clone()]);
    assert!(notices.contains(&Notice::KeptSizeInUse {
        path: b,
        size_bytes: 8 * MIB,
        holder: "/first".into()
    }));
    assert!(matches!(join(&[&a, &c], 8 * MIB), Err(OpenError::OtherFiles { .. })));
}

#[test]
fn copy_of_a_cache_that_is_held_does_not_lead_to_the_originals_leader() {
    let scratch = Scratch::new();
    let [_leader] = stores(&scratch);
    std::fs::copy(scratch.path("cache"), scratch.path("copy")).unwrap();
    let holder = std::fs::File::open(scratch.path("copy")).unwrap();
    holder.lock().unwrap();
    let joined = Store::join(&FileSet::of(&[scratch.path("copy")]), &StoreOptions::default());
    assert!(matches!(joined, Err(OpenError::InUse { .. })));
}

#[test]
fn turn_and_claim_hold_among_stores_and_outlast_the_leader() {
    let scratch = Scratch::new();
    let [leader, first, second] = stores(&scratch);
    let (name, other) = (NameKey::volatile(), NameKey::volatile());
    let held = (first.take_turn(name, PATIENCE).unwrap(), first.claim(name, b"sr0"));
    drop(leader);
    for store in [&first, &second] {
        assert!(caught_up(store).take_turn(name, Duration::from_millis(200)).is_none());
        assert!(store.take_turn(other, PATIENCE).is_some());
    }
    assert!(second.is_claimed_elsewhere(name, b"sr1"));
    assert!(!second.is_claimed_elsewhere(name, b"sr0"));
    assert!(!second.is_claimed_elsewhere(other, b"sr1"));
    drop(held);
    assert!(second.take_turn(name, PATIENCE).is_some());
    assert!(!second.is_claimed_elsewhere(name, b"sr1"));
}
