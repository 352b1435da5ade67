//! Filling the cache file on request: past the discriminator, and behind foreground reads.

use std::io;
use std::sync::Arc;
use std::time::Instant;

use nix::errno::Errno;

use super::blob::refusal;
use super::gathering::Gathered;
use super::stats::Level;
use super::{Cache, Object, QUEUE_PATIENCE, Region};
use crate::medium::SCRAMBLED;
use crate::store::Class;
use crate::units::{NameKey, Span};

/// What one step of warming achieved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Warming {
    /// The start of the span that is now dealt with.
    pub done: Span,
    /// Without what a site has given.
    pub fetched_bytes: u64,
    /// The sectors just after `done` whose read failed. Not all of them need be unreadable.
    pub failed: Span,
    /// They failed because of CSS.
    pub is_scrambled: bool,
}

impl Cache {
    /// Drops what the cache file cannot deliver of `span`.
    pub fn verify(&self, key: NameKey, span: Span) {
        drop(self.store.read(key, span));
    }

    /// Warms the first chunk or two of `span`, up to the first read that fails. A step is short, so
    /// that the caller can report and stop between steps. Fails with `ESTALE` if the object changes
    /// during the step; a change before it is for the object's reader to notice.
    pub fn warm(
        self: &Arc<Self>,
        object: &Object,
        region: Region,
        span: Span,
        pin: bool,
    ) -> io::Result<Warming> {
        let mut state = self.state.lock();
        state.changes.track_exactly(object.key);
        let object = Object { as_of: object.as_of.max(state.changes.now), ..object.clone() };
        drop(state);
        let warming = self.warm_step(&object, region, span, pin);
        self.state.lock().changes.untrack(object.key);
        warming
    }

    fn warm_step(
        self: &Arc<Self>,
        object: &Object,
        region: Region,
        span: Span,
        pin: bool,
    ) -> io::Result<Warming> {
        let done = Span::new(span.start, region.chunk(region.chunk(span.start).end).end)
            .intersection(span);
        let mut warming = Warming { done, ..Warming::default() };
        if pin {
            // What is damaged must not pass for a copy that will last.
            self.verify(object.key, done);
        }
        let stored = self.store.cached(object.key, done);
        for hit in &stored {
            self.store.touch(object.key, *hit);
            if pin {
                self.store.pin(object.key, *hit);
            }
        }
        for gap in done.without(stored) {
            let mut gathered = Gathered::new(gap);
            let failure = self.gather_in_background(object, false, &mut gathered)?;
            warming.fetched_bytes += self.store_warmed(object, region, &gathered, pin)?;
            match failure {
                None => {}
                Some(failure) if matches!(failure.errno, Errno::EIO | SCRAMBLED) => {
                    warming.done.end = failure.sector;
                    warming.failed = Span::new(failure.sector, gap.end);
                    warming.is_scrambled = failure.errno == SCRAMBLED;
                    break;
                }
                Some(failure) => return Err(failure.errno.into()),
            }
        }
        Ok(warming)
    }

    fn store_warmed(
        &self,
        object: &Object,
        region: Region,
        gathered: &Gathered,
        pin: bool,
    ) -> io::Result<u64> {
        if !self.store.wait_for_queue(Instant::now() + QUEUE_PATIENCE) {
            return Err(refusal());
        }
        let mut state = self.state.lock();
        if !state.changes.is_current(object) {
            return Err(Errno::ESTALE.into());
        }
        let mut bytes = 0;
        for (piece, level) in &gathered.parts {
            state.ram.consume(object.key, piece.span());
            if !self.put(object, region, piece, Class::Data, pin) {
                return Err(refusal());
            }
            bytes += if *level == Level::Site { 0 } else { piece.span().bytes() };
        }
        Ok(bytes)
    }
}
