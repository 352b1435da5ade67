//! Drives and images, whose filesystems are read here, sector by sector through the cache.

mod memo;
mod preview;
pub mod recognise;
pub mod rewriting;
mod sharing;
mod tree;

pub use memo::Memo;
pub use preview::preview;
pub use recognise::{Bare, fingerprint};
pub use tree::DiscTree;
