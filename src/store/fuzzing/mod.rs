//! What the fuzz targets need of the store's insides: a cache file that is cheap to make from an
//! input, and its uses. Each panics where the store breaks a promise.

mod cache_file;
mod disk;
mod image;
mod peers;

pub use cache_file::{Use, use_index, use_whole_store};
pub use image::Image;
pub use peers::{greet_follower, lead_and_follow};
