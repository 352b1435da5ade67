//! What this machine does before another may go on, and what it does for its tokens now and then.

use std::io;
use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use nix::fcntl::OFlag;

use super::super::Writable;
use super::super::node::Node;
use super::super::table::Target;
use super::gate::TokenRequest;
use super::state::Coherence;
use super::tracked::{OFFERING_TIME, TrackedFile, hard_link_path};
use crate::cache::Wait;
use crate::library::{OfferedData, TokenReport};
use crate::sys::beneath::reopen;
use crate::sys::workers::{side_by_side, spawn};
use crate::units::{Change, Duty, Effect, Fingerprint, Need, Offer, Scope, Span, random_bytes};

const TENDING_INTERVAL: Duration = Duration::from_secs(1);
const FILES_AT_ONCE: usize = 8;
/// Bounds a post. The files that were written last are offered.
const OFFER_LIMIT: usize = 256;
/// A probe that fails has shown no progress, and the next must not follow at once.
const PROBE_PAUSE: Duration = Duration::from_secs(5);

impl Writable {
    pub(in crate::volume::writable) fn start_tokens(self: &Arc<Self>) {
        let Some(coherence) = &self.coherence else { return };
        // It asks the source the first time, which no call that may not wait is to do.
        self.root.lacks_xattrs();
        let volume = Arc::downgrade(self);
        let perform =
            move |duty| volume.upgrade().and_then(|it| it.perform(duty)).unwrap_or_default();
        coherence.tokens.start(Arc::new(perform));
        let volume = Arc::clone(self);
        spawn("tokens-tend", move || {
            while let Some(coherence) = &volume.coherence
                && coherence.running.sleep(TENDING_INTERVAL)
            {
                volume.tend(coherence);
            }
        });
    }

    pub(in crate::volume::writable) fn end_tokens(&self) {
        if let Some(coherence) = &self.coherence {
            coherence.running.close();
            coherence.tokens.close();
        }
    }

    pub fn token_report(&self) -> Option<TokenReport> {
        Some(self.coherence.as_ref()?.tokens.report())
    }

    /// Why the mount may not be coherent with the others.
    pub fn token_warnings(&self) -> Vec<String> {
        let of_client = self.coherence.as_ref().and_then(|coherence| coherence.warning.clone());
        of_client.into_iter().chain(self.token_report().and_then(|it| it.problem)).collect()
    }

    fn tend(self: &Arc<Self>, coherence: &Coherence) {
        self.apply_news(coherence);
        coherence.tracked_files.tidy();
        coherence.drop_old_offers();
        coherence.tokens.tend();
        // Whoever only uses a mapping makes no call that would notice a writer who bypasses us.
        for tracked in coherence
            .tracked_files
            .all()
            .iter()
            .filter(|it| it.is_open() && it.state.lock().has_pages)
        {
            let (node, target) = (&tracked.node, [(Target::Node(tracked.node.id), false)]);
            let changes = node.validity.lock().outside_changes();
            if let Ok(_pass) = self.admit(coherence, &target, TokenRequest::reader(Wait::Never)) {
                let _ = self.check_if_due(tracked, false, Wait::InBackground);
            }
            if node.validity.lock().outside_changes() != changes {
                self.drop_pages_of(tracked);
            }
        }
    }

    fn perform(self: &Arc<Self>, duty: Duty) -> Option<Vec<Change>> {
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
        let tracked_files = coherence.tracked_files.within(scopes);
        let mapped =
            Vec::from_iter(tracked_files.iter().filter(|tracked| tracked.may_have_pages()));
        side_by_side(&mapped, FILES_AT_ONCE, |tracked| self.drop_pages_of(tracked));
        if duty != Duty::Lapse {
            // Its readers must have a descriptor before anybody can take the name away.
            let deferred = Vec::from_iter(
                tracked_files.iter().filter(|tracked| tracked.node.waiting_readers().is_some()),
            );
            side_by_side(&deferred, FILES_AT_ONCE, |tracked| {
                _ = self.open_deferred_by_name(&tracked.node)
            });
        }
        let offers = matches!(duty, Duty::Release(_))
            .then(|| self.sync_and_offer(coherence, &tracked_files));
        if duty == Duty::Lapse {
            self.sync_all(&tracked_files);
        }
        tracked_files.iter().for_each(|tracked| self.drop_client_pages(&tracked.node));
        offers
    }

    /// Syncs the source, and offers what was written lately.
    fn sync_and_offer(
        self: &Arc<Self>,
        coherence: &Coherence,
        tracked_files: &[Arc<TrackedFile>],
    ) -> Vec<Change> {
        let written = |tracked: &Arc<TrackedFile>| {
            let (span, time) = tracked.state.lock().written.take()?;
            let is_recent =
                time.elapsed() < OFFERING_TIME || tracked.node.validity.lock().is_changed_here();
            Some((
                time,
                span,
                Arc::clone(tracked),
                self.table.paths(tracked.node.id).pop().filter(|_| is_recent)?,
            ))
        };
        let mut offered = Vec::from_iter(tracked_files.iter().filter_map(written));
        offered.sort_by_key(|(time, ..)| std::cmp::Reverse(*time));
        offered.truncate(OFFER_LIMIT);
        let paths = Vec::from_iter(offered.iter().map(|(.., path)| path.clone()));
        let verdicts = OnceLock::new();
        let jobs: [&(dyn Fn() + Sync); 3] = [
            &|| self.sync_all(tracked_files),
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
            stamp: Fingerprint(random_bytes()).short(),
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

    fn sync_all(&self, tracked_files: &[Arc<TrackedFile>]) {
        let is_written =
            |tracked: &&Arc<TrackedFile>| tracked.node.has_unsynced_writes.load(Ordering::Relaxed);
        let written = Vec::from_iter(tracked_files.iter().filter(is_written));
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
                Err(error) if error.raw_os_error() == Some(libc::ESTALE) => return Ok(()),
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

    /// Runs `ask` on a file that we have changed, under a token, if no other machine has a claim to it.
    /// One may have written it within the same tick of the source's clock, and says so only when it
    /// gives its token up. Or it may have replaced it, and sshfs would show the other file.
    pub(in crate::volume::writable) fn unless_disputed<T>(
        &self,
        node: &Arc<Node>,
        ask: impl FnOnce() -> T,
    ) -> Option<T> {
        let Some(coherence) = &self.coherence else { return Some(ask()) };
        let Some(tracked) = coherence.tracked_files.get(node) else { return Some(ask()) };
        let paths = std::iter::once(tracked.state.lock().path.clone()).chain(hard_link_path(node));
        let need = Need { scopes: paths.map(Scope::item).collect(), is_write: false };
        let _call = coherence.tokens.try_enter(&need, false)?;
        self.apply_news(coherence);
        (!tracked.has_pending(|pending| pending.is_replaced)).then(ask)
    }
}
