//! From a node to its file on the source, by all the names that the kernel may know it by.

use std::ffi::OsStr;
use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix::errno::Errno;

use super::Writable;
use super::node::Node;
use super::numbers::Name;
use super::table::Target;
use crate::library::directory::{FileId, Version};
use crate::units::Kind;
use crate::volume::NodeId;

/// A node, found on the source.
pub(super) struct Located {
    pub node: Arc<Node>,
    pub file: Arc<File>,
    pub metadata: Metadata,
    /// `None` for a file that is open but has lost its last name.
    pub path: Option<PathBuf>,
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

pub(super) fn is_stale(error: &io::Error) -> bool {
    error.raw_os_error() == Some(libc::ESTALE)
}

/// `None` in place of an error that [`is_absence`].
pub(super) fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if is_absence(&error) => Ok(None),
        result => result.map(Some),
    }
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

    pub(super) fn locate_to_read(&self, id: NodeId) -> io::Result<Arc<File>> {
        self.locate_or_open(id, true).map(|(_, file)| file)
    }

    /// A change must not fall on a file that has left the name by which it may have been asked for.
    pub(super) fn locate_to_change(&self, id: NodeId) -> io::Result<(Arc<Node>, Arc<File>)> {
        self.locate_or_open(id, !self.table.with(|graph| graph.may_be_named(id)))
    }

    /// The kernel does not say when a request came by a descriptor, whose file may have been moved
    /// or deleted behind our back.
    fn locate_or_open(&self, id: NodeId, may_be_open: bool) -> io::Result<(Arc<Node>, Arc<File>)> {
        self.locate(id).map(|Located { node, file, .. }| (node, file)).or_else(|error| {
            let node = self.table.node(id)?;
            let file = node.open_file().filter(|_| is_stale(&error) && may_be_open).ok_or(error)?;
            Ok((node, file))
        })
    }

    /// Finds the node's file, and those of its names that lead elsewhere now.
    pub(super) fn follow_names(&self, id: NodeId) -> io::Result<(Option<Located>, Vec<Name>)> {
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
        if_present(self.root.locate(path).and_then(|file| file.metadata().map(|it| (file, it))))
    }

    pub(super) fn lose_names(&self, names: &[Name]) {
        names.iter().for_each(|name| self.table.with(|graph| graph.lose_name(name)));
    }

    pub(super) fn lose_all_names(&self, node: &Node) {
        self.lose_names(&self.table.with(|graph| Vec::from_iter(graph.names(node.id).cloned())));
    }

    /// Whether a file is the node's, and not another that has taken its name.
    pub(super) fn is_file_of(
        &self,
        node: &Node,
        file: Option<FileId>,
        metadata: &Metadata,
    ) -> bool {
        // Even a passing inode number stays as it is while the file is open.
        let open_inode = || Some(node.open_file()?.metadata().ok()?.ino());
        Kind::from_mode(metadata.mode()) == node.kind
            && file == node.file
            && node.held_version().is_none_or(|held| held == Version::of(&self.root, metadata))
            && (file.is_some() || open_inode().is_none_or(|inode| inode == metadata.ino()))
    }
}
