//! A directory whose stored listings are believed: one that cannot change, or any on the shelf.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use parking_lot::Mutex;

use super::files::SourceFiles;
use super::gaps::GapReader;
use super::listings::{Listing, Listings, Slot};
use super::scan::{Scanner, describe};
use super::surroundings::Surroundings;
use super::{Root, Version, position_for};
use crate::cache::{Cache, FileVersion, Moment, Object, Region, Subject, Wait};
use crate::formats::Entry;
use crate::library::identity::Identity;
use crate::library::paths::is_root;
use crate::library::wine::add_recorded_wine_files;
use crate::library::{Item, Place, Tree};
use crate::units::{Attributes, Kind, NameKey, Slices, Span, Timestamp};

/// Longer than `warm` takes between two folders.
const WARMING_PAUSE: Duration = Duration::from_secs(1);

pub struct FixedTree {
    listings: Listings,
    /// Absent on the shelf.
    files: Option<Arc<SourceFiles>>,
    surroundings: Surroundings,
    /// When `warm` last listed a folder. Locked while it does.
    last_warming: Mutex<Option<Instant>>,
}

impl FixedTree {
    pub fn new(identity: Identity, cache: Arc<Cache>, root: Arc<Root>) -> Self {
        let identity = Arc::new(identity);
        let files = Some(SourceFiles::new(root, Arc::clone(&identity), Box::new(|_, _| false)));
        Self {
            listings: Listings::new(identity, cache),
            files,
            surroundings: Surroundings::default(),
            last_warming: Mutex::default(),
        }
    }

    /// Also gives `root` the attributes under which it was last listed.
    pub fn shelved(identity: Identity, cache: Arc<Cache>, root: &mut Item) -> Self {
        let listings = Listings::new(Arc::new(identity), cache);
        let (surroundings, last_warming) = Default::default();
        let tree = Self { listings, files: None, surroundings, last_warming };
        let last_seen = root.entry.attributes.modified;
        tree.take_own_attributes(root, Path::new(""));
        root.entry.attributes.modified = last_seen;
        tree
    }

    /// For the shelf, where a site has said what the folder at `path` holds.
    pub fn learn(&self, path: &Path, items: &[Item]) {
        self.store(path, Slot::Listing, items, Wait::Never);
    }

    fn take_own_attributes(&self, folder: &mut Item, path: &Path) {
        if let Some(own) = self.listings.own_item(self.listings.key(folder, path)) {
            folder.entry.attributes = own.entry.attributes;
            folder.details_mut().xattrs = own.xattrs().into();
        }
    }

    fn shelved_listing(&self, folder: &Item, path: &Path) -> io::Result<Vec<Item>> {
        let Listing { own, mut items } =
            self.listings.load(self.listings.key(folder, path)).ok_or(Errno::ENOMEDIUM)?;
        // The caller was let in by the permissions of `folder`, and has to look it up again.
        if own.as_ref().is_some_and(|own| own.access() != folder.access()) {
            return Err(Errno::ESTALE.into());
        }
        for item in items.iter_mut().filter(|item| item.kind() == Kind::Directory) {
            self.take_own_attributes(item, &path.join(item.name()));
        }
        self.fill_in(path, &mut items);
        Ok(items)
    }

    /// `for_files` says that the files of `folder` will probably be read next.
    fn listing(
        &self,
        folder: &Item,
        path: &Path,
        wait: Wait,
        for_files: bool,
    ) -> io::Result<Vec<Item>> {
        let key = self.listings.path_key(path);
        let mut items = if self.files.is_none() {
            self.shelved_listing(folder, path)?
        } else if let Some(mut items) = self.listings.read(key, Slot::Listing) {
            self.fill_in(path, &mut items);
            items
        } else {
            // The shelf needs the folder's permissions as well as its listing.
            if folder.is_stub {
                self.complete(path, wait)?;
            }
            let started = Instant::now();
            let items = self.ask(wait, |root| self.scan(root, path, wait, for_files))?;
            if wait != Wait::InBackground {
                self.surroundings.listed(path, started.elapsed());
            }
            items
        };
        let mut position = position_for(key);
        for item in items.iter_mut().filter(|item| item.key().is_some() && item.position() == 0) {
            item.details_mut().position = position;
            position = position.saturating_add(Region::whole(item.size()).span.bytes());
        }
        if is_root(path) {
            add_recorded_wine_files(&mut items, &self.identity().info);
        }
        Ok(items)
    }

    /// Lists `path` on the source, and stores the listing. In the background it steps aside for
    /// foreground reads, as each of its requests would cost them two seeks.
    fn scan(&self, root: &Root, path: &Path, wait: Wait, for_files: bool) -> io::Result<Vec<Item>> {
        let pause = || {
            if wait == Wait::InBackground {
                self.listings.cache.wait_for_quiet();
            }
        };
        let scanner = Scanner { root, identity: self.identity(), is_fixed: true };
        let presence = root.presence().filter(|_| for_files);
        let medium_reads = || self.listings.cache.stats().medium_reads;
        let reads_before = medium_reads();
        // One may have been under way.
        let is_alone = || medium_reads() <= reads_before + 1;
        let scan = root.retry_across_resets(|| {
            let held_gaps = presence
                .as_ref()
                .and_then(|presence| Some((presence.held_gaps.as_ref()?, presence.disc())));
            let gap_reader = held_gaps
                .as_ref()
                .map(|(held_gaps, disc)| GapReader::new(held_gaps, disc.as_ref(), &is_alone));
            scanner.scan_with_gaps(&root.locate(path)?, path, &pause, gap_reader)
        })?;
        let slot = if scan.unreadable.is_empty() { Slot::Listing } else { Slot::PartialListing };
        self.store(path, slot, &scan.items, wait);
        Ok(scan.items)
    }

    fn store(&self, path: &Path, slot: Slot, items: &[Item], wait: Wait) {
        self.listings.write(self.listings.path_key(path), slot, items, wait.queue_deadline());
    }

    fn stored_item(&self, path: &Path) -> Option<Item> {
        let item = self.listings.read(self.listings.path_key(path), Slot::OwnItem)?.pop();
        item.filter(|item| item.kind() == Kind::Directory && Some(item.name()) == path.file_name())
    }

    /// Fills in the stubs that have been looked at since. Once all have, the listing is stored
    /// anew, to be had in one read from then on.
    fn fill_in(&self, path: &Path, items: &mut [Item]) {
        let mut is_filled = None;
        for item in items.iter_mut().filter(|item| item.is_stub) {
            let stored = self.stored_item(&path.join(item.name()));
            *is_filled.get_or_insert(true) &= stored.map(|stored| *item = stored).is_some();
        }
        if is_filled == Some(true) && self.files.is_some() {
            self.store(path, Slot::Listing, items, Wait::Never);
        }
    }

    /// Runs `question` on the source, if the caller may wait for that.
    fn ask<T>(&self, wait: Wait, question: impl FnOnce(&Root) -> io::Result<T>) -> io::Result<T> {
        let files = self.files.as_ref().ok_or(Errno::ENOMEDIUM)?;
        wait.deadline()?;
        if wait == Wait::InBackground {
            self.listings.cache.wait_for_quiet();
            return question(&files.root);
        }
        self.listings.cache.note_activity();
        files.queue.bypass(|| question(&files.root))
    }

    fn object(&self, file: Place) -> Option<Object> {
        let key = file.item().key().filter(|_| file.item().kind() == Kind::File)?;
        let origin =
            self.files.as_ref().map(|files| files.origin(file.path(), key, file.item().position()));
        let disc = self.identity().info.id;
        let subject = self.listings.cache.site().and_then(|_| self.subject(file, key));
        Some(Object { disc, key, is_structure: false, as_of: Moment::ALWAYS, origin, subject })
    }

    fn subject(&self, file: Place, key: NameKey) -> Option<Arc<Subject>> {
        let Entry { attributes, identity: inode, .. } = file.item().entry;
        let Some(files) = &self.files else {
            // On a site's shelf, an item holds the version that was published.
            let Attributes { size: size_bytes, modified, changed, .. } = attributes;
            let version = FileVersion { inode, size_bytes, modified, changed };
            return Some(Arc::new(Subject::File { path: file.path(), version }));
        };
        let inode = inode.filter(|_| files.root.is_unix());
        files.subject(Version::new(&files.root, attributes, inode), file.path(), key)
    }

    /// Does nothing until seeking there has become the greater cost.
    fn prefetch_around(&self, file: Place, span: Span) {
        let Some(files) = &self.files else { return };
        let Some(block) = self.surroundings.block_around(file, span, &files.queue.cost()) else {
            return;
        };
        let is_near = |item: &Item| {
            item.position() < block.end && item.position().saturating_add(item.size()) > block.start
        };
        for (index, item) in file.items.iter().enumerate().filter(|(_, item)| is_near(item)) {
            let start = block.start.saturating_sub(item.position());
            let wanted = Span::covering(start, block.end - item.position() - start)
                .intersection(Region::whole(item.size()).span);
            if let Some(object) = self.object(Place { index, ..file }) {
                self.listings.cache.prefetch(&object, wanted);
            }
        }
    }
}

impl Tree for FixedTree {
    fn identity(&self) -> &Identity {
        &self.listings.identity
    }

    fn list(&self, folder: &Item, path: &Path, wait: Wait) -> io::Result<Vec<Item>> {
        let for_files = wait != Wait::InBackground && self.surroundings.are_being_read();
        self.listing(folder, path, wait, for_files)
    }

    fn list_for_warming(&self, folder: &Item, path: &Path) -> io::Result<Vec<Item>> {
        let mut last_warming = self.last_warming.lock();
        let items = self.listing(folder, path, Wait::InBackground, true);
        *last_warming = Some(Instant::now());
        items
    }

    /// The crawl stays behind `warm`, or it would take the head past files that are wanted.
    fn list_shared(&self, folder: &Item, path: &Path, wait: Wait) -> io::Result<Arc<Vec<Item>>> {
        let pause =
            || self.last_warming.lock().and_then(|at| WARMING_PAUSE.checked_sub(at.elapsed()));
        while wait == Wait::InBackground
            && let Some(pause) = pause()
        {
            std::thread::sleep(pause);
        }
        self.list(folder, path, wait).map(Arc::new)
    }

    fn is_at_hand(&self, file: &Item) -> bool {
        let presence = self.files.as_ref().and_then(|files| files.root.presence());
        presence.is_some_and(|presence| {
            presence.held_gaps.as_ref().is_some_and(|held_gaps| held_gaps.holds(file))
        })
    }

    /// A listing with unreadable entries is better than none.
    fn list_stored(&self, folder: &Item, path: &Path) -> io::Result<Vec<Item>> {
        self.list(folder, path, Wait::Never).or_else(|error| {
            let key = self.listings.path_key(path);
            self.listings.read(key, Slot::PartialListing).ok_or(error)
        })
    }

    fn complete(&self, path: &Path, wait: Wait) -> io::Result<Item> {
        let name = path.file_name().unwrap_or_default();
        if let Some(item) = self.stored_item(path) {
            return Ok(item);
        } else if self.files.is_none() {
            // Its permissions are not known, so nobody but the shelf's owner gets in.
            let mut item = Item::made_up(name.as_bytes(), Kind::Directory, 0, Timestamp::default());
            item.entry.attributes.permissions = 0o500;
            return Ok(item);
        }
        let (item, _) = self.ask(wait, |root| {
            let found = root.retry_across_resets(|| describe(&root.locate(path)?, name))?;
            root.check().map(|()| found)
        })?;
        self.store(path, Slot::OwnItem, std::slice::from_ref(&item), wait);
        Ok(item)
    }

    fn read(&self, file: Place, offset: u64, length: usize, wait: Wait) -> io::Result<Slices> {
        let (object, region) = self.parts(file).pop().ok_or(Errno::EIO)?;
        self.listings.cache.read_slices(&object, region, (offset, length), wait, &|span| {
            self.prefetch_around(file, span)
        })
    }

    fn parts(&self, file: Place) -> Vec<(Object, Region)> {
        Vec::from_iter(self.object(file).map(|object| (object, Region::whole(file.item().size()))))
    }

    fn locate(&self, file: Place) -> Option<u64> {
        self.files.as_ref()?.position(&file.path())
    }

    fn listing_key(&self, folder: &Item, path: &Path) -> NameKey {
        self.listings.key(folder, path)
    }
}
