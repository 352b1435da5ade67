//! Where a source directory's listings lie in the cache file.
//!
//! A folder that can change is kept in revisions, each with the folder's own item before those of
//! its entries. So its contents are never seen under the permissions of another time, or of another
//! folder. A folder that cannot change is written once, in the first slots of its key, as all
//! folders were by the first release.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;

use super::stored;
use crate::cache::{Cache, QUEUE_PATIENCE, Revision};
use crate::library::Item;
use crate::library::identity::Identity;
use crate::units::{NameKey, Span};

const UNCOMMITTED_LIMIT: usize = 4096;
/// Stands for the name in a folder's own item, which a rename would outdate.
const OWN_NAME: &[u8] = b"-";

#[derive(Clone, Copy)]
pub enum Slot {
    Listing = 0,
    /// For a folder whose parent holds only a stub of it.
    OwnItem = 1,
    /// A listing with unreadable entries serves the shelf alone. A mount tries the source again.
    PartialListing = 2,
}

pub struct Listing {
    /// Only a revision has one.
    pub own: Option<Item>,
    pub items: Vec<Item>,
}

pub struct Listings {
    pub identity: Arc<Identity>,
    pub cache: Arc<Cache>,
    /// The revisions whose predecessors are yet to be dropped.
    uncommitted: Mutex<Vec<Revision>>,
}

impl Listings {
    pub fn new(identity: Arc<Identity>, cache: Arc<Cache>) -> Self {
        Self { identity, cache, uncommitted: Mutex::default() }
    }

    /// A folder goes by its identity where it has a lasting one, and otherwise by its path.
    pub fn key(&self, folder: &Item, path: &Path) -> NameKey {
        folder.key().unwrap_or_else(|| self.path_key(path))
    }

    pub fn path_key(&self, path: &Path) -> NameKey {
        self.identity.key(&[b"listing", path.as_os_str().as_bytes()])
    }

    /// The latest listing of any kind.
    pub fn load(&self, key: NameKey) -> Option<Listing> {
        if let Some(mut bytes) = self.cache.read_revision(key) {
            let own = Some(stored::decode_item(&mut bytes)?);
            return Some(Listing { own, items: stored::decode(bytes)? });
        }
        let items =
            self.read(key, Slot::Listing).or_else(|| self.read(key, Slot::PartialListing))?;
        Some(Listing { own: None, items })
    }

    pub fn load_items(&self, key: NameKey) -> Option<Vec<Item>> {
        self.load(key).map(|listing| listing.items)
    }

    /// From the folder's latest revision.
    pub fn own_item(&self, key: NameKey) -> Option<Item> {
        stored::decode_item(&mut self.cache.read_revision(key)?)
    }

    pub fn read(&self, key: NameKey, slot: Slot) -> Option<Vec<Item>> {
        stored::decode(self.cache.read_blob(key, slot as u32)?)
    }

    pub fn write(&self, key: NameKey, slot: Slot, items: &[Item], deadline: Instant) {
        let name = (self.identity.info.id, key);
        self.cache.write_blob(name, slot as u32, &stored::encode(items), deadline);
    }

    pub fn is_latest(&self, key: NameKey, own: &Item, items: &[Item]) -> bool {
        self.cache.read_revision(key).is_some_and(|stored| stored == encode_revision(own, items))
    }

    /// Calls for one key must not overlap.
    pub fn revise(&self, key: NameKey, own: &Item, items: &[Item], pin: bool) -> io::Result<()> {
        let is_first = !self.cache.has_any(key);
        let (name, deadline) = ((self.identity.info.id, key), Instant::now() + QUEUE_PATIENCE);
        let revision =
            self.cache.write_revision(name, &encode_revision(own, items), pin, deadline)?;
        let mut uncommitted = self.uncommitted.lock();
        uncommitted.extend((!is_first).then_some(revision));
        let is_due = uncommitted.len() >= UNCOMMITTED_LIMIT;
        drop(uncommitted);
        if is_due { self.commit() } else { Ok(()) }
    }

    pub fn commit(&self) -> io::Result<()> {
        let revisions = std::mem::take(&mut *self.uncommitted.lock());
        if revisions.is_empty() {
            Ok(())
        } else {
            self.cache.commit_revisions(&revisions).map(drop)
        }
    }

    pub fn is_pinned(&self, key: NameKey) -> bool {
        self.cache.has_any_pinned(key)
    }

    pub fn remove(&self, key: NameKey) {
        self.cache.withdraw(key, Span::ALL);
    }
}

fn encode_revision(own: &Item, items: &[Item]) -> Vec<u8> {
    let mut own = own.clone();
    own.entry.name = OWN_NAME.to_vec();
    // Listing a folder moves its access time, which must not call for another revision.
    own.entry.attributes.accessed = own.entry.attributes.modified;
    stored::encode([&own].into_iter().chain(items))
}
