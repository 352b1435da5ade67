//! What a cache must and may hold after a cut at some moment.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, LazyLock};

use crate::objects::{CHUNK, Object, check, disc};
use crate::support::{SECTOR, contents};
use opticache::store::Store;
use opticache::units::{NameKey, Span, SpanSet};

pub const CONTENT_SEEDS: u64 = 9;
pub const LONGEST_FILE_SECTORS: u64 = 3 * CHUNK;

#[derive(Clone, Default)]
pub struct Promises {
    /// What the source holds: each file as one object for each chunk, since chunks change by
    /// themselves. Nothing else may be served.
    pub files: BTreeMap<NameKey, Vec<Object>>,
    pub forgotten_discs: Vec<u64>,
    /// Sectors that a flush has found pinned, and that have not been given up since.
    pub pins: Arc<SpanSet>,
    /// No other file may have a pin.
    pub pinnable: BTreeSet<NameKey>,
}

pub fn spans_of(keys: &[NameKey], find: impl Fn(NameKey) -> Vec<Span>) -> SpanSet {
    keys.iter().flat_map(|&key| find(key).into_iter().map(move |span| (key, span))).collect()
}

pub fn without(set: &SpanSet, other: &SpanSet) -> SpanSet {
    let gaps = |(key, span)| other.gaps(key, span).into_iter().map(move |gap| (key, gap));
    set.iter().flat_map(gaps).collect()
}

#[track_caller]
fn assert_within(owed: &SpanSet, found: &SpanSet, what: &str, when: &str) {
    let lost: Vec<_> = without(owed, found).into_iter().collect();
    assert!(lost.is_empty(), "{when}: lost {what}: {lost:?}");
}

impl Promises {
    fn sector(&self, key: NameKey, sector: u64) -> Option<&'static [u8]> {
        static BY_SEED: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
            (0..CONTENT_SEEDS).map(|seed| contents(seed, LONGEST_FILE_SECTORS * SECTOR)).collect()
        });
        let object = self.files.get(&key)?.get((sector / CHUNK) as usize)?;
        let bytes = BY_SEED[object.seed as usize].chunks(SECTOR as usize).nth(sector as usize);
        bytes.filter(|_| sector < object.sectors)
    }

    /// `keys` are all that were ever used, and `flushed` must be there even without a pin.
    pub fn verify(&self, store: &Store, keys: &[NameKey], flushed: &SpanSet, when: &str) {
        let read = spans_of(keys, |key| {
            let pieces = store.read(key, Span::ALL);
            for piece in &pieces {
                for (sector, bytes) in (piece.start.0..).zip(piece.data.chunks(SECTOR as usize)) {
                    let is_true = self.sector(key, sector) == Some(bytes);
                    assert!(is_true, "{when}: wrong bytes in sector {sector} of {key:?}");
                }
            }
            pieces.iter().map(|piece| piece.span()).collect()
        });
        assert_within(flushed, &read, "data that was flushed", when);
        assert_within(&self.pins, &read, "pinned data", when);
        self.verify_pins(&spans_of(keys, |key| store.pinned(key, Span::ALL)), when);
        for &number in &self.forgotten_discs {
            assert!(store.disc(disc(number).id).is_none(), "{when}: a forgotten disc is back");
        }
        store.flush().unwrap();
        assert!(check(store).is_clean(), "{when}: not healed");
    }

    pub fn verify_pins(&self, pinned: &SpanSet, when: &str) {
        assert_within(&self.pins, pinned, "pins", when);
        let unwanted = pinned.iter().find(|(key, _)| !self.pinnable.contains(key));
        assert_eq!(unwanted, None, "{when}: a pin that was released is back");
    }
}
