//! What becomes of data once somebody has used it: a place in RAM, in the cache file, or neither.
//!
//! Data is stored when it is used, not when it is fetched, so read-ahead that nobody wants evicts
//! nothing.

use std::time::Duration;

use bytes::Bytes;

use super::discriminator::{self, Miss};
use super::streams::Step;
use super::{Cache, Object, Region, State};
use crate::store::{Class, Run};
use crate::units::{GROUP_SECTORS, NameKey, Piece, SECTOR_BYTES, Sector, Span};

/// The furthest that a run is promoted to RAM. The kernel's page cache holds the rest anyway.
const PROMOTED_RUN_BYTES: u64 = 2 << 20;
/// A stream leaves one note in the cache file for each stripe of this size that it passes.
const STRIPE_BYTES: u64 = 16 << 20;
const COUNTED_PLAYS: u8 = 2;
/// Room for a stream's notes and its partly filled groups. With one group too few, the ring would
/// forget every hit in its search for it.
const SLACK_BYTES: u64 = 4 * GROUP_SECTORS * SECTOR_BYTES;

/// Sectors that were just read or written.
pub(super) struct Use<'a> {
    pub object: &'a Object,
    pub region: Region,
    pub step: Step,
    pub access_time: Duration,
}

impl Cache {
    pub(super) fn promote(&self, state: &mut State, used: &Use, piece: &Piece) {
        if self.promotes(used) {
            state.ram.keep(used.object.key, piece);
        }
    }

    pub(super) fn promotes(&self, used: &Use) -> bool {
        used.step.run_bytes < PROMOTED_RUN_BYTES.min(self.options.ram_bytes / 8)
    }

    pub(super) fn trim_ram(&self, state: &mut State) {
        state.ram.trim(self.store.queued_bytes());
    }

    /// Offers a piece that the cache file lacks to the discriminator.
    pub(super) fn admit(&self, state: &mut State, used: &Use, piece: &Piece) {
        match self.classify(state, used, piece.start) {
            Some(class) => drop(self.put(used.object, used.region, piece, class, false)),
            None => state.stats.bypassed_bytes += piece.span().bytes(),
        }
    }

    /// Stores sectors of a structure that were read out of another object.
    pub fn keep_structure(&self, object: &Object, region: Region, piece: &Piece) {
        let mut state = self.state.lock();
        state.ram.keep(object.key, piece);
        for gap in piece.span().without(self.store.cached(object.key, piece.span())) {
            self.put(object, region, &piece.within(gap), Class::Directory, false);
        }
        self.trim_ram(&mut state);
    }

    /// Marks a hit in the cache file, unless it is of a stream that has yet to earn its place.
    pub(super) fn reward(&self, state: &mut State, used: &Use, hit: Span) {
        match used.step.fast_for.and_then(|_| self.classify(state, used, hit.start)) {
            Some(class @ (Class::Stream | Class::Spare)) => {
                self.store.raise_idle(used.object.key, hit, class);
            }
            _ => self.store.touch(used.object.key, hit),
        }
    }

    fn classify(&self, state: &mut State, used: &Use, sector: Sector) -> Option<Class> {
        if used.object.is_structure {
            return Some(Class::Directory);
        }
        let miss = Miss {
            step: used.step,
            medium_access_time: used.access_time,
            cache_access_time: self.store.speed().access,
            file_bytes: used.region.span.bytes(),
            capacity_bytes: self.store.room().capacity_bytes,
        };
        let stripe = Span::new(used.region.span.start, sector).bytes() / STRIPE_BYTES;
        let look_up = || self.has_earned_a_place(used, stripe, sector);
        discriminator::judge(&self.options, &miss, || {
            state.streams.once_per_stripe(used.step.lane, stripe, look_up)
        })
    }

    /// Queues `piece` for the cache file, cut into chunks. False if some of it found no room.
    pub(super) fn put(
        &self,
        object: &Object,
        region: Region,
        piece: &Piece,
        class: Class,
        pinned: bool,
    ) -> bool {
        let mut rest = piece.span().intersection(region.span);
        let mut is_complete = true;
        while !rest.is_empty() {
            let chunk = region.chunk(rest.start);
            let part = chunk.intersection(rest);
            // A slice would hold on to its whole buffer, which the queue's limit does not count.
            let data = Bytes::copy_from_slice(&piece.within(part).data);
            is_complete &= self.store.put(Run {
                disc: object.disc,
                key: object.key,
                piece: Piece { start: part.start, data },
                class,
                pinned,
                starts_chunk: part.start == chunk.start && !object.is_structure,
                ends_chunk: part.end == chunk.end && !object.is_structure,
            });
            rest.start = part.end;
        }
        is_complete
    }

    /// A stream's bytes cost no seeks. So its second play gets it in only if the rest fits beside the data
    /// that is in use, and otherwise its third.
    fn has_earned_a_place(&self, used: &Use, stripe: u64, sector: Sector) -> bool {
        let rest = Span::new(sector, used.region.span.end);
        match self.count_play(used, stripe) {
            0 => false,
            1 => rest.bytes() + SLACK_BYTES <= self.store.unused_bytes(),
            _ => true,
        }
    }

    /// Says how often streams have passed this stripe before, and adds this one. The notes are in
    /// the cache file, so they survive a restart and age like other data.
    fn count_play(&self, used: &Use, stripe: u64) -> u8 {
        let Object { disc, key, .. } = *used.object;
        let key = NameKey::of(disc, &[b"played", &key.0, &used.region.span.start.0.to_le_bytes()]);
        // Or the stream, once let in, would push out the notes on its own later stripes.
        self.store.touch(key, Span::ALL);
        let notes = Span::at(Sector(stripe * u64::from(COUNTED_PLAYS)), COUNTED_PLAYS.into());
        let unwritten = notes.without(self.store.cached(key, notes));
        if let Some(next) = unwritten.first() {
            let piece = Piece { start: next.start, data: vec![0; SECTOR_BYTES as usize].into() };
            self.store.put(Run {
                disc,
                key,
                piece,
                class: Class::Data,
                pinned: false,
                starts_chunk: false,
                ends_chunk: false,
            });
        }
        COUNTED_PLAYS - unwritten.iter().map(|gap| gap.sectors() as u8).sum::<u8>()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::cache::{CacheOptions, Moment};
    use crate::store::Store;
    use crate::units::DiscId;

    const GROUP_BYTES: u64 = GROUP_SECTORS * SECTOR_BYTES;

    fn cache() -> Arc<Cache> {
        Cache::new(Store::in_memory(8 << 20), CacheOptions::default())
    }

    fn object() -> Object {
        let (disc, key) = (DiscId::random(), NameKey::volatile());
        Object {
            disc,
            key,
            is_structure: false,
            as_of: Moment::ALWAYS,
            origin: None,
            subject: None,
        }
    }

    fn play(object: &Object, size_bytes: u64) -> Use<'_> {
        let region = Region::whole(size_bytes);
        Use { object, region, step: Step::default(), access_time: Duration::ZERO }
    }

    /// Stores data that nobody reads, and that is like no other.
    fn fill(cache: &Cache, bytes: u64) {
        for _ in 0..bytes / GROUP_BYTES {
            let object = object();
            let data = object.key.0.repeat(GROUP_BYTES as usize / object.key.0.len()).into();
            let piece = Piece { start: Sector(0), data };
            assert!(cache.put(&object, Region::whole(GROUP_BYTES), &piece, Class::Data, false));
            cache.flush().unwrap();
        }
    }

    #[test]
    fn stream_that_would_only_just_fit_gets_in_on_its_third_play() {
        let plays = |spare_groups: u64| {
            let (cache, film) = (cache(), object());
            let used = play(&film, cache.store.unused_bytes() - spare_groups * GROUP_BYTES);
            [(); 3].map(|()| {
                cache.flush().unwrap();
                cache.has_earned_a_place(&used, 0, Sector(0))
            })
        };
        assert_eq!(plays(8), [false, true, true]);
        assert_eq!(plays(2), [false, false, true]);
    }

    #[test]
    fn stream_that_is_let_in_does_not_push_out_the_notes_on_its_later_stripes() {
        let (cache, film) = (cache(), object());
        let (used, capacity_bytes) = (play(&film, 2 * STRIPE_BYTES), cache.room().capacity_bytes);
        // The first stripe gets no further note, which would count as a hit on the group of the others.
        assert_eq!([0, 1, 0].map(|stripe| cache.count_play(&used, stripe)), [0, 0, 1]);
        cache.flush().unwrap();
        fill(&cache, capacity_bytes / 4 * 3);
        assert_eq!(cache.count_play(&used, 0), 2);
        fill(&cache, capacity_bytes / 4 * 3);
        assert_eq!(cache.count_play(&used, 1), 1);
    }
}
