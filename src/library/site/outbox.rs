//! The fragments that wait to be uploaded, and those that the medium has delivered only parts of.
//!
//! Both are bounded. A reader never waits here: what finds no room is left to the next sweep.

use std::collections::VecDeque;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use lru::LruCache;
use parking_lot::{Condvar, Mutex};

use super::link::{Link, Place};
use crate::cache::Subject;
use crate::site::{Fragment, ObjectId};
use crate::units::{DiscId, Piece, Span};

const LIMIT_BYTES: u64 = 24 << 20;
/// Background work leaves the rest to readers.
const BACKGROUND_BYTES: u64 = 16 << 20;
/// Each batch costs a claim in the site's ledger.
const BATCH_BYTES: u64 = 8 << 20;
const BATCH_PARCELS: usize = 256;
const GATHERING_TIME: Duration = Duration::from_secs(1);
const PARTIAL_LIMIT: NonZeroUsize = NonZeroUsize::new(64).expect("it is not zero");

pub(super) struct Parcel {
    pub link: Arc<Link>,
    pub subject: Arc<Subject>,
    pub place: Place,
    pub fragment: Fragment,
}

pub(super) struct Outbox {
    state: Mutex<State>,
    changed: Condvar,
}

struct State {
    waiting: VecDeque<Parcel>,
    /// With the batch that is under way.
    bytes: u64,
    /// How many callers wait for it to empty.
    flushers: usize,
    partial: LruCache<(DiscId, Place), Fragment>,
}

impl Default for Outbox {
    fn default() -> Self {
        let partial = LruCache::new(PARTIAL_LIMIT);
        let state = State { waiting: VecDeque::new(), bytes: 0, flushers: 0, partial };
        Self { state: Mutex::new(state), changed: Condvar::new() }
    }
}

impl Outbox {
    pub fn bytes(&self) -> u64 {
        self.state.lock().bytes
    }

    /// What has been put aside of the fragment at `place`, which may be nothing.
    pub fn take_partial(&self, link: &Link, place: Place) -> Fragment {
        let partial = self.state.lock().partial.pop(&(link.holding.id(), place));
        partial.unwrap_or_else(|| Fragment::empty(place.1))
    }

    /// Puts parts of a fragment aside. Gives all of it once it has its share of `subject`.
    pub fn assemble(
        &self,
        link: &Link,
        (place, subject): (Place, &Subject),
        parts: &Fragment,
    ) -> Option<Fragment> {
        let (key, partial) = ((link.holding.id(), place), &mut self.state.lock().partial);
        let mut fragment = partial.pop(&key).unwrap_or_else(|| Fragment::empty(place.1));
        parts.pieces().iter().for_each(|piece| fragment.add(piece));
        if fragment.gaps(subject.span()).is_empty() {
            return Some(fragment);
        }
        partial.put(key, fragment);
        None
    }

    /// What has been put aside of the medium's objects.
    pub fn partial_spans(&self, link: &Link) -> Vec<(ObjectId, Vec<Span>)> {
        let state = self.state.lock();
        let own = state.partial.iter().filter(|((medium, _), _)| *medium == link.holding.id());
        own.map(|((_, (id, _)), it)| (*id, it.pieces().iter().map(Piece::span).collect())).collect()
    }

    /// False if there is no room.
    pub fn offer(&self, parcel: Parcel) -> bool {
        let mut state = self.state.lock();
        let has_room = state.bytes + parcel.fragment.stored_bytes() <= LIMIT_BYTES;
        if has_room {
            self.push(&mut state, parcel);
        }
        has_room
    }

    /// Waits for room.
    pub fn post(&self, parcel: Parcel) {
        let mut state = self.state.lock();
        self.changed.wait_while(&mut state, |state| state.bytes >= BACKGROUND_BYTES);
        self.push(&mut state, parcel);
    }

    fn push(&self, state: &mut State, parcel: Parcel) {
        parcel.link.note(parcel.place, |known| known.is_queued = true);
        parcel.link.state.lock().parcels += 1;
        state.bytes += parcel.fragment.stored_bytes();
        state.waiting.push_back(parcel);
        if state.waiting.len() == 1 || state.has_batch() {
            self.changed.notify_all();
        }
    }

    /// Waits for parcels of one medium, and has them dealt with.
    pub fn deliver(&self, upload: impl FnOnce(&[Parcel])) {
        let mut state = self.state.lock();
        self.changed.wait_while(&mut state, |state| state.waiting.is_empty());
        self.changed.wait_while_for(&mut state, |state| !state.has_batch(), GATHERING_TIME);
        let (mut batch, mut bytes) = (Vec::<Parcel>::new(), 0);
        while bytes < BATCH_BYTES
            && batch.len() < BATCH_PARCELS
            && let Some(parcel) = (state.waiting).pop_front_if(|next| {
                batch.first().is_none_or(|it| Arc::ptr_eq(&it.link, &next.link))
            })
        {
            bytes += parcel.fragment.stored_bytes();
            batch.push(parcel);
        }
        drop(state);
        upload(&batch);
        for Parcel { link, place, .. } in &batch {
            link.note(*place, |known| known.is_queued = false);
            link.state.lock().parcels -= 1;
        }
        self.state.lock().bytes -= bytes;
        self.changed.notify_all();
    }

    /// Returns once all parcels have been dealt with.
    pub fn flush(&self) {
        let mut state = self.state.lock();
        state.flushers += 1;
        self.changed.notify_all();
        self.changed.wait_while(&mut state, |state| state.bytes > 0);
        state.flushers -= 1;
    }
}

impl State {
    fn has_batch(&self) -> bool {
        self.flushers > 0 || self.bytes >= BATCH_BYTES || self.waiting.len() >= BATCH_PARCELS
    }
}
