//! Reading the files that a source directory's listings name.

use std::fs::{File, Metadata};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use nix::errno::Errno;
use nix::fcntl::OFlag;

use super::scan::position_of;
use super::{FileId, Root, Version};
use crate::cache::Origin;
use crate::library::identity::Identity;
use crate::medium::{Depth, Queue, Reader};
use crate::sys::beneath::reopen;
use crate::units::{NameKey, Span};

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

    /// Where the file starts on its device.
    pub fn position(&self, path: &Path) -> Option<u64> {
        self.root.device.as_ref().and_then(|_| position_of(&self.root.locate(path).ok()?))
    }
}

impl Reader for PathReader {
    fn read(&self, span: Span) -> io::Result<Bytes> {
        // The source may make us wait for a rename, and with us all the reads in the queue.
        if (self.files.is_changing)(&self.path, None) {
            return Err(Errno::EBUSY.into());
        }
        let root = &self.files.root;
        let located = root.locate(&self.path)?;
        let size_bytes = self.check(&located)?.len();
        let file = reopen(&located, OFlag::O_RDONLY)?;
        let data = root.read_sectors(&file, size_bytes, span);
        root.check()?;
        self.check(&file).and(data)
    }
}

impl PathReader {
    fn check(&self, file: &File) -> io::Result<Metadata> {
        let (metadata, SourceFiles { root, identity, is_changing, .. }) =
            (file.metadata()?, &*self.files);
        if is_changing(&self.path, FileId::of(root, file, &metadata)) {
            Err(Errno::EBUSY.into())
        } else if metadata.is_file()
            && Version::of(root, &metadata).key(identity, &self.path) == self.key
        {
            Ok(metadata)
        } else {
            Err(Errno::ESTALE.into())
        }
    }
}
