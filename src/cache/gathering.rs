//! Collecting the sectors of a span from RAM, from the cache file, and from the fetches that bring the
//! rest. Readers and background work share it.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::errno::Errno;

use super::fetch::{Fetch, Route};
use super::ram::Ram;
use super::stats::Level;
use super::{Cache, Object, Region, Wait};
use crate::medium::{Failure, Lane, Urgency};
use crate::units::{NameKey, Piece, Slices, Span};

/// How long to wait for another thread's read of the cache file before trying elsewhere.
const CACHE_FILE_PATIENCE: Duration = Duration::from_secs(2);

/// The parts of a span found so far. They never overlap.
pub(super) struct Gathered {
    pub span: Span,
    pub parts: Vec<(Piece, Level)>,
    /// How often to go back to the cache file, which may list what it cannot deliver.
    file_retries_left: u8,
}

impl Gathered {
    pub fn new(span: Span) -> Self {
        Self { span, parts: Vec::new(), file_retries_left: 2 }
    }

    pub fn missing(&self) -> Vec<Span> {
        self.span.without(self.parts.iter().map(|(piece, _)| piece.span()))
    }

    pub fn into_pieces(self) -> Vec<Piece> {
        self.parts.into_iter().map(|(piece, _)| piece).collect()
    }

    pub fn add(&mut self, pieces: &[Piece], level: Level) {
        for piece in pieces {
            let wanted = piece.span().intersection(self.span);
            for gap in wanted.without(self.parts.iter().map(|(held, _)| held.span())) {
                self.parts.push((piece.within(gap), level));
            }
        }
    }

    fn add_from_ram(&mut self, ram: &Ram, key: NameKey, gap: Span) {
        for (piece, level) in ram.find(key, gap) {
            self.add(&[piece], level);
        }
    }

    /// The bytes of `span`, of which nothing may be missing.
    pub fn slices(&self, span: Span) -> Slices {
        let mut pieces: Vec<_> = self.parts.iter().map(|(piece, _)| piece.within(span)).collect();
        pieces.sort_unstable_by_key(|piece| piece.start);
        pieces.into_iter().map(|piece| piece.data).collect()
    }
}

impl Cache {
    pub(super) fn gather_from_ram(&self, key: NameKey, span: Span) -> Gathered {
        Gathered { parts: self.state.lock().ram.find(key, span), ..Gathered::new(span) }
    }

    pub(super) fn gather_from_file(
        self: &Arc<Self>,
        object: &Object,
        region: Region,
        stored: &[Span],
        gathered: &mut Gathered,
    ) {
        for gap in gathered.missing() {
            let state = self.state.lock();
            gathered.add_from_ram(&state.ram, object.key, gap);
            let fetches: Vec<_> = state
                .fetches_over(object, gap)
                .filter(|fetch| fetch.route.level == Level::File)
                .cloned()
                .collect();
            drop(state);
            for salvage in fetches
                .iter()
                .filter_map(|fetch| fetch.wait(Instant::now() + CACHE_FILE_PATIENCE).ok())
            {
                gathered.add(&salvage.pieces, Level::File);
            }
        }
        for gap in gathered.missing() {
            gathered.add(&self.read_file(object, region, stored, gap), Level::File);
        }
    }

    /// As [`Self::gather_from_medium`], behind everyone else's reads.
    pub(super) fn gather_in_background(
        self: &Arc<Self>,
        object: &Object,
        insists: bool,
        gathered: &mut Gathered,
    ) -> io::Result<Option<Failure>> {
        let (lane, urgency) = (Lane::Scattered, Urgency::Background);
        let route = Route { level: Level::Medium, lane, urgency, insists };
        self.gather_from_medium(object, route, Wait::InBackground, gathered, &|| {})
    }

    /// Fetches all that is missing, or stops at the first sector that cannot be had.
    pub(super) fn gather_from_medium(
        self: &Arc<Self>,
        object: &Object,
        route: Route,
        wait: Wait,
        gathered: &mut Gathered,
        on_start: &dyn Fn(),
    ) -> io::Result<Option<Failure>> {
        if !self.can_fetch(object) {
            return Err(Errno::ENOMEDIUM.into());
        }
        let deadline = wait.deadline()?;
        loop {
            let Some((fetches, has_started_one)) = self.join_or_start(object, route, gathered)
            else {
                for gap in gathered.missing() {
                    gathered.add(&self.store.read(object.key, gap), Level::File);
                }
                continue;
            };
            if has_started_one {
                on_start();
            }
            if fetches.is_empty() {
                let errno = if object.origin.is_some() { Errno::EIO } else { Errno::ENOMEDIUM };
                return if gathered.missing().is_empty() { Ok(None) } else { Err(errno.into()) };
            }
            if route.urgency == Urgency::Demand {
                fetches.iter().for_each(|fetch| fetch.demand());
            }
            for fetch in fetches {
                let salvage = fetch.wait(deadline)?;
                gathered.add(&salvage.pieces, Level::Medium);
                gathered.add(fetch.site_pieces(), Level::Site);
                // Any other failure only cut short a fetch that others had asked for.
                let is_ours = |failure: &Failure| {
                    gathered.missing().iter().any(|gap| gap.contains(failure.sector))
                };
                let is_conclusive = fetch.route.insists
                    || !route.insists && gathered.span.intersection(fetch.span) == fetch.span;
                if let Some(failure) = salvage.failure.filter(|it| is_conclusive && is_ours(it)) {
                    return Ok(Some(failure));
                }
            }
        }
    }

    /// The fetches that cover what is missing, in order, and whether any of them is new. `None` if
    /// another reader has stored some of it since this one last looked.
    fn join_or_start(
        self: &Arc<Self>,
        object: &Object,
        route: Route,
        gathered: &mut Gathered,
    ) -> Option<(Vec<Arc<Fetch>>, bool)> {
        let mut state = self.state.lock();
        for gap in gathered.missing() {
            gathered.add_from_ram(&state.ram, object.key, gap);
        }
        let is_stored = |gap: &Span| !self.store.cached(object.key, *gap).is_empty();
        if gathered.file_retries_left > 0 && gathered.missing().iter().any(is_stored) {
            gathered.file_retries_left -= 1;
            return None;
        }
        let (mut fetches, mut has_started_one) = (Vec::new(), false);
        for gap in gathered.missing() {
            fetches.extend(
                state
                    .fetches_over(object, gap)
                    .filter(|fetch| fetch.route.level == Level::Medium)
                    .cloned(),
            );
            for uncovered in gap.without(fetches.iter().map(|fetch| fetch.span)) {
                fetches.extend(self.start_fetch(&mut state, object, uncovered, route));
                has_started_one = true;
            }
        }
        fetches.sort_by_key(|fetch| fetch.span);
        Some((fetches, has_started_one))
    }
}

pub(super) fn are_within(spans: &[Span], stored: &[Span]) -> bool {
    spans.iter().all(|span| span.without(stored.iter().copied()).is_empty())
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;

    use super::*;
    use crate::cache::{CacheOptions, Origin};
    use crate::medium::{Depth, Queue, Reader};
    use crate::store::Store;
    use crate::units::DiscId;

    struct Zeros;

    impl Reader for Zeros {
        fn read(&self, span: Span) -> io::Result<Bytes> {
            Ok(vec![0; span.bytes() as usize].into())
        }
    }

    #[test]
    fn what_another_reader_has_stored_since_this_one_looked_is_not_fetched_again() {
        let options = CacheOptions { ram_bytes: 0, ..CacheOptions::default() };
        let cache = Cache::new(Store::in_memory(4 << 20), options);
        let origin =
            Origin { reader: Arc::new(Zeros), queue: Queue::new(Depth::Fixed(1)), position: 0 };
        let (disc, key, as_of) = (DiscId::random(), NameKey::volatile(), cache.now());
        let object =
            Object { disc, key, is_structure: false, as_of, origin: Some(origin), subject: None };
        let mut gathered = cache.gather_from_ram(key, Span::covering(0, 4));
        cache.write(&object, 0, 0, b"text", true);
        cache.gather_in_background(&object, true, &mut gathered).unwrap();
        assert!(gathered.slices(gathered.span).join().starts_with(b"text"));
    }
}
