//! Which number a new node gets, and which nodes the kernel has forgotten.
//!
//! An NFS client knows a file by its number and its generation, long after the kernel has dropped it.
//! So the latest nodes to be forgotten leave their names behind, and get their numbers back if the
//! same file is found there.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::hash::{BuildHasher, RandomState};

use lru::LruCache;

use super::node::{Finding, Node};
use crate::library::directory::FileId;
use crate::units::{Attributes, Kind};
use crate::volume::NodeId;

/// Far above most sources' own inode numbers, yet within 32 bits.
const FIRST_MADE_UP_ID: u64 = 0xC000_0000;
/// About 15 MiB. A folder is forgotten after all that lies in it, and so is remembered for longer.
const FORGOTTEN_LIMIT: usize = 100_000;

pub(super) type Name = (NodeId, OsString);

struct Forgotten {
    parent: NodeId,
    name: Box<OsStr>,
    likeness: u64,
    generation: u32,
    /// A folder that is known by its path.
    is_mere_path: bool,
}

pub(super) struct Numbers {
    last_made_up: u64,
    forgotten: LruCache<NodeId, Forgotten>,
    /// By the hash of the name.
    by_name: HashMap<u64, NodeId>,
    hasher: RandomState,
}

impl Numbers {
    pub fn new() -> Self {
        Self {
            last_made_up: FIRST_MADE_UP_ID,
            forgotten: LruCache::unbounded(),
            by_name: HashMap::new(),
            hasher: RandomState::new(),
        }
    }

    /// A number and a generation. It is the source's own number if that lasts and is free, so that
    /// programs see the same one every time.
    pub fn choose(
        &mut self,
        name: &Name,
        finding: &Finding,
        is_taken: impl Fn(NodeId) -> bool,
    ) -> (NodeId, u32) {
        let is_free = |id: &NodeId| *id > NodeId::ROOT && !is_taken(*id);
        let own = finding.file.map(|_| NodeId(finding.inode % NodeId::LIMIT)).filter(is_free);
        let recalled = self.recall(name, finding).filter(|(id, _)| is_free(id));
        let (id, generation) = recalled.unwrap_or_else(|| {
            let id = own.unwrap_or_else(|| {
                let free = (self.last_made_up + 1..).find(|id| is_free(&NodeId(*id)));
                self.last_made_up = free.unwrap_or(FIRST_MADE_UP_ID);
                NodeId(self.last_made_up)
            });
            (id, finding.file.map_or(0, |file| file.0 as u32))
        });
        self.remove(id);
        (id, generation)
    }

    pub fn note_forgotten(&mut self, node: &Node, (parent, name): &Name) {
        let forgotten = Forgotten {
            parent: *parent,
            name: name.as_os_str().into(),
            likeness: self.likeness(node.file, node.attributes()),
            generation: node.generation,
            is_mere_path: node.file.is_none() && node.kind == Kind::Directory,
        };
        self.by_name.insert(self.name_hash(*parent, name), node.id);
        self.forgotten.put(node.id, forgotten);
        if self.forgotten.len() > FORGOTTEN_LIMIT
            && let Some((&oldest, _)) = self.forgotten.peek_lru()
        {
            self.remove(oldest);
        }
    }

    pub fn former_name(&self, id: NodeId) -> Option<Name> {
        self.forgotten.peek(&id).map(|former| (former.parent, former.name.to_os_string()))
    }

    fn recall(&mut self, (parent, name): &Name, finding: &Finding) -> Option<(NodeId, u32)> {
        let id = *self.by_name.get(&self.name_hash(*parent, name))?;
        let former = self.remove(id).filter(|it| it.parent == *parent && *it.name == **name)?;
        if former.likeness == self.likeness(finding.file, finding.attributes) {
            return Some((id, former.generation));
        }
        // It may be another folder, so its handle ends. Its number still leads to the files in it.
        let is_mere_path = finding.file.is_none() && finding.attributes.kind == Kind::Directory;
        (former.is_mere_path && is_mere_path).then(|| (id, former.generation.wrapping_add(1)))
    }

    fn remove(&mut self, id: NodeId) -> Option<Forgotten> {
        let former = self.forgotten.pop(&id)?;
        let hash = self.name_hash(former.parent, &former.name);
        if self.by_name.get(&hash) == Some(&id) {
            self.by_name.remove(&hash);
        }
        Some(former)
    }

    fn name_hash(&self, parent: NodeId, name: &OsStr) -> u64 {
        self.hasher.hash_one((parent, name))
    }

    /// Where a file has no identity, one that has changed meanwhile may as well be another.
    fn likeness(&self, file: Option<FileId>, attributes: Attributes) -> u64 {
        let Attributes { kind, size, modified, .. } = attributes;
        let state = (kind as u8, size, modified.seconds, modified.nanoseconds);
        file.map_or_else(|| self.hasher.hash_one(state), |file| file.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::Timestamp;

    /// Finds a file of `size` that has no identity, and forgets it again.
    fn visit(numbers: &mut Numbers, name: &str, kind: Kind, size: u64) -> (NodeId, u32) {
        let attributes = Attributes { size, ..Attributes::blank(kind, Timestamp::default()) };
        let name = (NodeId::ROOT, name.into());
        let chosen =
            numbers.choose(&name, &Finding { file: None, inode: 0, attributes }, |_| false);
        numbers.note_forgotten(
            &Node::new(chosen, &Finding { file: None, inode: 0, attributes }),
            &name,
        );
        chosen
    }

    #[test]
    fn handle_returns_only_to_what_is_unchanged() {
        for kind in [Kind::File, Kind::Directory] {
            let mut numbers = Numbers::new();
            let [first, again, changed, restored] =
                [1, 1, 2, 1].map(|size| visit(&mut numbers, "name", kind, size));
            assert!(first == again && ![changed, restored].contains(&first));
            assert_eq!(changed.0 == first.0, kind == Kind::Directory);
        }
    }

    #[test]
    fn only_the_latest_names_are_remembered() {
        let mut numbers = Numbers::new();
        let ids: Vec<NodeId> = (0..=FORGOTTEN_LIMIT)
            .map(|name| visit(&mut numbers, &name.to_string(), Kind::File, 0).0)
            .collect();
        assert!(numbers.former_name(ids[0]).is_none() && numbers.former_name(ids[1]).is_some());
        assert_eq!(numbers.by_name.len(), FORGOTTEN_LIMIT);
    }
}
