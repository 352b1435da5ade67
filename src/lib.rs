//! The internals of the `opticache` program. This library exists for the project's own tests and
//! is not a public interface: that is the command line, the mount options, the JSON output and the
//! cache file.
//!
//! Each module uses only those that come after it here: `cli`, `daemon`, `fuse`, `volume`,
//! `library`, `formats`, `cache`, `site`, `medium`, `store`, `sys`, `units`.
#![doc(hidden)]

pub mod cache;
pub mod cli;
pub mod daemon;
pub mod formats;
pub mod fuse;
pub mod library;
pub mod medium;
#[cfg(feature = "site")]
pub mod site;
pub mod store;
pub mod sys;
pub mod units;
pub mod volume;
