//! What every store promises, checked on an S3 server and on a directory.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use opticache::site::bucket::{Address, Bucket, Fault, Listed, Put, S3Address};
use opticache::site::layout::HEADER;

use crate::support::command::PATIENCE;
use crate::support::{KIB, MIB, S3, Scratch, assert_bytes, contents};

/// The patience of a request that is meant to be late.
pub const SHORT: Duration = Duration::from_millis(300);
/// Far more than any machine needs to notice that, and less than a missed deadline takes.
const AMPLE: Duration = Duration::from_secs(10);

pub struct Store {
    pub bucket: Box<dyn Bucket>,
    pub has_conditional_writes: bool,
}

impl Store {
    pub fn new_address() -> S3Address {
        S3::shared().address(&S3::shared().new_store())
    }

    pub fn on_s3(address: &S3Address) -> Self {
        let has_conditional_writes = S3::shared().has_conditional_writes();
        Self { bucket: Address::S3(address.clone()).open().unwrap(), has_conditional_writes }
    }

    pub fn in_directory(path: &Path) -> Self {
        let bucket = Address::Directory { path: path.into() }.open().unwrap();
        Self { bucket, has_conditional_writes: true }
    }

    pub fn with_header(self) -> Self {
        self.put(HEADER, b"{}").unwrap();
        self
    }

    pub fn get(&self, name: &str) -> Result<Option<Vec<u8>>, Fault> {
        self.bucket.get(name, 64 * MIB, PATIENCE)
    }

    pub fn put(&self, name: &str, data: &[u8]) -> Result<bool, Fault> {
        self.bucket.put(name, data, Put::Replace, PATIENCE)
    }

    pub fn create(&self, name: &str, data: &[u8]) -> Result<bool, Fault> {
        self.bucket.put(name, data, Put::Create, PATIENCE)
    }

    pub fn delete(&self, names: &[&str]) -> Result<(), Fault> {
        self.bucket.delete(&Vec::from_iter(names.iter().map(|&name| name.into())), PATIENCE)
    }

    pub fn list(&self, prefix: &str) -> Result<Vec<Listed>, Fault> {
        let mut objects = Vec::new();
        self.bucket.list(prefix, PATIENCE, &mut |page| {
            objects.extend(page);
            true
        })?;
        objects.sort_by(|one, other| one.name.cmp(&other.name));
        Ok(objects)
    }

    pub fn names(&self, prefix: &str) -> Vec<String> {
        self.list(prefix).unwrap().into_iter().map(|object| object.name).collect()
    }

    pub fn folders(&self, folder: &str) -> Vec<String> {
        let mut folders = self.bucket.folders(folder, PATIENCE).unwrap();
        folders.sort();
        folders
    }

    /// What each of the five operations fails with.
    pub fn faults(&self, patience: Duration) -> [Fault; 5] {
        [
            self.bucket.get("data/one", MIB, patience).map(drop),
            self.bucket.put("data/one", b"1", Put::Create, patience).map(drop),
            self.bucket.delete(&["data/one".into()], patience),
            self.bucket.list("data/", patience, &mut |_| true),
            self.bucket.folders("data/", patience).map(drop),
        ]
        .map(Result::unwrap_err)
    }
}

/// Fails if `work` takes longer than [`AMPLE`].
#[track_caller]
pub fn promptly<T>(work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    assert!(start.elapsed() < AMPLE, "it took {:?}", start.elapsed());
    result
}

/// Runs `work` on that many threads at once, and collects what it returns.
pub fn together<T: Send>(threads: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let (start, work) = (&Barrier::new(threads), &work);
    thread::scope(|scope| {
        let spawn = |index| {
            scope.spawn(move || {
                start.wait();
                work(index)
            })
        };
        let threads: Vec<_> = (0..threads).map(spawn).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

macro_rules! on_each_store {
    ($($check:ident),* $(,)?) => {
        mod s3 {
            use super::*;
            $(#[test]
            fn $check() {
                super::$check(&Store::on_s3(&Store::new_address()).with_header());
            })*
        }
        mod directory {
            use super::*;
            $(#[test]
            fn $check() {
                let scratch = Scratch::new();
                super::$check(&Store::in_directory(scratch.root()).with_header());
            })*
        }
    };
}

on_each_store!(
    object_comes_back_as_it_was_put,
    long_object_is_cut_at_the_limit,
    one_of_several_creators_wins,
    reader_sees_one_whole_version,
    prefix_selects_names_at_any_depth,
    more_than_a_thousand_objects_are_listed_in_pages_and_deleted,
    deleting_spares_the_others_and_ignores_the_missing,
    name_that_could_leave_the_store_is_refused,
);

fn object_comes_back_as_it_was_put(store: &Store) {
    assert_eq!(store.get("data/a/one"), Ok(None));
    for length in [0, 1, 256 * KIB + 40, 5 * MIB] {
        let data = contents(length, length);
        assert_eq!(store.put("data/a/one", &data), Ok(true));
        assert_bytes(&store.get("data/a/one").unwrap().unwrap(), &data, "the object");
        let [listed] = &store.list("data/").unwrap()[..] else { panic!("one object") };
        assert_eq!((&*listed.name, listed.size_bytes), ("data/a/one", length));
        let (now, hour) = (SystemTime::now(), Duration::from_secs(3600));
        assert!((now - hour..now + hour).contains(&listed.modified));
    }
    assert_eq!(store.bucket.get(HEADER, u64::MAX, Duration::MAX), Ok(Some(b"{}".into())));
}

fn long_object_is_cut_at_the_limit(store: &Store) {
    let data = contents(1, 300 * KIB);
    store.put("long", &data).unwrap();
    for limit in [0, 1, data.len() - 1, data.len(), data.len() + 1] {
        let cut = store.bucket.get("long", limit as u64, PATIENCE).unwrap().unwrap();
        assert_bytes(&cut, &data[..limit.min(data.len())], limit);
    }
}

fn one_of_several_creators_wins(store: &Store) {
    for round in 0..5 {
        race_to_create(store, &format!("data/{round}/one"), 8);
    }
    assert_eq!(store.create("data/0/one", b"later"), Ok(!store.has_conditional_writes));
}

pub fn race_to_create(store: &Store, name: &str, creators: u8) {
    let results = together(creators.into(), |index| store.create(name, &[index as u8; 5000]));
    let stored = store.get(name).unwrap().unwrap();
    assert_eq!(stored, [stored[0]; 5000]);
    let wins = |index| Ok(!store.has_conditional_writes || index == stored[0]);
    assert_eq!(results, Vec::from_iter((0..creators).map(wins)));
}

fn reader_sees_one_whole_version(store: &Store) {
    let version = |number: u8| vec![number; 100_000 + usize::from(number)];
    store.put("ledger/one", &version(0)).unwrap();
    together(4, |index| {
        for number in 0..20 {
            if index < 2 {
                store.put("ledger/one", &version(number)).unwrap();
            } else {
                let data = store.get("ledger/one").unwrap().unwrap();
                assert_bytes(&data, &version(data[0]), "the version");
            }
        }
    });
}

fn prefix_selects_names_at_any_depth(store: &Store) {
    let names = ["data/a/0/x.1", "data/a/0/x.2", "data/a/0/y.1", "data/ab/z", "data/c", "datum"];
    for name in names {
        store.put(name, b"1").unwrap();
    }
    assert_eq!(store.names(""), [&names[..], &[HEADER]].concat());
    assert_eq!(store.names("dat"), names);
    assert_eq!(store.names("data/"), names[..5]);
    assert_eq!(store.names("data/a"), names[..4]);
    assert_eq!(store.names("data/a/"), names[..3]);
    assert_eq!(store.names("data/a/0/x."), names[..2]);
    assert_eq!(store.names("data/c"), ["data/c"]);
    assert!(store.names("data/c/").is_empty() && store.names("none/at/all").is_empty());
    assert_eq!(store.folders("data/"), ["a", "ab"]);
    assert!(store.folders("data/ab/").is_empty() && store.folders("none/").is_empty());
}

fn more_than_a_thousand_objects_are_listed_in_pages_and_deleted(store: &Store) {
    let names = Vec::from_iter((0..1040).map(|number| format!("data/{number:04}/one")));
    together(16, |index| {
        for name in names.iter().skip(index).step_by(16) {
            store.put(name, b"").unwrap();
        }
    });
    assert_eq!(store.names("data/"), names);
    assert_eq!(BTreeSet::from_iter(store.folders("data/")).len(), names.len());
    let mut pages = Vec::new();
    let mut first_only = |page: Vec<Listed>| {
        pages.push(page.len());
        false
    };
    store.bucket.list("data/", PATIENCE, &mut first_only).unwrap();
    assert!(matches!(pages[..], [1..=1000]), "{pages:?}");
    store.bucket.delete(&names, PATIENCE).unwrap();
    assert_eq!(store.names(""), [HEADER]);
}

fn deleting_spares_the_others_and_ignores_the_missing(store: &Store) {
    for name in ["data/a/one", "data/a/one.1", "data/b/one"] {
        store.put(name, b"1").unwrap();
    }
    store.delete(&[]).unwrap();
    store.delete(&["data/a/one", "data/none/one", "data/b/one", "none"]).unwrap();
    assert_eq!(store.names("data/"), ["data/a/one.1"]);
    assert_eq!(store.get("data/b/one"), Ok(None));
    assert_eq!(store.create("data/b/one", b"2"), Ok(true));
}

fn name_that_could_leave_the_store_is_refused(store: &Store) {
    for name in ["../one", "a/../../one", "/one", "a//one", "a?b", ".one", &"a".repeat(1025)] {
        assert!(store.get(name).is_err() && store.put(name, b"1").is_err(), "{name}");
        assert!(store.delete(&[name]).is_err() && store.list(name).is_err(), "{name}");
    }
}
