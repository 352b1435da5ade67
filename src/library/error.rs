//! Why a volume could not be opened, or a command on it failed.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{} does not exist; give a directory, a drive or a disc image", .0.display())]
    Missing(PathBuf),
    #[error("no permission to read {}; use sudo, or for a drive join the group that owns it", .0.display())]
    Forbidden(PathBuf),
    #[error("{} is not a directory, a drive or a disc image", .0.display())]
    WrongKind(PathBuf),
    #[error("cannot read {}: {source}", path.display())]
    Unreadable { path: PathBuf, source: io::Error },
    #[error("{} did not answer within {timeout:?}; check it, or raise --timeout", path.display())]
    NoAnswer { path: PathBuf, timeout: Duration },
    /// The text names the cause and the way out.
    #[error("{0}")]
    Unusable(String),
    #[error("there is no disc in the drive; insert one first")]
    NoDisc,
    #[error("the source is not an optical drive, so there is no tray to open")]
    NoTray,
    #[error("the shelf has no medium to read from; mount the disc and run this there")]
    OnShelf,
    #[error(
        "this medium cannot be identified, so nothing of it outlasts the mount and it cannot be pinned"
    )]
    Unidentified,
    #[error("the cache has no record of this medium, as after `forget`; mount it again first")]
    Forgotten,
    #[error(
        "{} do not fit in the {} that the cache has for them; warm less, or mount with a larger --size",
        ByteSize(*needed_bytes), ByteSize(*room_bytes)
    )]
    DoesNotFit { needed_bytes: u64, room_bytes: u64 },
    #[error(
        "cannot pin {} more: {} are pinned, and the cache can pin {} and still work; unpin something, or mount with a larger --size",
        ByteSize(*needed_bytes), ByteSize(*pinned_bytes), ByteSize(*limit_bytes)
    )]
    PinLimit { needed_bytes: u64, pinned_bytes: u64, limit_bytes: u64 },
    #[error("{} did not stay in the cache, which is too full; warm less, or mount with a larger --size", ByteSize(*.0))]
    Crowded(u64),
    #[error("the medium was taken out; run this again when it is back, and it goes on from here")]
    Removed,
    #[error("stopped; run this again, and it goes on from here")]
    Stopped,
    #[error(transparent)]
    Io(#[from] io::Error),
}
