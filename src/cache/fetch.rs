//! One fetch, from the medium or the cache file, shared by everyone who wants part of it.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::Instant;

use nix::errno::Errno;
use parking_lot::{Condvar, Mutex};

use super::stats::Level;
use super::{Cache, Object, State};
use crate::medium::{Failure, Job, Lane, Salvage, Ticket, Urgency};
use crate::units::{NameKey, Sector, Span};

/// The most that the medium is asked for at once: what a waiting read may have to sit through.
const MEDIUM_SLICE_SECTORS: u64 = 256;
const FILE_SLICE_SECTORS: u64 = 512;

pub(super) struct Fetch {
    cache: Weak<Cache>,
    object: Object,
    pub span: Span,
    pub route: Route,
    has_started: AtomicBool,
    outcome: Mutex<Option<Salvage>>,
    finished: Condvar,
}

/// How to fetch.
#[derive(Clone, Copy)]
pub(super) struct Route {
    pub level: Level,
    pub lane: Lane,
    pub urgency: Urgency,
}

impl Cache {
    /// Starts fetching `span`, in slices.
    pub(super) fn start_fetch(
        self: &Arc<Self>,
        state: &mut State,
        object: &Object,
        span: Span,
        route: Route,
    ) -> Vec<Arc<Fetch>> {
        let (queue, base, slice_sectors) = match (&object.origin, route.level) {
            (_, Level::File) => (&self.file_queue, 0, FILE_SLICE_SECTORS),
            (Some(origin), _) => (&origin.queue, origin.position, MEDIUM_SLICE_SECTORS),
            (None, _) => return Vec::new(),
        };
        state.note_activity(route);
        let mut fetches = Vec::new();
        for start in (span.start.0..span.end.0).step_by(slice_sectors as usize) {
            let slice = Span::at(Sector(start), slice_sectors).intersection(span);
            let fetch = Arc::new(Fetch {
                cache: Arc::downgrade(self),
                object: object.clone(),
                span: slice,
                route,
                has_started: AtomicBool::new(false),
                outcome: Mutex::new(None),
                finished: Condvar::new(),
            });
            let position = slice.start.offset().saturating_add(base);
            let ticket = Ticket {
                position,
                bytes: slice.bytes(),
                lane: route.lane,
                urgency: route.urgency,
                issued: Instant::now(),
            };
            if !queue.submit(ticket, fetch.clone()) {
                break;
            }
            if state.changes.is_current(object) {
                state.fetches.entry(object.key).or_default().push(Arc::clone(&fetch));
            }
            fetches.push(fetch);
        }
        fetches
    }
}

impl State {
    fn note_activity(&mut self, route: Route) {
        if route.level == Level::Medium && route.urgency != Urgency::Background {
            self.last_activity = Some(Instant::now());
        }
    }

    pub(super) fn fetches_over(
        &self,
        object: &Object,
        span: Span,
    ) -> impl Iterator<Item = &Arc<Fetch>> {
        self.fetches
            .get(&object.key)
            .into_iter()
            .flatten()
            .filter(move |fetch| fetch.span.overlaps(span))
    }

    /// Nobody else may join the fetches that `is_over` picks.
    pub(super) fn retire_fetches(&mut self, key: NameKey, is_over: impl Fn(&Fetch) -> bool) {
        if let Some(fetches) = self.fetches.get_mut(&key) {
            fetches.retain(|fetch| !is_over(fetch));
            if fetches.is_empty() {
                self.fetches.remove(&key);
            }
        }
    }
}

impl Fetch {
    /// A speculative fetch gives up at the first error, and whoever waited for it asks again.
    pub fn is_speculative(&self) -> bool {
        self.route.urgency == Urgency::Ahead
    }

    /// Moves the fetch up its queue.
    pub fn demand(&self) {
        if let (Level::Medium, Some(origin)) = (self.route.level, &self.object.origin) {
            origin.queue.demand(self);
        }
    }

    pub fn wait(&self, deadline: Instant) -> io::Result<Salvage> {
        // The cache file has no head to keep in order, so there is no reason to stand in line.
        if self.route.level == Level::File {
            self.run();
        }
        let mut outcome = self.outcome.lock();
        self.finished.wait_while_until(&mut outcome, |outcome| outcome.is_none(), deadline);
        outcome.clone().ok_or_else(|| Errno::ETIMEDOUT.into())
    }

    fn read(&self, cache: &Cache) -> Salvage {
        match (&self.object.origin, self.route.level) {
            (Some(origin), Level::Medium) => cache.scratches.read(
                origin.reader.as_ref(),
                self.object.key,
                self.span,
                !self.is_speculative(),
            ),
            _ => Salvage { pieces: cache.store.read(self.object.key, self.span), failure: None },
        }
    }

    fn finish(&self, cache: &Cache, salvage: Salvage) {
        let mut state = cache.state.lock();
        state.note_activity(self.route);
        if self.route.level == Level::Medium {
            state.stats.medium_reads += 1;
            state.stats.medium_bytes +=
                salvage.pieces.iter().map(|piece| piece.span().bytes()).sum::<u64>();
            let is_error =
                |failure: Failure| !matches!(failure.errno, Errno::ESTALE | Errno::ENOMEDIUM);
            state.stats.medium_errors += u64::from(salvage.failure.is_some_and(is_error));
        }
        if state.changes.is_current(&self.object) {
            salvage
                .pieces
                .iter()
                .for_each(|piece| state.ram.pass(self.object.key, piece, self.route.level));
            cache.trim_ram(&mut state);
        }
        state.retire_fetches(self.object.key, |fetch| std::ptr::eq(fetch, self));
        drop(state);
        *self.outcome.lock() = Some(salvage);
        self.finished.notify_all();
    }
}

impl Job for Fetch {
    fn run(&self) -> bool {
        let Some(cache) = self.cache.upgrade() else { return false };
        if self.has_started.swap(true, Ordering::Relaxed) {
            return false;
        }
        // A fetch that never finished would be joined, and waited for in vain, for ever.
        let salvage = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| self.read(&cache)))
            .unwrap_or(Salvage {
                pieces: Vec::new(),
                failure: Some(Failure { sector: self.span.start, errno: Errno::EIO }),
            });
        let is_clean = salvage.failure.is_none();
        self.finish(&cache, salvage);
        is_clean
    }
}
