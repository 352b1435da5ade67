//! The read path: RAM, the cache file, then the medium. The discriminator, read-ahead, and one
//! fetch for each miss.

mod admission;
mod blob;
mod change;
mod discriminator;
mod fetch;
mod holdings;
mod neighbourhood;
mod object;
mod options;
mod ram;
mod read;
mod read_ahead;
mod stats;
mod streams;
mod warm;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;

pub use change::Moment;
pub use neighbourhood::{LARGEST_BLOCK_BYTES, Neighbourhood};
pub use object::{Object, Origin, Region, Wait};
pub use options::{Admit, CacheOptions};
pub use stats::CacheStats;
pub use warm::Warming;

use crate::medium::{Depth, Queue, Scratches};
use crate::store::Store;
use crate::units::NameKey;

/// One request can be checked while the next is being read.
const CACHE_FILE_READERS: usize = 2;

pub struct Cache {
    store: Store,
    options: CacheOptions,
    /// Never held across I/O.
    state: Mutex<State>,
    /// Reads the cache file ahead.
    file_queue: Arc<Queue>,
    scratches: Scratches,
}

struct State {
    ram: ram::Ram,
    fetches: HashMap<NameKey, Vec<Arc<fetch::Fetch>>>,
    streams: streams::Streams,
    changes: change::Changes,
    stats: CacheStats,
    /// When a foreground request last needed the medium.
    last_activity: Option<Instant>,
}

impl Cache {
    pub fn new(store: Store, options: CacheOptions) -> Arc<Self> {
        let state = State {
            ram: ram::Ram::new(options.ram_bytes),
            fetches: HashMap::new(),
            streams: streams::Streams::new(options.critical_rate),
            changes: change::Changes::default(),
            stats: CacheStats::default(),
            last_activity: None,
        };
        Arc::new(Self {
            store,
            options,
            state: Mutex::new(state),
            file_queue: Queue::new(Depth::Fixed(CACHE_FILE_READERS)),
            scratches: Scratches::default(),
        })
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
