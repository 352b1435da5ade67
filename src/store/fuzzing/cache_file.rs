//! Reading all that an image names, and changing it.

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;

use super::image::{Image, LAYOUT};
use crate::store::format::group::{Entry, Group, SLOT_BYTES};
use crate::store::format::header::{Identity, identify};
use crate::store::format::record::{decode_group, encode_group};
use crate::store::index::packing::Step;
use crate::store::{Class, Disk, Run, Store, StoreOptions, harness};
use crate::units::{DiscId, NameKey, Piece, Sector, Span};

/// Keeps one run short.
const MOST_KEYS: usize = 2;
const MOST_CHANGED_ENTRIES: usize = 4;

#[derive(Clone, Copy)]
pub enum Use {
    Read,
    Change,
}

/// Without a writer and a committer, and many times as fast as the whole store.
pub fn use_index(image: &Image, uses: &[Use]) {
    let identity = identify(&*image.disk).expect("a disk in RAM can be read");
    if !matches!(identity, Identity::Ours { layout: LAYOUT, .. }) {
        return assert!(image.is_forged, "a header is not believed");
    }
    let store = Store::disabled();
    *store.shared.state.lock() = image.recover();
    for kind in uses {
        match kind {
            Use::Read => read(&store, image),
            Use::Change => change(&store),
        }
    }
    store.flush_soon();
    let mut state = store.shared.state.lock();
    if let Step::Write(strands) = state.next_step(0, Instant::now()) {
        state.pack(0, &strands);
    }
    // Otherwise closing would wait for the writer.
    state.is_writable = false;
}

/// As a mount opens it, or with `is_read_only` as the shelf does.
pub fn use_whole_store(image: &Image, is_read_only: bool) {
    let disk: Arc<dyn Disk> = image.disk.clone();
    let opened = match is_read_only {
        true => harness::open_read_only(disk),
        false => harness::open(&[disk], &StoreOptions::default()),
    };
    let store = match opened {
        Ok(store) => store,
        Err(error) => return assert!(image.is_forged, "{error}"),
    };
    read(&store, image);
    if is_read_only {
        return;
    }
    change(&store);
    if let Some(disc) = store.discs().first() {
        store.forget(disc.info.id).expect("a disc can be forgotten");
        assert_eq!(store.unpinned_runs(disc.info.id), [], "a forgotten disc has data");
    }
    store.flush().expect("a disk in RAM takes all writes");
    let report = store.check(&mut |_, _| {});
    assert_eq!(report.damaged_records, 0, "a damaged record was not mended");
    assert!(report.is_clean() || image.is_damaged || image.is_forged, "the store did damage");
}

fn entries(store: &Store) -> Vec<Entry> {
    let state = store.shared.state.lock();
    let groups = state.rings.iter().flat_map(|ring| ring.index.groups());
    groups.flat_map(|(_, group)| group.entries.iter().copied()).collect()
}

fn read(store: &Store, image: &Image) {
    let entries = entries(store);
    for entry in entries.chunk_by(|one, other| one.key == other.key).take(MOST_KEYS) {
        let key = entry[0].key;
        let (cached, pieces) = (store.cached(key, Span::ALL), store.read(key, Span::ALL));
        pieces.iter().for_each(|piece| image.check_served(key, piece));
        assert!(pieces.is_sorted_by(|one, next| one.span().end <= next.start), "pieces overlap");
        if !image.is_damaged && !image.is_forged {
            let served = Span::ALL.without(Span::ALL.without(pieces.iter().map(Piece::span)));
            assert_eq!(served, cached, "sound data is not served");
        }
    }
    if let Some(last) = entries.last() {
        let neighbours = store.neighbours(last.key, last.start, 0);
        neighbours.iter().for_each(|(key, piece)| image.check_served(*key, piece));
    }
}

fn change(store: &Store) {
    let entries = entries(store);
    for entry in entries.iter().take(MOST_CHANGED_ENTRIES) {
        let sector = |skipped: u8| Span::at(entry.start.plus(skipped.into()), 1);
        match entry.pinned {
            true => store.unpin(entry.key, sector(1)),
            false if entry.slot % 2 == 0 => store.pin(entry.key, sector(1)),
            false => store.touch(entry.key, sector(0)),
        }
        let middle = sector(entry.sectors / 2);
        store.withdraw(entry.key, middle);
        assert_eq!(store.cached(entry.key, middle), [], "a withdrawn sector is still there");
    }
    if let [first, .., last] = entries[..]
        && first.key != last.key
    {
        store.rekey(last.key, first.key);
        assert_eq!(store.cached(last.key, Span::ALL), [], "an old key still has data");
    }
    let is_named = |(_, group): &(_, &Group)| !group.entries.is_empty();
    for (_, group) in store.shared.state.lock().rings[0].index.groups().filter(is_named) {
        let recorded = decode_group(&encode_group(group)).expect("a record cannot be read back");
        assert_eq!((recorded.seal(), &*recorded.entries), (group.seal(), &*group.entries));
    }

    let disc = store.discs().first().map_or(DiscId([0; 16]), |report| report.info.id);
    let room = store.offer_idle_room(disc, 0..1 << 32);
    assert!(room.free_bytes <= room.total_bytes, "{room:?}");
    store.put(Run {
        disc,
        key: NameKey([2; 16]),
        piece: Piece { start: Sector(0), data: Bytes::from_static(&[0; SLOT_BYTES]) },
        class: [Class::Data, Class::Idle, Class::Stream, Class::Directory][entries.len() % 4],
        pinned: false,
        starts_chunk: true,
        ends_chunk: true,
    });
}
