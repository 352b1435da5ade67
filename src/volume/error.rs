//! Why a volume could not be opened, or a command on it failed.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use crate::library;
use crate::medium::EjectError;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{} does not exist; give a directory, a drive or a disc image", .0.display())]
    Missing(PathBuf),
    #[error("no permission to read {}; use sudo, or for a drive join the group that owns it", .0.display())]
    Forbidden(PathBuf),
    #[error("{} is not a directory, a drive or a disc image", .0.display())]
    WrongKind(PathBuf),
    #[error("{} did not answer within {timeout:?}; check it, or raise --timeout", path.display())]
    NoAnswer { path: PathBuf, timeout: Duration },
    /// The text names the cause and the way out.
    #[error("{0}")]
    Unusable(String),
    #[error("there is no disc in the drive; insert one first")]
    NoDisc,
    #[error(transparent)]
    Eject(#[from] EjectError),
    #[error("the shelf has no medium to read from; mount the disc and run this there")]
    OnShelf,
    #[error("this mount has no site to publish to; mount it again with --site")]
    NoSite,
    #[error(transparent)]
    Library(#[from] library::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl Error {
    pub(super) fn unreadable(path: PathBuf, source: io::Error) -> Self {
        library::Error::Unreadable { path, source }.into()
    }
}
