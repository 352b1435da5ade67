//! Acting on what other machines have changed, as far as that needs no call to the source.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::super::Writable;
use super::state::Coherence;
use super::tracked::{NameState, TrackedFile, hard_link_path};
use crate::units::{Change, Effect, HashedPath, Kind, Scope};

/// Where a file at `path` lies after `change`, if that moves it.
pub(super) fn destination(path: &HashedPath, change: &Change) -> Option<HashedPath> {
    let from = &change.scope.path;
    match &change.effect {
        Effect::MovedTo(to) => path.moved(from, to),
        Effect::ExchangedWith(to) => path.moved(from, to).or_else(|| path.moved(to, from)),
        _ => None,
    }
}

impl Writable {
    pub(super) fn apply_news(&self, coherence: &Coherence) {
        let _applying_news = coherence.applying_news.lock();
        let news = coherence.tokens.take_news();
        if news.is_empty() {
            return;
        }
        let files = coherence.tracked.all();
        for change in &news {
            if let Effect::Offered(offer) = change.effect {
                coherence.offers.lock().add(&change.scope.path, offer);
                continue;
            }
            if let Effect::ExchangedWith(other) = &change.effect {
                self.forget_within(coherence, &Scope::tree(other.clone()), &change.effect);
            }
            self.forget_within(coherence, &change.scope, &change.effect);
            if change.may_backdate() && !self.root.is_unix() {
                coherence.backdated.lock().mark(change.scope.path.clone());
            }
            files.iter().for_each(|tracked| self.apply_to_file(coherence, tracked, change));
        }
        coherence.note_client_outdated();
        coherence.path_epoch.fetch_add(1, Ordering::Release);
    }

    fn forget_within(&self, coherence: &Coherence, scope: &Scope, effect: &Effect) {
        if *effect != Effect::Attributes {
            coherence.offers.lock().void(scope);
        }
        let forgotten = coherence.known.lock().forget(scope);
        for entry in forgotten.into_iter().filter(|_| *effect != Effect::Unheard) {
            // The shelf and the pins follow.
            self.tree.stale.note_change(&entry.path);
            match entry.answers.and_then(|answers| answers.found) {
                Some(found) if found.attributes.kind == Kind::Directory => {
                    self.tree.stale.mark(&entry.path)
                }
                // The next file there may have the same version.
                Some(found)
                    if found.file.is_none()
                        && !matches!(effect, Effect::Attributes | Effect::Unknown) =>
                {
                    let is_open = self.table.find(&entry.path, None).is_some_and(|it| it.is_open());
                    if !is_open {
                        self.drop_data_at(&entry.path, &found);
                    }
                }
                _ => {}
            }
        }
    }

    fn apply_to_file(&self, coherence: &Coherence, tracked: &Arc<TrackedFile>, change: &Change) {
        let Change { scope, effect } = change;
        let (link, mut state) = (hard_link_path(&tracked.node), tracked.state.lock());
        let moved = destination(&state.path, change);
        let is_meant = scope.contains(&state.path) || link.is_some_and(|it| scope.contains(&it));
        let mut pending = state.pending_news.clone().unwrap_or_default();
        // Whatever has its name now is another file, and sshfs would show that through its descriptors.
        let is_lost = state.name_state >= NameState::Hidden
            || pending.is_replaced && self.root.is_fuse_share();
        if moved.is_none() && !is_meant || is_lost {
            return;
        }
        let has_new_data =
            !matches!(effect, Effect::Attributes | Effect::Unheard | Effect::Replaced);
        let is_unnamed = moved.is_some() || *effect == Effect::Replaced;
        pending.is_news |= *effect != Effect::Unheard;
        pending.has_new_data |= has_new_data;
        // For a whole tree, it only says that names have changed.
        pending.has_new_attributes |= *effect == Effect::Attributes && !scope.is_deep;
        pending.is_replaced |= *effect == Effect::Replaced;
        pending.may_be_moved_or_replaced |= *effect == Effect::Unknown && scope.is_deep;
        state.changes += 1;
        state.checked_until = None;
        if has_new_data {
            (state.written, state.offer) = (None, None);
        }
        if *effect == Effect::Replaced {
            state.lose_name(NameState::Unnamed);
        }
        if let Some(moved) = moved {
            pending.former_path.get_or_insert(std::mem::replace(&mut state.path, moved));
        }
        let is_open = tracked.is_open();
        state.pending_news = is_open.then_some(pending);
        drop(state);
        // The version that our write has left may be unknown, and another's would then pass for it.
        let is_disputed =
            *effect == Effect::Unheard && tracked.node.validity.lock().is_changed_here();
        if has_new_data || is_disputed || is_unnamed && !is_open {
            tracked.node.validity.lock().discard(&self.cache);
        }
        if is_open {
            coherence.tracked.note_pending_news(tracked);
        }
        if is_open && is_unnamed {
            self.table.with(|graph| graph.unname_all(tracked.node.id));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::super::fixture::ChangedFile;
    use super::super::fixture::about_to_hear;
    use super::*;

    #[test]
    fn unsettled_write_leaves_the_cache_when_the_mount_loses_touch() {
        let keeps_data = |effect| {
            let file = ChangedFile::new();
            file.volume.apply_news(&about_to_hear(&file, effect));
            file.has_unsettled_data()
        };
        assert_eq!([Effect::Attributes, Effect::Unheard].map(keeps_data), [true, false]);
    }
}
