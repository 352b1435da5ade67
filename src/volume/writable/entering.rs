//! From a file on the source to its node, which the kernel is about to learn of.

use std::ffi::OsStr;
use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;

use super::Writable;
use super::locating::Located;
use super::node::{Finding, Node};
use super::numbers::Name;
use super::table::Table;
use crate::library::directory::{Version, attributes_of};
use crate::sys::beneath::locate;
use crate::units::{Attributes, Kind};
use crate::volume::NodeId;

/// A node that the kernel is about to learn of. It is let go again unless it is handed over.
pub struct Entered {
    table: Option<Arc<Table>>,
    pub(super) node: Arc<Node>,
    pub attributes: Attributes,
    /// Otherwise the kernel must look the name up at every use.
    pub is_name_remembered: bool,
}

impl Entered {
    /// For a node that the table has just counted a lookup of.
    pub(super) fn new(
        table: Arc<Table>,
        node: Arc<Node>,
        attributes: Attributes,
        is_name_remembered: bool,
    ) -> Self {
        Self { table: Some(table), node, attributes, is_name_remembered }
    }

    /// The kernel now holds the node, until it forgets it.
    pub fn hand_over(mut self) {
        self.table = None;
    }

    pub fn id(&self) -> NodeId {
        self.node.id
    }

    pub fn generation(&self) -> u32 {
        self.node.generation
    }
}

impl Drop for Entered {
    fn drop(&mut self) {
        self.table.iter().for_each(|table| table.release(self.node.id, 1));
    }
}

impl Writable {
    pub(super) fn enter_name(
        &self,
        directory: &Located,
        name: &OsStr,
    ) -> io::Result<(Entered, File)> {
        let file = locate(&directory.file, Path::new(name)).inspect_err(|error| {
            let path = directory.join(name);
            if error.kind() == io::ErrorKind::NotFound && self.confirmations.get(&path).is_some() {
                self.confirmations.void_tree(&path);
            }
        })?;
        Ok((self.enter((directory.node.id, name.to_owned()), &file)?, file))
    }

    /// Counts a lookup of what `find` knows to lie at `path`, without asking the source or waiting.
    /// `None` if the name has a node that is not `is_own`.
    pub(super) fn enter_known(
        &self,
        name: Name,
        path: &Path,
        find: impl FnOnce() -> Option<Finding>,
        is_own: impl FnOnce(&Node) -> bool,
    ) -> Option<Entered> {
        let _paths = self.table.try_lock_path(path)?;
        // The folder may have been moved before it was locked.
        self.table.with(|graph| graph.path(&name)).filter(|locked| locked == path)?;
        let (finding, known) = (&find()?, self.table.with(|graph| graph.child(&name)));
        if let Some(id) = known {
            is_own(&*self.table.node(id).ok()?).then_some(())?;
        }
        let (node, is_remembered) = self.table.enter(&name, finding, (known, known))?;
        let is_remembered = is_remembered && !self.retries.holds(node.id);
        Some(Entered::new(Arc::clone(&self.table), node, finding.attributes, is_remembered))
    }

    /// Finds or makes the node for `file`, which bears `name`.
    pub(super) fn enter(&self, name: Name, file: &File) -> io::Result<Entered> {
        let inquiry = self.confirmations.inquire();
        let metadata = file.metadata()?;
        let finding @ Finding { file: id, attributes, .. } =
            Finding::of(&self.root, file, &metadata);
        let (node, is_name_remembered) = loop {
            let (candidate, has_other_names) = self.table.with(|graph| {
                let candidate = graph.candidate(&name, id);
                let others = candidate.is_some_and(|id| graph.names(id).any(|own| *own != name));
                (candidate.and_then(|id| graph.node(id)), others)
            });
            // These may ask the source, so the table is free meanwhile.
            let known = candidate.as_ref().filter(|node| self.is_file_of(node, id, &metadata));
            if let Some(node) = known.filter(|node| has_other_names && node.kind != Kind::Directory)
                && let Some(_paths) = self.table.try_lock_paths(node.id)
                && let Ok((_, lost)) = self.follow_names(node.id)
            {
                self.lose_names(&lost);
            }
            let known = known
                .map(|node| node.id)
                .or_else(|| id.is_none().then(|| self.under_another_name(&name.1, &metadata))?);
            if let Some(entered) =
                self.table.enter(&name, &finding, (candidate.map(|node| node.id), known))
            {
                break entered;
            }
        };
        let is_name_remembered = is_name_remembered && !self.retries.holds(node.id);
        let mut entered =
            Entered::new(Arc::clone(&self.table), node, attributes, is_name_remembered);
        // The kernel takes the size from this answer, so the cache must agree with it.
        match entered.node.is_open().then(|| self.observe(&entered.node, file, false)) {
            Some(Ok(latest)) => entered.attributes = attributes_of(&latest),
            _ => self.note_seen(&entered.node, attributes),
        }
        if metadata.is_dir()
            && let Some(path) = self.table.with(|graph| graph.path(&name))
        {
            self.confirm_path(inquiry, &path, (file, &metadata));
        }
        Ok(entered)
    }

    /// Where inode numbers do not last, finds the node that the file already has under a hard link or
    /// another spelling. As two nodes, `cp` would copy the file onto itself and empty it.
    fn under_another_name(&self, name: &OsStr, metadata: &Metadata) -> Option<NodeId> {
        let id = self
            .table
            .with(|graph| graph.with_passing_inode(metadata.ino()))
            .filter(|_| metadata.is_file())?;
        let other = self.table.try_lock_paths(id).and_then(|_paths| self.locate_locked(id).ok())?;
        let fold = |name: &OsStr| name.to_string_lossy().to_lowercase();
        let is_respelt =
            other.path.as_deref().and_then(Path::file_name).map(fold) == Some(fold(name));
        let facts = |metadata: &Metadata| {
            (metadata.dev(), metadata.ino(), Version::of(&self.root, metadata))
        };
        ((is_respelt || metadata.nlink() > 1) && facts(&other.metadata) == facts(metadata))
            .then_some(id)
    }

    /// The source has given these attributes. If they are news, they are news to the shelf too.
    pub(super) fn note_seen(&self, node: &Node, attributes: Attributes) {
        if node.note_attributes(attributes) && !node.validity.lock().is_changed_here() {
            self.note_outside_change(node);
        }
    }

    pub(super) fn note_outside_change(&self, node: &Node) {
        self.forget_if_outdated(node);
        for path in self.table.paths(node.id) {
            match node.kind {
                Kind::Directory => self.tree.stale.mark(&path),
                _ => self.tree.stale.note_change(&path),
            }
        }
    }
}
