//! The read path on a fake medium and a cache file in memory, with no mount.

#[path = "../support/campaign.rs"]
pub mod campaign;

mod fake;
mod fetching;
mod model;
