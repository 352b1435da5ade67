//! Showing a medium's root before the samples have confirmed which medium it is.
//!
//! A preview is numbered like any tree, and whatever lies beneath its root waits. The confirmed
//! tree then takes over its numbers, so those who have opened a file or entered a folder notice
//! nothing.
//!
//! The kernel serves the pages that it holds of a number without asking. So a preview can have the
//! numbers that a medium with its fingerprint had earlier only if the kernel holds none of them.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::catalog::Catalog;
use super::listing::Listing;
use crate::cache::Wait;
use crate::library::{Medium, Preview, Tree, Usage, are_alike};
use crate::units::Fingerprint;
use crate::volume::NodeId;

pub const UNCONFIRMED: &str =
    "the medium is still being compared with the cache; only its root is shown until then";

impl Catalog {
    /// Sets the way to ask whether the kernel holds a node.
    pub fn ask_kernel_by(&self, holds: impl Fn(NodeId) -> bool + Send + Sync + 'static) {
        self.state.lock().kernel_holds = Some(Arc::new(holds));
    }

    /// Frees the root's numbers of all media with `fingerprint`. False if any are in use.
    pub(super) fn make_way_for(&self, fingerprint: Fingerprint) -> bool {
        let state = self.state.lock();
        let is_alike = |top: &NodeId| {
            let folder = state.numbering.folder(*top);
            folder.is_some_and(|folder| folder.tree.identity().info.fingerprint == fingerprint)
        };
        let tops: Vec<NodeId> = state.former_tops.iter().copied().filter(is_alike).collect();
        if tops.iter().any(|top| [state.top, state.unconfirmed].contains(&Some(*top))) {
            return false;
        }
        let nodes: Option<Vec<&[NodeId]>> =
            tops.iter().map(|top| state.numbering.root_nodes(*top)).collect();
        let Some(nodes) = nodes.map(|nodes| nodes.concat()) else { return false };
        let holds = state.kernel_holds.clone();
        drop(state);
        if nodes.into_iter().any(|node| holds.as_ref().is_none_or(|holds| holds(node))) {
            return false;
        }
        let mut state = self.state.lock();
        state.former_tops.retain(|top| !tops.contains(top));
        tops.into_iter().for_each(|top| state.numbering.release_top(top));
        true
    }

    /// Shows `preview` until the next call of [`Self::show`], which fails all that waits beneath
    /// its root unless [`Self::confirm`] came first.
    pub(super) fn show_unconfirmed(&self, preview: Preview, usage: Usage) {
        let (root, mut state) = (preview.root.clone(), self.state.lock());
        let top = state.numbering.add_top(Arc::new(preview), root);
        state.set_top(Some(top));
        (state.unconfirmed, state.is_expecting, state.usage) = (Some(top), false, usage);
        self.arrived.notify_all();
    }

    /// Puts `medium` in the place of the preview, if there is one and it is of that medium.
    pub(super) fn confirm(&self, medium: &Medium, wait: Wait) {
        let state = self.state.lock();
        let Some(top) = state.unconfirmed else { return };
        let Some(preview) = state.numbering.folder(top).cloned() else { return };
        drop(state);
        let [shown, confirmed] = [(&preview.tree, &preview.item), (&medium.tree, &medium.root)]
            .map(|(tree, root)| tree.list_shared(root, Path::new(""), wait));
        let fingerprint = |tree: &dyn Tree| tree.identity().info.fingerprint;
        if let (Ok(shown), Ok(confirmed)) = (shown, confirmed)
            && fingerprint(&*preview.tree) == fingerprint(&*medium.tree)
            && are_alike(&shown, &confirmed)
        {
            let listing = Listing::new(Arc::clone(&medium.tree), Path::new("").into(), confirmed);
            self.state.lock().numbering.hand_over(top, medium.root.clone(), listing);
        }
    }

    /// The fingerprint of the preview that awaits its samples, if any.
    pub(in crate::volume) fn unconfirmed(&self) -> Option<Fingerprint> {
        let state = self.state.lock();
        Some(state.numbering.folder(state.unconfirmed?)?.tree.identity().info.fingerprint)
    }

    /// Returns once no preview awaits its samples, or after `patience`.
    pub(in crate::volume) fn wait_for_confirmation(&self, patience: Duration) {
        let (mut state, deadline) = (self.state.lock(), Instant::now() + patience);
        self.arrived.wait_while_until(&mut state, |state| state.unconfirmed.is_some(), deadline);
    }
}
