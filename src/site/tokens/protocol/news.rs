//! Lists of changes, and what is said in their place when they are too long or out of order.

use crate::units::{Change, Effect, Scope};

/// A mount that makes no calls takes no news.
const NEWS_LIMIT: usize = 4096;

/// What the mount has yet to be told, in order.
#[derive(Default)]
pub(super) struct News(Vec<Change>);

impl News {
    pub fn extend(&mut self, changes: impl IntoIterator<Item = Change>) {
        self.0.extend(changes);
        self.0 = condense(self.take(), NEWS_LIMIT);
    }

    pub fn take(&mut self) -> Vec<Change> {
        std::mem::take(&mut self.0)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Change> {
        self.0.iter()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// Stands for a change whose place in the order is not known. A move has two ends.
pub(super) fn doubts(Change { scope, effect }: Change) -> impl Iterator<Item = Change> {
    let other_end = match effect {
        Effect::MovedTo(path) | Effect::ExchangedWith(path) => Some(Scope::tree(path)),
        _ => None,
    };
    [scope].into_iter().chain(other_end).map(|scope| Change { scope, effect: Effect::Unknown })
}

/// Offers go first, since the share has what they offer. Then one doubt stands for all the rest.
pub(super) fn condense(mut changes: Vec<Change>, limit: usize) -> Vec<Change> {
    if changes.len() > limit {
        changes.retain(|change| !matches!(change.effect, Effect::Offered(_)));
    }
    if changes.len() <= limit {
        return changes;
    }
    let paths = changes.into_iter().flat_map(doubts).map(|change| change.scope.path);
    let tree = paths.reduce(|tree, path| tree.common(&path)).unwrap_or_default();
    vec![Change { scope: Scope::tree(tree), effect: Effect::Unknown }]
}
