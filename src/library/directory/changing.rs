//! A directory that can change, and how its stored listings are kept in step with it.
//!
//! The mount itself never answers from them. They are what the shelf shows, and what says which
//! data a pin covers.

use std::collections::HashMap;
use std::io;
use std::ops::ControlFlow;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use nix::errno::Errno;
use parking_lot::Mutex;

use super::files::{IsChanging, SourceFiles};
use super::listings::{Listing, Listings};
use super::scan::Scanner;
use super::{Root, StaleFolders, Version};
use crate::cache::{Cache, Object, Origin, Region, Wait};
use crate::library::identity::Identity;
use crate::library::pins::Rules;
use crate::library::{Item, Place, Tree, Visit, stored, walk};
use crate::medium::Reader;
use crate::units::{Kind, NameKey, Span};

const CHANGED_LINK_LIMIT: usize = 1 << 16;

/// Locks are taken in the order of the fields.
pub struct ChangingTree {
    pub stale: Arc<StaleFolders>,
    listings: Listings,
    files: Arc<SourceFiles>,
    /// Held while a listing is stored.
    storing: Mutex<()>,
    /// For each folder that is being listed: by how many, and the start of the latest one stored.
    scans: Mutex<HashMap<NameKey, (usize, u64)>>,
    /// The present keys of files with several names that have changed. `None` if a name has gone.
    changed_links: Mutex<HashMap<u64, Option<NameKey>>>,
}

impl ChangingTree {
    pub fn new(
        (identity, top): (Identity, &Item),
        cache: Arc<Cache>,
        root: Arc<Root>,
        is_changing: IsChanging,
    ) -> Self {
        let identity = Arc::new(identity);
        let tree = Self {
            stale: StaleFolders::new(&root, cache.paths()),
            listings: Listings::new(Arc::clone(&identity), cache),
            files: SourceFiles::new(root, identity, is_changing),
            storing: Mutex::default(),
            scans: Mutex::default(),
            changed_links: Mutex::default(),
        };
        // However short the mount, the shelf must learn who may enter.
        let stored = tree.listings.own_item(tree.listings.path_key(Path::new("")));
        if stored.is_some_and(|stored| !is_same_state(&stored, top)) {
            tree.stale.mark(Path::new(""));
        }
        tree
    }

    /// The way to a file's sectors through `reader`.
    pub fn origin(&self, reader: Arc<dyn Reader>, position: u64) -> Origin {
        Origin { reader, queue: Arc::clone(&self.files.queue), position }
    }

    /// Lists the stale folders again, and those that `rules` need and the cache lacks. False if
    /// the source or the cache failed.
    pub fn refresh(&self, top: &Item, rules: &Rules) -> bool {
        let is_whole = self.relist_stale(rules);
        let changed = std::mem::take(&mut *self.changed_links.lock());
        if changed.is_empty() {
            return self.listings.commit().is_ok() && is_whole;
        }
        // A change through one name shows in the folders of all the others.
        let _ = walk(&stored(self), (top, Path::new("")), &|_| true, &mut |visit| {
            if let Visit::Folder { path, items, .. } = visit {
                let is_behind = |item: &Item| {
                    let present = item.entry.identity.and_then(|id| changed.get(&id));
                    present.is_some_and(|key| key.is_none() || *key != item.key())
                };
                items.iter().find(|item| is_behind(item)).inspect(|_| self.stale.mark(path));
            }
            ControlFlow::Continue(())
        });
        let is_whole = self.relist_stale(rules);
        self.changed_links.lock().retain(|id, _| !changed.contains_key(id));
        self.listings.commit().is_ok() && is_whole
    }

    /// Where data and listings go by their paths: moves those beneath a renamed folder. `unlisted`
    /// are more of its files, by their paths in it, which its listings may lack.
    pub fn carry(&self, from: &Path, to: &Path, unlisted: &[(PathBuf, Version)]) {
        let (identity, cache) = (self.identity(), &self.listings.cache);
        let carry_file = |path: &Path, version: Version| {
            let [old, new] = [from, to].map(|top| version.key(identity, &top.join(path)));
            if !cache.cached(old, Span::ALL).is_empty() {
                cache.rekey(old, new);
            }
            new
        };
        let storing = self.storing.lock();
        let mut pending = vec![PathBuf::new()];
        while let Some(folder) = pending.pop() {
            let [old, new] = [from, to]
                .map(|top| self.listings.path_key(&top.iter().chain(&folder).collect::<PathBuf>()));
            let Some(Listing { own, mut items }) = self.listings.load(old) else { continue };
            for item in items.iter_mut().filter(|item| item.entry.identity.is_none()) {
                let path = folder.join(item.name());
                match (item.kind(), item.key()) {
                    (Kind::Directory, None) => pending.push(path),
                    (Kind::File, Some(_)) => {
                        let version = Version::new(&self.files.root, item.entry.attributes, None);
                        item.details_mut().key = Some(carry_file(&path, version));
                    }
                    _ => {}
                }
            }
            self.listings.remove(new);
            let _ = own
                .map(|own| self.listings.revise(new, &own, &items, self.listings.is_pinned(old)));
            self.listings.remove(old);
        }
        drop(storing);
        unlisted.iter().for_each(|(path, version)| _ = carry_file(path, *version));
    }

    fn relist_stale(&self, rules: &Rules) -> bool {
        let (mut last, mut is_whole) = (None, true);
        while let Some(path) = self.stale.next_after(last.as_deref()) {
            match self.relist(&path, &|| {}) {
                Ok(items) => {
                    for item in items.iter().filter(|item| item.kind() == Kind::Directory) {
                        let path = path.join(item.name());
                        let key = self.listings.key(item, &path);
                        if rules.concerns(&path)
                            && self.listings.cache.cached(key, Span::ALL).is_empty()
                        {
                            self.stale.mark(&path);
                        }
                    }
                }
                Err(error) => is_whole &= is_final(&error),
            }
            last = Some(path);
        }
        is_whole
    }

    /// Lists `path` on the source, and stores the listing. `pause` is called before each entry.
    fn relist(&self, path: &Path, pause: &dyn Fn()) -> io::Result<Vec<Item>> {
        let start = self.stale.start();
        let result = self.scan(path, start.notes, pause);
        if result.as_ref().err().is_none_or(is_final) {
            self.stale.finish(path, start);
        }
        result
    }

    fn scan(&self, path: &Path, start: u64, pause: &dyn Fn()) -> io::Result<Vec<Item>> {
        let root = &*self.files.root;
        let scanner = Scanner { root, identity: self.identity(), is_fixed: false };
        let directory = root.locate(path).map_err(|error| root.check().err().unwrap_or(error))?;
        let metadata = directory.metadata()?;
        if !metadata.is_dir() {
            return Err(Errno::ENOTDIR.into());
        } else if metadata.dev() == root.device_number {
            self.stale.watch(path, &directory);
        }
        let own = scanner.examine(&directory, path)?;
        let key = self.listings.key(&own, path);
        self.scans.lock().entry(key).or_default().0 += 1;
        let scanned = scanner.scan(&directory, path, pause).and_then(|scan| {
            // The entries belong with the permissions under which they were read.
            if scanner.examine(&directory, path)?.access() == own.access() {
                return Ok(scan);
            }
            self.stale.mark(path);
            Err(Errno::EAGAIN.into())
        });

        let _storing = self.storing.lock();
        let is_latest = self.end_scan(key, start, scanned.is_ok());
        let mut scan = match scanned {
            Ok(scan) if is_latest => scan,
            Ok(scan) => return Ok(scan.items),
            // A folder that has been closed to us is closed on the shelf, and keeps its pins.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                let items = self.listings.load(key).map(|listing| listing.items);
                return items
                    .map_or(Ok(()), |items| self.store(path, &own, &items))
                    .and(Err(error));
            }
            Err(error) => return Err(error),
        };
        // A passing error must not cost an entry its place, and with that its pin.
        if !scan.unreadable.is_empty() {
            let former = self.listings.load(key).map(|listing| listing.items).unwrap_or_default();
            let mut former: HashMap<_, _> =
                former.into_iter().map(|item| (item.name().to_owned(), item)).collect();
            for index in scan.unreadable {
                if let Some(known) = former.remove(scan.items[index].name()) {
                    scan.items[index] = known;
                }
            }
        }
        self.store(path, &own, &scan.items).map(|()| scan.items)
    }

    /// Whether no scan of the folder that began later has been stored.
    fn end_scan(&self, key: NameKey, start: u64, succeeded: bool) -> bool {
        let mut scans = self.scans.lock();
        let (count, latest) = scans.remove(&key).unwrap_or_default();
        if count > 1 {
            scans.insert(key, (count - 1, if succeeded { latest.max(start) } else { latest }));
        }
        start > latest
    }

    fn store(&self, path: &Path, own: &Item, items: &[Item]) -> io::Result<()> {
        let key = self.listings.key(own, path);
        if self.listings.is_latest(key, own, items) {
            return Ok(());
        }
        let former = self.listings.load(key);
        let is_same_folder = own.key().is_some()
            || former.as_ref().is_some_and(|former| {
                former.own.as_ref().is_none_or(|former| former.access() == own.access())
            });
        let mut gone: HashMap<_, _> = former
            .iter()
            .flat_map(|former| &former.items)
            .map(|item| (item.name(), item))
            .collect();
        for item in items {
            let before = gone.remove(item.name());
            self.note_link(before, Some(item));
            if item.kind() == Kind::Directory {
                let before = before.filter(|before| before.kind() == Kind::Directory);
                let path = path.join(item.name());
                if former.is_some() && before.is_none_or(|before| before.key() != item.key()) {
                    self.stale.note_arrival(path.clone());
                }
                self.check_subfolder(&path, item, before, is_same_folder)?;
            }
        }
        for item in gone.into_values() {
            self.note_link(Some(item), None);
            if item.kind() == Kind::Directory && item.key().is_none() {
                self.listings.remove(self.listings.path_key(&path.join(item.name())));
            }
        }
        self.listings.revise(key, own, items, false)
    }

    /// Sees to it that the listing which `folder` leads to is its own.
    fn check_subfolder(
        &self,
        path: &Path,
        folder: &Item,
        before: Option<&Item>,
        has_same_parent: bool,
    ) -> io::Result<()> {
        let key = self.listings.key(folder, path);
        match self.listings.own_item(key) {
            Some(stored) if is_same_state(&stored, folder) => {}
            Some(_) => {
                // What lies at this path may be left from a folder that fewer could enter.
                if folder.key().is_none() && !(has_same_parent && before.is_some()) {
                    self.listings.remove(key);
                }
                self.stale.mark(path);
            }
            None => self.convert(path, folder, before)?,
        }
        Ok(())
    }

    /// Keeps a listing of the first release within reach, until the folder is listed again.
    fn convert(&self, path: &Path, folder: &Item, before: Option<&Item>) -> io::Result<()> {
        let (key, old_key) =
            (self.listings.key(folder, path), self.listings.key(before.unwrap_or(folder), path));
        let old = self.listings.load(old_key).filter(|listing| listing.own.is_none());
        let Some(Listing { mut items, .. }) = old else { return Ok(()) };
        if before.is_none_or(|before| before.access() != folder.access()) {
            self.listings.remove(key);
            self.stale.mark(path);
            return Ok(());
        }
        for item in
            items.iter_mut().filter(|item| item.kind() == Kind::Directory && folder.key().is_some())
        {
            item.details_mut().key = Some(self.listings.path_key(&path.join(item.name())));
        }
        self.listings.revise(key, folder, &items, self.listings.is_pinned(old_key))
    }

    fn note_link(&self, before: Option<&Item>, now: Option<&Item>) {
        let state = |item: &Item| (item.entry.identity, item.key(), item.entry.attributes.links);
        if before.map(state) == now.map(state) {
            return;
        }
        let mut changed = self.changed_links.lock();
        for (item, key) in [(before, None), (now, now.and_then(|item| item.key()))] {
            if let Some(item) = item.filter(|item| item.entry.attributes.links > 1)
                && changed.len() < CHANGED_LINK_LIMIT
            {
                changed.extend(item.entry.identity.map(|id| (id, key)));
                self.stale.wakeup.wake();
            }
        }
    }
}

impl Tree for ChangingTree {
    fn identity(&self) -> &Identity {
        &self.listings.identity
    }

    /// Whoever can wait gets what the source holds now, after foreground reads have had their turn.
    fn list(&self, folder: &Item, path: &Path, wait: Wait) -> io::Result<Vec<Item>> {
        let Listings { cache, .. } = &self.listings;
        if wait == Wait::Never {
            let listing = self.listings.load(self.listings.key(folder, path));
            return Ok(listing.ok_or(io::ErrorKind::WouldBlock)?.items);
        }
        cache.wait_for_quiet();
        self.relist(path, &|| cache.wait_for_quiet())
    }

    fn parts(&self, file: Place) -> Vec<(Object, Region)> {
        let Some(key) = file.item().key() else { return Vec::new() };
        let origin = Some(self.files.origin(file.path(), key, super::position_for(key)));
        let (disc, as_of) = (self.identity().info.id, self.listings.cache.now());
        vec![(
            Object { disc, key, is_structure: false, as_of, origin },
            Region::whole(file.item().size()),
        )]
    }

    fn locate(&self, file: Place) -> Option<u64> {
        self.files.position(&file.path())
    }

    fn listing_key(&self, folder: &Item, path: &Path) -> NameKey {
        self.listings.key(folder, path)
    }

    fn can_change(&self) -> bool {
        true
    }

    fn settles_in(&self, file: &Item) -> Duration {
        Version::new(&self.files.root, file.entry.attributes, file.entry.identity)
            .settles_in(SystemTime::now())
    }

    fn note_outdated(&self, path: &Path) {
        self.stale.note_change(path);
    }

    fn commit_listings(&self) -> io::Result<()> {
        self.listings.commit()
    }
}

fn is_same_state(stored: &Item, folder: &Item) -> bool {
    (stored.access(), stored.entry.attributes.modified)
        == (folder.access(), folder.entry.attributes.modified)
}

/// Whether listing the folder again would fail in the same way.
fn is_final(error: &io::Error) -> bool {
    matches!(
        error.raw_os_error(),
        Some(libc::ENOENT | libc::ENOTDIR | libc::ELOOP | libc::EACCES | libc::EPERM)
    )
}
