//! A mount on a drive or an image.

mod presence;
mod volume;

pub(super) use volume::DiscVolume;
