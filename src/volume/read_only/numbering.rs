//! Inode numbers, in memory that grows with directories but not with files.
//!
//! Each listing gets a range of numbers, so a file's number says where to find it again. Listings
//! can therefore be dropped and read anew at any time, although the kernel never says which files
//! it has open. `allotment` says which range a listing should get, and `ranges` which are taken.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use lru::LruCache;
use nix::errno::Errno;

use super::allotment::{Allotment, shelved_root};
use super::listing::Listing;
use super::ranges::{Range, Ranges};
use crate::library::{Item, Tree};
use crate::units::{Attributes, Kind, NameKey};
use crate::volume::NodeId;

/// About 10 MiB of listings stay in memory, and the latest few however long they are.
const HELD_ITEMS: usize = 32_768;
const HELD_LISTINGS: usize = 4;
/// Of a root's numbers, as many are remembered as the kernel may be asked about one by one.
const ROOT_NODE_LIMIT: usize = 4096;
const PATH_LIMIT_BYTES: usize = 32 << 10;

pub(super) struct Folder {
    pub tree: Arc<dyn Tree>,
    pub path: Arc<Path>,
    pub item: Item,
    pub parent: NodeId,
    /// The root of the tree that was shown when this folder was met.
    pub top: NodeId,
    /// The root of its own medium, which on the shelf lies below that.
    medium_root: NodeId,
    /// Unused in a medium's root, whose allotment follows from its listing.
    allotment: Allotment,
    /// How often numbers had been renewed when its tree was shown.
    renewals: u64,
}

pub(super) enum Whereabouts {
    Folder(Arc<Folder>),
    File(Arc<Listing>, usize),
    /// In the listing of this folder, which is not in memory.
    Unlisted(NodeId),
}

pub(super) struct Numbering {
    folders: HashMap<NodeId, Arc<Folder>>,
    ranges: Ranges,
    /// Each folder's latest range, and the epoch in which it was read.
    current: HashMap<NodeId, (NodeId, u64)>,
    listings: LruCache<NodeId, Arc<Listing>>,
    held_items: usize,
    /// The numbers of folders, which outlast the listings that they came from.
    aliases: HashMap<NameKey, NodeId>,
    /// The numbers that each tree's root has given out, unless they are too many.
    root_nodes: HashMap<NodeId, Option<Vec<NodeId>>>,
    renewals: u64,
    /// Counts the times that all listings have expired.
    pub epoch: u64,
}

impl Numbering {
    pub fn new() -> Self {
        Self {
            folders: HashMap::new(),
            ranges: Ranges::new(),
            current: HashMap::new(),
            listings: LruCache::unbounded(),
            held_items: 0,
            aliases: HashMap::new(),
            root_nodes: HashMap::new(),
            renewals: 0,
            epoch: 0,
        }
    }

    pub fn add_top(&mut self, tree: Arc<dyn Tree>, item: Item) -> NodeId {
        let top = self.ranges.spare(1);
        self.folders.insert(
            top,
            Arc::new(Folder {
                tree,
                path: Path::new("").into(),
                item,
                parent: NodeId::ROOT,
                top,
                medium_root: top,
                allotment: Allotment::default(),
                renewals: self.renewals,
            }),
        );
        top
    }

    pub fn remove_top(&mut self, top: NodeId) {
        self.folders.retain(|_, folder| folder.top != top);
        self.current.retain(|folder, _| self.folders.contains_key(folder));
        self.aliases.retain(|_, node| self.folders.contains_key(node));
        self.root_nodes.remove(&top);
    }

    /// `None` if they are too many to tell.
    pub fn root_nodes(&self, top: NodeId) -> Option<&[NodeId]> {
        self.root_nodes.get(&top).map_or(Some(&[]), Option::as_deref)
    }

    pub fn is_in_root(&self, top: NodeId, node: NodeId) -> bool {
        self.ranges.find(node).is_some_and(|(_, range, _)| range.folder == top)
    }

    /// Removes a tree, and frees its [`Self::root_nodes`] for any other. The numbers beneath them
    /// stay its own.
    pub fn release_top(&mut self, top: NodeId) {
        let nodes = self.root_nodes.remove(&top).flatten().unwrap_or_default();
        self.ranges.release(top, &nodes);
        self.remove_top(top);
    }

    /// Puts the tree of `listing`, which lists its `root`, in the place of the one at `top`. That
    /// must have listed the same names and nothing beneath them, and they keep their numbers.
    pub fn hand_over(&mut self, top: NodeId, root: Item, listing: Listing) {
        let Some(old) = self.folders.get(&top) else { return };
        let (tree, path) = (Arc::clone(&listing.tree), Arc::clone(&old.path));
        let folder = Folder { tree, path, item: root, ..**old };
        let nodes = self.root_nodes(top).unwrap_or_default().to_vec();
        for (item, node) in listing.items.iter().zip(nodes) {
            folder.link_key(item).inspect(|key| self.ranges.change_key(node, *key));
        }
        if let Some((first, _)) = self.current.get(&top) {
            self.ranges.change_digest(*first, folder.digest((&folder.path, listing.digest)));
        }
        self.folders.retain(|_, folder| folder.top != top);
        self.aliases.retain(|_, node| self.folders.contains_key(node));
        self.folders.insert(top, Arc::new(folder));
        let _ = self.adopt(top, listing, self.epoch);
    }

    /// Trees that are added from now on get none of the numbers that they had before.
    pub fn renew(&mut self) {
        self.renewals += 1;
    }

    /// Makes every listing be read again before its next use.
    pub fn expire(&mut self) {
        self.epoch += 1;
    }

    pub fn folder(&self, node: NodeId) -> Option<&Arc<Folder>> {
        self.folders.get(&node)
    }

    pub fn listing(&mut self, folder: NodeId) -> Option<Arc<Listing>> {
        let (first, _) = self.current.get(&folder).filter(|(_, epoch)| *epoch == self.epoch)?;
        self.listings.get(first).cloned()
    }

    pub fn whereabouts(&mut self, node: NodeId) -> io::Result<Whereabouts> {
        if let Some(folder) = self.folders.get(&node) {
            return Ok(Whereabouts::Folder(Arc::clone(folder)));
        }
        let (first, Range { folder, .. }, index) = self.ranges.find(node).ok_or(Errno::ESTALE)?;
        match self.listings.get(&first) {
            _ if !self.folders.contains_key(&folder) => Err(Errno::ESTALE.into()),
            Some(listing) => Ok(Whereabouts::File(Arc::clone(listing), index)),
            None if self.current.get(&folder).is_none_or(|(current, _)| *current == first) => {
                Ok(Whereabouts::Unlisted(folder))
            }
            None => Err(Errno::ESTALE.into()),
        }
    }

    /// Numbers a listing of `node` whose reading began in `epoch`.
    pub fn adopt(
        &mut self,
        node: NodeId,
        mut listing: Listing,
        epoch: u64,
    ) -> io::Result<Arc<Listing>> {
        let folder = Arc::clone(self.folders.get(&node).ok_or(Errno::ESTALE)?);
        self.check_for_loop(node, &folder, &listing)?;
        let count = listing.items.len().max(1) as u64;
        let allotment = folder.allotment_for(&listing.items);
        let digest = folder.digest((&folder.path, listing.digest));
        let is_unchanged = |first: &NodeId| {
            self.ranges.find(*first).is_some_and(|(_, range, _)| range.digest == digest)
        };
        let unchanged = self.current.get(&node).map(|(first, _)| *first).filter(is_unchanged);
        let first = unchanged.unwrap_or_else(|| {
            self.claim(allotment.first(), Range { folder: node, count, digest })
        });
        self.current.insert(node, (first, epoch));
        let subfolders = listing.items.iter().filter(|item| item.kind() == Kind::Directory);
        let mut allotments = allotment.split(count, subfolders.count() as u64);
        let number =
            |(item, own): (&Item, u64)| match item.entry.identity.zip(folder.link_key(item)) {
                _ if item.kind() == Kind::Directory => {
                    let allotment = allotments.next().unwrap_or_default();
                    self.number_folder((node, &folder), item, NodeId(own), allotment)
                }
                Some((identity, key)) => {
                    self.ranges.claim_link(allotment.link(identity), key, NodeId(own))
                }
                _ => NodeId(own),
            };
        listing.nodes = listing.items.iter().zip(first.0..).map(number).collect();
        listing.generation = folder.generation();
        if node == folder.top && unchanged.is_none() {
            let nodes = self.root_nodes.entry(node).or_insert(Some(Vec::new()));
            nodes.take_if(|nodes| nodes.len() + listing.nodes.len() > ROOT_NODE_LIMIT);
            nodes.iter_mut().for_each(|nodes| nodes.extend(&listing.nodes));
        }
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

    fn number_folder(
        &mut self,
        (parent, folder): (NodeId, &Folder),
        item: &Item,
        own: NodeId,
        allotment: Allotment,
    ) -> NodeId {
        let (tree, path) = match item.medium() {
            Some(medium) => (Arc::clone(medium), Path::new("").into()),
            None => (Arc::clone(&folder.tree), folder.path.join(item.name()).into()),
        };
        let mut child = Folder { tree, path, item: item.clone(), parent, allotment, ..*folder };
        // On the shelf, another folder under the same name, or other permissions, must not pass
        // for what the kernel remembers.
        let is_shelved = item.medium().is_some() || folder.medium_root != folder.top;
        let view = item.medium().map(|medium| medium.naming());
        let state = hash(is_shelved.then(|| (item.key(), item.access(), view)));
        let alias = child.alias(&[&parent.0.to_le_bytes(), &item.entry.name, &state.to_le_bytes()]);
        let node = match self.aliases.get(&alias) {
            Some(node) => *node,
            // Its place among the other media changes as they come and go.
            None if item.medium().is_some() => {
                let range = Range { folder: parent, count: 1, digest: hash(alias) };
                self.claim(shelved_root(&item.entry.name), range)
            }
            None if self.folders.contains_key(&own) => self.ranges.spare(1),
            None => own,
        };
        self.aliases.insert(alias, node);
        if item.medium().is_some() {
            child.medium_root = node;
        }
        self.folders.insert(node, Arc::new(child));
        node
    }

    fn claim(&mut self, wanted: NodeId, range: Range) -> NodeId {
        self.ranges.claim(wanted, range, |folder| !self.folders.contains_key(&folder))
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
}

fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(value)
}

impl Folder {
    /// No two trees have the same top, and a preview passes its own on to the confirmed tree.
    pub fn generation(&self) -> u32 {
        self.top.0 as u32
    }

    fn allotment_for(&self, items: &[Item]) -> Allotment {
        let path = self.path.as_os_str().as_bytes();
        match (path, &self.item.entry.name[..]) {
            ([], []) => Allotment::of_medium(self.tree.identity().info.label.as_bytes(), items),
            // On the shelf, only their names tell two copies of a disc apart.
            ([], name) => Allotment::of_medium(name, items),
            _ => self.allotment.with_room(items.len().max(1) as u64, path),
        }
    }

    /// Of `value` on this folder's medium. It is the same when the medium is shown again.
    fn digest(&self, value: impl Hash) -> u64 {
        let shelved_as = (self.medium_root != self.top).then_some(self.medium_root);
        hash((self.tree.identity().info.id, self.renewals, shelved_as, value))
    }

    /// What all names of a file that has several go by.
    fn link_key(&self, item: &Item) -> Option<u64> {
        let Attributes { size, changed, links, .. } = item.entry.attributes;
        let identity = item.entry.identity.filter(|_| links > 1)?;
        Some(self.digest((identity, size, changed.seconds, changed.nanoseconds)))
    }

    fn alias(&self, parts: &[&[u8]]) -> NameKey {
        NameKey::of(
            self.tree.identity().info.id,
            &[&[&self.top.0.to_le_bytes()[..]], parts].concat(),
        )
    }
}
