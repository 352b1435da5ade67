//! What a mount shows.
//!
//! A medium that cannot change under a mount is shown by `read_only`: a disc, a directory on a
//! read-only format, the shelf. Any other directory is shown by `writable`, which asks the source
//! and writes through. The kernel sees either as [`Files`], and the commands as a [`Volume`].
//! A source directory can be one medium after another: `following` notices that, and the [`Switch`]
//! takes each request to the medium that it is for.

mod commands;
mod current;
mod error;
mod files;
mod following;
mod idle;
mod life;
mod location;
mod node_id;
mod options;
pub mod read_only;
mod shelf;
mod shown;
mod slot;
mod source;
mod switch;
mod unreported;
pub mod writable;

pub use commands::Report;
pub use error::Error;
pub use files::{Entry, Files, Listed};
pub use life::Volume;
pub use node_id::NodeId;
pub use options::{VolumeOptions, Warm};
pub use read_only::Catalog;
pub use slot::Slot;
pub use source::{Source, SourceKind};
pub use switch::{Observer, Switch};
pub use writable::Writable;
