//! The graph of nodes as requests share it: locks on its paths, and a bound on its size.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use parking_lot::{Condvar, Mutex};

use super::graph::Graph;
use super::node::{Finding, Node};
use super::numbers::Name;
use super::path_locks::{LockRequest, PathLocks};
use crate::library::directory::FileId;
use crate::sys::wakeup::Wakeup;
use crate::volume::NodeId;

/// The kernel forgets nodes only when memory runs short. Beyond this many, about 15 MiB, it is asked
/// to forget the oldest.
const NODE_LIMIT: usize = 20_000;
const SURPLUS_BATCH: usize = 2048;
/// How long a request that the kernel made on the strength of a name may take to reach us.
const REQUEST_DELAY: Duration = Duration::from_secs(1);

pub(super) struct Table {
    /// Woken when there are too many nodes.
    pub surplus: Wakeup,
    state: Mutex<State>,
    unlocked: Condvar,
    /// How long the kernel may use a name without asking again.
    name_lifetime: Duration,
}

struct State {
    graph: Graph,
    locks: PathLocks,
    /// The fewest nodes that there have been since the kernel was last asked to forget some.
    low_mark: usize,
}

/// What a request needs to stay in place.
#[derive(Clone, Copy)]
pub(super) enum Target<'a> {
    Node(NodeId),
    Name(NodeId, &'a OsStr),
}

pub(super) struct PathLock(Arc<Table>, u64);

impl Drop for PathLock {
    fn drop(&mut self) {
        self.0.state.lock().locks.remove(self.1);
        self.0.unlocked.notify_all();
    }
}

impl Table {
    pub fn new(root: Arc<Node>, revalidate: Duration) -> Arc<Self> {
        let state = State { graph: Graph::new(root), locks: PathLocks::default(), low_mark: 0 };
        Arc::new(Self {
            surplus: Wakeup::default(),
            state: Mutex::new(state),
            unlocked: Condvar::new(),
            name_lifetime: revalidate + REQUEST_DELAY,
        })
    }

    /// With `is_exclusive`, nobody else follows these paths meanwhile.
    pub fn lock_paths(self: &Arc<Self>, targets: &[Target], is_exclusive: bool) -> PathLock {
        let mut state = self.state.lock();
        let number = loop {
            match state.add_lock(targets, is_exclusive) {
                Some(number) => break number,
                None => self.unlocked.wait(&mut state),
            }
        };
        self.unlocked.wait_while(&mut state, |state| !state.locks.is_alone(number));
        PathLock(Arc::clone(self), number)
    }

    /// For a request that holds other paths already, and so must not wait.
    pub fn try_lock_paths(self: &Arc<Self>, id: NodeId) -> Option<PathLock> {
        let number = self.state.lock().add_lock(&[Target::Node(id)], false)?;
        Some(PathLock(Arc::clone(self), number))
    }

    /// For work that nobody has asked for, on a path that need not have a node.
    pub fn try_lock_path(self: &Arc<Self>, path: &Path) -> Option<PathLock> {
        let request = LockRequest { paths: vec![path.to_owned()], is_exclusive: false };
        let number = self.state.lock().locks.add(request)?;
        Some(PathLock(Arc::clone(self), number))
    }

    pub fn node(&self, id: NodeId) -> io::Result<Arc<Node>> {
        Ok(self.state.lock().graph.node(id).ok_or(Errno::ESTALE)?)
    }

    /// By its identity if it has one, otherwise by its path.
    pub fn find(&self, path: &Path, file: Option<FileId>) -> Option<Arc<Node>> {
        let graph = &self.state.lock().graph;
        let by_path = || {
            path.iter()
                .try_fold(NodeId::ROOT, |parent, name| graph.child(&(parent, name.to_owned())))
        };
        graph.node(file.map_or_else(by_path, |file| graph.with_file(file))?)
    }

    pub fn paths(&self, id: NodeId) -> Vec<PathBuf> {
        self.state.lock().graph.paths(id)
    }

    /// The latest, if it has several.
    pub fn path(&self, id: NodeId) -> Option<PathBuf> {
        self.paths(id).pop()
    }

    pub fn parent(&self, id: NodeId) -> Option<NodeId> {
        Some(self.state.lock().graph.names(id).next()?.0)
    }

    /// For questions and changes that need no more than the graph.
    pub fn with<T>(&self, work: impl FnOnce(&mut Graph) -> T) -> T {
        work(&mut self.state.lock().graph)
    }

    /// Counts a lookup of `name`, which leads to `known` or else to a new node. Also says whether the
    /// kernel may remember the name. `None` if `candidate` is no longer the node that it would be.
    pub fn enter(
        &self,
        name: &Name,
        finding: &Finding,
        (candidate, known): (Option<NodeId>, Option<NodeId>),
    ) -> Option<(Arc<Node>, bool)> {
        let mut state = self.state.lock();
        let graph = &mut state.graph;
        if graph.candidate(name, finding.file) != candidate {
            return None;
        }
        let node =
            known.filter(|id| graph.can_take(*id, name)).and_then(|id| graph.usable_node(id));
        let node = node.unwrap_or_else(|| graph.add(name, finding));
        graph.hold(node.id);
        graph.note_inode(node.id, finding.inode);
        let is_remembered = graph.name(node.id, name, Instant::now() + self.name_lifetime);
        if state.graph.len() >= state.low_mark.max(NODE_LIMIT) + SURPLUS_BATCH {
            self.surplus.wake();
        }
        Some((node, is_remembered))
    }

    pub fn release(&self, id: NodeId, count: u64) {
        let mut state = self.state.lock();
        state.graph.release(id, count);
        state.low_mark = state.low_mark.min(state.graph.len());
    }

    /// The names of more nodes than are over the limit, but none of those `spared`.
    pub fn oldest_names(&self, spared: &HashSet<u64>) -> Vec<(NodeId, OsString)> {
        let mut state = self.state.lock();
        state.low_mark = state.graph.len();
        // Each choice looks at all nodes, so it makes room for several batches.
        let count = state.low_mark.saturating_sub(NODE_LIMIT - 2 * SURPLUS_BATCH);
        state.graph.oldest_names(count, spared)
    }
}

impl State {
    fn add_lock(&mut self, targets: &[Target], is_exclusive: bool) -> Option<u64> {
        let paths = targets.iter().flat_map(|target| match *target {
            Target::Node(id) => self.graph.paths(id),
            Target::Name(parent, name) => {
                self.graph.paths(parent).iter().map(|path| path.join(name)).collect()
            }
        });
        self.locks.add(LockRequest { paths: paths.collect(), is_exclusive })
    }
}
