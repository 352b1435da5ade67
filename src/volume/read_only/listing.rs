//! One directory's items, numbered and ready for lookups.

use std::ffi::OsStr;
use std::path::Path;
use std::sync::Arc;

use crate::library::{Item, Place, Tree, find_folded};
use crate::units::Fingerprint;
use crate::volume::NodeId;

pub(super) struct Listing {
    pub tree: Arc<dyn Tree>,
    pub path: Arc<Path>,
    pub items: Vec<Item>,
    /// `nodes[n]` is the number of `items[n]`.
    pub nodes: Vec<NodeId>,
    /// Indices into `items`, in order of name.
    by_name: Vec<u32>,
}

impl Listing {
    pub fn new(tree: Arc<dyn Tree>, path: Arc<Path>, items: Vec<Item>) -> Self {
        let mut by_name: Vec<u32> = (0..items.len() as u32).collect();
        by_name.sort_unstable_by_key(|index| items[*index as usize].name());
        Self { tree, path, items, nodes: Vec::new(), by_name }
    }

    pub fn place(&self, index: usize) -> Place<'_> {
        Place { folder: &self.path, items: &self.items, index }
    }

    pub fn find(&self, name: &OsStr) -> Option<usize> {
        let exact =
            self.by_name.binary_search_by_key(&name, |index| self.items[*index as usize].name());
        exact
            .ok()
            .map(|rank| self.by_name[rank] as usize)
            .or_else(|| find_folded(self.tree.as_ref(), &self.items, name))
    }

    /// Differs if a number would come to mean another file, or another version of it.
    pub fn digest(&self) -> Fingerprint {
        let mut bytes = Vec::new();
        for item in &self.items {
            bytes.extend(item.entry.name.iter().chain(b"/"));
            bytes.extend(item.key.map_or([0; 16], |key| key.0));
            bytes.extend(item.medium.as_ref().map_or([0; 16], |tree| tree.identity().info.id.0));
            bytes.push(item.kind() as u8);
        }
        Fingerprint::of(&[&bytes])
    }
}
