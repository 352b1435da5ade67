//! The directories and files of one medium.

use std::cell::LazyCell;
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::identity::Identity;
use crate::cache::{Object, Region, Wait};
use crate::formats::{Content, Entry, LetterCase, Options};
use crate::sys::xattr::ACL_NAME;
use crate::units::{Attributes, Kind, NameKey, Slices, Span, Timestamp};

/// Every call honours its [`Wait`]: with `Never`, it answers from the cache or fails.
pub trait Tree: Send + Sync {
    fn identity(&self) -> &Identity;

    /// The items of `folder`, which lies at `path`; the root's path is empty.
    fn list(&self, folder: &Item, path: &Path, wait: Wait) -> io::Result<Vec<Item>>;

    /// Like `list`, but it may hand out items that are in use already, and so cache nothing.
    fn list_shared(&self, folder: &Item, path: &Path, wait: Wait) -> io::Result<Arc<Vec<Item>>> {
        self.list(folder, path, wait).map(Arc::new)
    }

    /// Like `list` in the background, for a folder whose files are all wanted.
    fn list_for_warming(&self, folder: &Item, path: &Path) -> io::Result<Vec<Item>> {
        self.list(folder, path, Wait::InBackground)
    }

    /// Whether listing has brought the data of `file` along, which is then held only for a while.
    fn is_at_hand(&self, _file: &Item) -> bool {
        false
    }

    /// All that the cache knows of `folder`.
    fn list_stored(&self, folder: &Item, path: &Path) -> io::Result<Vec<Item>> {
        self.list(folder, path, Wait::Never)
    }

    /// The whole item of the directory at `path`, which its parent's listing holds only a stub of.
    fn complete(&self, _path: &Path, _wait: Wait) -> io::Result<Item> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Exactly the range asked for, which lies within the file.
    fn read(&self, _file: Place, _offset: u64, _length: usize, _wait: Wait) -> io::Result<Slices> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Where the file's bytes are.
    fn parts(&self, file: Place) -> Vec<(Object, Region)>;

    /// Where the file starts on the medium, if its parts only hold an estimate.
    fn locate(&self, _file: Place) -> Option<u64> {
        None
    }

    /// The key under which the listing of `folder` is cached.
    fn listing_key(&self, folder: &Item, path: &Path) -> NameKey;

    /// Whether the medium can change while it is shown.
    fn can_change(&self) -> bool {
        false
    }

    /// How long the file must be left alone before its key can be trusted.
    fn settles_in(&self, _file: &Item) -> Duration {
        Duration::ZERO
    }

    /// The file at `path` is no longer what its listing says.
    fn note_outdated(&self, _path: &Path) {}

    /// Waits until the listings that have been replaced so far are on disk.
    fn commit_listings(&self) -> io::Result<()> {
        Ok(())
    }

    /// What is cached of the medium's own sectors, if it is read by sectors, and how many it has.
    fn cached_sectors(&self) -> Option<(Vec<Span>, u64)> {
        None
    }

    /// What is cached of a CD's tracks, whether or not this tree shows it.
    fn cached_for_any_view(&self) -> Vec<(NameKey, Span)> {
        Vec::new()
    }

    /// All the objects that a disc is cached in. A directory has one for each file instead.
    fn disc_objects(&self) -> Option<Vec<Object>> {
        None
    }

    /// Caches anew what opening the filesystem needs, which the ring may have dropped since.
    fn refresh_descriptors(&self) {}

    /// Whether a lookup that fails should try again, ignoring case.
    fn folds_case(&self) -> bool {
        false
    }

    /// The options that give a disc's files their names. Other trees have none.
    fn naming(&self) -> Option<Options> {
        None
    }
}

#[derive(Clone)]
pub struct Item {
    pub entry: Entry,
    /// Otherwise it is only found by name.
    pub is_listed: bool,
    /// A directory of which only the name is known yet.
    pub is_stub: bool,
    details: Option<Box<Details>>,
}

/// What a disc's items never have. It lies apart, since a listing may hold a million of those.
#[derive(Clone, Default)]
pub struct Details {
    /// The name of a file's data, or of the listing of a folder that is known by more than its path.
    pub key: Option<NameKey>,
    /// A file's place on the medium. In a directory that can change, its lasting inode number or 0.
    pub position: u64,
    pub xattrs: Box<[(Vec<u8>, Vec<u8>)]>,
    /// For a folder of the shelf: the medium whose root it is.
    pub medium: Option<Arc<dyn Tree>>,
}

impl From<Entry> for Item {
    fn from(entry: Entry) -> Self {
        Self { entry, is_listed: true, is_stub: false, details: None }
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

    /// All that decides who may use the item.
    pub fn access(&self) -> (u16, u32, u32, Option<&[u8]>) {
        let Attributes { permissions, uid, gid, .. } = self.entry.attributes;
        let acl = self.xattrs().iter().find(|(name, _)| name == ACL_NAME);
        (permissions, uid, gid, acl.map(|(_, value)| &value[..]))
    }

    pub fn key(&self) -> Option<NameKey> {
        self.details.as_ref()?.key
    }

    pub fn position(&self) -> u64 {
        self.details.as_ref().map_or(0, |details| details.position)
    }

    /// Only in a directory that can change, whose listings have it in place of a position.
    pub(super) fn lasting_inode(&self) -> Option<u64> {
        self.entry.identity.map(|_| self.position())
    }

    pub fn xattrs(&self) -> &[(Vec<u8>, Vec<u8>)] {
        self.details.as_ref().map_or(&[], |details| &details.xattrs)
    }

    pub fn medium(&self) -> Option<&Arc<dyn Tree>> {
        self.details.as_ref()?.medium.as_ref()
    }

    pub fn details_mut(&mut self) -> &mut Details {
        self.details.get_or_insert_default()
    }

    pub fn with_details(self, details: Details) -> Self {
        Self { details: Some(Box::new(details)), ..self }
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
        None => {
            let case = LazyCell::new(|| {
                let names = items.iter().map(|item| &item.entry.name[..]);
                LetterCase::of_shown(&tree.naming().unwrap_or_default(), names)
            });
            items.iter().position(|item| {
                item.name().eq_ignore_ascii_case(name)
                    && (name.is_ascii() || case.are_alike(&item.entry.name, name.as_bytes()))
            })
        }
    }
}
