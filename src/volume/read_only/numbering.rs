//! Inode numbers, in memory that grows with directories but not with files.
//!
//! Each listing gets a range of numbers, so a file's number says where to find it again. Listings
//! can therefore be dropped and read anew at any time, although the kernel never says which files
//! it has open. No number is used twice.

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io;
use std::path::Path;
use std::sync::Arc;

use lru::LruCache;
use nix::errno::Errno;

use super::listing::Listing;
use crate::library::{Item, Tree};
use crate::units::{Kind, NameKey};
use crate::volume::NodeId;

/// About 10 MiB of listings stay in memory, and the latest few however long they are.
const HELD_ITEMS: usize = 32_768;
const HELD_LISTINGS: usize = 4;
const PATH_LIMIT_BYTES: usize = 32 << 10;

pub(super) struct Folder {
    pub tree: Arc<dyn Tree>,
    pub path: Arc<Path>,
    pub item: Item,
    pub parent: NodeId,
    /// The root of the tree that was shown when this folder was met.
    top: NodeId,
    /// The root of its own medium, which on the shelf lies below that.
    medium_root: NodeId,
}

struct Range {
    folder: NodeId,
    count: u64,
    digest: u64,
}

pub(super) enum Whereabouts {
    Folder(Arc<Folder>),
    File(Arc<Listing>, usize),
    /// In the listing of this folder, which is not in memory.
    Unlisted(NodeId),
}

pub(super) struct Numbering {
    next: u64,
    folders: HashMap<NodeId, Arc<Folder>>,
    ranges: BTreeMap<NodeId, Range>,
    /// Each folder's latest range, and the generation in which it was read.
    current: HashMap<NodeId, (NodeId, u64)>,
    listings: LruCache<NodeId, Arc<Listing>>,
    held_items: usize,
    /// Numbers that do not follow from a range: those of hard links and of folders.
    aliases: HashMap<NameKey, NodeId>,
    /// Counts the times that all listings have expired.
    pub generation: u64,
}

impl Numbering {
    pub fn new() -> Self {
        Self {
            next: NodeId::ROOT.0 + 1,
            folders: HashMap::new(),
            ranges: BTreeMap::new(),
            current: HashMap::new(),
            listings: LruCache::unbounded(),
            held_items: 0,
            aliases: HashMap::new(),
            generation: 0,
        }
    }

    pub fn add_top(&mut self, tree: Arc<dyn Tree>, item: Item) -> NodeId {
        let top = self.allocate(1);
        self.folders.insert(
            top,
            Arc::new(Folder {
                tree,
                path: Path::new("").into(),
                item,
                parent: NodeId::ROOT,
                top,
                medium_root: top,
            }),
        );
        top
    }

    pub fn remove_top(&mut self, top: NodeId) {
        self.folders.retain(|_, folder| folder.top != top);
        self.ranges.retain(|_, range| self.folders.contains_key(&range.folder));
        self.current.retain(|folder, _| self.folders.contains_key(folder));
        self.drop_orphaned_aliases();
    }

    /// Makes every listing be read again before its next use.
    pub fn expire(&mut self) {
        self.generation += 1;
    }

    pub fn folder(&self, node: NodeId) -> Option<&Arc<Folder>> {
        self.folders.get(&node)
    }

    pub fn listing(&mut self, folder: NodeId) -> Option<Arc<Listing>> {
        let (first, _) =
            self.current.get(&folder).filter(|(_, generation)| *generation == self.generation)?;
        self.listings.get(first).cloned()
    }

    pub fn whereabouts(&mut self, node: NodeId) -> io::Result<Whereabouts> {
        if let Some(folder) = self.folders.get(&node) {
            return Ok(Whereabouts::Folder(Arc::clone(folder)));
        }
        let (first, folder) = range_of(&self.ranges, node).ok_or(Errno::ESTALE)?;
        match self.listings.get(&first) {
            Some(listing) => {
                Ok(Whereabouts::File(Arc::clone(listing), (node.0 - first.0) as usize))
            }
            None if self.current.get(&folder).is_some_and(|(current, _)| *current == first) => {
                Ok(Whereabouts::Unlisted(folder))
            }
            None => Err(Errno::ESTALE.into()),
        }
    }

    /// Numbers a listing of `node` whose reading began in `generation`.
    pub fn adopt(
        &mut self,
        node: NodeId,
        mut listing: Listing,
        generation: u64,
    ) -> io::Result<Arc<Listing>> {
        let folder = Arc::clone(self.folders.get(&node).ok_or(Errno::ESTALE)?);
        self.check_for_loop(node, &folder, &listing)?;
        let (count, digest) = (listing.items.len() as u64, listing.digest);
        let first = match self.current.get(&node).map(|(first, _)| *first) {
            Some(first) if self.ranges.get(&first).is_some_and(|range| range.digest == digest) => {
                first
            }
            outdated => {
                // Hard links must not lead into a listing that cannot be read again.
                if let Some(outdated) = outdated {
                    self.aliases.retain(|_, alias| {
                        self.folders.contains_key(alias)
                            || range_of(&self.ranges, *alias)
                                .is_some_and(|(first, _)| first != outdated)
                    });
                }
                let first = self.allocate(count);
                self.ranges.insert(first, Range { folder: node, count, digest });
                first
            }
        };
        self.current.insert(node, (first, generation));
        listing.nodes = listing
            .items
            .iter()
            .zip(first.0..)
            .map(|(item, own)| self.number(node, &folder, item, NodeId(own)))
            .collect();
        let listing = Arc::new(listing);
        self.hold(first, Arc::clone(&listing));
        Ok(listing)
    }

    /// A malformed disc may lead to one directory by several ways, or from within itself.
    fn check_for_loop(
        &mut self,
        node: NodeId,
        folder: &Folder,
        listing: &Listing,
    ) -> io::Result<()> {
        if let Some(identity) = folder.item.entry.identity.filter(|_| !listing.items.is_empty()) {
            let alias = folder.alias(&[
                b"directory",
                &folder.medium_root.0.to_le_bytes(),
                &identity.to_le_bytes(),
            ]);
            if *self.aliases.entry(alias).or_insert(node) != node {
                return Err(Errno::ELOOP.into());
            }
        }
        if folder.path.as_os_str().len() > PATH_LIMIT_BYTES {
            Err(Errno::ENAMETOOLONG.into())
        } else {
            Ok(())
        }
    }

    fn number(&mut self, parent: NodeId, folder: &Folder, item: &Item, own: NodeId) -> NodeId {
        let attributes = &item.entry.attributes;
        if item.kind() == Kind::Directory {
            let (tree, path) = match item.medium() {
                Some(medium) => (Arc::clone(medium), Path::new("").into()),
                None => (Arc::clone(&folder.tree), folder.path.join(item.name()).into()),
            };
            let mut child = Folder { tree, path, item: item.clone(), parent, ..*folder };
            // On the shelf, another folder under the same name, or other permissions, must not pass
            // for what the kernel remembers.
            let is_shelved = item.medium().is_some() || folder.medium_root != folder.top;
            let state = is_shelved.then(|| (item.key(), item.access()));
            let state = BuildHasherDefault::<DefaultHasher>::new().hash_one(state).to_le_bytes();
            let alias = child.alias(&[&parent.0.to_le_bytes(), &item.entry.name, &state]);
            let node = self.aliases.get(&alias).copied().unwrap_or_else(|| {
                if self.folders.contains_key(&own) { self.allocate(1) } else { own }
            });
            self.aliases.insert(alias, node);
            if item.medium().is_some() {
                child.medium_root = node;
            }
            self.folders.insert(node, Arc::new(child));
            node
        } else if let Some(identity) = item.entry.identity.filter(|_| attributes.links > 1) {
            let version = [
                identity,
                attributes.size,
                attributes.changed.seconds as u64,
                attributes.changed.nanoseconds.into(),
            ];
            *self
                .aliases
                .entry(folder.alias(&[version.map(u64::to_le_bytes).as_flattened()]))
                .or_insert(own)
        } else {
            own
        }
    }

    fn allocate(&mut self, count: u64) -> NodeId {
        let first = NodeId(self.next);
        self.next += count.max(1);
        first
    }

    fn hold(&mut self, first: NodeId, listing: Arc<Listing>) {
        self.held_items += listing.items.len() + 1;
        let mut dropped = self.listings.put(first, listing);
        loop {
            self.held_items -= dropped.map_or(0, |listing| listing.items.len() + 1);
            if self.held_items <= HELD_ITEMS || self.listings.len() <= HELD_LISTINGS {
                return;
            }
            dropped = self.listings.pop_lru().map(|(_, listing)| listing);
        }
    }

    fn drop_orphaned_aliases(&mut self) {
        self.aliases.retain(|_, node| {
            self.folders.contains_key(node) || range_of(&self.ranges, *node).is_some()
        });
    }
}

/// The first number of the range that holds `node`, and the folder that it was made for.
fn range_of(ranges: &BTreeMap<NodeId, Range>, node: NodeId) -> Option<(NodeId, NodeId)> {
    let (first, range) = ranges.range(..=node).next_back()?;
    (node.0 - first.0 < range.count).then_some((*first, range.folder))
}

impl Folder {
    fn alias(&self, parts: &[&[u8]]) -> NameKey {
        NameKey::of(
            self.tree.identity().info.id,
            &[&[&self.top.0.to_le_bytes()[..]], parts].concat(),
        )
    }
}
