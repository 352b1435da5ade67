//! Power cuts while this release takes over a cache file of the first: its pins get rules, its
//! listings become revisions, and it may be resized on the way.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::disk::SimulatedDisk;
use super::tally::{Phase, Phases, Tally};
use crate::support::releases::{FIRST_RELEASE, first_release_files, unpack};
use crate::support::{Mounter, Random, Scratch, assert_bytes, wait_until};
use opticache::cache::{Cache, CacheOptions};
use opticache::library::{Medium, Visit, go_on_if, shelved, stored, walk};
use opticache::store::{DiscInfo, FileSet, Store, StoreOptions};

const DIRECTORY: &str = "archive";
const DISCS: [&str; 2] = ["GAME", "pressed"];

pub fn play(seed: u64, cuts: usize) -> Tally {
    let (scratch, mut random) = (Scratch::new(), Random(seed));
    let disk = SimulatedDisk::new(&scratch);
    let source = restore_directory(&scratch, &disk.path("cache"));
    let written = disk.journal();
    let mut before = written.start;
    written.events.iter().for_each(|event| before.apply(event));
    disk.power_on(&before);

    let mounter = Mounter::new(&scratch).with_caches(&[&disk.path("cache")]);
    let mounter = if seed.is_multiple_of(2) { mounter.without_size() } else { mounter.size("8M") };
    let mount = mounter.mount(&source);
    adopt_pins_of_discs(&disk.path("cache"));
    wait_until("the pins cover the restored files", || {
        let status = mount.status();
        status["reads"]["medium_bytes"] != 0 && status["disc"]["missing_pinned_bytes"] == 0
    });
    mount.unmount();

    let (journal, mut tally) = (disk.journal(), Tally::default());
    let points = Phases::default().choose_points(journal.events.len(), cuts, &mut random);
    for (point, folder) in journal.cuts(points, random.number()) {
        let cache = Cache::new(folder.open(&["cache"]), CacheOptions::default());
        for label in DISCS.into_iter().chain([DIRECTORY]) {
            verify(&cache, label, &format!("{label}, cut after {point} events"));
        }
        cache.close().unwrap();
        tally.count(Phase::Migration, 1);
    }
    tally
}

fn join(cache_file: &Path) -> Arc<Cache> {
    let (store, _) =
        Store::join(&FileSet::of(&[cache_file.into()]), &StoreOptions::default()).unwrap();
    Cache::new(store, CacheOptions::default())
}

fn record_of(cache: &Cache, label: &str) -> DiscInfo {
    let mut found = cache.discs().into_iter().filter(|disc| disc.info.label == label);
    let (Some(disc), None) = (found.next(), found.next()) else { panic!("no single {label}") };
    disc.info
}

/// Writes the cache file, and the directory as if from a backup. The file's record of the directory
/// is given the copy's fingerprint, so that a mount takes them for one.
fn restore_directory(scratch: &Scratch, cache_file: &Path) -> PathBuf {
    let source = scratch.directory(DIRECTORY);
    fs::create_dir_all(source.join("folder/deep")).unwrap();
    first_release_files().iter().for_each(|(path, it)| fs::write(source.join(path), it).unwrap());
    symlink("folder/deep/note", source.join("link")).unwrap();
    let elsewhere = Mounter::new(scratch).size("4M");
    elsewhere.mount(&source).unmount();
    let fingerprint = record_of(&join(&elsewhere.caches[0]), DIRECTORY).fingerprint;

    unpack(FIRST_RELEASE, cache_file);
    let cache = join(cache_file);
    cache.amend(DiscInfo { fingerprint, ..record_of(&cache, DIRECTORY) });
    cache.close().unwrap();
    source
}

fn on_shelf(cache: &Arc<Cache>, label: &str) -> Arc<Medium> {
    Medium::new(Arc::clone(cache), shelved(record_of(cache, label), cache).remove(0), || true)
}

/// The discs themselves are gone, so this does what a second mount would once it had recognised one.
fn adopt_pins_of_discs(cache_file: &Path) {
    let cache = join(cache_file);
    for label in DISCS {
        let medium = on_shelf(&cache, label);
        assert!(medium.crawl());
        medium.restore_pins(&|| true).unwrap();
    }
    cache.close().unwrap();
}

/// Every file is listed and pinned, and is whole. The directory's files are new versions, which may
/// instead be reported as missing: the next mount fetches those.
fn verify(cache: &Arc<Cache>, label: &str, when: &str) {
    let medium = on_shelf(cache, label);
    let (missing_bytes, rules) = (medium.missing_pinned_bytes(), medium.pins.rules());
    let (expected, mut listed) = (first_release_files(), BTreeSet::new());
    let _ = walk(&stored(&*medium.tree), (&medium.root, Path::new("")), &|_| true, &mut |visit| {
        if let Visit::File(file) = visit {
            let (path, mut parts) = (file.path(), medium.tree.parts(file).into_iter());
            assert!(rules.covers(&path), "{when}: {path:?} has lost its pin");
            let (object, region) = parts.next().unwrap();
            let is_pinned = cache.pinned(object.key, region.span) == [region.span];
            match cache.peek(object.key, region.span).filter(|_| is_pinned) {
                Some(data) => {
                    assert_bytes(&data[..file.item().size() as usize], &expected[&*path], when);
                }
                None => {
                    assert!(label == DIRECTORY && missing_bytes > 0, "{when}: {path:?} is lost")
                }
            }
            listed.insert(path);
        }
        go_on_if(true)
    });
    assert!(listed.iter().eq(expected.keys()), "{when}: only {listed:?} are listed");
}
