//! A source directory as a tree whose listings are kept in the cache file.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use nix::errno::Errno;
use nix::fcntl::OFlag;

use super::scan::{describe, position_of, scan};
use super::surroundings::Surroundings;
use super::{Root, Version, stored};
use crate::cache::{Cache, Moment, Object, Origin, Region, Wait};
use crate::library::identity::Identity;
use crate::library::recipe::Recipe;
use crate::library::{Item, Place, Tree, add_wine_files};
use crate::medium::{Depth, Queue, Reader, source_file};
use crate::sys::beneath::reopen;
use crate::units::{Kind, NameKey, Span, Timestamp};

/// Under a directory's key lie its listing and, for a parent that holds only a stub, its own item.
const LISTING_SLOT: u8 = 0;
const OWN_ITEM_SLOT: u8 = 1;
/// A listing with unreadable entries serves the shelf alone. A mount tries the source again.
const PARTIAL_LISTING_SLOT: u8 = 2;
/// Where a filesystem does not tell where files lie, those of one directory are taken to lie together,
/// in its order. Each directory gets a stretch of this size at a made-up position.
const DIRECTORY_STRETCH_BITS: u32 = 40;

pub struct SourceTree {
    identity: Arc<Identity>,
    cache: Arc<Cache>,
    /// Absent on the shelf.
    source: Option<(Arc<Root>, Arc<Queue>)>,
    /// Otherwise stored listings only serve those who cannot wait for the source.
    is_fixed: bool,
    surroundings: Surroundings,
}

/// Reads one version of the file at a path. It holds no descriptor, as there may be very many.
struct PathReader {
    root: Arc<Root>,
    identity: Arc<Identity>,
    path: PathBuf,
    key: NameKey,
}

impl SourceTree {
    pub fn new(identity: Identity, cache: Arc<Cache>, root: Arc<Root>, is_fixed: bool) -> Self {
        let queue = Queue::new(if root.is_remote() { Depth::measured() } else { Depth::Fixed(1) });
        Self { source: Some((root, queue)), is_fixed, ..Self::shelved(identity, cache) }
    }

    pub fn shelved(identity: Identity, cache: Arc<Cache>) -> Self {
        Self {
            identity: Arc::new(identity),
            cache,
            source: None,
            is_fixed: true,
            surroundings: Surroundings::default(),
        }
    }

    pub fn root_item(root: &Root) -> io::Result<Item> {
        describe(&*root.directory()?, OsStr::new("")).map(|(item, _)| item)
    }

    /// The way to a file's sectors through `reader`.
    pub fn origin(&self, reader: Arc<dyn Reader>, position: u64) -> Option<Origin> {
        self.source.as_ref().map(|(_, queue)| Origin { reader, queue: Arc::clone(queue), position })
    }

    /// A made-up position that is far from all others.
    pub fn position_for(key: NameKey) -> u64 {
        (u64::from_le_bytes(std::array::from_fn(|index| key.0[index])) << DIRECTORY_STRETCH_BITS)
            >> 1
    }

    pub fn stored_listing(&self, path: &Path) -> Option<Vec<Item>> {
        let read = |slot| self.cache.read_blob(self.listing_key(path), slot);
        stored::decode(
            read(LISTING_SLOT)
                .or_else(|| read(PARTIAL_LISTING_SLOT).filter(|_| self.source.is_none()))?,
        )
    }

    /// Lists `path` on the source, and stores the listing. A polite scan steps aside for foreground reads,
    /// as each of its requests would cost them two seeks.
    pub fn scan(&self, path: &Path, is_polite: bool) -> io::Result<Vec<Item>> {
        let root = self.root()?;
        let pause = || {
            if is_polite {
                self.cache.wait_for_quiet()
            }
        };
        let scan = scan(root, &self.identity, &root.locate(path)?, path, self.is_fixed, &pause)?;
        self.store(
            path,
            if scan.is_whole { LISTING_SLOT } else { PARTIAL_LISTING_SLOT },
            &scan.items,
        );
        Ok(scan.items)
    }

    /// Reads the file at `path` for as long as its data goes by `key`.
    pub fn reader(&self, path: PathBuf, key: NameKey) -> Option<Arc<dyn Reader>> {
        let (root, _) = self.source.as_ref()?;
        Some(Arc::new(PathReader {
            root: Arc::clone(root),
            identity: Arc::clone(&self.identity),
            path,
            key,
        }))
    }

    fn root(&self) -> io::Result<&Root> {
        Ok(&self.source.as_ref().ok_or(Errno::ENOMEDIUM)?.0)
    }

    fn store(&self, path: &Path, slot: u8, items: &[Item]) {
        self.cache.write_blob(
            self.identity.info.id,
            self.listing_key(path),
            slot,
            &stored::encode(items),
        );
    }

    fn stored_item(&self, path: &Path) -> Option<Item> {
        let item =
            stored::decode(self.cache.read_blob(self.listing_key(path), OWN_ITEM_SLOT)?)?.pop()?;
        Some(item)
            .filter(|item| item.kind() == Kind::Directory && Some(item.name()) == path.file_name())
    }

    /// Fills in the stubs that have been looked at since. Once all have, the listing is stored
    /// anew, to be had in one read from then on.
    fn fill_in(&self, path: &Path, items: &mut [Item]) {
        let mut is_filled = None;
        for item in items.iter_mut().filter(|item| item.is_stub) {
            let stored = self.stored_item(&path.join(item.name()));
            *is_filled.get_or_insert(true) &= stored.map(|stored| *item = stored).is_some();
        }
        if is_filled == Some(true) && self.source.is_some() {
            self.store(path, LISTING_SLOT, items);
        }
    }

    /// Runs `question` on the source, if the caller may wait for that.
    fn ask<T>(&self, wait: Wait, question: impl FnOnce(&Root) -> io::Result<T>) -> io::Result<T> {
        let (root, queue) = self.source.as_ref().ok_or(Errno::ENOMEDIUM)?;
        wait.deadline()?;
        if wait == Wait::InBackground {
            self.cache.wait_for_quiet();
            return question(root);
        }
        self.cache.note_activity();
        queue.bypass(|| question(root))
    }

    fn object(&self, file: Place) -> Option<Object> {
        let key = file.item().key?;
        let origin = self
            .reader(file.path(), key)
            .and_then(|reader| self.origin(reader, file.item().position));
        let as_of = if self.is_fixed { Moment::ALWAYS } else { self.cache.now() };
        Some(Object { disc: self.identity.info.id, key, is_structure: false, as_of, origin })
    }

    /// Reads the file's surroundings once seeking there has become the greater cost.
    fn widen(&self, file: Place, span: Span) {
        let Some((_, queue)) = &self.source else { return };
        let Some(block) = self.surroundings.block_around(file, span, &queue.cost()) else { return };
        let is_near = |item: &Item| {
            item.position < block.end && item.position.saturating_add(item.size()) > block.start
        };
        for (index, item) in file.items.iter().enumerate().filter(|(_, item)| is_near(item)) {
            let start = block.start.saturating_sub(item.position);
            let wanted = Span::covering(start, block.end - item.position - start)
                .intersection(Region::whole(item.size()).span);
            if let Some(object) = self.object(Place { index, ..file }) {
                self.cache.prefetch(&object, wanted);
            }
        }
    }
}

impl Reader for PathReader {
    fn read(&self, span: Span) -> io::Result<Bytes> {
        let located = self.root.locate(&self.path)?;
        let size_bytes = self.size_if_unchanged(&located)?;
        let file = reopen(&located, OFlag::O_RDONLY)?;
        let data = source_file::read_sectors(&file, size_bytes, span);
        self.root.check()?;
        self.size_if_unchanged(&file)?;
        data
    }
}

impl PathReader {
    fn size_if_unchanged(&self, file: &File) -> io::Result<u64> {
        let metadata = file.metadata()?;
        let is_unchanged = metadata.is_file()
            && Version::of(&self.root, &metadata).key(&self.identity, &self.path) == self.key;
        if is_unchanged { Ok(metadata.len()) } else { Err(Errno::ESTALE.into()) }
    }
}

impl Tree for SourceTree {
    fn identity(&self) -> &Identity {
        &self.identity
    }

    fn list(&self, folder: &Item, path: &Path, wait: Wait) -> io::Result<Vec<Item>> {
        let stored =
            if self.is_fixed || wait == Wait::Never { self.stored_listing(path) } else { None };
        let mut items = match stored {
            Some(mut items) => {
                self.fill_in(path, &mut items);
                items
            }
            None => {
                // The shelf needs the folder's permissions as well as its listing.
                if folder.is_stub {
                    self.complete(path, wait)?;
                }
                let started = Instant::now();
                let items = self.ask(wait, |_| self.scan(path, wait == Wait::InBackground))?;
                if wait != Wait::InBackground {
                    self.surroundings.listed(path, started.elapsed());
                }
                items
            }
        };
        let mut position = Self::position_for(self.listing_key(path));
        for item in items.iter_mut().filter(|item| item.key.is_some() && item.position == 0) {
            item.position = position;
            position = position.saturating_add(Region::whole(item.size()).span.bytes());
        }
        if path.as_os_str().is_empty()
            && let Some(serial) =
                Recipe::decode(&self.identity.info.recipe).and_then(|recipe| recipe.serial)
        {
            add_wine_files(&mut items, &self.identity.info.label, serial);
        }
        Ok(items)
    }

    fn complete(&self, path: &Path, wait: Wait) -> io::Result<Item> {
        let name = path.file_name().unwrap_or_default();
        if let Some(item) = self.stored_item(path) {
            return Ok(item);
        } else if self.source.is_none() {
            // Its permissions are not known, so nobody but the shelf's owner gets in.
            let mut item = Item::made_up(name.as_bytes(), Kind::Directory, 0, Timestamp::default());
            item.entry.attributes.permissions = 0o500;
            return Ok(item);
        }
        let (item, _) = self.ask(wait, |root| {
            describe(&root.locate(path)?, name).and_then(|found| root.check().map(|()| found))
        })?;
        self.store(path, OWN_ITEM_SLOT, std::slice::from_ref(&item));
        Ok(item)
    }

    fn read(&self, file: Place, offset: u64, length: usize, wait: Wait) -> io::Result<Bytes> {
        let object = self.object(file).ok_or(Errno::EIO)?;
        self.cache.read(
            &object,
            Region::whole(file.item().size()),
            (offset, length),
            wait,
            &|span| self.widen(file, span),
        )
    }

    fn parts(&self, file: Place) -> Vec<(Object, Region)> {
        self.object(file)
            .map(|object| (object, Region::whole(file.item().size())))
            .into_iter()
            .collect()
    }

    fn locate(&self, file: Place) -> Option<u64> {
        let (root, _) = self.source.as_ref().filter(|(root, _)| root.device.is_some())?;
        position_of(&root.locate(&file.path()).ok()?)
    }

    fn listing_key(&self, path: &Path) -> NameKey {
        self.identity.key(&[b"listing", path.as_os_str().as_bytes()])
    }
}
