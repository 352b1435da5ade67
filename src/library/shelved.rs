//! A medium that is not there, as the cache remembers it.

use std::sync::Arc;

use super::directory::FixedTree;
use super::disc::DiscTree;
use super::identity::Identity;
use super::recipe::{Recipe, View};
use super::{Item, Medium, Tree};
use crate::cache::Cache;
use crate::store::{DiscInfo, DiscReport};
use crate::units::{Kind, Timestamp};

/// The medium's tree and its root.
pub fn shelved(info: DiscInfo, cache: &Arc<Cache>) -> Option<(Arc<dyn Tree>, Item)> {
    let recipe = Recipe::decode(&info.recipe)?;
    let last_seen = Timestamp { seconds: info.last_seen, nanoseconds: 0 };
    let mut root = Item::made_up(b"", Kind::Directory, 0, last_seen);
    let attributes = &mut root.entry.attributes;
    (attributes.permissions, attributes.uid, attributes.gid) =
        (recipe.root_permissions, recipe.root_uid, recipe.root_gid);
    let (identity, cache) = (Identity::known(info), Arc::clone(cache));
    let tree: Arc<dyn Tree> = match recipe.view {
        View::Directory => Arc::new(FixedTree::shelved(identity, cache, &mut root)),
        View::Parsed => Arc::new(DiscTree::new(identity, Some(recipe.options), cache, None)),
        View::Raw => Arc::new(DiscTree::new(identity, None, cache, None)),
    };
    Some((tree, root))
}

/// How much should be pinned of a medium, and is not.
pub fn missing_pinned_bytes(disc: &DiscReport, cache: &Arc<Cache>) -> u64 {
    let had_pins =
        Recipe::decode(&disc.info.recipe).is_some_and(|recipe| recipe.pins.file_bytes > 0);
    let tree = (had_pins || disc.pinned_bytes > 0).then(|| shelved(disc.info.clone(), cache));
    tree.flatten()
        .map_or(0, |tree| Medium::new(Arc::clone(cache), tree, || false).missing_pinned_bytes())
}
