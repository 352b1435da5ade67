//! One read, from the fastest level that has each part of it.

use std::cell::Cell;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use nix::errno::Errno;

use super::admission::Use;
use super::fetch::{Fetch, Route};
use super::stats::Level;
use super::{Cache, Object, Region, Wait};
use crate::medium::{Failure, Lane, SCRAMBLED, Urgency};
use crate::units::{NameKey, Piece, Slices, Span};

/// How long to wait for another thread's read of the cache file before trying elsewhere.
const CACHE_FILE_PATIENCE: Duration = Duration::from_secs(2);

/// The parts of a span found so far. They never overlap.
pub(super) struct Gathered {
    span: Span,
    pub parts: Vec<(Piece, Level)>,
    /// How often to go back to the cache file, which may list what it cannot deliver.
    looks_left: u8,
}

impl Gathered {
    pub fn new(span: Span) -> Self {
        Self { span, parts: Vec::new(), looks_left: 2 }
    }

    pub fn missing(&self) -> Vec<Span> {
        self.span.without(self.parts.iter().map(|(piece, _)| piece.span()))
    }

    pub fn add(&mut self, piece: &Piece, level: Level) {
        let wanted = piece.span().intersection(self.span);
        for gap in wanted.without(self.parts.iter().map(|(held, _)| held.span())) {
            self.parts.push((piece.within(gap), level));
        }
    }

    /// The bytes of `span`, of which nothing may be missing.
    fn slices(&self, span: Span) -> Slices {
        let mut pieces: Vec<_> = self.parts.iter().map(|(piece, _)| piece.within(span)).collect();
        pieces.sort_unstable_by_key(|piece| piece.start);
        pieces.into_iter().map(|piece| piece.data).collect()
    }
}

impl Cache {
    /// As [`Self::read_slices`], in one buffer.
    pub fn read(
        self: &Arc<Self>,
        object: &Object,
        region: Region,
        range: (u64, usize),
        wait: Wait,
        on_seek: &dyn Fn(Span),
    ) -> io::Result<Bytes> {
        Ok(self.read_slices(object, region, range, wait, on_seek)?.join())
    }

    /// Exactly `length` bytes at `offset` of `object`, which lie within `region`, or an error.
    ///
    /// `on_seek` is called before waiting, if the read is no part of a stream and makes the medium
    /// seek.
    pub fn read_slices(
        self: &Arc<Self>,
        object: &Object,
        region: Region,
        (offset, length): (u64, usize),
        wait: Wait,
        on_seek: &dyn Fn(Span),
    ) -> io::Result<Slices> {
        let span = Span::covering(offset, length as u64);
        if span.is_empty() {
            return Ok(Slices::default());
        }
        let mut gathered =
            Gathered { parts: self.state.lock().ram.find(object.key, span), ..Gathered::new(span) };
        // Whole chunks, since how much of a chunk is stored decides how it is read.
        let (first, last) = (region.chunk(span.start), region.chunk(span.end.minus(1)));
        let chunks = Span::new(first.start.min(span.start), last.end.max(span.end));
        let stored = self.store.cached(object.key, chunks);
        for (piece, level) in &mut gathered.parts {
            // Read-ahead counts as a miss only the first time that it is used.
            if *level >= Level::Site && piece.span().without(stored.iter().copied()).is_empty() {
                *level = Level::Ram;
            }
        }
        let is_miss =
            gathered.missing().iter().any(|gap| !gap.without(stored.iter().copied()).is_empty());
        if is_miss && self.can_fetch(object) {
            wait.deadline()?;
        }

        let (step, is_put_off) = self.follow(object, region, span, wait);
        let is_put_off = Cell::new(is_put_off);
        let read_ahead = || {
            if is_put_off.take() {
                self.read_ahead(&mut self.state.lock(), object, step);
            }
        };
        let access = match (&object.origin, step.lane) {
            (Some(origin), Lane::Scattered) => {
                origin.queue.cost().access(origin.position_of(span.start))
            }
            _ => Duration::ZERO,
        };
        self.gather_from_file(object, region, &stored, &mut gathered);
        if !gathered.missing().is_empty() {
            let urgency =
                if wait == Wait::InBackground { Urgency::Background } else { Urgency::Demand };
            let on_start = || {
                read_ahead();
                if urgency == Urgency::Demand && !access.is_zero() {
                    on_seek(span);
                }
            };
            let route = Route { level: Level::Medium, lane: step.lane, urgency, insists: true };
            if let Some(failure) =
                self.gather_from_medium(object, route, wait, &mut gathered, &on_start)?
            {
                return Err(
                    if failure.errno == SCRAMBLED { Errno::EIO } else { failure.errno }.into()
                );
            }
        }

        read_ahead();
        // The next read of a stream needs the sector in which this one ends.
        let ends_within = span.end < region.span.end && span.end.offset() > offset + length as u64;
        let spent = Span::new(span.start, span.end.minus(ends_within.into()));
        self.finish_read(&Use { object, region, step, access }, &gathered, spent, wait);
        let skipped = (offset - span.start.offset()) as usize;
        Ok(gathered.slices(span).range(skipped, length))
    }

    /// `span` if all of it is cached. It counts as no use.
    pub fn peek(&self, key: NameKey, span: Span) -> Option<Bytes> {
        self.peek_with(key, span, |gap| self.store.read(key, gap))
    }

    pub(super) fn peek_with(
        &self,
        key: NameKey,
        span: Span,
        read_file: impl Fn(Span) -> Vec<Piece>,
    ) -> Option<Bytes> {
        let gathered = self.gather_cached(key, span, read_file);
        gathered.missing().is_empty().then(|| gathered.slices(span).join())
    }

    pub(super) fn gather_cached(
        &self,
        key: NameKey,
        span: Span,
        read_file: impl Fn(Span) -> Vec<Piece>,
    ) -> Gathered {
        let mut gathered =
            Gathered { parts: self.state.lock().ram.find(key, span), ..Gathered::new(span) };
        for gap in gathered.missing() {
            read_file(gap).iter().for_each(|piece| gathered.add(piece, Level::File));
        }
        gathered
    }

    fn gather_from_file(
        self: &Arc<Self>,
        object: &Object,
        region: Region,
        stored: &[Span],
        gathered: &mut Gathered,
    ) {
        for gap in gathered.missing() {
            let state = self.state.lock();
            state
                .ram
                .find(object.key, gap)
                .iter()
                .for_each(|(piece, level)| gathered.add(piece, *level));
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
                salvage.pieces.iter().for_each(|piece| gathered.add(piece, Level::File));
            }
        }
        for gap in gathered.missing() {
            self.read_file(object, region, stored, gap)
                .iter()
                .for_each(|piece| gathered.add(piece, Level::File));
        }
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
                gathered
                    .missing()
                    .into_iter()
                    .flat_map(|gap| self.store.read(object.key, gap))
                    .for_each(|piece| gathered.add(&piece, Level::File));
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
                salvage.pieces.iter().for_each(|piece| gathered.add(piece, Level::Medium));
                fetch.site_pieces().iter().for_each(|piece| gathered.add(piece, Level::Site));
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
            state
                .ram
                .find(object.key, gap)
                .iter()
                .for_each(|(piece, level)| gathered.add(piece, *level));
        }
        let is_stored = |gap: &Span| !self.store.cached(object.key, *gap).is_empty();
        if gathered.looks_left > 0 && gathered.missing().iter().any(is_stored) {
            gathered.looks_left -= 1;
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

    /// Counts a finished read, and gives its data the places that it has earned. Nobody is expected to
    /// come back for what is `spent`.
    fn finish_read(&self, used: &Use, gathered: &Gathered, spent: Span, wait: Wait) {
        let (key, span) = (used.object.key, gathered.span);
        // Fresh memory is slow to fill, so what comes from the cache file is copied before the lock.
        let is_promoted = wait != Wait::InBackground && self.promotes(used);
        let copies: Vec<_> = gathered
            .parts
            .iter()
            .filter(|(_, level)| is_promoted && *level == Level::File)
            .map(|(piece, _)| Piece {
                start: piece.start,
                data: Bytes::copy_from_slice(&piece.data),
            })
            .collect();
        let mut state = self.state.lock();
        if !state.changes.is_current(used.object) {
            return;
        }
        state.ram.consume(key, spent);
        if wait != Wait::InBackground {
            state.stats.count_read(
                gathered.parts.iter().map(|(piece, level)| (*level, piece.span().bytes())),
            );
            copies.iter().for_each(|copy| state.ram.keep_copy(key, copy));
            gathered.parts.iter().for_each(|(piece, _)| self.promote(&mut state, used, piece));
            state.note_use(used, span, gathered);
        }
        let stored = self.store.cached(key, span);
        stored.iter().for_each(|hit| self.reward(&mut state, used, *hit));
        if self.can_fetch(used.object) {
            // Joined, so that a chunk is not stored in more runs than it must be.
            for gap in span.without(stored) {
                let data = gathered.slices(gap).join();
                self.admit(&mut state, used, &Piece { start: gap.start, data });
            }
        }
        self.trim_ram(&mut state);
    }
}
