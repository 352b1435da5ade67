//! The site as the rest of a mount sees it.

use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use lru::LruCache;

use super::identifying::Unidentified;
use super::member::{Linkage, Member};
use super::shelf::SiteShelf;
use super::tokens::ShareTokens;
use crate::cache::Cache;
use crate::library::{
    Collection, Error, Evidence, Host, Medium, Membership, Reporter, SiteOptions, SiteReport,
    Tokens, Warmed,
};
use crate::site::Site;
use crate::sys::workers::{spawn, within};
use crate::units::DiscId;

/// What an unmount gives the site in all. The rest is published when the medium is next mounted.
const CLOSING_PATIENCE: Duration = Duration::from_secs(5);
const CLOSING_STEP: Duration = Duration::from_millis(10);

/// Reads the ticket, and asks the site nothing yet. The error is for the user.
pub fn join_site(options: &SiteOptions) -> Result<Arc<dyn Membership>, String> {
    let site = Site::open(&options.ticket).map_err(|error| error.to_string())?;
    Ok(Arc::new(Member::new(site, options)))
}

impl Member {
    fn start(self: &Arc<Self>) {
        let [watching, uploading, upkeep] = [(); 3].map(|()| Arc::clone(self));
        spawn("site-watch", move || watching.watch());
        spawn("site-upkeep", move || upkeep.keep_up());
        spawn("site-upload", move || {
            loop {
                uploading.outbox.deliver(|parcels| uploading.upload(parcels));
            }
        });
    }
}

impl Membership for Member {
    fn meet(&self, medium: &Medium, evidence: Evidence) {
        self.identify(medium, evidence, None);
    }

    fn has_tokens(&self) -> bool {
        self.site.ticket.tokens.is_some() && self.share.is_some()
    }

    fn bypasses_tokens(&self) -> bool {
        self.site.ticket.tokens.is_some() && self.share.is_none()
    }

    fn tokens(self: Arc<Self>, disc: DiscId) -> Result<Arc<dyn Tokens>, String> {
        let share = self.site.ticket.tokens.as_ref().zip(self.share.as_deref());
        let share = share.ok_or("the site has no tokens for this source")?;
        Ok(Arc::new(ShareTokens::new(Arc::clone(&self), share, disc)?))
    }

    fn serve(self: Arc<Self>, host: Box<dyn Host>) {
        if self.host.set(host).is_ok() {
            self.start();
        }
    }

    fn wake(&self) {
        self.shown_link().inspect(|link| link.call_for_sweep());
    }

    fn outdate(&self, disc: DiscId, path: &Path) {
        if let Some(link) = self.link(disc) {
            let mut state = link.state.lock();
            state.memory.outdate(path);
            state.lag.note_arrival(path, Instant::now());
        }
    }

    /// An empty root is otherwise not believed.
    fn note_removal(&self, disc: DiscId, path: &Path) {
        if let Some(link) = self.link(disc).filter(|_| path.iter().count() == 1) {
            link.state.lock().lag.note_removal(path, Instant::now());
        }
    }

    fn publish(
        &self,
        medium: &Medium,
        request: (&[PathBuf], bool),
        warm: &dyn Fn(Reporter) -> Result<Warmed, Error>,
        progress: Reporter,
    ) -> Result<Warmed, Error> {
        self.publish_paths(medium, request, warm, progress)
    }

    fn unshared_because(&self, medium: &Medium) -> Option<String> {
        match self.linkage(medium.identity().info.id)? {
            Linkage::Unshared(reason) => Some(reason),
            _ => None,
        }
    }

    fn report(&self, medium: Option<&Medium>) -> SiteReport {
        let (id, is_due, own_problem) =
            match medium.and_then(|it| Some((it, self.linkage(it.identity().info.id)?))) {
                Some((medium, Linkage::Linked(link))) => {
                    let (may_publish, state) = (self.may_publish(&link), link.state.lock());
                    let is_due = state.sweep_due_since.or(state.lag.release).is_some()
                        || state.is_sweeping
                        || !medium.is_crawled();
                    (Some(link.holding.id().to_string()), may_publish && is_due, state.obstacle())
                }
                Some((_, Linkage::Pending(_, why))) => {
                    (None, why == Unidentified::ImageUnhashed, Some(why.to_string()))
                }
                Some((_, Linkage::Unshared(reason))) => (None, false, Some(reason)),
                None => (None, false, None),
            };
        let (counts, queued_bytes) = (self.counts.lock().clone(), self.outbox.bytes());
        let unpublished =
            counts.problem.as_ref().map(|problem| format!("cannot publish: {problem}"));
        SiteReport {
            store: self.site.ticket.store.to_string(),
            id,
            is_reachable: self.reading.is_up(),
            publishes: self.publishes && !self.is_shelf(),
            is_publishing: self.publishes && (is_due || queued_bytes > 0),
            problem: self
                .reading
                .problem()
                .map(|it| it.to_string())
                .or(own_problem)
                .or(unpublished),
            queued_bytes,
            ..counts
        }
    }

    fn close(self: Arc<Self>) {
        self.running.close();
        let (member, deadline) = (Arc::clone(&self), Instant::now() + CLOSING_PATIENCE);
        let (done, finished) = mpsc::channel::<()>();
        spawn("site-close", move || {
            let (_upkeep, _done) = (member.upkeep_lock.lock(), done);
            member.shown().inspect(|medium| member.finish(medium, &|| Instant::now() < deadline));
            member.outbox.flush();
            member.links().iter().for_each(|link| member.update_account(link, true, true));
        });
        // Whatever is under way may hang, so a site that is found to be down ends the wait.
        while finished.recv_timeout(CLOSING_STEP) == Err(mpsc::RecvTimeoutError::Timeout)
            && Instant::now() < deadline
            && self.reading.is_up()
        {}
        if let Some(medium) = self.shown()
            && let Some(link) = self.link(medium.identity().info.id)
        {
            within(CLOSING_PATIENCE, move || self.save_memory(&medium, &link));
        }
    }

    fn shelf(self: Arc<Self>, cache: Arc<Cache>) -> Arc<dyn Collection> {
        self.is_shelf.store(true, Ordering::Relaxed);
        *self.media.lock() = LruCache::unbounded();
        self.start();
        SiteShelf::start(self, cache)
    }
}
