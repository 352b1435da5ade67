//! Filling the cache file on request: past the discriminator, and behind foreground reads.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::errno::Errno;

use super::blob::refusal;
use super::fetch::Route;
use super::read::Gathered;
use super::stats::Level;
use super::{Cache, Object, Region, Wait};
use crate::medium::{Lane, SCRAMBLED, Urgency};
use crate::store::Class;
use crate::sys::wakeup::Wakeup;
use crate::units::{NameKey, Sector, Span};

const QUIET: Duration = Duration::from_secs(1);
const CACHE_DISK_PATIENCE: Duration = Duration::from_secs(30);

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
    /// Lets sectors that failed lately be tried again at once.
    pub fn retry_bad_sectors(&self) {
        self.scratches.retry_all();
    }

    /// The sectors of `span` that failed when last tried.
    pub fn bad_sectors(&self, key: NameKey, span: Span) -> Vec<Sector> {
        self.scratches.within(key, span)
    }

    /// Whether the drive withholds sectors that CSS protects, as far as is known.
    pub fn is_scrambled(&self) -> bool {
        self.scratches.is_scrambled()
    }

    pub fn wake_on_recovery(&self, wakeup: Arc<Wakeup>) {
        let _ = self.scratches.on_recovery.set(wakeup);
    }

    pub fn forget_scrambled(&self) {
        self.scratches.forget_scrambled();
    }

    /// Notes that somebody is using the medium in a way that its queue does not see.
    pub fn note_activity(&self) {
        self.state.lock().last_activity = Some(Instant::now());
    }

    /// How long it is until nobody has needed the medium for a while. `None` if that is so now.
    pub fn time_to_quiet(&self) -> Option<Duration> {
        self.state.lock().last_activity.and_then(|last| QUIET.checked_sub(last.elapsed()))
    }

    /// Returns once nobody has needed the medium for a while. It is for background work that cannot
    /// stand in the medium's queue, such as listing a source directory.
    pub fn wait_for_quiet(&self) {
        while let Some(remaining) = self.time_to_quiet() {
            std::thread::sleep(remaining);
        }
    }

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
        state.changes.single_out(object.key);
        let object = Object { as_of: object.as_of.max(state.changes.now), ..object.clone() };
        drop(state);
        let warming = self.warm_step(&object, region, span, pin);
        self.state.lock().changes.release(object.key);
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
        let (lane, urgency) = (Lane::Scattered, Urgency::Background);
        let route = Route { level: Level::Medium, lane, urgency, insists: false };
        for gap in done.without(stored) {
            let mut gathered = Gathered::new(gap);
            let failure =
                self.gather_from_medium(object, route, Wait::InBackground, &mut gathered, &|| {})?;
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
        if !self.store.wait_for_queue(Instant::now() + CACHE_DISK_PATIENCE) {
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
