//! The files that news must reach at once: those that are open, and those that we have lately written.
//!
//! An open file may have lost its name, so each keeps the path that its tokens go by.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};

use super::super::descriptor::DescriptorOwner;
use super::super::node::Node;
use super::heard_offers::HeardOffer;
use crate::units::{HashedPath, Scope, Span};
use crate::volume::NodeId;

/// By then the file has been published under its version.
pub(super) const OFFERING_TIME: Duration = Duration::from_secs(8);

pub(super) struct TrackedFile {
    pub node: Arc<Node>,
    pub catching_up: Mutex<()>,
    pub dropping_pages: Mutex<()>,
    /// Shared by the writes that are let in while its pages are dropped, on a token that is being
    /// recalled.
    pub page_writes: RwLock<()>,
    pub state: Mutex<State>,
}

#[derive(Default)]
pub(super) struct State {
    pub path: HashedPath,
    pub files: Vec<Weak<dyn DescriptorOwner>>,
    pub pending_news: Option<PendingNews>,
    /// Counts all changes to the file, and each of ours at its start and at its end.
    pub changes: u64,
    /// Until when its attributes hold, unless news comes.
    pub checked_until: Option<Instant>,
    /// We have written it since its attributes were asked for.
    pub has_new_time: bool,
    /// From the first sector that we have written and not offered to the last, with when.
    pub written: Option<(Span, Instant)>,
    pub offer: Option<HeardOffer>,
    pub name_state: NameState,
    /// Pages may have been given to the kernel since it last dropped them.
    pub has_pages: bool,
    /// The bytes whose pages the kernel has locked for reads that wait for a token.
    pub awaited_pages: Vec<Range<u64>>,
}

/// Whether a file is still the one at its tracked path. The later ones are further from that.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum NameState {
    #[default]
    Named,
    /// Other machines may have it open too, and go by the same path.
    Unnamed,
    /// We have removed it from a FUSE share, whose client keeps it for us alone.
    Hidden,
    /// Another machine has. It has no descriptors, and serves only what is cached.
    Orphaned {
        /// Its mode or owner was changed before it went, and nobody can say to what.
        has_lost_attributes: bool,
    },
}

impl State {
    pub fn lose_name(&mut self, name_state: NameState) {
        (self.name_state, self.written, self.offer) = (self.name_state.max(name_state), None, None);
    }

    pub fn take_offer(&mut self, offer: Option<HeardOffer>) {
        self.offer = offer.filter(|_| self.name_state == NameState::Named);
    }
}

/// What has been heard of an open file, and must be acted on before it is used again.
#[derive(Clone, Default)]
pub(super) struct PendingNews {
    /// Otherwise this machine has merely been out of touch.
    pub is_news: bool,
    pub has_new_data: bool,
    pub has_new_attributes: bool,
    /// Where it was opened, if it has been moved.
    pub former_path: Option<HashedPath>,
    pub is_replaced: bool,
    pub may_be_moved_or_replaced: bool,
}

#[derive(Default)]
pub(super) struct TrackedFiles {
    all: Mutex<HashMap<NodeId, Arc<TrackedFile>>>,
    with_pending_news: Mutex<Vec<Arc<TrackedFile>>>,
}

impl TrackedFile {
    pub fn is_open(&self) -> bool {
        self.node.opens.load(Ordering::Relaxed) > 0
    }

    pub fn lies_in(&self, scopes: &[Scope]) -> bool {
        let (link, state) = (hard_link_path(&self.node), self.state.lock());
        is_in(scopes, &state.path) || link.is_some_and(|link| is_in(scopes, &link))
    }

    pub fn has_pending(&self, is_meant: impl FnOnce(&PendingNews) -> bool) -> bool {
        self.state.lock().pending_news.as_ref().is_some_and(is_meant)
    }

    /// In this order, since another duty may be dropping them.
    pub fn may_have_pages(&self) -> bool {
        self.state.lock().has_pages
            || self.dropping_pages.is_locked()
            || self.page_writes.is_locked()
    }

    pub fn files(&self) -> Vec<Arc<dyn DescriptorOwner>> {
        self.state.lock().files.iter().filter_map(Weak::upgrade).collect()
    }

    fn is_needed(&self) -> bool {
        self.has_data_to_offer() || self.is_open() || self.node.validity.lock().is_changed_here()
    }

    fn has_data_to_offer(&self) -> bool {
        self.state.lock().written.is_some_and(|(_, time)| time.elapsed() < OFFERING_TIME)
    }
}

fn is_in(scopes: &[Scope], path: &HashedPath) -> bool {
    scopes.iter().any(|scope| scope.contains(path))
}

/// The path that a file's tokens go by besides its names, if it is known to have several.
pub(super) fn hard_link_path(node: &Node) -> Option<HashedPath> {
    node.has_other_names().then(|| HashedPath::of_inode(node.inode))
}

impl TrackedFiles {
    pub fn get(&self, node: &Arc<Node>) -> Option<Arc<TrackedFile>> {
        self.all.lock().get(&node.id).filter(|tracked| Arc::ptr_eq(&tracked.node, node)).cloned()
    }

    /// The node's own, which it gets now if need be.
    pub fn track(&self, node: &Arc<Node>, path: HashedPath) -> Arc<TrackedFile> {
        let mut all = self.all.lock();
        let known = all.get(&node.id).filter(|tracked| Arc::ptr_eq(&tracked.node, node)).cloned();
        let tracked = known.unwrap_or_else(|| {
            let (catching_up, dropping_pages, page_writes, state) = Default::default();
            Arc::new(TrackedFile {
                node: Arc::clone(node),
                catching_up,
                dropping_pages,
                page_writes,
                state,
            })
        });
        all.insert(node.id, Arc::clone(&tracked));
        drop(all);
        tracked.state.lock().path = path;
        tracked
    }

    pub fn all(&self) -> Vec<Arc<TrackedFile>> {
        self.all.lock().values().cloned().collect()
    }

    pub fn within(&self, scopes: &[Scope]) -> Vec<Arc<TrackedFile>> {
        self.all().into_iter().filter(|tracked| tracked.lies_in(scopes)).collect()
    }

    pub fn note_pending_news(&self, tracked: &Arc<TrackedFile>) {
        let mut with_pending_news = self.with_pending_news.lock();
        if !with_pending_news.iter().any(|known| Arc::ptr_eq(known, tracked)) {
            with_pending_news.push(Arc::clone(tracked));
        }
    }

    pub fn with_pending_news(&self) -> Vec<Arc<TrackedFile>> {
        let mut with_pending_news = self.with_pending_news.lock();
        with_pending_news.retain(|tracked| tracked.state.lock().pending_news.is_some());
        with_pending_news.clone()
    }

    /// Where the open files lie that have been moved out of `scopes`, and have not been caught up with.
    pub fn moved_out_of(&self, scopes: &[Scope]) -> Vec<Scope> {
        let place = |tracked: &Arc<TrackedFile>| {
            let state = tracked.state.lock();
            let former_path = state.pending_news.as_ref()?.former_path.as_ref()?;
            let has_left = is_in(scopes, former_path) && !is_in(scopes, &state.path);
            has_left.then(|| Scope::item(state.path.clone()))
        };
        self.with_pending_news().iter().filter_map(place).collect()
    }

    /// Drops those that news no longer needs to reach.
    pub fn tidy(&self) {
        let spare = Vec::from_iter(self.all().into_iter().filter(|tracked| !tracked.is_needed()));
        self.with_pending_news.lock().retain(|tracked| tracked.is_open());
        let mut all = self.all.lock();
        for tracked in spare {
            // Whoever else holds it may be about to open or write its file.
            if Arc::strong_count(&tracked) == 2
                && !tracked.is_open()
                && all.get(&tracked.node.id).is_some_and(|it| Arc::ptr_eq(it, &tracked))
                && !tracked.has_data_to_offer()
            {
                all.remove(&tracked.node.id);
            }
        }
    }
}
