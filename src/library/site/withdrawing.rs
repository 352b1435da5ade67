//! Withdrawing a medium whose bytes on the site are not its own, hearing of other machines'
//! withdrawals, and dropping the local copies.
//!
//! A withdrawal of our own waits in `Memory::objection` until the site has been told.

use std::thread;
use std::time::{Duration, Instant};

use super::link::Link;
use super::member::{DEADLINE, Member};
use super::public_tree::for_each_public_object;
use crate::cache::Object;
use crate::library::Medium;
use crate::site::{Error, FRAGMENT_SECTORS};
use crate::units::{Span, SpanSet};

impl Member {
    /// Asks the site whether the medium has been withdrawn, unless it has said within `age`.
    pub fn check_withdrawal(
        &self,
        link: &Link,
        age: Duration,
        patience: Duration,
    ) -> Result<(), Error> {
        if link.state.lock().withdrawal_checked_at.is_some_and(|at| at.elapsed() < age) {
            return Ok(());
        }
        let (asked_at, withdrawal) = (Instant::now(), link.holding.withdrawal(patience)?);
        let mut state = link.state.lock();
        if state.site_withdrawal != withdrawal {
            state.forget_holdings();
            self.recent_downloads.lock().clear();
        }
        (state.site_withdrawal, state.withdrawal_checked_at) = (withdrawal, Some(asked_at));
        Ok(())
    }

    /// What `publisher` has stored is not what this machine's medium holds.
    pub fn withdraw_medium(&self, link: &Link, publisher: &str) {
        let mut state = link.state.lock();
        if state.withdrawal().is_none() {
            let label = &link.record.label;
            log::warn!("{label:?} differs from what {publisher:?} has published; it is withdrawn");
            state.memory.objection = Some(link.holding.objection_to(publisher));
            state.forget_holdings();
            self.recent_downloads.lock().clear();
        }
    }

    /// Deals with withdrawals. True if all that is cached is this medium's, as far as anyone knows.
    pub fn handle_withdrawals(
        &self,
        medium: &Medium,
        link: &Link,
        is_wanted: &dyn Fn() -> bool,
    ) -> bool {
        self.save_memory(medium, link);
        if self.reading.is_up() {
            self.announce_withdrawal(link).unwrap_or_else(|error| self.note_write_error(&error));
        }
        let has_asked_site = link.state.lock().withdrawal_checked_at.is_some();
        let is_cache_trusted = self.purge_if_due((medium, link), is_wanted);
        self.save_memory(medium, link);
        is_cache_trusted && has_asked_site
    }

    /// Tells the other machines, if this one has withdrawn the medium and may publish.
    fn announce_withdrawal(&self, link: &Link) -> Result<(), Error> {
        let objection = link.state.lock().memory.objection.clone();
        if let Some(objection) = objection.filter(|_| self.publishes && self.writing.is_up()) {
            link.holding.put_withdrawal(&objection)?;
            let mut state = link.state.lock();
            state.site_withdrawal = Some(objection);
            state.withdrawal_checked_at = Some(Instant::now());
            state.memory.objection = None;
        }
        Ok(())
    }

    /// Drops what the cache may have of another medium under this one's name. False until that is done.
    fn purge_if_due(&self, (medium, link): (&Medium, &Link), is_wanted: &dyn Fn() -> bool) -> bool {
        let mut state = link.state.lock();
        let on_site = state.site_withdrawal.as_ref().map(|withdrawal| withdrawal.id);
        let memory = &mut state.memory;
        let mut due = Vec::from_iter(on_site.filter(|id| !memory.purged_for.contains(id)));
        if !due.is_empty() && !self.publishes {
            // The site has heard of it from another machine, and says from now on when it is over.
            memory.objection = None;
        }
        let own = memory.objection.as_ref().map(|objection| objection.id);
        due.extend(own.filter(|id| !memory.purged_for.contains(id)));
        // The cache has taken another medium with the same fingerprint for this one.
        // A share's files go by their versions.
        let is_another =
            !link.record.is_share && memory.cached_as.is_some_and(|it| it != link.record.digest);
        drop(state);
        if (is_another || !due.is_empty()) && !self.purge(medium, link, is_wanted) {
            return false;
        }
        let memory = &mut link.state.lock().memory;
        memory.purged_for.extend(due);
        memory.cached_as = Some(link.record.digest);
        true
    }

    /// A pinned copy may be the last, so of that only what the medium contradicts is dropped.
    fn purge(&self, medium: &Medium, link: &Link, is_wanted: &dyn Fn() -> bool) -> bool {
        log::warn!("the cached copy of {:?} is in doubt, and is dropped", link.record.label);
        let drop_unpinned = || {
            let Medium { cache, tree, .. } = medium;
            let mut runs: SpanSet =
                cache.unpinned_runs(medium.identity().info.id).into_iter().collect();
            if let Some(objects) = tree.disc_objects() {
                // Beside them lies what tells the disc from others with its fingerprint.
                let within = |object: &Object| Some((object.key, object.subject.as_ref()?.span()));
                let data: SpanSet = objects.iter().filter_map(within).collect();
                let kept = |(key, span): (_, Span)| {
                    span.without(data.gaps(key, span)).into_iter().map(move |it| (key, it))
                };
                runs = runs.into_iter().flat_map(kept).collect();
            }
            runs.iter().for_each(|(key, span)| cache.withdraw(key, span));
            cache.empty_ram();
            self.host.get().inspect(|host| host.disown(medium));
        };
        let mut pinned = Vec::new();
        for_each_public_object(medium, link, |object| {
            pinned.extend(medium.cache.has_any_pinned(object.key).then_some(object));
        });
        drop_unpinned();
        // For the fetches that were under way.
        thread::sleep(DEADLINE);
        let is_compared = pinned.iter().all(|object| compare_pinned(medium, object, is_wanted));
        drop_unpinned();
        link.state.lock().saved_memory = Default::default();
        is_compared && medium.cache.flush().is_ok()
    }
}

/// False if it had to stop.
fn compare_pinned(medium: &Medium, object: &Object, is_wanted: &dyn Fn() -> bool) -> bool {
    let (cache, whole) = (&medium.cache, object.subject.as_ref().map(|subject| subject.span()));
    let spans = cache.pinned(object.key, whole.unwrap_or_default());
    for span in spans.iter().flat_map(|span| span.slices(FRAGMENT_SECTORS)) {
        if !is_wanted() {
            return false;
        }
        // Directories that were cut out of a CD's frames can be cut out again.
        let is_derived = object.origin.is_none();
        let (pieces, _) = cache.read_past_cache(object, span);
        if is_derived
            || pieces.iter().any(|it| cache.peek(object.key, it.span()).as_ref() != Some(&it.data))
        {
            cache.withdraw(object.key, span);
        }
    }
    is_wanted()
}
