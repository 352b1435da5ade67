//! What a mount's work for its site shares. The other files each add one job to it.

use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use lru::LruCache;
use parking_lot::Mutex;

use super::availability::Availability;
use super::identifying::Unidentified;
use super::link::{Link, Place};
use super::outbox::Outbox;
use super::quarantine::TokenSession;
use crate::library::{Evidence, Host, Medium, SiteOptions, SiteReport};
use crate::site::{Error, Fragment, Site};
use crate::sys::wakeup::Wakeup;
use crate::units::DiscId;

/// How long a reader waits for the site while the medium could serve it.
pub(super) const DEADLINE: Duration = Duration::from_secs(1);
/// On the shelf, the only alternative is an error.
pub(super) const SHELF_DEADLINE: Duration = Duration::from_secs(8);
/// A site's word that a medium is not withdrawn, or has its record, holds this long.
pub(super) const ANSWER_LIFE: Duration = Duration::from_secs(20);
/// Of a mount with a source. A shelf has all of the site's.
const MEDIA_LIMIT: NonZeroUsize = NonZeroUsize::new(32).expect("it is not zero");
const RECENT_LIMIT: NonZeroUsize = NonZeroUsize::new(48).expect("it is not zero");

/// What a medium that this mount has met is to the site.
#[derive(Clone)]
pub(super) enum Linkage {
    Linked(Arc<Link>),
    /// It may be identified yet.
    Pending(Evidence, Unidentified),
    /// With the reason.
    Unshared(String),
}

/// All who want the fragment meanwhile wait for the one request.
pub(super) struct Download {
    pub asked_at: Instant,
    pub fragment: OnceLock<Option<Fragment>>,
}

pub(super) struct Member {
    pub site: Arc<Site>,
    pub share: Option<String>,
    pub publishes: bool,
    pub token_session: TokenSession,
    /// It has no medium to fall back on.
    pub is_shelf: AtomicBool,
    pub host: OnceLock<Box<dyn Host>>,
    /// By their ids in the cache.
    pub media: Mutex<LruCache<DiscId, Linkage>>,
    pub reading: Availability,
    pub writing: Availability,
    /// The site is not back until it gives this in time.
    pub late_fragment: Mutex<Option<(Arc<Link>, Place)>>,

    pub is_probe_due: AtomicBool,
    pub recent_downloads: Mutex<LruCache<(DiscId, Place), Arc<Download>>>,
    pub downloads_under_way: AtomicU32,
    pub outbox: Outbox,
    pub counts: Mutex<SiteReport>,
    /// Held for a round of upkeep, or by a command that takes its place.
    pub upkeep_lock: Mutex<()>,

    pub waiting_commands: AtomicU32,
    /// Closed when the mount ends.
    pub running: Wakeup,
}

impl Member {
    pub fn new(site: Arc<Site>, options: &SiteOptions) -> Self {
        Self {
            publishes: options.publishes && !site.ticket.is_read_only,
            token_session: TokenSession::default(),
            site,
            share: options.share.clone(),
            is_shelf: AtomicBool::new(false),
            host: OnceLock::new(),
            media: Mutex::new(LruCache::new(MEDIA_LIMIT)),
            reading: Availability::default(),
            writing: Availability::default(),
            late_fragment: Mutex::default(),
            is_probe_due: AtomicBool::new(true),
            recent_downloads: Mutex::new(LruCache::new(RECENT_LIMIT)),
            downloads_under_way: AtomicU32::new(0),
            outbox: Outbox::default(),
            counts: Mutex::default(),
            upkeep_lock: Mutex::default(),
            waiting_commands: AtomicU32::new(0),
            running: Wakeup::default(),
        }
    }

    pub fn linkage(&self, disc: DiscId) -> Option<Linkage> {
        self.media.lock().get(&disc).cloned()
    }

    pub fn link(&self, disc: DiscId) -> Option<Arc<Link>> {
        match self.media.lock().get(&disc)? {
            Linkage::Linked(link) => Some(Arc::clone(link)),
            _ => None,
        }
    }

    pub fn shown(&self) -> Option<Arc<Medium>> {
        self.host.get()?.medium()
    }

    pub fn shown_link(&self) -> Option<Arc<Link>> {
        self.link(self.shown()?.identity().info.id)
    }

    pub fn links(&self) -> Vec<Arc<Link>> {
        let media = self.media.lock();
        let link = |linkage: &Linkage| {
            if let Linkage::Linked(link) = linkage { Some(Arc::clone(link)) } else { None }
        };
        media.iter().filter_map(|(_, linkage)| link(linkage)).collect()
    }

    pub fn is_shelf(&self) -> bool {
        self.is_shelf.load(Ordering::Relaxed)
    }

    pub fn deadline(&self) -> Duration {
        if self.is_shelf() { SHELF_DEADLINE } else { DEADLINE }
    }

    /// Whether background work should give the site anything of this medium now.
    pub fn may_publish(&self, link: &Link) -> bool {
        let is_publishable = || {
            let state = link.state.lock();
            !state.is_removed && state.withdrawal().is_none()
        };
        self.publishes && self.reading.is_up() && self.writing.is_up() && is_publishable()
    }

    pub fn count_upload(&self, fragment: &Fragment) {
        let mut counts = self.counts.lock();
        counts.uploads += 1;
        counts.upload_bytes += fragment.stored_bytes();
    }

    /// One damaged object is only a miss, unless the header shows that all is rubbish.
    pub fn note_read_error(&self, error: &Error) {
        if *error == Error::Damaged {
            self.counts.lock().damaged += 1;
            self.is_probe_due.store(true, Ordering::Relaxed);
        } else {
            self.note_outage(error);
        }
    }

    pub fn note_outage(&self, error: &Error) {
        self.counts.lock().errors += 1;
        if self.reading.fail(error.clone(), Instant::now()) {
            log::warn!("{error}; going on without the site until it is back");
        }
    }

    pub fn note_write_error(&self, error: &Error) {
        self.counts.lock().errors += 1;
        self.writing.fail(error.clone(), Instant::now());
        // It is tried again and again, so only a new reason is worth a line.
        let text = Some(error.to_string());
        if std::mem::replace(&mut self.counts.lock().problem, text.clone()) != text {
            log::warn!("cannot publish: {error}");
        }
    }
}
