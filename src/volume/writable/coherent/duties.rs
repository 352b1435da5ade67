//! What this machine does before another may go on: drop pages, sync, offer.

use std::io;
use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use nix::fcntl::OFlag;

use super::super::Writable;
use super::super::locating::is_stale;
use super::super::node::Node;
use super::state::Coherence;
use super::tracked::{OFFERING_TIME, TrackedFile};
use crate::library::OfferedData;
use crate::sys::beneath::reopen;
use crate::sys::workers::side_by_side;
use crate::units::{Change, Duty, Effect, Offer, Scope, Span, random_number};

const FILES_AT_ONCE: usize = 8;
/// Bounds a post. The files that were written last are offered.
const OFFER_LIMIT: usize = 256;
/// A probe that fails has shown no progress, and the next must not follow at once.
const PROBE_PAUSE: Duration = Duration::from_secs(5);

impl Writable {
    pub(super) fn perform(self: &Arc<Self>, duty: Duty) -> Option<Vec<Change>> {
        let coherence = self.coherence.as_ref()?;
        let scopes = match &duty {
            Duty::Yield(scopes) | Duty::Release(scopes) => &scopes[..],
            Duty::Lapse => &[Scope::ALL],
            Duty::Probe => {
                self.root.usage().inspect_err(|_| _ = coherence.running.sleep(PROBE_PAUSE)).ok()?;
                return None;
            }
        };
        self.apply_news(coherence);
        let files = coherence.tracked.within(scopes);
        let mapped = Vec::from_iter(files.iter().filter(|tracked| tracked.may_have_pages()));
        side_by_side(&mapped, FILES_AT_ONCE, |tracked| self.drop_pages_of(tracked));
        if duty != Duty::Lapse {
            // Its readers must have a descriptor before anybody can take the name away.
            let deferred = Vec::from_iter(
                files.iter().filter(|tracked| tracked.node.waiting_readers().is_some()),
            );
            side_by_side(&deferred, FILES_AT_ONCE, |tracked| {
                _ = self.open_deferred_by_name(&tracked.node)
            });
        }
        let offers =
            matches!(duty, Duty::Release(_)).then(|| self.sync_and_offer(coherence, &files));
        if duty == Duty::Lapse {
            self.sync_all(&files);
        }
        files.iter().for_each(|tracked| self.drop_client_pages(&tracked.node));
        offers
    }

    /// Syncs the source, and offers what was written lately.
    fn sync_and_offer(
        self: &Arc<Self>,
        coherence: &Coherence,
        files: &[Arc<TrackedFile>],
    ) -> Vec<Change> {
        let written = |tracked: &Arc<TrackedFile>| {
            let (span, time) = tracked.state.lock().written.take()?;
            let is_recent =
                time.elapsed() < OFFERING_TIME || tracked.node.validity.lock().is_changed_here();
            let path = self.table.path(tracked.node.id).filter(|_| is_recent)?;
            Some((time, span, Arc::clone(tracked), path))
        };
        let mut offered = Vec::from_iter(files.iter().filter_map(written));
        offered.sort_by_key(|(time, ..)| std::cmp::Reverse(*time));
        offered.truncate(OFFER_LIMIT);
        let paths = Vec::from_iter(offered.iter().map(|(.., path)| path.clone()));
        let verdicts = OnceLock::new();
        let jobs: [&(dyn Fn() + Sync); 3] = [
            &|| self.sync_all(files),
            &|| _ = verdicts.set(coherence.tokens.may_offer(&paths)),
            &|| coherence.tokens.delete_outdated(),
        ];
        side_by_side(&jobs, jobs.len(), |job| job());
        let verdicts = verdicts.into_inner().unwrap_or_default();
        let allowed = offered.into_iter().zip(verdicts).filter(|(_, is_allowed)| *is_allowed);
        let offers = allowed.filter_map(|((_, span, tracked, path), _)| {
            let (offer, data) = self.make_offer(&tracked, span)?;
            coherence.tokens.offer(path, offer, data);
            let scope = Scope::item(tracked.state.lock().path.clone());
            Some(Change { scope, effect: Effect::Offered(offer) })
        });
        offers.collect()
    }

    fn make_offer(
        self: &Arc<Self>,
        tracked: &Arc<TrackedFile>,
        written: Span,
    ) -> Option<(Offer, OfferedData)> {
        let (version, changes) =
            (tracked.node.validity.lock().version()?, tracked.state.lock().changes);
        let span = Some(written.intersection(Span::covering(0, version.size)))
            .filter(|it| !it.is_empty())?;
        let offer = Offer {
            stamp: random_number(),
            size_bytes: version.size,
            modified: version.modified,
            sectors: (span.start.0, span.end.0),
        };
        let (cache, tracked) = (Arc::clone(&self.cache), Arc::clone(tracked));
        let data = move |span: Span| {
            let key = || {
                let validity = tracked.node.validity.lock();
                validity.data().filter(|_| validity.version() == Some(version)).map(|(key, _)| key)
            };
            let pieces =
                cache.peek_pieces(key()?, span.intersection(Span::covering(0, version.size)));
            (key().is_some() && tracked.state.lock().changes == changes).then_some(pieces)
        };
        Some((offer, Box::new(data)))
    }

    fn sync_all(&self, files: &[Arc<TrackedFile>]) {
        let is_written =
            |tracked: &&Arc<TrackedFile>| tracked.node.has_unsynced_writes.load(Ordering::Relaxed);
        let written = Vec::from_iter(files.iter().filter(is_written));
        side_by_side(&written, FILES_AT_ONCE, |tracked| {
            if let Err(error) = self.sync(&tracked.node) {
                log::warn!("cannot sync a file that another machine waits for: {error}");
                tracked.node.validity.lock().discard(&self.cache);
            }
        });
    }

    /// Also learns which version that has left, which a source gives only once it has our writes.
    fn sync(&self, node: &Node) -> io::Result<()> {
        let mut files = node.files_open_for_writing();
        if files.is_empty() {
            let found = match self.locate(node.id) {
                // It has been removed.
                Err(error) if is_stale(&error) => return Ok(()),
                found => found?.file,
            };
            let open = |access| reopen(&found, access);
            files.push(Arc::new(open(OFlag::O_RDONLY).or_else(|_| open(OFlag::O_WRONLY))?));
        }
        // No write may begin meanwhile, or it would pass for synced.
        let order = node.changing.lock();
        for file in &files {
            // The source reports a lost write only once, and the writer must still hear of it.
            file.sync_all().inspect_err(|error| node.note_lost_write(error))?;
        }
        node.has_unsynced_writes.store(false, Ordering::Relaxed);
        drop(order);
        files.iter().take(1).try_for_each(|file| self.observe(node, file, false).map(drop))
    }
}
