//! What the requests on a writable directory share.

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::coherent::Coherence;
use super::descriptor::DescriptorOwner;
use super::look_ahead_planner::LookAheadPlanner;
use super::node::{Finding, Node};
use super::retries::Retries;
use super::table::Table;
use super::watcher::WriteWatcher;
use crate::cache::Cache;
use crate::library::directory::{
    ChangingTree, Confirmations, Fitness, Root, ShareClient, attributes_of, recognise_on_trust,
};
use crate::library::{Evidence, Medium, Membership, Usage};
use crate::sys::impersonate::Caller;
use crate::sys::wakeup::Wakeup;
use crate::sys::workers::{LONGEST_WAIT, Workers, within};
use crate::volume::{NodeId, VolumeOptions};

const PROBE_THREADS: usize = 32;

/// What the kernel can be told to drop of a file.
pub trait Kernel: Send + Sync {
    /// It takes no lock that a request could be holding.
    fn drop_attributes(&self, node: NodeId);
    fn drop_pages(&self, node: NodeId);
    /// Those that hold any of these bytes.
    fn drop_bytes(&self, node: NodeId, bytes: Range<u64>);
}

/// An open file, with its node. Only the node may be looked at where nothing must wait for the source,
/// since whoever holds the file last closes it.
pub(super) type WeakOpenFile = (Weak<dyn DescriptorOwner>, Weak<Node>);

pub struct Writable {
    pub is_writable: bool,
    pub(super) revalidate: Duration,
    pub kernel: OnceLock<Box<dyn Kernel>>,
    pub(in crate::volume) medium: Arc<Medium>,
    pub(super) root: Arc<Root>,
    pub(super) cache: Arc<Cache>,
    pub(super) site: Option<Arc<dyn Membership>>,
    /// On a share with tokens.
    pub(super) coherence: Option<Coherence>,
    pub(super) tree: Arc<ChangingTree>,
    pub(super) table: Arc<Table>,
    pub(super) retries: Retries,
    /// Those that may have a descriptor on the source.
    pub(super) open_files: Mutex<Vec<WeakOpenFile>>,
    pub(super) watcher: Arc<WriteWatcher>,
    /// The files that we have changed, whose data has no lasting key yet. The table holds them.
    pub(super) unsettled: Mutex<HashMap<NodeId, Arc<Node>>>,
    pub(super) settler: Wakeup,
    /// The files that are yet to be opened on the source, each with since when.
    pub(super) deferred_files: Mutex<HashMap<NodeId, (Arc<Node>, Instant)>>,
    pub(super) opener: Wakeup,
    pub(super) is_trusting: bool,
    pub(super) confirmations: Confirmations,
    pub(super) look_ahead: LookAheadPlanner,
    /// Held while listings and pins are brought up to date.
    pub(super) refreshing: Mutex<()>,
    /// Whether anything was changed through this mount.
    pub(super) has_changed: AtomicBool,
    pub(super) last_remote_change: Mutex<Option<Instant>>,
    /// Counts our changes to extended attributes.
    pub(super) xattr_changes: AtomicU64,
    /// Asks the source about open files, for callers who go on without an answer if need be.
    pub(super) probes: Arc<Workers>,
    timeout: Duration,
}

impl Writable {
    /// `idle` is woken when the medium has work for its idle time.
    pub(in crate::volume) fn open(
        root: Arc<Root>,
        options: &VolumeOptions,
        cache: Arc<Cache>,
        idle: Arc<Wakeup>,
    ) -> io::Result<Arc<Self>> {
        let site = options.site.clone().filter(|_| options.has_tokens());
        let client = site.as_ref().map(|_| ShareClient::of(&root));
        let warning = match client.as_ref().map(|client| client.fitness.clone()) {
            Some(Fitness::Unfit(why)) => {
                return Err(io::Error::new(io::ErrorKind::Unsupported, why));
            }
            Some(Fitness::Doubtful(warning)) => Some(warning),
            _ => None,
        };
        // Tokens do better what these two do.
        let [trust, revalidate] = [options.trust, options.revalidate]
            .map(|it| if site.is_some() { Duration::ZERO } else { it });
        let (identity, top, confirmations) = recognise_on_trust(&root, &cache, trust)?;
        let tokens =
            site.map(|site| site.tokens(identity.info.id)).transpose().map_err(io::Error::other)?;
        let coherence =
            tokens.zip(client).map(|(tokens, it)| Coherence::new(tokens, it.memory, warning));
        let attributes = attributes_of(&root.directory()?.metadata()?);
        let table = Table::new(
            Node::new((NodeId::ROOT, 0), &Finding { file: None, inode: 0, attributes }),
            revalidate.min(LONGEST_WAIT),
        );
        table.with(|graph| graph.spares_open_files = coherence.is_some());
        let known = Arc::clone(&table);
        let is_changing = move |path: &Path, file| {
            known.find(path, file).is_some_and(|node| node.validity.lock().is_changed_here())
        };
        let tree = ChangingTree::new(
            (identity, &top),
            Arc::clone(&cache),
            Arc::clone(&root),
            Box::new(is_changing),
        );
        let (tree, source) = (Arc::new(tree), Arc::clone(&root));
        let medium =
            Medium::new(Arc::clone(&cache), (tree.clone(), top), move || !source.has_left());
        // An edit would take the bits from which the rules are made, so those are recorded first.
        let adopting = Arc::clone(&medium);
        medium.adopt_pins();
        within(options.timeout / 4, move || adopting.pins.save());
        options.site.iter().for_each(|it| it.meet(&medium, Evidence::Directory(Arc::clone(&root))));
        let writable = Arc::new(Self {
            site: options.site.clone(),
            coherence,
            is_writable: root.is_writable() && !options.read_only,
            revalidate: options.revalidate,
            kernel: OnceLock::new(),
            medium,
            root,
            cache,
            tree,
            table,
            retries: Retries::default(),
            open_files: Mutex::default(),
            watcher: Arc::default(),
            unsettled: Mutex::default(),
            settler: Wakeup::default(),
            deferred_files: Mutex::default(),
            opener: Wakeup::default(),
            is_trusting: !trust.is_zero(),
            confirmations,
            look_ahead: LookAheadPlanner::new(options.revalidate),
            refreshing: Mutex::default(),
            has_changed: AtomicBool::new(false),
            last_remote_change: Mutex::default(),
            xattr_changes: AtomicU64::new(0),
            probes: Workers::new("probe", PROBE_THREADS),
            timeout: options.timeout.min(LONGEST_WAIT),
        });
        writable.start_upkeep(idle);
        writable.start_tokens();
        Ok(writable)
    }

    pub fn is_coherent(&self) -> bool {
        self.coherence.is_some()
    }

    /// For how long the kernel may keep names and attributes.
    pub fn kernel_lifetime(&self) -> Duration {
        if self.is_coherent() { Duration::ZERO } else { self.revalidate }
    }

    pub(super) fn note_open(&self, file: WeakOpenFile) {
        let mut files = self.open_files.lock();
        if files.len() == files.capacity() {
            files.retain(|(file, _)| file.strong_count() > 0);
            let open = files.len();
            files.reserve(open);
        }
        files.push(file);
    }

    pub fn usage(&self) -> io::Result<Usage> {
        self.root.usage()
    }

    pub fn forget(&self, id: NodeId, lookups: u64) {
        self.table.release(id, lookups);
    }

    /// Waits until the kernel knows more nodes than we want to remember. False once closed.
    pub fn wait_for_surplus(&self) -> bool {
        self.table.surplus.wait(Duration::ZERO)
    }

    /// Names, with their directories, that the kernel should forget. It spares the nodes and paths
    /// given, since a name that is dropped takes along what is mounted on it.
    pub fn surplus(
        &self,
        nodes: &HashSet<u64>,
        paths: &HashSet<PathBuf>,
    ) -> Vec<(NodeId, OsString)> {
        let at_paths = paths.iter().filter_map(|path| Some(self.table.find(path, None)?.id.0));
        self.table.oldest_names(&at_paths.chain(nodes.iter().copied()).collect())
    }

    /// We have changed the entry at `path`.
    pub(super) fn note_own_change(&self, path: &Path) {
        self.has_changed.store(true, Ordering::Relaxed);
        path.ancestors().take(2).for_each(|changed| self.confirmations.void(changed));
        self.tree.stale.note_change(path);
    }

    /// A change has brought an old time to `path`. Where files go by path, size and time
    /// alone, the site may have another file's data under the version that this leaves.
    pub(super) fn outdate_on_site(&self, path: &Path) {
        if let Some(site) = self.site.as_ref().filter(|_| !self.root.is_unix()) {
            site.outdate(self.medium.identity().info.id, path);
        }
    }

    /// Has the kernel drop the pages of every file.
    pub(in crate::volume) fn drop_all_pages(&self) {
        for (_, node) in self.table.with(|graph| graph.files_beneath(NodeId::ROOT)) {
            node.validity.lock().pages.spoil();
            self.kernel.get().inspect(|kernel| kernel.drop_pages(node.id));
        }
    }

    pub(super) fn is_pinned(&self, node: &Node) -> bool {
        let rules = self.medium.pins.rules();
        rules.has_pins() && self.table.paths(node.id).iter().any(|path| rules.covers(path))
    }

    /// Until when a request may wait for the cache disk, if not for longer than `limit`.
    pub(super) fn cache_deadline(&self, caller: Caller, limit: Duration) -> Instant {
        let now = Instant::now();
        let left = caller.deadline.map_or(limit, |deadline| {
            deadline.saturating_duration_since(now).saturating_sub(self.timeout / 2)
        });
        now + left.min(limit)
    }
}
