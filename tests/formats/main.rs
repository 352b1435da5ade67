//! The disc formats and image containers, on discs made here: by the usual mastering tools where
//! they can, and by the builders in `build` where they cannot.

#[path = "../support/mod.rs"]
pub mod support;

mod addresses;
mod build;
mod containers;
mod disc;
mod error_codes;
mod frames;
mod identity;
mod image_sessions;
mod images;
mod iso9660;
mod limits;
mod malformed;
mod mounted;
mod mounted_images;
mod options;
mod recognition;
mod rips;
mod samples;
mod sheets;
mod sound_files;
mod tracks;
mod udf;
