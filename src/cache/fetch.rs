//! One fetch, from the cache file or from beyond it, shared by everyone who wants part of it.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Instant;

use nix::errno::Errno;
use parking_lot::{Condvar, Mutex};

use super::Object;
use super::stats::Level;
use crate::medium::{Failure, Job, Lane, Queue, Request, Salvage, Urgency};
use crate::units::{Piece, Span};

/// The cache, as its fetches see it.
pub(super) trait Fetcher: Send + Sync {
    fn carry_out(&self, fetch: &Fetch) -> Salvage;
    /// Called before those who wait are woken.
    fn take_in(&self, fetch: &Fetch, salvage: &Salvage);
}

pub(super) struct Fetch {
    fetcher: Weak<dyn Fetcher>,
    pub object: Object,
    pub span: Span,
    pub route: Route,
    /// What the site had of it. The outcome holds only the rest.
    pub from_site: OnceLock<Vec<Piece>>,
    pub has_left_site: OnceLock<()>,
    is_demanded: AtomicBool,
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
    /// Otherwise it gives up at the first error, and whoever else waited for it asks again.
    pub insists: bool,
}

impl Route {
    pub fn ahead(level: Level, lane: Lane) -> Self {
        Self { level, lane, urgency: Urgency::Ahead, insists: false }
    }
}

impl Fetch {
    pub fn new(fetcher: Weak<dyn Fetcher>, object: Object, span: Span, route: Route) -> Arc<Self> {
        let (from_site, has_left_site, is_demanded, has_started, outcome, finished) =
            Default::default();
        Arc::new(Self {
            fetcher,
            object,
            span,
            route,
            from_site,
            has_left_site,
            is_demanded,
            has_started,
            outcome,
            finished,
        })
    }

    pub fn site_pieces(&self) -> &[Piece] {
        self.from_site.get().map_or(&[], Vec::as_slice)
    }

    /// What the site has not delivered.
    pub fn gaps(&self) -> Vec<Span> {
        self.span.without(self.site_pieces().iter().map(Piece::span))
    }

    /// `base` is where the object starts on the queue's medium. False if the queue is full.
    pub fn submit(self: &Arc<Self>, queue: &Arc<Queue>, base: u64) -> bool {
        let gaps = self.gaps();
        let request = Request {
            position: gaps.first().unwrap_or(&self.span).start.offset().saturating_add(base),
            bytes: gaps.iter().map(|gap| gap.bytes()).sum(),
            lane: self.route.lane,
            urgency: self.route.urgency,
            issued: Instant::now(),
        };
        let is_queued = queue.submit(request, self.clone());
        // Somebody may have begun to wait for it while it was at the site.
        if self.is_demanded() {
            self.demand();
        }
        is_queued
    }

    pub fn is_demanded(&self) -> bool {
        self.is_demanded.load(Ordering::SeqCst)
    }

    /// False for one that the site has settled.
    pub fn has_started(&self) -> bool {
        self.has_started.load(Ordering::Relaxed)
    }

    pub fn finish(&self, salvage: Salvage) {
        self.fetcher.upgrade().inspect(|fetcher| fetcher.take_in(self, &salvage));
        *self.outcome.lock() = Some(salvage);
        self.finished.notify_all();
    }

    /// Moves the fetch up its queue.
    pub fn demand(&self) {
        self.is_demanded.store(true, Ordering::SeqCst);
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
}

impl Job for Fetch {
    fn run(&self) -> bool {
        let Some(fetcher) = self.fetcher.upgrade() else { return false };
        if self.has_started.swap(true, Ordering::Relaxed) {
            return false;
        }
        // A fetch that never finished would be joined, and waited for in vain, for ever.
        let salvage =
            catch_unwind(AssertUnwindSafe(|| fetcher.carry_out(self))).unwrap_or(Salvage {
                pieces: Vec::new(),
                failure: Some(Failure { sector: self.span.start, errno: Errno::EIO }),
            });
        let is_clean = salvage.failure.is_none();
        self.finish(salvage);
        is_clean
    }
}
