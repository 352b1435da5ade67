//! The directories and files of one medium.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;

use super::identity::Identity;
use crate::cache::{Object, Region, Wait};
use crate::formats::{Content, Entry};
use crate::units::{Attributes, Kind, NameKey, Span, Timestamp};

/// Every call honours its [`Wait`]: with `Never`, it answers from the cache or fails.
pub trait Tree: Send + Sync {
    fn identity(&self) -> &Identity;

    /// The items of `folder`, which lies at `path`; the root's path is empty.
    fn list(&self, folder: &Item, path: &Path, wait: Wait) -> io::Result<Vec<Item>>;

    /// The whole item of the directory at `path`, which its parent's listing holds only a stub of.
    fn complete(&self, _path: &Path, _wait: Wait) -> io::Result<Item> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Exactly the range asked for, which lies within the file.
    fn read(&self, file: Place, offset: u64, length: usize, wait: Wait) -> io::Result<Bytes>;

    /// Where the file's bytes are.
    fn parts(&self, file: Place) -> Vec<(Object, Region)>;

    /// Where the file starts on the medium, if its parts only hold an estimate.
    fn locate(&self, _file: Place) -> Option<u64> {
        None
    }

    /// The key under which the listing of `path` is cached.
    fn listing_key(&self, path: &Path) -> NameKey;

    /// What is cached of the medium's own sectors, if it is read by sectors.
    fn cached_sectors(&self) -> Option<Vec<Span>> {
        None
    }

    /// Caches anew what opening the filesystem needs, which the ring may have dropped since.
    fn refresh_descriptors(&self) {}

    /// Whether a lookup that fails should try again, ignoring case.
    fn folds_case(&self) -> bool {
        false
    }
}

#[derive(Clone)]
pub struct Item {
    pub entry: Entry,
    /// For a file of a directory source: the name of its data, and its place on the medium.
    pub key: Option<NameKey>,
    pub position: u64,
    pub xattrs: Box<[(Vec<u8>, Vec<u8>)]>,
    /// Otherwise it is only found by name.
    pub is_listed: bool,
    /// A directory of which only the name is known yet.
    pub is_stub: bool,
    /// For a folder of the shelf: the medium whose root it is.
    pub medium: Option<Arc<dyn Tree>>,
}

impl From<Entry> for Item {
    fn from(entry: Entry) -> Self {
        Self {
            entry,
            key: None,
            position: 0,
            xattrs: Box::default(),
            is_listed: true,
            is_stub: false,
            medium: None,
        }
    }
}

impl Item {
    /// An item that is on no medium.
    pub fn made_up(name: &[u8], kind: Kind, size: u64, time: Timestamp) -> Self {
        let attributes =
            Attributes { size, blocks: size.div_ceil(512), ..Attributes::blank(kind, time) };
        Entry { name: name.to_vec(), identity: None, attributes, content: Content::None }.into()
    }

    pub fn stub(name: &[u8]) -> Self {
        let mut item = Self::made_up(name, Kind::Directory, 0, Timestamp::default());
        (item.entry.attributes.permissions, item.is_stub) = (0, true);
        item
    }

    pub fn name(&self) -> &OsStr {
        OsStr::from_bytes(&self.entry.name)
    }

    pub fn kind(&self) -> Kind {
        self.entry.attributes.kind
    }

    pub fn size(&self) -> u64 {
        self.entry.attributes.size
    }
}

/// An item among its siblings.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub folder: &'a Path,
    pub items: &'a [Item],
    pub index: usize,
}

impl<'a> Place<'a> {
    pub fn item(&self) -> &'a Item {
        &self.items[self.index]
    }

    pub fn path(&self) -> PathBuf {
        self.folder.join(self.item().name())
    }
}

/// The first item whose name differs from `name` in case alone, on a tree that allows that.
pub fn find_folded(tree: &dyn Tree, items: &[Item], name: &OsStr) -> Option<usize> {
    if !tree.folds_case() {
        return None;
    }
    match name.to_str().filter(|_| !name.as_bytes().is_ascii()).map(str::to_lowercase) {
        Some(folded) => items.iter().position(|item| {
            item.name().to_str().is_some_and(|other| other.to_lowercase() == folded)
        }),
        None => items.iter().position(|item| item.name().eq_ignore_ascii_case(name)),
    }
}
