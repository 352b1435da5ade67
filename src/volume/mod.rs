//! What identifies a medium, which files it holds and where their bytes are.
//!
//! A medium that cannot change under a mount is a `Tree`, shown through a [`Catalog`]: a disc, a
//! directory on a read-only format, the shelf. Any other directory is shown through a [`Writable`],
//! which asks the source and writes through.

mod disc;
mod fixed;
mod options;
pub mod read_only;
mod shelf;
mod source;
pub mod writable;

use std::path::PathBuf;
use std::sync::{Arc, mpsc};

pub use options::VolumeOptions;
pub use read_only::Catalog;
pub use shelf::shelf;
pub use source::{Source, SourceKind};
pub use writable::Writable;

use crate::cache::Cache;
use crate::library::{Error, Progress, Report, Warmed};
use crate::sys::workers::spawn;
use crate::units::DiscId;

/// The number by which the kernel knows a file, and its inode number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub u64);

impl NodeId {
    pub const ROOT: Self = Self(1);
}

/// The side of a volume that the kernel talks to.
#[derive(Clone)]
pub enum Files {
    ReadOnly(Arc<Catalog>),
    Writable(Arc<Writable>),
}

pub trait Volume: Send + Sync {
    fn files(&self) -> Files;

    fn report(&self) -> Report;

    fn is_writable(&self) -> bool {
        false
    }

    /// Reads `paths`, given from the volume's root, into the cache. It stops when `progress`
    /// returns false.
    fn warm(
        &self,
        paths: &[PathBuf],
        pin: bool,
        progress: &mut dyn FnMut(Progress) -> bool,
    ) -> Result<Warmed, Error>;

    fn unpin(&self, paths: &[PathBuf]) -> Result<(), Error>;

    /// Opens the tray of a drive that is read directly.
    fn eject(&self) -> Result<(), Error> {
        Err(Error::NoTray)
    }

    /// The store has just forgotten `disc`.
    fn forgotten(&self, disc: DiscId);

    /// Ends background work and lets go of the source.
    fn close(&self);
}

/// Recognises the medium. Gives up after the timeout if the source does not answer.
pub fn open(
    source: Source,
    options: &VolumeOptions,
    cache: Arc<Cache>,
) -> Result<Arc<dyn Volume>, Error> {
    let (sender, receiver) = mpsc::channel();
    let no_answer = Error::NoAnswer { path: source.path().to_owned(), timeout: options.timeout };
    let own_options = options.clone();
    spawn("recognise", move || drop(sender.send(source.into_volume(own_options, cache))));
    receiver.recv_timeout(options.timeout).unwrap_or(Err(no_answer))
}
