//! How a store is opened, and what opening it can have to say.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fmt, io};

use bytesize::ByteSize;

use super::format::layout::MIN_SIZE_BYTES;

/// The files of one cache.
#[derive(Clone, Debug, Default)]
pub struct FileSet {
    pub named: Vec<PathBuf>,
    /// Caches that have been taken over. They keep their size, and are left out while others use them.
    pub inherited: Vec<PathBuf>,
}

impl FileSet {
    pub fn of(named: &[PathBuf]) -> Self {
        Self { named: named.to_vec(), inherited: Vec::new() }
    }

    pub fn paths(&self) -> Vec<PathBuf> {
        [&self.named[..], &self.inherited].concat()
    }
}

/// Where a writer takes followers. All zeros if it takes none.
#[derive(Clone, Copy, Default)]
pub(super) struct Address(pub [u8; 16]);

#[derive(Clone, Debug)]
pub struct StoreOptions {
    /// Of each file. An existing file of another size is resized; `None` keeps its size.
    pub size_bytes: Option<u64>,
    /// What a second opener is told holds the file: the mount point.
    pub holder: String,
    /// How long to wait for a holder that cannot be followed to let go.
    pub lock_wait: Duration,
    /// The most data that may wait to be written.
    pub queue_bytes: u64,
}

impl Default for StoreOptions {
    fn default() -> Self {
        Self {
            size_bytes: None,
            holder: String::new(),
            lock_wait: Duration::ZERO,
            queue_bytes: 16 << 20,
        }
    }
}

/// Something the user should hear, though the store did open.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    Created { path: PathBuf, size_bytes: u64 },
    Resized { path: PathBuf, from_bytes: u64, size_bytes: u64 },
    KeptSize { path: PathBuf, size_bytes: u64 },
    KeptSizeInUse { path: PathBuf, size_bytes: u64, holder: String },
    Repaired { path: PathBuf },
    Skipped { path: PathBuf, reason: String },
}

impl fmt::Display for Notice {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Created { path, size_bytes } => {
                write!(
                    formatter,
                    "created the cache {} ({})",
                    path.display(),
                    ByteSize(*size_bytes)
                )
            }
            Self::Resized { path, from_bytes, size_bytes } => {
                let (from, to) = (ByteSize(*from_bytes), ByteSize(*size_bytes));
                write!(formatter, "resized the cache {} from {from} to {to}", path.display())
            }
            Self::KeptSize { path, size_bytes } => {
                let (path, size) = (path.display(), ByteSize(*size_bytes));
                write!(formatter, "the cache {path} stays at {size}: a partition cannot be resized")
            }
            Self::KeptSizeInUse { path, size_bytes, holder } => {
                let (path, size) = (path.display(), ByteSize(*size_bytes));
                write!(formatter, "the cache {path} stays at {size} while {holder} uses it")
            }
            Self::Repaired { path } => {
                write!(formatter, "repaired damage in the cache {}", path.display())
            }
            Self::Skipped { reason, .. } => write!(formatter, "skipped a cache file: {reason}"),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error(
        "the cache {path} is in use by {holder}, which cannot share it with this mount; unmount \
         that, or give another --cache file"
    )]
    InUse { path: PathBuf, holder: String },
    #[error("the cache {path} is written by {holder}, which is stopped; let it go on, or end it")]
    HolderStopped { path: PathBuf, holder: String },
    #[error(
        "some of these cache files are in use by {holder}, whose cache is {}; give the same --cache \
         files, or none of them",
        listed(files)
    )]
    OtherFiles { holder: String, files: Vec<PathBuf> },
    #[error("{path} is not an opticache cache and was left alone; give another --cache file")]
    NotOurs { path: PathBuf },
    #[error(
        "the cache {path} is from a newer opticache (format {version}) and was left alone; \
         upgrade, or give another --cache file"
    )]
    Newer { path: PathBuf, version: u32 },
    #[error(
        "no room for a cache of {} at {path}, only for {}; give a smaller --size or another \
         --cache file",
        ByteSize(*size_bytes),
        ByteSize(*free_bytes)
    )]
    NoRoom { path: PathBuf, size_bytes: u64, free_bytes: u64 },
    #[error(
        "resizing the cache {path} needs {} beside it and only {} is free; make room, or delete the \
         cache",
        ByteSize(*size_bytes),
        ByteSize(*free_bytes)
    )]
    NoRoomToResize { path: PathBuf, size_bytes: u64, free_bytes: u64 },
    #[error(
        "{} is too small for the cache {path}; give a --size of at least {}",
        ByteSize(*size_bytes),
        ByteSize(*least_bytes)
    )]
    TooSmall { path: PathBuf, size_bytes: u64, least_bytes: u64 },
    #[error(
        "the cache {path} has {} pinned, too much for that --size; unpin some or give a larger one",
        ByteSize(*pinned_bytes)
    )]
    PinsDoNotFit { path: PathBuf, pinned_bytes: u64 },
    #[error(
        "cannot resize the cache {path} without risk to what is pinned: {error}; it was left as it \
         is, so check its disk, or leave out --size"
    )]
    CannotResize { path: PathBuf, error: io::Error },
    #[error("{path} is a symbolic link that someone else may have made; give the real path")]
    Symlink { path: PathBuf },
    #[error("{path} belongs to another user, who could alter it; give another --cache file")]
    OtherOwner { path: PathBuf },
    #[error("there is no device {path}; plug it in, or give another --cache file")]
    NoDevice { path: PathBuf },
    #[error("there is no cache at {path}; mount a disc first, or name the cache with --cache")]
    Missing { path: PathBuf },
    #[error("cannot use the cache {path}: {error}; mend that, or give another --cache file")]
    Io { path: PathBuf, error: io::Error },
}

pub(super) fn failed(path: &Path) -> impl Fn(io::Error) -> OpenError + Copy {
    move |error| OpenError::Io { path: path.into(), error }
}

pub(super) fn require_least_size(path: &Path, size_bytes: u64) -> Result<(), OpenError> {
    if size_bytes < MIN_SIZE_BYTES {
        return Err(OpenError::TooSmall {
            path: path.into(),
            size_bytes,
            least_bytes: MIN_SIZE_BYTES,
        });
    }
    Ok(())
}

fn listed(paths: &[PathBuf]) -> String {
    paths.iter().map(|path| path.display().to_string()).collect::<Vec<_>>().join(" and ")
}
