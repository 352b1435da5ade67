//! From a node to its file on the source, and from a file on the source to its node.

use std::ffi::OsStr;
use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix::errno::Errno;

use super::Writable;
use super::node::{Finding, Node};
use super::numbers::Name;
use super::table::{Table, Target};
use crate::library::directory::{FileId, Version, attributes_of};
use crate::sys::beneath::locate;
use crate::units::{Attributes, Kind};
use crate::volume::NodeId;

/// A node, found on the source.
pub(super) struct Located {
    pub node: Arc<Node>,
    pub file: Arc<File>,
    pub metadata: Metadata,
    /// `None` for a file that is open but has lost its last name.
    pub path: Option<PathBuf>,
}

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

impl Located {
    /// The path of `name` in this directory.
    pub fn join(&self, name: &OsStr) -> PathBuf {
        self.path.as_deref().unwrap_or(Path::new("")).join(name)
    }
}

/// Whether the error says that a path leads nowhere.
pub(super) fn is_absence(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::ENOENT | libc::ENOTDIR | libc::ELOOP))
}

impl Writable {
    pub(super) fn locate(&self, id: NodeId) -> io::Result<Located> {
        let _paths = self.table.lock_paths(&[Target::Node(id)], false);
        self.locate_locked(id)
    }

    /// `ESTALE` makes the kernel look the path up again.
    pub(super) fn locate_locked(&self, id: NodeId) -> io::Result<Located> {
        // The same path may lead to a file of the next medium.
        let stale_if_left = |error| if self.root.has_left() { Errno::ESTALE.into() } else { error };
        let (found, lost) = self.follow_names(id).map_err(stale_if_left)?;
        if found.is_some() {
            self.lose_names(&lost);
        }
        let node = self.table.with(|graph| graph.usable_node(id)).ok_or(Errno::ESTALE)?;
        match (found, node.open_file().filter(|_| lost.is_empty())) {
            (Some(found), _) => Ok(found),
            (None, Some(file)) => {
                Ok(Located { metadata: file.metadata()?, node, file, path: None })
            }
            (None, None) => Err(Errno::ESTALE.into()),
        }
    }

    /// Finds the node's file, and those of its names that lead elsewhere now.
    fn follow_names(&self, id: NodeId) -> io::Result<(Option<Located>, Vec<Name>)> {
        let node = self.table.node(id)?;
        if id == NodeId::ROOT {
            let file = self.root.directory()?;
            let root =
                Located { metadata: file.metadata()?, node, file, path: Some(PathBuf::new()) };
            return Ok((Some(root), Vec::new()));
        }
        let ways: Vec<_> = self
            .table
            .with(|graph| graph.names(id).map(|name| (name.clone(), graph.path(name))).collect());
        let (mut found, mut lost) = (None::<Located>, Vec::new());
        for (name, path) in ways {
            let reached = path.as_deref().map(|path| self.reach(path)).transpose()?.flatten();
            let is_own = |(file, metadata): &(File, Metadata)| {
                self.is_file_of(&node, FileId::of(&self.root, file, metadata), metadata)
                    && found.as_ref().is_none_or(|first| first.metadata.ino() == metadata.ino())
            };
            match reached.filter(is_own) {
                Some((file, metadata)) => {
                    found.get_or_insert_with(|| Located {
                        node: Arc::clone(&node),
                        file: Arc::new(file),
                        metadata,
                        path,
                    });
                }
                None => {
                    if let Some(path) = path {
                        self.tree.stale.note_change(&path);
                        self.confirmations.void_tree(&path);
                    }
                    lost.push(name);
                }
            }
        }
        if !lost.is_empty() {
            self.root.check()?;
        }
        Ok((found, lost))
    }

    /// `None` if there is nothing at `path`.
    pub(super) fn reach(&self, path: &Path) -> io::Result<Option<(File, Metadata)>> {
        match self.root.locate(path).and_then(|file| Ok((file.metadata()?, file))) {
            Ok((metadata, file)) => Ok(Some((file, metadata))),
            Err(error) if is_absence(&error) => Ok(None),
            Err(error) => Err(error),
        }
    }

    pub(super) fn lose_names(&self, names: &[Name]) {
        names.iter().for_each(|name| self.table.with(|graph| graph.lose_name(name)));
    }

    pub(super) fn lose_all_names(&self, node: &Node) {
        self.lose_names(&self.table.with(|graph| Vec::from_iter(graph.names(node.id).cloned())));
    }

    /// Whether a file is the node's, and not another that has taken its name.
    fn is_file_of(&self, node: &Node, file: Option<FileId>, metadata: &Metadata) -> bool {
        // Even a passing inode number stays as it is while the file is open.
        let open_inode = || Some(node.open_file()?.metadata().ok()?.ino());
        Kind::from_mode(metadata.mode()) == node.kind
            && file == node.file
            && node.held_version().is_none_or(|held| held == Version::of(&self.root, metadata))
            && (file.is_some() || open_inode().is_none_or(|inode| inode == metadata.ino()))
    }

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
        let (id, attributes) = (FileId::of(&self.root, file, &metadata), attributes_of(&metadata));
        let finding = Finding { file: id, inode: metadata.ino(), attributes };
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
