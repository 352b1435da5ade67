//! Drives and images, whose filesystems are read here, sector by sector through the cache.

mod alignment;
mod cached_image;
mod cd;
mod comparison;
mod huge_listing;
mod memo;
mod objects;
mod preview;
mod readers;
mod recognise;
pub mod rewriting;
mod track;
mod tree;

pub use alignment::Shift;
#[cfg(feature = "site")]
pub(super) use cd::toc_unless_plain;
pub use cd::{Cd, content_bytes, outline, size_bytes};
pub use comparison::{Likeness, compare};
pub use memo::Memo;
pub use preview::preview;
pub use readers::{Readers, Stays};
pub use recognise::{Bare, fingerprint, fingerprint_with_tracks};
pub use tree::DiscTree;
