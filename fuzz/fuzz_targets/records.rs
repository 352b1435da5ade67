//! The records that the library keeps in the cache file and on a site. The first letter of each part
//! says which it is. With a part `!`, they also become a medium in a cache, which the shelf shows.
#![no_main]

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use bytes::Bytes;
use libfuzzer_sys::fuzz_target;
use opticache::cache::{Cache, CacheOptions, Wait};
use opticache::library::disc::Cd;
use opticache::library::identity::Identity;
use opticache::library::recipe::Recipe;
use opticache::library::{self, Visit, fuzzing};
use opticache::store::{DiscInfo, Store};
use opticache::units::{DiscId, Span};
use opticache_fuzz::disc::use_tracks;
use opticache_fuzz::input::{marked, parts};

/// The parts that the shelf reads: the letter of each, its key and its blob, as in docs/format.md.
const BLOBS: [(u8, &[&[u8]], u32); 6] = [
    (b'L', &[b"listing", b""], 0),
    (b'O', &[b"listing", b""], 1),
    (b'V', &[b"listing", b""], 3),
    (b'A', &[b"listing", b"a"], 3),
    (b'P', &[b"pins"], 3),
    (b'T', &[b"structure"], 1 << 20),
];

static CACHE: LazyLock<Arc<Cache>> =
    LazyLock::new(|| Cache::new(Store::in_memory(0), CacheOptions::default()));

fuzz_target!(|input: &[u8]| {
    let parts = parts(input);
    for (letter, record) in parts.iter().filter_map(|part| part.split_first()) {
        let bytes = Bytes::copy_from_slice(record);
        match letter {
            b'L' | b'O' | b'V' | b'A' => fuzzing::listing(bytes),
            b'P' => fuzzing::pin_record(bytes),
            b'C' => fuzzing::confirmations(bytes),
            b'D' => fuzzing::telltales(bytes),
            b'M' => fuzzing::site_memory(record),
            b'S' => fuzzing::site_listing(record),
            b'R' => check_recipe(record),
            b'T' => check_toc(record),
            _ => {}
        }
    }
    if parts.contains(&&b"!"[..]) {
        shelve(&parts);
    }
});

fn check_recipe(record: &[u8]) {
    let Some(recipe) = Recipe::decode(record) else { return };
    let again = Recipe::decode(&recipe.encode()).expect("a recipe cannot be read back");
    let told = |it: Recipe| {
        let root = (it.root_permissions, it.root_uid, it.root_gid);
        (it.view, root, it.serial, it.pins, it.namings(), it.options)
    };
    assert_eq!(told(again), told(recipe));
}

fn check_toc(record: &[u8]) {
    let Some(cd) = Cd::decode(record) else { return };
    assert_eq!(Cd::decode(&cd.encode()).map(|again| again.toc), Some(cd.toc.clone()));
    use_tracks(&cd.toc);
}

fn shelve(parts: &[&[u8]]) {
    let recipe = marked(parts, b'R').first().copied().unwrap_or_default().to_vec();
    let id = DiscId([1; 16]);
    CACHE.register(DiscInfo { id, recipe, size_bytes: 1 << 20, ..Identity::new(None).info });
    let disc = CACHE.disc(id).expect("a disc is not registered");
    let identity = Identity::known(disc.info.clone());
    for (letter, name, blob) in BLOBS {
        let key = identity.key(name);
        let key = if letter == b'P' { CACHE.key_in_each_file(key)[0] } else { key };
        if let Some(record) = marked(parts, letter).first() {
            CACHE.write_blob((id, key), blob, record, Instant::now());
        }
    }

    library::missing_pinned_bytes(&disc, &CACHE);
    for (tree, root) in library::shelved(disc.info, &CACHE) {
        let mut visit = |visit: Visit| {
            if let Visit::File(file) = visit {
                tree.parts(file);
                let size = file.items[file.index].entry.attributes.size;
                if let Some(last) = size.checked_sub(1)
                    && let Ok(read) = tree.read(file, last, 1, Wait::Never)
                {
                    assert_eq!(read.len(), 1, "a short read");
                }
            }
            ControlFlow::Continue(())
        };
        let _ =
            library::walk(&library::stored(&*tree), (&root, Path::new("")), &|_| true, &mut visit);
    }
    for (key, _) in [CACHE.pinned_runs(id), CACHE.unpinned_runs(id)].concat() {
        CACHE.withdraw(key, Span::ALL);
    }
}
