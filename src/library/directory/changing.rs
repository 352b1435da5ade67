//! A directory that can change, as the library knows it.
//!
//! The mount itself never answers from its stored listings. They are what the shelf shows, and what
//! says which data a pin covers.

use std::collections::{HashMap, HashSet};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;

use super::files::{IsChanging, SourceFiles};
use super::listings::Listings;
use super::{Root, StaleFolders, Version, position_for};
use crate::cache::{Cache, Object, Origin, Region, Wait};
use crate::library::identity::Identity;
use crate::library::{Item, Place, Tree};
use crate::medium::Reader;
use crate::units::NameKey;

/// Locks are taken in the order of the fields.
pub struct ChangingTree {
    pub stale: Arc<StaleFolders>,
    pub(super) listings: Listings,
    pub(super) files: Arc<SourceFiles>,
    /// Held while a listing is stored.
    pub(super) storing: Mutex<()>,
    pub(super) scans: Mutex<HashMap<NameKey, Scans>>,
    /// The present keys of files with several names that have changed. `None` if a name has gone.
    pub(super) changed_links: Mutex<HashMap<u64, Option<NameKey>>>,
    /// The folders that the source does not let us list, such as `lost+found`.
    pub(super) denied: Mutex<HashSet<NameKey>>,
}

/// Those of one folder, which may overlap.
#[derive(Default)]
pub(super) struct Scans {
    pub under_way: usize,
    pub latest_stored_start: u64,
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
            denied: Mutex::default(),
        };
        tree.check_root(top);
        tree
    }

    /// A file's data, whose key has just been looked up.
    pub fn object(&self, key: NameKey, origin: Option<Origin>) -> Object {
        let (disc, as_of) = (self.identity().info.id, self.listings.cache.now());
        Object { disc, key, is_structure: false, as_of, origin, subject: None }
    }

    /// Lets a site have `object`, if it is the data of this settled `version` of the file at `path`.
    pub fn shared(
        &self,
        object: Object,
        version: Version,
        path: impl FnOnce() -> Option<PathBuf>,
    ) -> Object {
        let path = self.listings.cache.site().and_then(|_| path());
        Object {
            subject: path.and_then(|path| self.files.subject(version, path, object.key)),
            ..object
        }
    }

    /// The way to a file's sectors through `reader`.
    pub fn origin(&self, reader: Arc<dyn Reader>, position: u64) -> Origin {
        Origin { reader, queue: Arc::clone(&self.files.queue), position }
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
            let key = self.listings.key(folder, path);
            let items = self.listings.load_items(key);
            // Nothing is pinned in a folder that we have never been let into.
            let items = items.or_else(|| self.denied.lock().contains(&key).then(Vec::new));
            return items.ok_or(io::ErrorKind::WouldBlock.into());
        }
        cache.wait_for_quiet();
        self.relist(path, &|| cache.wait_for_quiet())
    }

    fn parts(&self, file: Place) -> Vec<(Object, Region)> {
        let Some(key) = file.item().key() else { return Vec::new() };
        let origin = Some(self.files.origin(file.path(), key, position_for(key)));
        let inode = file.item().lasting_inode();
        let version = Version::new(&self.files.root, file.item().entry.attributes, inode);
        let object = self.shared(self.object(key, origin), version, || Some(file.path()));
        vec![(object, Region::whole(file.item().size()))]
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
