//! The first stage of a fetch on a mount with a site. Only what the site lacks goes on to the medium.
//!
//! It has threads of its own, so a hit never waits behind a seek, nor the medium for the site.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use nix::errno::Errno;

use super::fetch::Fetch;
use super::read_ahead::NEIGHBOURHOOD_LANE;
use super::{Cache, Object, State, Tier};
use crate::medium::{Failure, Salvage, Urgency};

impl Cache {
    pub fn use_site(&self, site: Arc<dyn Tier>) {
        let _ = self.site.set(site);
    }

    pub fn site(&self) -> Option<&dyn Tier> {
        self.site.get().map(Arc::as_ref)
    }

    pub(super) fn asks_site(&self, object: &Object) -> bool {
        let both = self.site().zip(object.subject.as_ref());
        both.is_some_and(|(site, subject)| site.is_worth_asking(object.disc, subject))
    }

    /// Whether anything could deliver what is not cached.
    pub fn can_fetch(&self, object: &Object) -> bool {
        object.origin.is_some() || self.asks_site(object)
    }

    pub(super) fn start_at_site(self: &Arc<Self>, state: &mut State, fetch: &Arc<Fetch>) {
        let earlier = std::mem::replace(&mut state.latest_at_site, Arc::downgrade(fetch)).upgrade();
        let (cache, fetch) = (Arc::clone(self), Arc::clone(fetch));
        drop(self.site_workers.start(move || {
            cache.ask_site(&fetch, earlier);
            let _ = fetch.has_left_site.set(());
        }));
    }

    fn ask_site(&self, fetch: &Arc<Fetch>, earlier: Option<Arc<Fetch>>) {
        let Object { disc, subject, origin, .. } = &fetch.object;
        let read = || Some(self.site()?.read(*disc, subject.as_ref()?, fetch.span));
        let pieces = catch_unwind(AssertUnwindSafe(read)).ok().flatten();
        let _ = fetch.from_site.set(pieces.unwrap_or_default());
        let gap = fetch.gaps().first().copied();
        if fetch.route.urgency == Urgency::Demand {
            self.state.lock().is_served_by_site = gap.is_none();
        }
        let Some(gap) = gap else { return fetch.finish(Salvage::default()) };
        // Or the head would have to come back for an answer that took longer. The threads take
        // fetches in order, so the earlier one has begun.
        if let Some(earlier) = earlier.filter(|_| origin.is_some()) {
            earlier.has_left_site.wait();
        }
        // A neighbourhood is read to save seeks, and a reader whom the site serves makes none.
        let is_needless = fetch.route.lane == NEIGHBOURHOOD_LANE
            && !fetch.is_demanded()
            && self.state.lock().is_served_by_site;
        let errno = match origin {
            _ if is_needless => None,
            None => Some(Errno::ENOMEDIUM),
            Some(origin) if fetch.submit(&origin.queue, origin.position) => return,
            Some(_) => Some(Errno::EIO),
        };
        let failure = errno.map(|errno| Failure { sector: gap.start, errno });
        fetch.finish(Salvage { pieces: Vec::new(), failure });
    }
}
