//! A directory that can change, through the mount or behind its back.
//!
//! Names and attributes always come from the source; only file data is cached. Every change goes to
//! the source first, under the credentials of whoever asked for it.

mod change;
mod comparison;
mod contents;
mod files;
mod locks;
mod metadata;
mod names;
mod node;
mod removal;
mod table;
mod upkeep;
mod watcher;

use std::ffi::OsString;
use std::fs::{File, Metadata};
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use nix::errno::Errno;
use parking_lot::{Mutex, RwLock};

pub use files::{OpenFile, Opened};
pub use locks::Lock;
pub use metadata::{NewAttributes, NewTime};
pub use names::{Entered, Listed, NewNode, OpenDirectory};

use super::{NodeId, VolumeOptions};
use crate::cache::Cache;
use crate::library::Medium;
use crate::library::directory::{Root, SourceTree, Version, attributes_of, recognise};
use crate::library::identity::Identity;
use crate::library::{Tree, Usage};
use crate::sys::workers::{Workers, spawn};
use node::Node;

const PROBE_THREADS: usize = 32;
const SURPLUS_BACKLOG: usize = 8192;

pub struct Writable {
    root: Arc<Root>,
    cache: Arc<Cache>,
    tree: Arc<SourceTree>,
    pub(super) medium: Arc<Medium>,
    table: Mutex<table::Table>,
    /// Held shared while a path is followed, and alone while a rename gives paths new meanings.
    renames: RwLock<()>,
    watcher: Arc<watcher::WriteWatcher>,
    upkeep: upkeep::Upkeep,
    /// Asks the source about open files, for callers who go on without an answer if need be.
    probes: Arc<Workers>,
    pub is_writable: bool,
    pub revalidate: Duration,
}

/// A node, found on the source.
struct Located {
    node: Arc<Node>,
    file: Arc<File>,
    metadata: Metadata,
    /// `None` for a file that is open but has lost its last name.
    path: Option<PathBuf>,
}

impl Writable {
    pub(super) fn open(
        root: Arc<Root>,
        options: &VolumeOptions,
        cache: Arc<Cache>,
    ) -> io::Result<Arc<Self>> {
        let (tree, top) = recognise(&root, false, &cache)?;
        let tree = Arc::new(tree);
        let metadata = root.directory()?.metadata()?;
        let settling_time = Version::of(&root, &metadata).clock_step;
        let volume = Arc::new(Self {
            medium: Arc::new(Medium {
                cache: Arc::clone(&cache),
                tree: tree.clone(),
                root: top,
                settling_time,
            }),
            table: Mutex::new(table::Table::new(Node::new(
                NodeId::ROOT,
                None,
                attributes_of(&metadata),
            ))),
            renames: RwLock::default(),
            watcher: Arc::default(),
            upkeep: upkeep::Upkeep::default(),
            probes: Workers::new("probe", PROBE_THREADS),
            is_writable: root.is_writable() && !options.read_only,
            revalidate: options.revalidate,
            root,
            cache,
            tree,
        });
        let (upkeep, idle, with_data) = (Arc::clone(&volume), Arc::clone(&volume), options.warm);
        spawn("upkeep", move || upkeep.keep());
        spawn("idle", move || idle.fill_in_idle_time(with_data));
        Ok(volume)
    }

    /// Delivers names, with their directories, that the kernel should forget to bound our memory.
    pub fn watch_surplus(&self) -> mpsc::Receiver<(NodeId, OsString)> {
        let (sender, receiver) = mpsc::sync_channel(SURPLUS_BACKLOG);
        self.table.lock().surplus = Some(sender);
        receiver
    }

    pub(super) fn catch_up(&self) {
        self.upkeep.catch_up();
    }

    pub(super) fn close(&self) {
        self.upkeep.close();
        self.table.lock().surplus = None;
    }

    pub fn usage(&self) -> io::Result<Usage> {
        self.root.usage()
    }

    fn identity(&self) -> &Identity {
        self.tree.identity()
    }

    fn locate(&self, id: NodeId) -> io::Result<Located> {
        let _paths = self.renames.read();
        self.locate_locked(id)
    }

    /// Tries each of the node's names, then a descriptor that is open on it. `ESTALE` makes the
    /// kernel look the path up again.
    fn locate_locked(&self, id: NodeId) -> io::Result<Located> {
        let (node, paths) = {
            let table = self.table.lock();
            (table.node(id)?, table.paths(id))
        };
        let is_nameless = paths.is_empty();
        for path in paths {
            match self.root.locate(&path).and_then(|file| Ok((file.metadata()?, file))) {
                Ok((metadata, file)) if node.is(&metadata) => {
                    return Ok(Located { node, file: Arc::new(file), metadata, path: Some(path) });
                }
                Err(error)
                    if !matches!(
                        error.raw_os_error(),
                        Some(libc::ENOENT | libc::ENOTDIR | libc::ELOOP)
                    ) =>
                {
                    return Err(error);
                }
                _ => {}
            }
        }
        self.root.check()?;
        match node.open_file().filter(|_| is_nameless) {
            Some(file) => Ok(Located { metadata: file.metadata()?, node, file, path: None }),
            None => Err(Errno::ESTALE.into()),
        }
    }

    /// The path under which the node's data is cached.
    fn path_of(&self, node: &Node) -> Option<PathBuf> {
        self.table.lock().paths(node.id).into_iter().next()
    }
}
