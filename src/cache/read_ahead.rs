//! Fetching what nobody has asked for yet, from the medium and from the cache file.

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;

use super::fetch::Route;
use super::gathering::are_within;
use super::stats::Level;
use super::streams::Step;
use super::{Cache, Object, Region, State, Wait};
use crate::medium::Lane;
use crate::units::{NameKey, Piece, Span};

/// Small files and scattered parts of large ones share groups, in the order in which they were first
/// read. So one read of the cache file brings what is likely to be wanted next.
const SHORT_RUN_BYTES: u64 = 128 << 10;
const FEWEST_NEIGHBOUR_BYTES: u64 = 256 << 10;
const MOST_NEIGHBOUR_BYTES: u64 = 1 << 20;
/// Streams count their lanes from one.
pub(super) const NEIGHBOURHOOD_LANE: Lane = Lane::Stream(0);

impl Cache {
    /// Places a read among the streams, and reads ahead for its own. True if that is left to the caller,
    /// who has yet to ask the medium for `span`: an idle drive would pass it by, and have to come back.
    pub(super) fn observe_read(
        self: &Arc<Self>,
        object: &Object,
        region: Region,
        span: Span,
        stored: &[Span],
        wait: Wait,
    ) -> (Step, bool) {
        if wait == Wait::InBackground || object.is_structure {
            return (Step::default(), false);
        }
        let mut state = self.state.lock();
        let step = state.streams.observe(object.key, region, span, Instant::now());
        if span.end >= region.span.end {
            state.streams.finish(step.lane);
        }
        let is_postponed =
            !step.ahead.is_empty() && !are_within(&unrequested(&state, object, span), stored);
        if !is_postponed {
            self.read_ahead(&mut state, object, step);
        }
        (step, is_postponed)
    }

    pub(super) fn read_ahead(self: &Arc<Self>, state: &mut State, object: &Object, step: Step) {
        for gap in unrequested(state, object, step.ahead) {
            let stored = self.store.cached(object.key, gap);
            let route = Route::ahead(Level::File, step.lane);
            for hit in &stored {
                self.start_fetch(state, object, *hit, route);
            }
            self.speculate(state, object, gap.without(stored), step.lane);
        }
    }

    /// Fetches `span` from the medium in case it is wanted soon, as far as it is not cached.
    pub fn prefetch(self: &Arc<Self>, object: &Object, span: Span) {
        let mut state = self.state.lock();
        for gap in unrequested(&state, object, span) {
            self.speculate(&mut state, object, self.uncached(object.key, gap), NEIGHBOURHOOD_LANE);
        }
    }

    /// While the cache disk lags, outrunning it further would only lose data from its queue.
    fn speculate(
        self: &Arc<Self>,
        state: &mut State,
        object: &Object,
        spans: Vec<Span>,
        lane: Lane,
    ) {
        // A site outruns a hard disk, and its reader would fall to one request at a time.
        if self.store.queued_bytes() <= self.options.queue_bytes() / 2
            || state.is_served_by_site && self.asks_site(object)
        {
            for span in spans {
                let span = object.origin.as_ref().map_or(span, |it| it.reader.safe_ahead(span));
                self.start_fetch(state, object, span, Route::ahead(Level::Medium, lane));
            }
        }
    }

    /// What the cache file has of `span`. `stored` is what it lists of the chunks around it.
    pub(super) fn read_file(
        &self,
        object: &Object,
        region: Region,
        stored: &[Span],
        span: Span,
    ) -> Vec<Piece> {
        let Some(first) = stored.iter().find(|run| run.overlaps(span)) else { return Vec::new() };
        let chunk = region.chunk(span.start);
        let held_bytes: u64 = stored.iter().map(|run| run.intersection(chunk).bytes()).sum();
        let span = Span::new(first.start.max(span.start), span.end);
        match held_bytes <= SHORT_RUN_BYTES || object.is_structure {
            true => self.read_file_with_neighbours(object.key, span),
            false => self.store.read(object.key, span),
        }
    }

    /// Also brings into RAM as much around the start of `span` as the cache disk moves in the time
    /// of an access, or twice what came last time if that was read.
    pub(super) fn read_file_with_neighbours(&self, key: NameKey, span: Span) -> Vec<Piece> {
        let speed = self.store.speed();
        let worth_bytes = (speed.access.as_secs_f64() * speed.bytes_per_second as f64) as u64;
        let earned_bytes = 2 * self
            .state
            .lock()
            .ram
            .useful_neighbour_bytes()
            .next_multiple_of(FEWEST_NEIGHBOUR_BYTES);
        let as_of = self.now();
        let mut found = self.store.neighbours(
            key,
            span.start,
            worth_bytes.max(earned_bytes).clamp(FEWEST_NEIGHBOUR_BYTES, MOST_NEIGHBOUR_BYTES),
        );

        let state = self.state.lock();
        found.retain(|(other, piece)| {
            *other == key && piece.span().overlaps(span) || !state.ram.has(*other, piece.span())
        });
        drop(state);

        // They leave RAM one by one, and the last must not hold on to the buffer of them all.
        let own_copy = |(key, piece): (NameKey, Piece)| {
            (key, Piece { data: Bytes::copy_from_slice(&piece.data), ..piece })
        };
        let found: Vec<_> = found.into_iter().map(own_copy).collect();

        let mut state = self.state.lock();
        let State { ram, changes, .. } = &mut *state;
        ram.stage_neighbours(found.iter().filter(|(key, _)| changes.is_unchanged(*key, as_of)));
        self.trim_ram(&mut state);
        drop(state);

        let own =
            found.into_iter().filter(|(other, piece)| *other == key && piece.span().overlaps(span));
        let mut pieces: Vec<Piece> = own.map(|(_, piece)| piece).collect();
        for gap in span.without(pieces.iter().map(Piece::span)) {
            pieces.extend(self.store.read(key, gap));
        }
        pieces
    }
}

/// The parts of `span` that are neither in RAM nor on their way there.
fn unrequested(state: &State, object: &Object, span: Span) -> Vec<Span> {
    if span.is_empty() {
        return Vec::new();
    }
    let held = state.ram.find(object.key, span);
    let under_way = state.fetches_over(object, span).map(|fetch| fetch.span);
    span.without(held.iter().map(|(piece, _)| piece.span()).chain(under_way))
}
