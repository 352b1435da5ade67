//! Cache files that released programs wrote, read through the shelf.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use opticache::cache::{Cache, CacheOptions};
use opticache::formats::Options;
use opticache::library::disc::DiscTree;
use opticache::library::identity::Identity;
use opticache::library::recipe::Recipe;
use opticache::library::{Medium, shelved};
use opticache::store::{Store, StoreOptions};

use crate::support::releases::{FIRST_RELEASE, first_release_files, unpack};
use crate::support::tree::names;
use crate::support::*;

fn cache_of_version_1(scratch: &Scratch) -> Mounter {
    let mounter = Mounter::new(scratch).without_size();
    unpack(FIRST_RELEASE, &mounter.caches[0]);
    mounter
}

#[test]
fn pinned_media_of_version_1_are_whole_also_after_a_mount_has_used_the_file() {
    let scratch = Scratch::new();
    let mounter = cache_of_version_1(&scratch);
    for _ in 0..2 {
        let shelf = mounter.shelf(&scratch.directory("shelf"));
        for medium in ["GAME", "archive", "pressed"] {
            let root = shelf.join(medium);
            assert_eq!(names(&root), ["folder", "link", "numbers"]);
            for (path, contents) in first_release_files() {
                assert_bytes(&fs::read(root.join(path)).unwrap(), contents, medium);
            }
            assert_eq!(fs::read_link(root.join("link")).unwrap(), Path::new("folder/deep/note"));
            assert_eq!(fs::read_to_string(root.join("link")).unwrap(), "kept for good\n");
        }
        shelf.unmount();
        crate::fixture::flood(&scratch, &mounter, 8 * MIB);
    }
}

#[test]
fn pins_of_version_1_are_reported_with_nothing_missing() {
    let scratch = Scratch::new();
    let mounter = cache_of_version_1(&scratch);
    for _ in 0..2 {
        let discs = mounter.discs();
        for label in ["GAME", "archive", "pressed"] {
            let disc = discs.iter().find(|disc| disc["label"] == label).expect(label);
            assert!(disc["pinned_bytes"].as_u64().unwrap() > 0, "{disc}");
            assert_eq!(disc["missing_pinned_bytes"], 0, "{disc}");
        }
        crate::fixture::flood(&scratch, &mounter, 8 * MIB);
    }
}

/// The image cannot be mounted again, since it is known by its file's change time. So this does what
/// a mount does once it has recognised the disc.
#[test]
fn pins_of_version_1_are_adopted_by_their_own_names_under_other_options() {
    let plain_names = Options { no_rock_ridge: true, no_joliet: true, ..Options::default() };
    for options in [plain_names, Options { raw: true, ..Options::default() }] {
        let scratch = Scratch::new();
        let mounter = cache_of_version_1(&scratch);
        let (store, _) = Store::open(&mounter.caches, &StoreOptions::default()).unwrap();
        let cache = Cache::new(store, CacheOptions::default());
        let disc = cache.discs().into_iter().find(|disc| disc.info.label == "GAME").unwrap();
        let (_, root) = shelved(disc.info.clone(), &cache).remove(0);
        let mut identity = Identity::known(disc.info);
        let recipe = Recipe::decode(&identity.info.recipe).unwrap();
        identity.info.recipe = Recipe { options: options.clone(), ..recipe }.encode();
        identity.register(&cache);
        let tree = DiscTree::new(identity, options, Arc::clone(&cache), None);
        let medium = Medium::new(Arc::clone(&cache), (Arc::new(tree), root), || true);
        assert!(medium.crawl());
        medium.restore_pins(&|| true).unwrap();
        assert!(medium.pins.rules().covers(Path::new("folder/deep/note")));
        assert_eq!(medium.missing_pinned_bytes(), 0);
        cache.close().unwrap();
        drop((medium, cache));

        crate::fixture::flood(&scratch, &mounter, 8 * MIB);
        let shelf = mounter.shelf(&scratch.directory("shelf"));
        assert_eq!(fs::read_to_string(shelf.join("GAME/link")).unwrap(), "kept for good\n");
        assert!(fs::read(shelf.join("GAME/numbers")).unwrap().ends_with(b"\n60000\n"));
    }
}
