//! Reading the files that a source directory's listings name.

use std::fs::{File, Metadata};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use nix::errno::Errno;
use nix::fcntl::OFlag;

use super::gaps::HeldGaps;
use super::scan::position_of;
use super::{FileId, Root, Version};
use crate::cache::{Origin, Subject};
use crate::library::identity::Identity;
use crate::medium::{Depth, Queue, Reader, SCRAMBLED, source_file};
use crate::sys::beneath::reopen;
use crate::units::{NameKey, SECTOR_BYTES, Sector, Span};

/// Where a filesystem does not tell where files lie, those of one directory are taken to lie together,
/// in its order. Each directory gets a stretch of this size at a made-up position.
const DIRECTORY_STRETCH_BITS: u32 = 40;

/// Says whether the mount is changing the file with this path and identity.
pub type IsChanging = Box<dyn Fn(&Path, Option<FileId>) -> bool + Send + Sync>;

pub struct SourceFiles {
    pub root: Arc<Root>,
    pub queue: Arc<Queue>,
    identity: Arc<Identity>,
    pub is_changing: IsChanging,
}

/// Reads one version of the file at a path. It holds no descriptor, as there may be very many.
struct PathReader {
    files: Arc<SourceFiles>,
    path: PathBuf,
    key: NameKey,
}

/// A made-up position that is far from all others.
pub fn position_for(key: NameKey) -> u64 {
    (u64::from_le_bytes(std::array::from_fn(|index| key.0[index])) << DIRECTORY_STRETCH_BITS) >> 1
}

impl SourceFiles {
    pub fn new(root: Arc<Root>, identity: Arc<Identity>, is_changing: IsChanging) -> Arc<Self> {
        let queue = Queue::new(if root.is_remote() { Depth::measured() } else { Depth::Fixed(1) });
        Arc::new(Self { root, queue, identity, is_changing })
    }

    /// The way to the file at `path`, for as long as its data goes by `key`.
    pub fn origin(self: &Arc<Self>, path: PathBuf, key: NameKey, position: u64) -> Origin {
        let reader = Arc::new(PathReader { files: Arc::clone(self), path, key });
        Origin { reader, queue: Arc::clone(&self.queue), position }
    }

    /// `None` unless the data of this version at `path` goes by `key`.
    pub fn subject(&self, version: Version, path: PathBuf, key: NameKey) -> Option<Arc<Subject>> {
        (version.key(&self.identity, &path) == key).then(|| Arc::new(version.subject(path)))
    }

    /// Where the file starts on its device.
    pub fn position(&self, path: &Path) -> Option<u64> {
        self.root.device.as_ref().and_then(|_| position_of(&self.root.locate(path).ok()?))
    }

    /// The kernel keeps a file's pages across a swap, and they say nothing of the new medium.
    pub(super) fn drop_pages(&self, path: &Path) {
        let is_file = |located: &File| located.metadata().is_ok_and(|metadata| metadata.is_file());
        let located = self.root.locate(path).ok().filter(is_file);
        if let Some(file) = located.and_then(|located| reopen(&located, OFlag::O_RDONLY).ok()) {
            source_file::drop_pages(&file);
        }
    }

    /// Reads the version of the file at `path` that goes by `key`, from the medium itself.
    pub(super) fn read(&self, path: &Path, key: NameKey, span: Span) -> io::Result<Bytes> {
        self.read_using(None, path, key, span)
    }

    /// The same, but for what `held_gaps` has of it.
    fn read_using(
        &self,
        held_gaps: Option<&HeldGaps>,
        path: &Path,
        key: NameKey,
        span: Span,
    ) -> io::Result<Bytes> {
        // The source may make us wait for a rename, and with us all the reads in the queue.
        if (self.is_changing)(path, None) {
            return Err(Errno::EBUSY.into());
        }
        let located = self.root.locate(path)?;
        let size_bytes = self.check(&located, path, key)?.len();
        let file = reopen(&located, OFlag::O_RDONLY)?;
        let held =
            held_gaps.map(|held_gaps| held_gaps.read(&file, size_bytes, span)).unwrap_or_default();
        let rest = Span::new(span.start.plus(held.len() as u64 / SECTOR_BYTES), span.end);
        let data = match (held.is_empty(), rest.is_empty()) {
            (false, true) => Ok(held.into()),
            (true, _) => self.root.read_sectors(&file, size_bytes, span),
            (false, false) => (self.root.read_sectors(&file, size_bytes, rest))
                .map(|rest| [&held[..], &rest].concat().into()),
        };
        self.root.check()?;
        self.check(&file, path, key).and(data)
    }

    pub(super) fn check(&self, file: &File, path: &Path, key: NameKey) -> io::Result<Metadata> {
        let (metadata, Self { root, identity, is_changing, .. }) = (file.metadata()?, self);
        if is_changing(path, FileId::of(root, file, &metadata)) {
            Err(Errno::EBUSY.into())
        } else if metadata.is_file() && Version::of(root, &metadata).key(identity, path) == key {
            Ok(metadata)
        } else {
            Err(Errno::ESTALE.into())
        }
    }
}

impl Reader for PathReader {
    fn read(&self, span: Span) -> io::Result<Bytes> {
        let Self { files, path, key } = self;
        let presence = files.root.presence();
        let held_gaps = presence.as_ref().and_then(|presence| presence.held_gaps.as_ref());
        let result =
            files.root.retry_across_resets(|| files.read_using(held_gaps, path, *key, span));
        let on_disc = || {
            let start = Sector::containing(files.position(path)?);
            Some(Span::at(start.plus(span.start.0), span.sectors()))
        };
        let has_failed =
            result.as_ref().is_err_and(|error| error.raw_os_error() == Some(libc::EIO));
        if has_failed && presence.is_some_and(|presence| presence.is_scrambled(on_disc())) {
            return Err(SCRAMBLED.into());
        }
        result
    }

    fn drop_pages(&self) {
        self.files.drop_pages(&self.path);
    }
}
