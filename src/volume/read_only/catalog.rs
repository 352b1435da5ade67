//! Which tree a mount shows at the moment, and telling the kernel when that is swapped.

use std::collections::VecDeque;
use std::sync::{Arc, mpsc};

use parking_lot::{Condvar, Mutex};

use super::Stale;
use super::numbering::Numbering;
use crate::library::{Item, Tree, Usage};
use crate::volume::NodeId;

/// Open files of this many discs outlive a swap.
const REMEMBERED_TREES: usize = 32;

pub struct Catalog {
    pub(super) state: Mutex<State>,
    pub(super) announced: Condvar,
    pub(super) arrived: Condvar,
    /// Listings may be replaced while they are shown, as on the shelf.
    pub is_provisional: bool,
    pub has_xattrs: bool,
}

pub(super) struct State {
    pub numbering: Numbering,
    /// The root of the tree on show.
    pub top: Option<NodeId>,
    /// There is none, but one is expected soon.
    pub is_expecting: bool,
    /// The root of a preview that awaits its samples.
    pub unconfirmed: Option<NodeId>,
    pub former_tops: VecDeque<NodeId>,
    pub swaps: u64,
    /// Swaps after which the kernel may still hold the old root's listing.
    pub unannounced_swaps: u64,
    pub usage: Usage,
    /// Every name in the root that the kernel may remember.
    pub root_names: Stale,
    observer: Option<mpsc::Sender<Stale>>,
    pub kernel_holds: Option<Arc<dyn Fn(NodeId) -> bool + Send + Sync>>,
}

impl Catalog {
    pub(in crate::volume) fn new(is_provisional: bool, has_xattrs: bool) -> Arc<Self> {
        let state = State {
            numbering: Numbering::new(),
            top: None,
            is_expecting: false,
            unconfirmed: None,
            former_tops: VecDeque::new(),
            swaps: 0,
            unannounced_swaps: 0,
            usage: Usage::full(0),
            root_names: Stale::default(),
            observer: None,
            kernel_holds: None,
        };
        Arc::new(Self {
            state: Mutex::new(state),
            announced: Condvar::new(),
            arrived: Condvar::new(),
            is_provisional,
            has_xattrs,
        })
    }

    /// Delivers a message after each swap, until the catalog is closed.
    pub fn watch(&self) -> mpsc::Receiver<Stale> {
        let (sender, receiver) = mpsc::channel();
        self.state.lock().observer = Some(sender);
        receiver
    }

    /// The kernel has dropped the root's listing, after one message from [`Self::watch`].
    pub fn announced(&self) {
        self.state.lock().unannounced_swaps -= 1;
        self.announced.notify_all();
    }

    /// Shows `tree` under its root item, or an empty root. A tree that was shown before gets its
    /// numbers back.
    pub(in crate::volume) fn show(&self, tree: Option<(Arc<dyn Tree>, Item)>, usage: Usage) {
        let state = &mut *self.state.lock();
        state.usage = usage;
        let top = tree.map(|(tree, item)| {
            let is_same = |top: &NodeId| {
                state.numbering.folder(*top).is_some_and(|folder| Arc::ptr_eq(&folder.tree, &tree))
            };
            let known = state
                .former_tops
                .iter()
                .rposition(is_same)
                .and_then(|index| state.former_tops.remove(index));
            known.unwrap_or_else(|| state.numbering.add_top(tree, item))
        });
        state.set_top(top);
        (state.is_expecting, state.unconfirmed) = (false, None);
        self.arrived.notify_all();
    }

    /// Shows no tree, and has those who use the root wait for the next call of [`Self::show`].
    pub(in crate::volume) fn expect_tree(&self) {
        let mut state = self.state.lock();
        if !std::mem::replace(&mut state.is_expecting, true) {
            // The kernel remembers an empty root too.
            state.top = None;
            state.announce_swap();
        }
    }

    /// Has the kernel drop all that it knows of the root, which is another medium's from now on.
    pub fn give_up_root(&self) {
        let mut state = self.state.lock();
        state.top = None;
        state.announce_swap();
    }

    /// Shows the same tree under new numbers, so that the kernel asks for everything again.
    pub(in crate::volume) fn renumber(&self) {
        let mut state = self.state.lock();
        if let Some(folder) = state.top.and_then(|top| state.numbering.folder(top).cloned()) {
            state.numbering.renew();
            let top = state.numbering.add_top(Arc::clone(&folder.tree), folder.item.clone());
            state.set_top(Some(top));
        }
    }

    /// Has every listing read anew before its next use.
    pub(in crate::volume) fn expire(&self) {
        self.state.lock().numbering.expire();
    }

    /// Lets go of every tree.
    pub(in crate::volume) fn close(&self) {
        let mut state = self.state.lock();
        (state.numbering, state.top, state.observer) = (Numbering::new(), None, None);
        (state.is_expecting, state.unconfirmed, state.kernel_holds) = (false, None, None);
        self.arrived.notify_all();
    }

    pub fn usage(&self) -> Usage {
        self.state.lock().usage
    }
}

impl State {
    pub fn set_top(&mut self, top: Option<NodeId>) {
        self.former_tops.extend(top);
        if self.former_tops.len() > REMEMBERED_TREES
            && let Some(oldest) = self.former_tops.pop_front()
        {
            self.numbering.remove_top(oldest);
        }
        if top != self.top {
            self.top = top;
            self.announce_swap();
        }
    }

    fn announce_swap(&mut self) {
        self.swaps += 1;
        let stale = std::mem::take(&mut self.root_names);
        if let Some(observer) = &self.observer {
            self.unannounced_swaps += u64::from(observer.send(stale).is_ok());
        }
    }

    /// The kernel's root stands for the root of the tree on show.
    pub fn resolve(&self, node: NodeId) -> Option<NodeId> {
        if node == NodeId::ROOT { self.top } else { Some(node) }
    }
}
