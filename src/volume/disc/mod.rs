//! Drives and images, whose filesystems are read here, sector by sector through the cache.

mod bay;
mod recognise;
mod tree;
mod volume;

pub(super) use recognise::{Bare, fingerprint};
pub(super) use tree::DiscTree;
pub(super) use volume::DiscVolume;
