//! One read, from the fastest level that has each part of it.

use std::cell::Cell;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use nix::errno::Errno;

use super::admission::Use;
use super::fetch::Route;
use super::gathering::{Gathered, are_within};
use super::stats::Level;
use super::{Cache, Object, Region, Wait};
use crate::medium::{Lane, SCRAMBLED, Urgency};
use crate::units::{Piece, Slices, Span};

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
        let mut gathered = self.gather_from_ram(object.key, span);
        // Whole chunks, since how much of a chunk is stored decides how it is read.
        let (first, last) = (region.chunk(span.start), region.chunk(span.end.minus(1)));
        let chunks = Span::new(first.start.min(span.start), last.end.max(span.end));
        let stored = self.store.cached(object.key, chunks);
        for (piece, level) in &mut gathered.parts {
            // Read-ahead counts as a miss only the first time that it is used.
            if *level >= Level::Site && are_within(&[piece.span()], &stored) {
                *level = Level::Ram;
            }
        }
        if !are_within(&gathered.missing(), &stored) && self.can_fetch(object) {
            wait.deadline()?;
        }

        let (step, is_postponed) = self.observe_read(object, region, span, &stored, wait);
        let is_postponed = Cell::new(is_postponed);
        let read_ahead = || {
            if is_postponed.take() {
                self.read_ahead(&mut self.state.lock(), object, step);
            }
        };
        let access_time = match (&object.origin, step.lane) {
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
                if urgency == Urgency::Demand && !access_time.is_zero() {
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
        self.finish_read(&Use { object, region, step, access_time }, &gathered, spent, wait);
        let skipped = (offset - span.start.offset()) as usize;
        Ok(gathered.slices(span).range(skipped, length))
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
        // Asked again, under the lock: another reader may have stored some of it meanwhile.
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
