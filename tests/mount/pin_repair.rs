//! Pinned data that was lost is reported as missing, and fetched again without being asked for.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::thread;

use opticache::cache::{Cache, CacheOptions};
use opticache::library::identity::Identity;
use opticache::library::pins::{Pins, Rules};
use opticache::store::{Store, StoreOptions};
use opticache::units::Span;

use crate::fixture::*;
use crate::support::tree::{assert_file, read_range};
use crate::support::*;

const FILM_SEED: u64 = 1;
const FILM_BYTES: u64 = 4 * MIB;

#[track_caller]
fn missing_bytes(mounter: &Mounter) -> u64 {
    let disc = &mounter.discs()[0];
    disc["missing_pinned_bytes"].as_u64().unwrap_or_else(|| panic!("nothing of the kind in {disc}"))
}

fn with_only_medium<T>(mounter: &Mounter, action: impl FnOnce(&Arc<Cache>, Identity) -> T) -> T {
    let (store, _) = Store::open(&mounter.caches, &StoreOptions::default()).unwrap();
    let cache = Cache::new(store, CacheOptions::default());
    let outcome = action(&cache, Identity::known(cache.discs().remove(0).info));
    cache.close().unwrap();
    outcome
}

fn recorded_rules(mounter: &Mounter) -> Arc<Rules> {
    with_only_medium(mounter, |cache, identity| Pins::load(cache.clone(), identity).rules())
}

/// Waits, without reading through the mount, until the shelf has the film again. It must be pinned.
#[track_caller]
fn assert_repaired(scratch: &Scratch, mounter: &Mounter, mount: Mount, tree: &Tree) {
    let shelf = mounter.shelf(&scratch.directory("shelf"));
    let (medium, film) = (only_folder(&shelf), fs::read(tree.join("film")).unwrap());
    wait_until("the film is back", || fs::read(medium.join("film")).is_ok_and(|now| now == film));
    wait_until("nothing is missing", || mount.figure("disc/missing_pinned_bytes") == 0);
    shelf.unmount();
    mount.unmount();
    assert_eq!(missing_bytes(mounter), 0);

    flood(scratch, mounter, 40 * MIB);
    let _shelf = mounter.shelf(&scratch.directory("shelf"));
    assert_same_tree(&medium, &tree.root);
}

#[test]
fn edit_of_a_pinned_file_cut_short_by_a_kill_is_reported_and_fetched_again() {
    let scratch = Scratch::new();
    let (tree, mounter) = (Tree::new(&scratch, "source"), Mounter::new(&scratch).size("16M"));
    let mut mount = mounter.mount(&tree.file("film", FILM_SEED, FILM_BYTES).root);
    mount.pin("film");
    // While the file is open, what was written is not yet confirmed.
    let file = File::options().write(true).open(mount.join("film")).unwrap();
    file.write_all_at(&contents(2, MIB), MIB).unwrap();
    mount.kill();
    drop((file, mount));

    assert_at_least(missing_bytes(&mounter), MIB, "bytes reported missing");
    assert_repaired(&scratch, &mounter, mounter.mount(&tree.root), &tree);
}

/// A disc that is pinned whole.
struct Pinned {
    tree: Tree,
    disc: Disc,
    mounter: Mounter,
    cache: File,
    /// Where the film starts in the cache file.
    film: u64,
}

impl Pinned {
    fn new(scratch: &Scratch) -> Self {
        let (tree, mounter) = (Tree::new(scratch, "disc"), Mounter::new(scratch).size("16M"));
        let disc = Disc::new(scratch, tree.file("film", FILM_SEED, FILM_BYTES), Kind::Image);
        disc.visit(&mounter, |mount| mount.pin(""));
        let cache = File::options().read(true).write(true).open(&mounter.caches[0]).unwrap();
        let film = position_in(&mounter.caches[0], FILM_SEED).unwrap();
        Self { tree, disc, mounter, cache, film }
    }
}

#[test]
fn pinned_disc_cut_from_the_cache_is_reported_and_fetched_again() {
    let scratch = Scratch::new();
    let Pinned { tree, disc, mounter, cache, film } = Pinned::new(&scratch);
    cache.set_len(film + FILM_BYTES / 2).unwrap();

    assert_at_least(missing_bytes(&mounter), FILM_BYTES / 4, "bytes reported missing");
    assert_repaired(&scratch, &mounter, disc.mount(&mounter).mount, &tree);
}

#[test]
fn pinned_disc_damaged_in_the_cache_is_reported_once_found_and_fetched_again() {
    let scratch = Scratch::new();
    let Pinned { tree, disc, mounter, cache, film } = Pinned::new(&scratch);
    let mount = disc.mount(&mounter).mount;
    wait_until("the disc is shown", || mount.join("film").exists());
    let reported_bytes = || mount.figure("disc/missing_pinned_bytes");
    assert_eq!(reported_bytes(), 0);
    // The stalled drive puts off the repair.
    disc.drive.stall(0..u64::MAX);
    let offset = film + FILM_BYTES / 2 + 5000;
    cache.write_all_at(&[!read_range(&cache, offset, 1).unwrap()[0]], offset).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| assert_file(&mount.join("film"), FILM_SEED, FILM_BYTES));
        wait_until("the loss is reported", || reported_bytes() > 0);
        disc.drive.heal();
    });
    assert_repaired(&scratch, &mounter, mount, &tree);
}

#[test]
fn damage_that_nobody_reads_is_found_and_mended_by_the_next_mount() {
    let scratch = Scratch::new();
    let Pinned { tree, disc, mounter, cache, film } = Pinned::new(&scratch);
    // Away from the samples that recognise the disc, and from what is read along with its listings.
    cache.write_all_at(&[0; 4096], film + 2320 * KIB).unwrap();
    let mount = disc.mount(&mounter).mount;
    // Before there is a shelf, whose reads would find it too.
    wait_until("the damage is found", || mount.figure("errors/cache_damage") > 0);
    assert_repaired(&scratch, &mounter, mount, &tree);
}

#[test]
fn pin_on_one_file_outlasts_the_loss_of_either_cache_file() {
    for lost in 0..2 {
        let scratch = Scratch::new();
        let tree = Tree::new(&scratch, "source");
        let caches = ["one", "two"].map(|name| scratch.path(name));
        let mounter = Mounter::new(&scratch).with_caches(&[&caches[0], &caches[1]]).size("16M");
        let mount = mounter.mount(&tree.file("film", FILM_SEED, 9 * MIB).root);
        mount.pin("film");
        mount.unmount();

        fs::remove_file(&caches[lost]).unwrap();
        // Here the bits would bring the pin back too, but they do not for a file that was all in one.
        assert!(recorded_rules(&mounter.with_caches(&[&caches[1 - lost]])).covers("film".as_ref()));
        assert_repaired(&scratch, &mounter, mounter.mount(&tree.root), &tree);
    }
}

#[test]
fn pins_without_a_record_are_recorded_before_the_first_edit_can_take_their_bits() {
    let scratch = Scratch::new();
    let (tree, mounter) = (Tree::new(&scratch, "source"), Mounter::new(&scratch));
    let mount = mounter.mount(&tree.file("kept", 1, KIB).file("loose", 2, KIB).root);
    mount.pin("kept");
    mount.unmount();
    with_only_medium(&mounter, |cache, identity| {
        let copies = cache.key_in_each_file(identity.key(&[b"pins"]));
        assert!(copies.iter().all(|key| !cache.cached(*key, Span::ALL).is_empty()));
        copies.into_iter().for_each(|key| cache.withdraw(key, Span::ALL));
    });

    let mut mount = mounter.mount(&tree.root);
    fs::write(mount.join("kept"), "").unwrap();
    mount.kill();
    let rules = recorded_rules(&mounter);
    assert_eq!(["kept", "loose"].map(|path| rules.covers(path.as_ref())), [true, false]);
}

#[test]
fn new_hard_link_gets_a_pin_of_its_own_where_files_go_by_their_paths() {
    let scratch = Scratch::new();
    let _source = KernelMount::ramfs(&scratch.directory("source"));
    let (tree, mounter) = (Tree::new(&scratch, "source"), Mounter::new(&scratch));
    let mount = mounter.mount(&tree.file("file", 1, KIB).root);
    mount.pin("file");
    fs::hard_link(mount.join("file"), mount.join("link")).unwrap();
    mount.unmount();
    assert!(recorded_rules(&mounter).covers("link".as_ref()));
}
