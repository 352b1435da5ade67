//! One directory's items, numbered and ready for lookups.

use std::ffi::OsStr;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::sync::Arc;

use crate::formats::{Content, NameIndex};
use crate::library::{Item, Place, Tree, find_folded};
use crate::units::Kind;
use crate::volume::NodeId;

pub(super) struct Listing {
    pub tree: Arc<dyn Tree>,
    pub path: Arc<Path>,
    pub items: Arc<Vec<Item>>,
    /// `nodes[n]` is the number of `items[n]`.
    pub nodes: Vec<NodeId>,
    /// That of all its nodes.
    pub generation: u32,
    /// Differs if a number would come to mean another file, or another version of it.
    pub digest: u64,
    by_name: NameIndex,
}

impl Listing {
    pub fn new(tree: Arc<dyn Tree>, path: Arc<Path>, items: Arc<Vec<Item>>) -> Self {
        let by_name = NameIndex::new(items.iter().map(|item| &item.entry.name[..]));
        let mut hasher = DefaultHasher::new();
        for item in items.iter() {
            let medium = item.medium().map(|tree| tree.identity().info.id);
            (&item.entry.name, item.kind() as u8, medium).hash(&mut hasher);
            // A folder's number does not follow from its place here.
            if item.kind() != Kind::Directory {
                (item.key(), item.access()).hash(&mut hasher);
            }
            if let Content::Link(target) = &item.entry.content {
                target.hash(&mut hasher);
            }
        }
        Self {
            tree,
            path,
            items,
            nodes: Vec::new(),
            generation: 0,
            digest: hasher.finish(),
            by_name,
        }
    }

    pub fn place(&self, index: usize) -> Place<'_> {
        Place { folder: &self.path, items: &self.items, index }
    }

    pub fn find(&self, name: &OsStr) -> Option<usize> {
        self.by_name
            .candidates(name.as_encoded_bytes())
            .find(|index| self.items[*index].name() == name)
            .or_else(|| find_folded(self.tree.as_ref(), &self.items, name))
    }

    /// Each name is followed by a NUL.
    pub fn joined_names(&self) -> Vec<u8> {
        let mut names = Vec::new();
        for item in self.items.iter() {
            names.extend_from_slice(&item.entry.name);
            names.push(0);
        }
        names
    }
}
