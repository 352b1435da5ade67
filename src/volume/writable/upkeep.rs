//! Work that follows a change at leisure: giving written data a lasting key, and keeping the
//! listings that the shelf shows.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use nix::fcntl::OFlag;
use parking_lot::{Condvar, Mutex};

use super::Writable;
use super::contents::{Cached, Contents, Trust};
use super::node::Node;
use crate::library::IDLE_DELAY;
use crate::sys::beneath::reopen;
use crate::units::{Kind, Span};
use crate::volume::NodeId;

/// Longer than any source's clock step.
const ROUND: Duration = Duration::from_millis(2100);
const HURRIED_ROUND: Duration = Duration::from_millis(20);
/// A source that hangs delays unmounting by no more than this.
const CLOSING_PATIENCE: Duration = Duration::from_secs(4);
/// From this many files on, syncing the whole filesystem first is cheaper.
const MANY_FILES: usize = 32;
/// Reading a file refreshes its directory's listing no more often than this.
const RELIST_INTERVAL: Duration = Duration::from_secs(60);
/// Listings wait for a round in which the source is left alone, but no longer than this.
const LISTING_PATIENCE_ROUNDS: u32 = 15;
const DIRECTORY_LIMIT: usize = 1 << 14;
/// A share can be far too large to list unasked.
const CRAWLED_ENTRY_LIMIT: usize = 200_000;

#[derive(Default)]
pub(super) struct Upkeep {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    unsettled: HashMap<NodeId, Arc<Node>>,
    unlisted: BTreeSet<PathBuf>,
    listed: HashMap<PathBuf, Instant>,
    /// Counts requests for listings, to tell whether they keep coming.
    notes: u64,
    is_working: bool,
    /// How many are waiting for the work to be done.
    waiters: usize,
    is_closed: bool,
}

impl State {
    fn has_work(&self) -> bool {
        !self.unsettled.is_empty() || !self.unlisted.is_empty()
    }
}

impl Upkeep {
    /// The entry at `path` has changed.
    pub fn note_change(&self, path: Option<PathBuf>) {
        if let Some(directory) = path.as_deref().and_then(Path::parent) {
            self.note(directory, true);
        }
    }

    /// Has `directory` listed for the shelf, and the way to it unless that was done lately.
    pub fn note(&self, directory: &Path, is_forced: bool) {
        let mut state = self.state.lock();
        let had_work = state.has_work();
        state.notes += 1;
        for (height, ancestor) in directory.ancestors().enumerate() {
            let is_due =
                state.listed.get(ancestor).is_none_or(|time| time.elapsed() > RELIST_INTERVAL);
            // A parent's listing must hold the directory before that one's is of any use.
            let leads_to_new = height == 1 && !state.listed.contains_key(directory);
            if (is_due || leads_to_new || is_forced && height == 0)
                && state.unlisted.len() < DIRECTORY_LIMIT
            {
                state.unlisted.insert(ancestor.to_owned());
            }
        }
        if !had_work && state.has_work() {
            self.changed.notify_all();
        }
    }

    /// Waits, but not for long, until the work at hand is done.
    pub fn catch_up(&self) {
        let mut state = self.state.lock();
        state.waiters += 1;
        self.changed.notify_all();
        self.changed.wait_while_for(
            &mut state,
            |state| state.has_work() || state.is_working,
            CLOSING_PATIENCE,
        );
        state.waiters -= 1;
    }

    pub fn close(&self) {
        self.catch_up();
        self.state.lock().is_closed = true;
        self.changed.notify_all();
    }

    fn is_open(&self) -> bool {
        !self.state.lock().is_closed
    }

    /// The nodes to look at, and whether somebody is waiting. `None` once closed.
    fn next_round(&self) -> Option<(Vec<Arc<Node>>, bool)> {
        let mut state = self.state.lock();
        state.is_working = false;
        self.changed.notify_all();
        self.changed.wait_while(&mut state, |state| !state.has_work() && !state.is_closed);
        self.changed.wait_while_for(
            &mut state,
            |state| state.waiters == 0 && !state.is_closed,
            ROUND,
        );
        state.is_working = true;
        (!state.is_closed)
            .then(|| (state.unsettled.drain().map(|(_, node)| node).collect(), state.waiters > 0))
    }

    fn next_directory(&self, after: Option<&Path>) -> Option<PathBuf> {
        use std::ops::Bound::{Excluded, Unbounded};
        let mut state = self.state.lock();
        let directory = state
            .unlisted
            .range::<Path, _>((after.map_or(Unbounded, Excluded), Unbounded))
            .next()?
            .clone();
        state.unlisted.remove(&directory);
        if state.listed.len() >= DIRECTORY_LIMIT {
            state.listed.clear();
        }
        state.listed.insert(directory.clone(), Instant::now());
        Some(directory)
    }
}

impl Writable {
    pub(super) fn settle_later(&self, node: &Arc<Node>) {
        let mut state = self.upkeep.state.lock();
        let had_work = state.has_work();
        if state.unsettled.insert(node.id, Arc::clone(node)).is_none() {
            // The node's names are needed later, even if the kernel forgets it meanwhile.
            self.table.lock().hold(node.id);
        }
        if !had_work {
            self.upkeep.changed.notify_all();
        }
    }

    /// The upkeep's thread.
    pub(super) fn keep(&self) {
        let (mut notes, mut rounds_put_off) = (0, 0);
        while let Some((nodes, is_hurried)) = self.upkeep.next_round() {
            let is_busy = self.upkeep.state.lock().notes != notes;
            let (ripe, unripe): (Vec<_>, Vec<_>) =
                nodes.iter().partition(|node| is_ripe(node, is_hurried));
            if ripe.iter().filter(|node| has_written_data(node)).count() >= MANY_FILES {
                let _ = self.root.directory().map(nix::unistd::syncfs);
            }
            for node in ripe {
                self.settle(node, is_hurried);
            }
            for node in &unripe {
                // A remote file's version is learnt here if its writer never closes it.
                let _ = node.open_file().map(|file| self.observe(node, &file, false));
                self.settle_later(node);
            }
            nodes.iter().for_each(|node| self.table.lock().release(node.id, 1));

            notes = self.upkeep.state.lock().notes;
            rounds_put_off += 1;
            if is_hurried || !is_busy || rounds_put_off > LISTING_PATIENCE_ROUNDS {
                rounds_put_off = 0;
                let mut listed = None;
                while let Some(directory) = self.upkeep.next_directory(listed.as_deref()) {
                    let _ = self.tree.scan(&directory, false);
                    listed = Some(directory);
                }
            }
            if is_hurried && !unripe.is_empty() {
                std::thread::sleep(HURRIED_ROUND);
            }
        }
    }

    /// Moves the data of a file that we changed to the key of its present version. The source must
    /// hold the data durably first, or after a power cut the cache would have the only copy.
    fn settle(&self, node: &Arc<Node>, is_hurried: bool) {
        let (edges, key, is_written) = match &*node.contents.lock() {
            Contents {
                cached: Some(Cached { key, trust: Trust::Ours(ours), .. }), edges, ..
            } => (*edges, *key, ours.is_written),
            _ => return,
        };
        // The files before it may have taken long enough for this one to be changed again.
        if !is_ripe(node, is_hurried) {
            return self.settle_later(node);
        }
        let path =
            match self.confirm(node, is_written && !self.cache.cached(key, Span::ALL).is_empty()) {
                Ok(path) => path,
                Err(error) if error.raw_os_error() == Some(libc::ESTALE) => {
                    return self.discard(&mut node.contents.lock());
                }
                // The source is away or failing. What we did not write is as good as it was.
                Err(_) => {
                    self.distrust_writes(node, Span::default());
                    self.path_of(node)
                }
            };
        let mut contents = node.contents.lock();
        let is_undisturbed = contents.edges == edges && edges.is_multiple_of(2);
        if let Some(cached) =
            contents.cached.as_mut().filter(|cached| is_undisturbed && cached.key == key)
            && let Some(version) = cached.version
        {
            cached.key = path.map_or(key, |path| version.key(self.identity(), &path));
            cached.trust = Trust::Settled;
            self.cache.rekey(key, cached.key);
        }
    }

    /// Checks with the source that the file is as we left it, and gives its path.
    fn confirm(&self, node: &Node, needs_sync: bool) -> io::Result<Option<PathBuf>> {
        let located = self.locate(node.id)?;
        self.upkeep.note_change(located.path.clone());
        if needs_sync {
            reopen(&located.file, OFlag::O_RDONLY)?.sync_all()?;
        }
        self.observe(node, &located.file, false)?;
        self.compare_with_source(node, || reopen(&located.file, OFlag::O_RDONLY));
        Ok(located.path)
    }

    /// Lists the directories that the shelf lacks, and with `with_data` reads all files.
    pub(super) fn fill_in_idle_time(&self, with_data: bool) {
        std::thread::sleep(IDLE_DELAY);
        let mut pending = VecDeque::from([PathBuf::new()]);
        let (mut entries, mut content_bytes) = (0, 0_u64);
        while let Some(directory) = pending.pop_front() {
            self.cache.wait_for_quiet();
            if !self.upkeep.is_open() || entries > CRAWLED_ENTRY_LIMIT {
                content_bytes = 0;
                break;
            }
            let items = self
                .tree
                .stored_listing(&directory)
                .or_else(|| self.tree.scan(&directory, true).ok())
                .unwrap_or_default();
            entries += items.len();
            for item in items {
                match item.kind() {
                    Kind::Directory => pending.push_back(directory.join(item.name())),
                    Kind::File => {
                        content_bytes =
                            content_bytes.saturating_add(Span::covering(0, item.size()).bytes())
                    }
                    _ => {}
                }
            }
        }
        if self.upkeep.is_open() {
            self.identity().record_content(&self.cache, content_bytes);
            if with_data {
                self.medium.warm_all(&|| self.upkeep.is_open());
            }
        }
    }
}

/// Whether no further change could leave the file's version as it is. A file that is open for
/// writing would soon have to give its lasting key up again, which costs syncs.
fn is_ripe(node: &Node, is_hurried: bool) -> bool {
    let is_in_use = node.is_open_for_writing() && !is_hurried;
    match &node.contents.lock().cached {
        Some(Cached { trust: Trust::Ours(ours), version, .. }) => {
            let step = version.filter(|_| is_hurried).map_or(ROUND, |version| version.clock_step);
            let is_old = is_hurried
                && version.is_some_and(|version| version.settles_in(SystemTime::now()).is_zero());
            !is_in_use && (is_old || ours.last_change.elapsed() >= step)
        }
        _ => true,
    }
}

fn has_written_data(node: &Node) -> bool {
    matches!(&node.contents.lock().cached, Some(Cached { trust: Trust::Ours(ours), .. }) if ours.is_written)
}
