//! A mount on a drive or an image.

mod bay;
mod volume;

pub(super) use volume::DiscVolume;
