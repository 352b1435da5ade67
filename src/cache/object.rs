//! How a volume describes what it wants read.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Subject;
use crate::medium::{Queue, Reader};
use crate::units::{DiscId, GROUP_SECTORS, NameKey, Sector, Span};

/// How long work that nobody waits for gives the cache file's queue to make room.
pub const QUEUE_PATIENCE: Duration = Duration::from_secs(30);
/// Background work yields to foreground reads, but not for ever.
const BACKGROUND_PATIENCE: Duration = Duration::from_secs(3600);

/// A place in the sequence of all changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(pub(super) u64);

impl Moment {
    /// For objects that never change.
    pub const ALWAYS: Self = Self(u64::MAX);
}

/// A sequence of sectors with a name: a whole disc, or one version of a source file.
#[derive(Clone)]
pub struct Object {
    pub disc: DiscId,
    pub key: NameKey,
    /// Directories and descriptors, which outlive file data in the cache.
    pub is_structure: bool,
    /// When `key` was known to name these contents.
    pub as_of: Moment,
    /// Absent on the shelf.
    pub origin: Option<Origin>,
    /// Absent if a site is not to have it.
    pub subject: Option<Arc<Subject>>,
}

/// Where an object's sectors come from when they are not cached.
#[derive(Clone)]
pub struct Origin {
    pub reader: Arc<dyn Reader>,
    pub queue: Arc<Queue>,
    /// Of the object's first sector on the medium, in bytes. An estimate will do.
    pub position: u64,
}

impl Origin {
    pub fn position_of(&self, sector: Sector) -> u64 {
        self.position.saturating_add(sector.offset())
    }
}

/// The part of an object that holds one file, or one extent of it. Streams and read-ahead stay
/// within it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Region {
    pub span: Span,
    /// How many of the file's sectors come before it.
    pub preceding_sectors: u64,
}

impl Region {
    pub fn whole(size_bytes: u64) -> Self {
        Self { span: Span::covering(0, size_bytes), preceding_sectors: 0 }
    }

    /// The chunk that holds `sector`. Chunks are counted from the start of the file, so that equal
    /// files are cut alike wherever they lie.
    pub fn chunk(&self, sector: Sector) -> Span {
        let into_file =
            Span::new(self.span.start, sector).sectors().saturating_add(self.preceding_sectors);
        let into_chunk = into_file % GROUP_SECTORS;
        Span::new(sector.minus(into_chunk), sector.plus(GROUP_SECTORS - into_chunk))
            .intersection(self.span)
    }
}

/// Whether, and how, a caller waits for the medium.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    /// A miss fails with `WouldBlock` and leaves no trace, so that it can be repeated elsewhere.
    Never,
    Until(Instant),
    /// Behind everyone else's reads.
    InBackground,
}

impl Wait {
    /// Fails with `WouldBlock` for a caller that must not touch the medium.
    pub fn deadline(self) -> io::Result<Instant> {
        match self {
            Self::Never => Err(io::ErrorKind::WouldBlock.into()),
            Self::Until(deadline) => Ok(deadline),
            Self::InBackground => Ok(Instant::now() + BACKGROUND_PATIENCE),
        }
    }

    /// Only background work waits for room in the cache file's queue.
    pub(crate) fn queue_deadline(self) -> Instant {
        Instant::now() + if self == Self::InBackground { QUEUE_PATIENCE } else { Duration::ZERO }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chunks_are_counted_from_the_start_of_the_file() {
        let region = Region { span: Span::at(Sector(1000), 200), preceding_sectors: 100 };
        assert_eq!(region.chunk(Sector(1000)), Span::at(Sector(1000), 27));
        assert_eq!(region.chunk(Sector(1100)), Span::at(Sector(1027), 127));
        assert_eq!(region.chunk(Sector(1154)), Span::at(Sector(1154), 46));
    }
}
