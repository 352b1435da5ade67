//! Fetching a small file whole before anybody asks, through a descriptor that is open already.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};

use bytes::Bytes;

use super::files::SourceFiles;
use super::{ChangingTree, Version, position_for};
use crate::cache::Origin;
use crate::library::Tree;
use crate::medium::{Queue, Reader};
use crate::units::{NameKey, Span};

/// A link moves about this much in the round trips that a file costs.
pub const SMALL_FILE_BYTES: u64 = 256 << 10;

struct AheadReader {
    files: Arc<SourceFiles>,
    file: Arc<File>,
    path: PathBuf,
    key: NameKey,
    size_bytes: u64,
    /// Dropped with the last fetch.
    _alive: mpsc::Sender<()>,
}

impl ChangingTree {
    /// Whether all of this version can be read without the source, as things stand.
    pub fn is_cached(&self, version: Version, path: &Path) -> bool {
        let (key, whole) = (version.key(self.identity(), path), Span::covering(0, version.size));
        let cache = &self.listings.cache;
        let is_in_ram =
            |gap: &Span| gap.bytes() <= SMALL_FILE_BYTES && cache.peek(key, *gap).is_some();
        cache.uncached(key, whole).iter().all(is_in_ram)
    }

    /// Reads a settled version of `file` ahead by way of `queue`, and returns when that is over.
    pub fn fetch_ahead(
        &self,
        (file, path): (Arc<File>, &Path),
        version: Version,
        queue: &Arc<Queue>,
    ) {
        let (key, (alive, ended)) = (version.key(self.identity(), path), mpsc::channel());
        let (files, size_bytes) = (Arc::clone(&self.files), version.size);
        let reader = Arc::new(AheadReader {
            files,
            file,
            path: path.to_owned(),
            key,
            size_bytes,
            _alive: alive,
        });
        let origin = Origin { reader, queue: Arc::clone(queue), position: position_for(key) };
        let object = self.shared(self.object(key, Some(origin)), version, || Some(path.to_owned()));
        self.listings.cache.prefetch(&object, Span::covering(0, size_bytes));
        drop(object);
        let _ = ended.recv();
    }
}

impl Reader for AheadReader {
    fn read(&self, span: Span) -> io::Result<Bytes> {
        let Self { files, file, path, key, size_bytes, .. } = self;
        let data = files.root.read_sectors(file, *size_bytes, span);
        files.root.check()?;
        files.check(file, path, *key).and(data)
    }
}
