//! The nodes that the kernel knows, and the names that lead to them.
//!
//! Nodes hold no descriptors, so a tree of any size needs none: each request follows a path from
//! the source's root.

use std::collections::{HashMap, VecDeque};
use std::ffi::{OsStr, OsString};
use std::io;
use std::path::PathBuf;
use std::sync::mpsc::SyncSender;
use std::sync::{Arc, Weak};

use nix::errno::Errno;

use super::node::Node;
use crate::units::{Attributes, Kind};
use crate::volume::NodeId;

/// Far above most sources' own inode numbers, yet within 32 bits.
const FIRST_MADE_UP_ID: u64 = 0xC000_0000;
const DEPTH_LIMIT: usize = 1 << 16;
/// A file with very many links is reached through its latest few.
const NAMES_TRIED: usize = 8;

/// The kernel forgets nodes only when memory runs short. Beyond this many, about 15 MiB, it is asked
/// to forget the oldest files.
const NODE_LIMIT: usize = 20_000;

pub type Name = (NodeId, OsString);

struct Entry {
    node: Arc<Node>,
    /// The latest comes last.
    names: Vec<Name>,
    /// The kernel's lookups, names beneath this node, and other holds.
    references: u64,
    /// The source's latest number for a node whose number does not last.
    passing_inode: Option<u64>,
}

pub(super) struct Table {
    entries: HashMap<NodeId, Entry>,
    by_name: HashMap<Name, NodeId>,
    by_inode: HashMap<u64, NodeId>,
    /// Only a hint, since the number may be another file's by now.
    by_passing_inode: HashMap<u64, NodeId>,
    next_id: u64,
    /// Files and symlinks, oldest first.
    sheddable: VecDeque<Weak<Node>>,
    /// Takes the names that the kernel should forget.
    pub surplus: Option<SyncSender<Name>>,
}

impl Table {
    pub fn new(root: Arc<Node>) -> Self {
        let entries = HashMap::from([(
            NodeId::ROOT,
            Entry { node: root, names: Vec::new(), references: 1, passing_inode: None },
        )]);
        Self {
            entries,
            by_name: HashMap::new(),
            by_inode: HashMap::new(),
            by_passing_inode: HashMap::new(),
            next_id: FIRST_MADE_UP_ID,
            sheddable: VecDeque::new(),
            surplus: None,
        }
    }

    pub fn node(&self, id: NodeId) -> io::Result<Arc<Node>> {
        Ok(Arc::clone(&self.entries.get(&id).ok_or(Errno::ESTALE)?.node))
    }

    pub fn child(&self, parent: NodeId, name: &OsStr) -> Option<Arc<Node>> {
        self.node(*self.by_name.get(&(parent, name.to_owned()))?).ok()
    }

    pub fn children(&self, parent: NodeId) -> Vec<OsString> {
        self.by_name
            .keys()
            .filter(|(other, _)| *other == parent)
            .map(|(_, name)| name.clone())
            .collect()
    }

    pub fn parent(&self, id: NodeId) -> Option<NodeId> {
        Some(self.entries.get(&id)?.names.last()?.0)
    }

    pub fn with_inode(&self, inode: u64) -> Option<Arc<Node>> {
        self.node(*self.by_inode.get(&inode)?).ok()
    }

    pub fn with_passing_inode(&self, inode: u64) -> Option<NodeId> {
        self.by_passing_inode.get(&inode).copied()
    }

    pub fn note_passing_inode(&mut self, node: &Node, inode: u64) {
        if let Some(entry) = self.entries.get_mut(&node.id).filter(|_| node.inode.is_none()) {
            let former = entry.passing_inode.replace(inode);
            self.drop_passing_inode(node.id, former);
            self.by_passing_inode.insert(inode, node.id);
        }
    }

    fn drop_passing_inode(&mut self, id: NodeId, inode: Option<u64>) {
        if let Some(inode) = inode.filter(|inode| self.by_passing_inode.get(inode) == Some(&id)) {
            self.by_passing_inode.remove(&inode);
        }
    }

    /// The paths that should lead to `id`, the likeliest first.
    pub fn paths(&self, id: NodeId) -> Vec<PathBuf> {
        if id == NodeId::ROOT {
            return vec![PathBuf::new()];
        }
        let names = self
            .entries
            .get(&id)
            .into_iter()
            .flat_map(|entry| entry.names.iter().rev().take(NAMES_TRIED));
        names.filter_map(|name| self.path_through(name)).collect()
    }

    fn path_through<'a>(&'a self, mut name: &'a Name) -> Option<PathBuf> {
        let mut components = vec![&name.1];
        while name.0 != NodeId::ROOT {
            name = self
                .entries
                .get(&name.0)?
                .names
                .last()
                .filter(|_| components.len() < DEPTH_LIMIT)?;
            components.push(&name.1);
        }
        Some(components.into_iter().rev().collect())
    }

    /// Counts a lookup of `name`, which leads to `known` or else to a new node.
    pub fn enter(
        &mut self,
        name: Name,
        known: Option<Arc<Node>>,
        inode: Option<u64>,
        attributes: Attributes,
    ) -> Arc<Node> {
        let node = known
            .filter(|node| {
                self.entries.get(&node.id).is_some_and(|entry| Arc::ptr_eq(&entry.node, node))
            })
            .unwrap_or_else(|| {
                let node = Node::new(self.free_id(inode), inode, attributes);
                self.entries.insert(
                    node.id,
                    Entry {
                        node: Arc::clone(&node),
                        names: Vec::new(),
                        references: 0,
                        passing_inode: None,
                    },
                );
                self.by_inode.extend(inode.map(|inode| (inode, node.id)));
                if matches!(node.kind, Kind::File | Kind::Symlink) {
                    self.shed();
                    self.sheddable.push_back(Arc::downgrade(&node));
                }
                node
            });
        self.hold(node.id);
        self.name(node.id, name);
        node
    }

    /// Looks at two old nodes for each new one, so that the queue cannot outgrow the limit.
    fn shed(&mut self) {
        for _ in 0..2 {
            if self.sheddable.len() < NODE_LIMIT {
                return;
            }
            let Some(node) = self.sheddable.pop_front().and_then(|node| node.upgrade()) else {
                continue;
            };
            let names = self.entries.get(&node.id).map_or(&[][..], |entry| &entry.names);
            let offer = |name: &Name| {
                self.surplus.as_ref().is_some_and(|surplus| surplus.try_send(name.clone()).is_ok())
            };
            if self.entries.len() < NODE_LIMIT || node.is_open() || !names.iter().all(offer) {
                self.sheddable.push_back(Arc::downgrade(&node));
            }
        }
    }

    /// The source's own number, if that is free, so that programs see the same one every time.
    fn free_id(&mut self, inode: Option<u64>) -> NodeId {
        let is_free = |id: &u64| *id > NodeId::ROOT.0 && !self.entries.contains_key(&NodeId(*id));
        NodeId(inode.filter(is_free).unwrap_or_else(|| {
            while !is_free(&self.next_id) {
                self.next_id += 1;
            }
            self.next_id += 1;
            self.next_id - 1
        }))
    }

    /// Makes `name` lead to `id`, and to nothing else.
    pub fn name(&mut self, id: NodeId, name: Name) {
        if self.by_name.get(&name) == Some(&id) {
            return;
        }
        self.hold(name.0);
        self.unname(&name);
        let Some(entry) = self.entries.get_mut(&id) else { return self.release(name.0, 1) };
        let former = entry.names.last().filter(|_| entry.node.kind == Kind::Directory).cloned();
        entry.names.push(name.clone());
        self.by_name.insert(name, id);
        if let Some(former) = former {
            self.unname(&former);
        }
    }

    pub fn unname(&mut self, name: &Name) {
        if let Some(entry) = self.by_name.remove(name).and_then(|id| self.entries.get_mut(&id)) {
            entry.names.retain(|other| other != name);
            self.release(name.0, 1);
        }
    }

    /// The node's file is deleted, and its inode number may come back as another's.
    pub fn retire_inode(&mut self, node: &Node) {
        if let Some(inode) = node.inode.filter(|inode| self.by_inode.get(inode) == Some(&node.id)) {
            self.by_inode.remove(&inode);
        }
    }

    pub fn hold(&mut self, id: NodeId) {
        if let Some(entry) = self.entries.get_mut(&id) {
            entry.references += 1;
        }
    }

    pub fn release(&mut self, id: NodeId, count: u64) {
        let mut pending = vec![(id, count)];
        while let Some((id, count)) = pending.pop() {
            let Some(entry) = self.entries.get_mut(&id).filter(|_| id != NodeId::ROOT) else {
                continue;
            };
            entry.references = entry.references.saturating_sub(count);
            if entry.references == 0
                && let Some(entry) = self.entries.remove(&id)
            {
                self.retire_inode(&entry.node);
                self.drop_passing_inode(id, entry.passing_inode);
                for name in entry.names {
                    self.by_name.remove(&name);
                    pending.push((name.0, 1));
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::Timestamp;

    fn attributes(kind: Kind) -> Attributes {
        Attributes::blank(kind, Timestamp::default())
    }

    fn table_with_file() -> (Table, NodeId, NodeId) {
        let mut table = Table::new(Node::new(NodeId::ROOT, None, attributes(Kind::Directory)));
        let folder =
            table.enter((NodeId::ROOT, "a".into()), None, Some(20), attributes(Kind::Directory)).id;
        let file = table.enter((folder, "f".into()), None, Some(21), attributes(Kind::File)).id;
        (table, folder, file)
    }

    #[test]
    fn renamed_directory_takes_its_files_along() {
        let (mut table, folder, file) = table_with_file();
        table.name(folder, (NodeId::ROOT, "b".into()));
        assert_eq!(table.paths(file), [PathBuf::from("b/f")]);
        assert!(table.child(NodeId::ROOT, OsStr::new("a")).is_none());
    }

    #[test]
    fn forgotten_directory_stays_until_its_last_file_goes() {
        let (mut table, folder, file) = table_with_file();
        table.release(folder, 1);
        assert_eq!(table.paths(file), [PathBuf::from("a/f")]);
        table.release(file, 1);
        assert_eq!((table.entries.len(), table.by_name.len(), table.by_inode.len()), (1, 0, 0));
    }

    #[test]
    fn oldest_files_are_given_up_beyond_the_limit() {
        let (mut table, folder, _) = table_with_file();
        let (surplus, given_up) = std::sync::mpsc::sync_channel(10);
        table.surplus = Some(surplus);
        for number in 0..=NODE_LIMIT {
            table.enter((folder, number.to_string().into()), None, None, attributes(Kind::File));
        }
        assert_eq!(
            given_up.try_iter().collect::<Vec<_>>(),
            [(folder, "f".into()), (folder, "0".into())]
        );
    }

    #[test]
    fn reused_inode_number_gets_a_node_of_its_own() {
        let (mut table, folder, file) = table_with_file();
        table.retire_inode(&table.node(file).unwrap());
        assert_ne!(
            table.enter((folder, "g".into()), None, Some(21), attributes(Kind::File)).id,
            file
        );
    }
}
