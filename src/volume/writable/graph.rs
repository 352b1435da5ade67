//! The nodes that the kernel knows, and the names that lead to them.
//!
//! Nodes hold no descriptors, so a tree of any size needs none: each request follows a path from
//! the source's root.
//!
//! When somebody else takes a name from a file while the kernel still trusts that name, a request
//! for the node may mean another file. The node is then *retired*: it serves only those who have
//! it open, and the file gets a new node at its next lookup.

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::hash::Hash;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use super::node::{Finding, Node};
use super::numbers::{Name, Numbers};
use crate::library::directory::FileId;
use crate::units::Kind;
use crate::volume::NodeId;

pub(super) const DEPTH_LIMIT: usize = 1 << 16;
const USUAL_DEPTH: usize = 8;
/// Each is checked at each request.
const REMEMBERED_NAMES: usize = 8;

struct Entry {
    node: Arc<Node>,
    /// Each with the time until which the kernel may trust it.
    names: Vec<(Name, Instant)>,
    /// The kernel's lookups, and our own holds.
    references: u64,
    children: usize,
    /// For a retired node: until when the kernel may trust one of its former names.
    retired: Option<Instant>,
    /// For a directory: until when the kernel may trust a name that somebody else has taken from it.
    vacated: Option<Instant>,
    /// The source's latest number for a node whose number does not last.
    passing_inode: Option<u64>,
}

pub(super) struct Graph {
    entries: HashMap<NodeId, Entry>,
    by_name: HashMap<Name, NodeId>,
    by_file: HashMap<FileId, NodeId>,
    /// Only a hint, since the number may be another file's by now.
    by_passing_inode: HashMap<u64, NodeId>,
    pub numbers: Numbers,
    /// For a kernel that remembers no names. An open file is then not retired if its identity lasts,
    /// since a second node for it would have a cache of its own.
    pub spares_open_files: bool,
}

impl Entry {
    fn new(node: Arc<Node>) -> Self {
        Self {
            node,
            names: Vec::new(),
            references: 0,
            children: 0,
            retired: None,
            vacated: None,
            passing_inode: None,
        }
    }

    fn trusted_until(&self) -> Option<Instant> {
        self.names.iter().map(|(_, until)| *until).chain(self.retired).chain(self.vacated).max()
    }
}

impl Graph {
    pub fn new(root: Arc<Node>) -> Self {
        Self {
            entries: HashMap::from([(NodeId::ROOT, Entry::new(root))]),
            by_name: HashMap::new(),
            by_file: HashMap::new(),
            by_passing_inode: HashMap::new(),
            numbers: Numbers::new(),
            spares_open_files: false,
        }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn node(&self, id: NodeId) -> Option<Arc<Node>> {
        Some(Arc::clone(&self.entries.get(&id)?.node))
    }

    /// Unless it is retired.
    pub fn usable_node(&self, id: NodeId) -> Option<Arc<Node>> {
        self.entries
            .get(&id)
            .filter(|entry| entry.retired.is_none())
            .map(|entry| Arc::clone(&entry.node))
    }

    /// Whether a request for the node may have come by a name, rather than by a descriptor.
    pub fn may_be_named(&self, id: NodeId) -> bool {
        self.entries
            .get(&id)
            .and_then(Entry::trusted_until)
            .is_some_and(|until| until > Instant::now())
    }

    pub fn child(&self, name: &Name) -> Option<NodeId> {
        self.by_name.get(name).copied()
    }

    pub fn with_file(&self, file: FileId) -> Option<NodeId> {
        self.by_file.get(&file).copied()
    }

    /// The node that a file found under `name` probably has.
    pub fn candidate(&self, name: &Name, file: Option<FileId>) -> Option<NodeId> {
        let is_same =
            |id: &NodeId| self.entries.get(id).is_some_and(|entry| entry.node.file == file);
        match file {
            Some(file) => self.child(name).filter(is_same).or_else(|| self.with_file(file)),
            None => self.child(name),
        }
    }

    /// Whether the node can stand for its file under `name` too. A directory has one name, and can
    /// change it only if the kernel will not reach its new place by the old one: not while that is
    /// trusted, and not in another parent, to which the kernel cannot always move it.
    pub fn can_take(&self, id: NodeId, name: &Name) -> bool {
        let is_directory =
            self.entries.get(&id).is_some_and(|entry| entry.node.kind == Kind::Directory);
        !is_directory
            || self.child(name) == Some(id)
            || !self.may_be_named(id) && self.names(id).all(|own| own.0 == name.0)
    }

    pub fn with_passing_inode(&self, inode: u64) -> Option<NodeId> {
        self.by_passing_inode.get(&inode).copied()
    }

    pub fn names(&self, id: NodeId) -> impl Iterator<Item = &Name> {
        self.entries.get(&id).into_iter().flat_map(|entry| &entry.names).map(|(name, _)| name)
    }

    pub fn paths(&self, id: NodeId) -> Vec<PathBuf> {
        let root = (id == NodeId::ROOT).then(PathBuf::new);
        root.into_iter().chain(self.names(id).filter_map(|name| self.path(name))).collect()
    }

    /// `None` if a folder on the way has lost its name.
    pub fn path<'a>(&'a self, mut name: &'a Name) -> Option<PathBuf> {
        let mut components = Vec::with_capacity(USUAL_DEPTH);
        components.push(&name.1);
        while name.0 != NodeId::ROOT {
            name = self.names(name.0).next().filter(|_| components.len() < DEPTH_LIMIT)?;
            components.push(&name.1);
        }
        let mut path = PathBuf::with_capacity(components.iter().map(|it| it.len() + 1).sum());
        path.extend(components.into_iter().rev());
        Some(path)
    }

    /// The files beneath a folder, with their paths from it.
    pub fn files_beneath(&self, folder: NodeId) -> Vec<(PathBuf, Arc<Node>)> {
        let has_children = self.entries.get(&folder).is_some_and(|entry| entry.children > 0);
        let Some(top) = self.paths(folder).pop().filter(|_| has_children) else {
            return Vec::new();
        };
        let beneath = |(name, id): (&Name, &NodeId)| {
            let node = self.node(*id).filter(|node| node.kind == Kind::File)?;
            Some((self.path(name)?.strip_prefix(&top).ok()?.to_owned(), node))
        };
        self.by_name.iter().filter_map(beneath).collect()
    }

    pub fn names_in(&self, folder: NodeId) -> Vec<OsString> {
        self.by_name.keys().filter(|name| name.0 == folder).map(|name| name.1.clone()).collect()
    }

    pub fn add(&mut self, name: &Name, finding @ &Finding { file, .. }: &Finding) -> Arc<Node> {
        let number = self.numbers.choose(name, finding, |id| self.entries.contains_key(&id));
        let node = Node::new(number, finding);
        self.entries.insert(node.id, Entry::new(Arc::clone(&node)));
        self.by_file.extend(file.map(|file| (file, node.id)));
        node
    }

    pub fn note_inode(&mut self, id: NodeId, inode: u64) {
        if let Some(entry) = self.entries.get_mut(&id).filter(|entry| entry.node.file.is_none()) {
            let former = entry.passing_inode.replace(inode);
            remove_if_own(&mut self.by_passing_inode, former, id);
            self.by_passing_inode.insert(inode, id);
        }
    }

    /// Makes `name` lead to `id`. False if the kernel must look it up at every use, as it must all but
    /// one of a file's names: it would skip a rename between two that it takes for hard links.
    pub fn name(&mut self, id: NodeId, name: &Name, trusted_until: Instant) -> bool {
        if self.child(name) != Some(id) {
            self.lose_name(name);
        }
        let Some(entry) = self.entries.get_mut(&id) else { return false };
        if let Some((_, until)) = entry.names.iter_mut().find(|(own, _)| own == name) {
            *until = trusted_until;
            return entry.names.len() == 1;
        } else if entry.names.len() >= REMEMBERED_NAMES || entry.retired.is_some() {
            return false;
        }
        // The kernel keeps one name for a directory, and moves it.
        let former = entry.names.first().filter(|_| entry.node.kind == Kind::Directory).cloned();
        let is_only_name = entry.names.is_empty() || former.is_some();
        entry.names.reserve_exact(1);
        entry.names.push((name.clone(), trusted_until));
        self.by_name.insert(name.clone(), id);
        self.entries.entry(name.0).and_modify(|parent| parent.children += 1);
        former.inspect(|(former, _)| _ = self.unname(former));
        is_only_name
    }

    /// We have renamed `from`, and the kernel does the same with what it remembers.
    pub fn rename(&mut self, from: &Name, to: &Name, is_exchange: bool) {
        [from.0, to.0].into_iter().for_each(|parent| self.hold(parent));
        let (moved, displaced) = (self.unname(from), self.unname(to).filter(|_| is_exchange));
        for (taken, name) in [(moved, to), (displaced, from)] {
            taken.inspect(|(id, until)| _ = self.name(*id, name, *until));
        }
        [from.0, to.0].into_iter().for_each(|parent| self.release(parent, 1));
    }

    /// Takes a name away with the kernel's knowledge. Gives its node, and how long it was trusted.
    pub fn unname(&mut self, name: &Name) -> Option<(NodeId, Instant)> {
        let id = self.by_name.remove(name)?;
        let (_, until) =
            self.entries.get_mut(&id)?.names.extract_if(.., |(own, _)| own == name).next()?;
        self.entries.entry(name.0).and_modify(|parent| parent.children -= 1);
        self.release(name.0, 0);
        Some((id, until))
    }

    /// For a kernel that remembers no names.
    pub fn unname_all(&mut self, id: NodeId) {
        Vec::from_iter(self.names(id).cloned()).iter().for_each(|name| _ = self.unname(name));
    }

    /// Somebody else has taken the name away.
    pub fn lose_name(&mut self, name: &Name) {
        let Some((id, until)) = self.unname(name).filter(|(_, until)| *until > Instant::now())
        else {
            return;
        };
        let Some(entry) = self.entries.get_mut(&id) else { return };
        if entry.node.kind == Kind::Directory {
            entry.vacated = Some(until);
        } else if !(self.spares_open_files && entry.node.file.is_some() && entry.node.is_open()) {
            entry.retired = entry.trusted_until().max(Some(until));
            let (file, names) = (entry.node.file, entry.names.clone());
            remove_if_own(&mut self.by_file, file, id);
            names.iter().for_each(|(name, _)| _ = self.unname(name));
        }
    }

    pub fn hold(&mut self, id: NodeId) {
        self.entries.entry(id).and_modify(|entry| entry.references += 1);
    }

    /// A node goes once nothing refers to it and no name lies in it.
    pub fn release(&mut self, id: NodeId, count: u64) {
        self.entries
            .entry(id)
            .and_modify(|entry| entry.references = entry.references.saturating_sub(count));
        let (mut next, mut pending) = (Some(id), Vec::new());
        while let Some(id) = next.take().or_else(|| pending.pop()) {
            let is_unused = |entry: &Entry| entry.references == 0 && entry.children == 0;
            if id != NodeId::ROOT
                && self.entries.get(&id).is_some_and(is_unused)
                && let Some(entry) = self.entries.remove(&id)
            {
                remove_if_own(&mut self.by_file, entry.node.file, id);
                remove_if_own(&mut self.by_passing_inode, entry.passing_inode, id);
                entry.names.first().inspect(|it| self.numbers.note_forgotten(&entry.node, &it.0));
                for (name, _) in entry.names {
                    self.by_name.remove(&name);
                    self.entries.entry(name.0).and_modify(|parent| parent.children -= 1);
                    pending.push(name.0);
                }
            }
        }
    }

    /// The names of the `count` nodes that were looked up longest ago, of those that are not open,
    /// not `spared`, and hold no other.
    pub fn oldest_names(&self, count: usize, spared: &HashSet<u64>) -> Vec<Name> {
        let is_spare = |entry: &&Entry| {
            entry.children == 0 && !entry.names.is_empty() && !spared.contains(&entry.node.id.0)
        };
        let mut aged: Vec<_> = self
            .entries
            .values()
            .filter(is_spare)
            .map(|entry| (entry.trusted_until(), entry))
            .collect();
        aged.sort_unstable_by_key(|(until, _)| *until);
        let closed = aged.iter().map(|(_, entry)| entry).filter(|entry| !entry.node.is_open());
        closed.take(count).flat_map(|entry| &entry.names).map(|(name, _)| name.clone()).collect()
    }
}

/// The key may have passed to another node since.
fn remove_if_own<K: Hash + Eq>(index: &mut HashMap<K, NodeId>, key: Option<K>, id: NodeId) {
    if let Some(key) = key.filter(|key| index.get(key) == Some(&id)) {
        index.remove(&key);
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::units::{Attributes, Timestamp};

    const HOUR: Duration = Duration::from_secs(3600);

    fn enter(graph: &mut Graph, name: Name, inode: u64, kind: Kind, trust: Duration) -> NodeId {
        let attributes = Attributes::blank(kind, Timestamp::default());
        let id = graph.add(&name, &Finding { file: Some(FileId(inode)), inode, attributes }).id;
        graph.hold(id);
        graph.name(id, &name, Instant::now() + trust);
        id
    }

    /// Holds `a/f`, whose name the kernel trusts for so long.
    fn graph_with_file(trust: Duration) -> (Graph, NodeId, NodeId) {
        let attributes = Attributes::blank(Kind::Directory, Timestamp::default());
        let root = Node::new((NodeId::ROOT, 0), &Finding { file: None, inode: 0, attributes });
        let mut graph = Graph::new(root);
        let folder = enter(&mut graph, (NodeId::ROOT, "a".into()), 20, Kind::Directory, trust);
        let file = enter(&mut graph, (folder, "f".into()), 21, Kind::File, trust);
        (graph, folder, file)
    }

    #[test]
    fn renamed_directory_takes_its_files_along() {
        let (mut graph, _, file) = graph_with_file(HOUR);
        graph.rename(&(NodeId::ROOT, "a".into()), &(NodeId::ROOT, "b".into()), false);
        assert_eq!(graph.paths(file), [PathBuf::from("b/f")]);
        assert_eq!(graph.child(&(NodeId::ROOT, "a".into())), None);
    }

    #[test]
    fn forgotten_directory_stays_until_its_last_file_goes() {
        let (mut graph, folder, file) = graph_with_file(HOUR);
        graph.release(folder, 1);
        assert_eq!(graph.paths(file), [PathBuf::from("a/f")]);
        graph.release(file, 1);
        assert_eq!((graph.len(), graph.by_name.len(), graph.by_file.len()), (1, 0, 0));
    }

    #[test]
    fn oldest_files_and_empty_folders_are_given_up_first() {
        let (mut graph, folder, _) = graph_with_file(HOUR);
        for (inode, name) in [(22, "spared"), (23, "empty"), (24, "newest")] {
            enter(&mut graph, (folder, name.into()), inode, Kind::Directory, HOUR * inode as u32);
        }
        assert_eq!(
            graph.oldest_names(2, &[22].into()),
            [(folder, "f".into()), (folder, "empty".into())]
        );
    }

    #[test]
    fn reused_inode_number_gets_a_node_of_its_own() {
        let (mut graph, folder, file) = graph_with_file(HOUR);
        let attributes = Attributes::blank(Kind::File, Timestamp::default());
        let other = Finding { file: Some(FileId(99)), inode: 21, attributes };
        assert_ne!(graph.add(&(folder, "g".into()), &other).id, file);
    }

    #[test]
    fn directory_takes_a_new_name_only_once_the_kernel_has_stopped_trusting_the_old() {
        for (trust, is_free) in [(HOUR, false), (Duration::ZERO, true)] {
            let (mut graph, folder, _) = graph_with_file(trust);
            let [old, new] = ["a", "b"].map(|name| (NodeId::ROOT, name.into()));
            assert_eq!([&old, &new].map(|name| graph.can_take(folder, name)), [true, is_free]);
            graph.lose_name(&old);
            assert_eq!(graph.can_take(folder, &new), is_free);
        }
    }

    #[test]
    fn node_is_retired_only_if_the_kernel_may_still_use_the_lost_name() {
        for (trust, stays) in [(HOUR, false), (Duration::ZERO, true)] {
            let (mut graph, folder, file) = graph_with_file(trust);
            graph.name(file, &(folder, "link".into()), Instant::now());
            graph.lose_name(&(folder, "f".into()));
            assert_eq!(
                (graph.with_file(FileId(21)).is_some(), graph.paths(file).len()),
                (stays, stays.into())
            );
        }
    }
}
