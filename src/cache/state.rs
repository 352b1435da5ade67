//! The cache, and what its lock guards. The other files each add one job to it.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock, Weak};
use std::time::Instant;

use parking_lot::Mutex;

use super::change_times::ChangeTimes;
use super::fetch::Fetch;
use super::ram::Ram;
use super::streams::Streams;
use super::{CacheOptions, CacheStats, Demand, Tier};
use crate::medium::{Depth, Queue, Scratches};
use crate::store::Store;
use crate::sys::workers::Workers;
use crate::units::NameKey;

/// One request can be checked while the next is being read.
const CACHE_FILE_READERS: usize = 2;
/// Enough for all of a stream's read-ahead, and a few reads beside it.
const SITE_READERS: usize = 16;

pub struct Cache {
    pub(super) store: Store,
    pub(super) options: CacheOptions,
    /// Never held across I/O.
    pub(super) state: Mutex<State>,
    /// Reads the cache file ahead.
    pub(super) file_queue: Arc<Queue>,
    pub(super) scratches: Scratches,
    pub(super) site: OnceLock<Arc<dyn Tier>>,
    pub(super) site_workers: Arc<Workers>,
}

pub(super) struct State {
    pub ram: Ram,
    pub fetches: HashMap<NameKey, Vec<Arc<Fetch>>>,
    pub streams: Streams,
    pub changes: ChangeTimes,
    pub stats: CacheStats,
    /// When a foreground request last needed the medium.
    pub last_activity: Option<Instant>,
    pub demand: Demand,
    pub latest_at_site: Weak<Fetch>,
    /// Whether the site had all of the latest miss that somebody waited for.
    pub is_served_by_site: bool,
}

impl Cache {
    pub fn new(store: Store, options: CacheOptions) -> Arc<Self> {
        let state = State {
            ram: Ram::new(options.ram_bytes),
            fetches: HashMap::new(),
            streams: Streams::new(options.critical_rate),
            changes: ChangeTimes::default(),
            stats: CacheStats::default(),
            last_activity: None,
            demand: Demand::default(),
            latest_at_site: Weak::new(),
            is_served_by_site: false,
        };
        Arc::new(Self {
            store,
            options,
            state: Mutex::new(state),
            file_queue: Queue::new(Depth::Fixed(CACHE_FILE_READERS)),
            scratches: Scratches::default(),
            site: OnceLock::new(),
            site_workers: Workers::new("site-read", SITE_READERS),
        })
    }

    #[cfg(all(test, feature = "site"))]
    pub fn hold_lock(&self) -> impl Sized {
        self.state.lock()
    }

    pub fn stats(&self) -> CacheStats {
        let declined_bytes = self.store.stats().declined_bytes;
        let state = self.state.lock();
        CacheStats {
            bypassed_bytes: state.stats.bypassed_bytes + declined_bytes,
            ram_used_bytes: state.ram.kept_bytes(),
            ram_limit_bytes: self.options.ram_bytes,
            bad_sectors: self.scratches.count(),
            ..state.stats
        }
    }
}
