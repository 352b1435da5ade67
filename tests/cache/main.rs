//! The read path on a fake medium and a cache file in memory, with no mount.

mod fake;
mod fetching;
mod model;
