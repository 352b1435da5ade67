//! What an object is, in terms that hold on every machine of a site. Its key holds only here.

use std::path::PathBuf;

use crate::units::toc::FRAME_BYTES;
use crate::units::{Offer, Span, Timestamp};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Subject {
    /// A disc's sectors of 2,048 bytes, be they files or structure.
    Sectors {
        size_bytes: u64,
    },
    Track {
        frames: Span,
        is_audio: bool,
    },
    File {
        path: PathBuf,
        version: FileVersion,
    },
    /// A file that another machine has only just written. It is read from the site, but never published.
    Offer(Offer),
}

/// One state of a file, which no further change can leave as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileVersion {
    /// Where inode numbers last.
    pub inode: Option<u64>,
    pub size_bytes: u64,
    pub modified: Timestamp,
    pub changed: Timestamp,
}

impl Subject {
    /// All of the object's sectors.
    pub fn span(&self) -> Span {
        let size_bytes = match self {
            Self::Sectors { size_bytes } => *size_bytes,
            Self::Track { frames, .. } => frames.sectors().saturating_mul(FRAME_BYTES),
            Self::File { version, .. } => version.size_bytes,
            Self::Offer(offer) => offer.size_bytes,
        };
        Span::covering(0, size_bytes)
    }
}
