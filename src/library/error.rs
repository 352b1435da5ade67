//! Why a medium could not be read into the cache, or pinned there.

use std::io;
use std::path::PathBuf;

use bytesize::ByteSize;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot read {}: {source}", path.display())]
    Unreadable { path: PathBuf, source: io::Error },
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
    #[error(
        "the medium was taken out, or another program took the drive; run this again when it is back, and it goes on from here"
    )]
    Removed,
    #[error("{} kept changing while it was read; run this again when nothing writes to it", .0.display())]
    KeptChanging(PathBuf),
    #[error("{} was unpinned or renamed meanwhile; a pin that has moved is completed by itself", .0.display())]
    PinGone(PathBuf),
    #[error("stopped; run this again, and it goes on from here")]
    Stopped,
    #[error("cannot publish: {0}")]
    Unpublished(String),
    #[error(transparent)]
    Io(#[from] io::Error),
}
