//! What the daemon's code has to say to the user, since only `cli` prints. An error is one line with
//! its cause and the way out.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::{store, volume};

/// Takes a line for the user that is not an error.
pub type Tell<'a> = &'a mut dyn FnMut(&str);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot {action} {path}: {}", reason(cause))]
    Io { action: &'static str, path: PathBuf, cause: io::Error },
    #[error(transparent)]
    Store(#[from] store::OpenError),
    #[error(transparent)]
    Volume(#[from] volume::Error),
    /// What a daemon or `fusermount3` said.
    #[error("{0}")]
    Relayed(String),

    #[error("the source {0} does not exist; give a directory, a drive or a disc image")]
    NoSource(PathBuf),
    #[error("the source {0} does not exist, and nothing is mounted at {1}; mount that first")]
    SourceNotMounted(PathBuf, PathBuf),
    #[error("{0} is not a directory, so it cannot be covered; give a mount point after it")]
    NeedsMountPoint(PathBuf),
    #[error("the mount point {0} does not exist; create it with mkdir")]
    NoMountPoint(PathBuf),
    #[error("the mount point {0} is not a directory; give the source first, then a directory")]
    MountPointNotDirectory(PathBuf),
    #[error("the mount point {0} lies inside the source {1}; choose one outside it")]
    MountPointInSource(PathBuf, PathBuf),
    #[error("a mount at {1} would hide its own source {0}; choose another mount point")]
    SourceUnderMountPoint(PathBuf, PathBuf),
    #[error("opticache is already mounted at {path}; run `opticache unmount {path}` first")]
    AlreadyMounted { path: PathBuf, same_source: bool },
    #[error(
        "only root can cover {0}; use sudo, or give a mount point of your own: \
         `opticache mount {0} ~/disc`"
    )]
    CannotCover(PathBuf),
    #[error("you may not mount on {0}; use sudo, or a directory of your own")]
    NotYourMountPoint(PathBuf),

    #[error("/dev/fuse is missing; run `modprobe fuse`, or pass the device to this container")]
    NoFuseDevice,
    #[error("you may not open /dev/fuse; use sudo, or ask for its usual mode, 0666")]
    FuseDeviceDenied,
    #[error("fusermount3 is missing; install the fuse3 package, or use sudo")]
    NoFusermount,
    #[error("allow_other needs the line user_allow_other in /etc/fuse.conf; add it, or use sudo")]
    AllowOtherDenied,
    #[error("the kernel forbids mounting on {0}; a container needs CAP_SYS_ADMIN")]
    MountDenied(PathBuf),

    #[error("you have no home directory to keep the cache in; name a file with --cache")]
    NoHome,
    #[error("the cache {0} lies under the mount point {1}; put it elsewhere with --cache")]
    CacheUnderMountPoint(PathBuf, PathBuf),
    #[error("the cache's disk does not answer; what was read last may not have been stored")]
    CacheStalled,
    #[error(
        "the cache {0} does not answer within {1:?}; check its disk, or give another --cache file"
    )]
    CacheHangs(PathBuf, Duration),
    #[error(
        "the cache {0} seems to belong on a disk at {1}, which is not mounted; mount that, or create \
         the file empty to keep the cache where it would be now"
    )]
    CacheDiskNotMounted(PathBuf, PathBuf),

    #[error("{0} is not an opticache mount; `opticache status` lists them")]
    NotMounted(PathBuf),
    #[error("{0} is not on an opticache mount; mount its disc with `opticache mount` first")]
    NotOnMount(PathBuf),
    #[error("{0} is in use{1}; close what is open there and try again")]
    Busy(PathBuf, String),
    /// Those who wait for a hung source cannot close anything, so there must be another way.
    #[error("{0}, or unmount it under them with `kill {1}`")]
    Forceable(Box<Error>, u32),
    #[error("another filesystem has taken the place of the one at {0}; see `findmnt {0}`")]
    Displaced(PathBuf),
    #[error("the mount at {0} belongs to another user; use sudo")]
    NotYourMount(PathBuf),
    #[error(
        "the daemon of {0} is gone or does not answer; if it is stopped, let it go on, or else run \
         `opticache unmount {0}`"
    )]
    NoDaemon(PathBuf),
    #[error("{0} does not show a disc in a drive; use `opticache unmount {0}`")]
    NothingToEject(PathBuf),
    #[error("the daemon died while starting; run it with --foreground to see why")]
    DiedStarting,

    /// Why a mount cannot let a disc be forgotten just now.
    #[error("{0}")]
    Unconfirmed(String),
    #[error("the cache knows no disc \"{0}\"; `opticache discs` lists them")]
    UnknownDisc(String),
    #[error("\"{0}\" fits several discs; give one of their ids: {1}")]
    AmbiguousDisc(String, String),
}

impl Error {
    /// For `map_err`: says what was being done, and to what.
    pub fn io<E: Into<io::Error>>(action: &'static str, path: &Path) -> impl FnOnce(E) -> Self {
        move |cause| Self::Io { action, path: path.to_owned(), cause: cause.into() }
    }
}

/// The system's words for an error, without its number.
fn reason(error: &io::Error) -> String {
    let text = error.to_string();
    text.split(" (os error ").next().unwrap_or_default().to_owned()
}
