//! The read path: RAM, the cache file, a site, then the medium. The discriminator, read-ahead, and
//! one fetch for each miss.

mod activity;
mod admission;
mod bad_sectors;
mod blob;
mod change;
mod change_times;
mod demand;
mod discriminator;
mod fetch;
mod fetching;
mod gathering;
mod holdings;
mod idle;
mod inspection;
mod neighbourhood;
mod object;
mod options;
mod ram;
mod read;
mod read_ahead;
mod site_fetch;
mod state;
mod stats;
mod streams;
mod subject;
mod tier;
mod warm;

pub use blob::{Revision, refusal};
pub use demand::{Demand, SMALL_FILE_SECTORS};
pub use neighbourhood::{LARGEST_BLOCK_BYTES, Neighbourhood};
pub use object::{Moment, Object, Origin, QUEUE_PATIENCE, Region, Wait};
pub use options::{Admit, CacheOptions};
pub use state::Cache;
use state::State;
pub use stats::CacheStats;
pub use subject::{FileVersion, Subject};
pub use tier::Tier;
pub use warm::Warming;
