//! What is asked of the medium, and what is not.

use std::io::{self, ErrorKind};
use std::thread;
use std::time::{Duration, Instant};

use crate::fake::{File, cache, eventually, pattern};
use opticache::cache::{CacheOptions, Object, Region, Wait};
use opticache::units::{NameKey, Sector, Span};

const SIZE: usize = 4 << 20;

fn file(ram_bytes: u64) -> File {
    File::new(
        &cache(16 << 20, CacheOptions { ram_bytes, ..CacheOptions::default() }),
        pattern(1, SIZE),
    )
}

#[test]
fn partial_hit_fetches_only_what_is_missing() {
    let file = file(0);
    file.read(110 * 2048, 4096).unwrap();
    assert_eq!(file.read(100 * 2048, 20 * 2048).unwrap(), pattern(1, SIZE)[100 * 2048..120 * 2048]);
    let expected =
        [(110, 2), (100, 10), (112, 8)].map(|(start, sectors)| Span::at(Sector(start), sectors));
    let mut requests = file.medium.requests.lock().clone();
    requests[1..].sort();
    assert_eq!(requests, expected);
}

#[test]
fn read_ahead_does_not_overtake_the_read_that_starts_it() {
    const READ_BYTES: usize = 128 << 10;
    let (cache, data) = (cache(16 << 20, CacheOptions::default()), pattern(1, 8 * READ_BYTES));
    // The medium's thread does not win the race every time.
    for _ in 0..100 {
        let file = File::new(&cache, data.clone());
        file.read(0, READ_BYTES).unwrap();
        file.read(READ_BYTES as u64, READ_BYTES).unwrap();
        eventually(|| file.medium.requests.lock().len() > 2);
        let requests = file.medium.requests.lock();
        assert!(requests.is_sorted(), "{requests:?}");
    }
}

#[test]
fn readers_of_the_same_miss_share_one_fetch() {
    let file = file(1 << 20);
    let gate = file.medium.gate.write();
    thread::scope(|scope| {
        let readers: Vec<_> =
            (0..8).map(|_| scope.spawn(|| file.read(1 << 20, 8192).unwrap())).collect();
        eventually(|| !file.medium.requests.lock().is_empty());
        drop(gate);
        readers.into_iter().for_each(|reader| {
            assert_eq!(reader.join().unwrap(), pattern(1, SIZE)[1 << 20..][..8192])
        });
    });
    assert_eq!(file.medium.requests.lock().len(), 1);
}

#[test]
fn caller_that_cannot_wait_gets_hits_while_the_medium_is_stuck() {
    let file = file(0);
    file.read(0, 4096).unwrap();
    let _gate = file.medium.gate.write();
    let timed_out =
        file.read_with(1 << 20, 4096, Wait::Until(Instant::now() + Duration::from_millis(20)));
    assert_eq!(timed_out.unwrap_err().kind(), ErrorKind::TimedOut);
    assert_eq!(
        file.read_with(2 << 20, 4096, Wait::Never).unwrap_err().kind(),
        ErrorKind::WouldBlock
    );
    assert_eq!(file.read_with(0, 4096, Wait::Never).unwrap(), pattern(1, 4096));
}

#[test]
fn miss_under_way_does_not_bring_back_what_was_overwritten() {
    let file = file(1 << 20);
    let gate = file.medium.gate.write();
    thread::scope(|scope| {
        scope.spawn(|| file.read(0, 8192).unwrap());
        eventually(|| !file.medium.requests.lock().is_empty());
        // Too little for the cache to take in, so only the old fetch could fill the sector.
        file.write(10, b"new");
        drop(gate);
    });
    assert_eq!(file.read(10, 3).unwrap(), &b"new"[..]);
}

/// Warms the first sectors, whose fetch is overtaken by `change`.
fn warm_during(file: &File, change: impl FnOnce()) -> io::Result<Span> {
    let (region, span) = (Region::whole(file.size()), Span::at(Sector(0), 4));
    let gate = file.medium.gate.write();
    thread::scope(|scope| {
        let warming = scope.spawn(|| file.cache.warm(&file.object(), region, span, false));
        eventually(|| !file.medium.requests.lock().is_empty());
        change();
        drop(gate);
        warming.join().unwrap().map(|step| step.done)
    })
}

#[test]
fn warming_is_not_disturbed_by_changes_to_other_files() {
    let file = file(0);
    let done = warm_during(&file, || {
        (0..100_000).for_each(|_| file.cache.withdraw(NameKey::volatile(), Span::ALL));
    });
    assert_eq!(file.cache.cached(file.key, Span::ALL), [done.unwrap()]);
}

#[test]
fn warming_does_not_bring_back_what_was_overwritten() {
    let file = file(0);
    let done = warm_during(&file, || file.write(10, b"new"));
    assert_eq!(done.unwrap_err().kind(), ErrorKind::StaleNetworkFileHandle);
    assert_eq!(file.read(10, 3).unwrap(), &b"new"[..]);
}

#[test]
fn read_ahead_that_nobody_uses_is_not_stored() {
    let file = file(0);
    file.read(0, 128 << 10).unwrap();
    file.read(128 << 10, 128 << 10).unwrap();
    eventually(|| file.cache.stats().medium_bytes >= 1 << 20);
    assert_eq!(file.cache.cached(file.key, Span::ALL), [Span::at(Sector(0), 128)]);
}

#[test]
fn failed_read_ahead_fails_nobody() {
    let file = file(0);
    *file.medium.scratch.lock() = Span::at(Sector(300), 1);
    let outcomes: Vec<bool> =
        (0..16).map(|index| file.read(index << 16, 1 << 16).is_ok()).collect();
    assert_eq!(
        outcomes
            .iter()
            .enumerate()
            .filter(|(_, is_ok)| !**is_ok)
            .map(|(index, _)| index)
            .collect::<Vec<_>>(),
        [9]
    );
    assert!(file.read(299 * 2048, 2048).is_ok() && file.read(301 * 2048, 2048).is_ok());
    assert_eq!(file.cache.stats().bad_sectors, 1);
}

#[test]
fn small_appends_are_read_back_without_the_medium() {
    let file = File::new(&cache(16 << 20, CacheOptions::default()), Vec::new());
    let expected = pattern(2, 300_000);
    expected.chunks(777).enumerate().for_each(|(index, data)| file.write(index * 777, data));
    assert_eq!(file.read(0, expected.len()).unwrap(), expected);
    assert_eq!(*file.medium.requests.lock(), []);
}

#[test]
fn directory_that_is_read_in_order_starts_no_stream() {
    const READ_BYTES: u64 = 128 << 10;
    let file = file(0);
    let (directory, region) =
        (Object { is_structure: true, ..file.object() }, Region::whole(file.size()));
    // In the background, so that any read-ahead comes before it.
    let last = (SIZE as u64 - READ_BYTES, Wait::InBackground);
    let soon = Wait::Until(Instant::now() + Duration::from_secs(120));
    for (offset, wait) in [(0, soon), (READ_BYTES, soon), (2 * READ_BYTES, soon), last] {
        file.cache.read(&directory, region, (offset, READ_BYTES as usize), wait, &|_| {}).unwrap();
    }
    assert_eq!(
        file.medium.requests.lock().iter().map(|it| it.bytes()).sum::<u64>(),
        4 * READ_BYTES
    );
}
