//! Starts fetches, keeps track of those under way, and takes in what they bring.

use std::sync::Arc;
use std::time::Instant;

use nix::errno::Errno;

use super::fetch::{Fetch, Fetcher, Route};
use super::stats::Level;
use super::{Cache, Object, State};
use crate::medium::{Failure, SCRAMBLED, Salvage};
use crate::units::{NameKey, Span};

/// The most that the medium is asked for at once: what a waiting read may have to sit through.
const MEDIUM_SLICE_SECTORS: u64 = 256;
/// With the blocks at its ends and the padding of its groups, this just fits in one read of 2 MiB.
const FILE_SLICE_SECTORS: u64 = 960;

impl Cache {
    /// Starts fetching `span`, in slices.
    pub(super) fn start_fetch(
        self: &Arc<Self>,
        state: &mut State,
        object: &Object,
        span: Span,
        route: Route,
    ) -> Vec<Arc<Fetch>> {
        let asks_site = route.level == Level::Medium && self.asks_site(object);
        let (queue, slice_sectors) = match (&object.origin, route.level) {
            (_, Level::File) => (Some((&self.file_queue, 0)), FILE_SLICE_SECTORS),
            _ if asks_site => (None, MEDIUM_SLICE_SECTORS),
            (Some(origin), _) => (Some((&origin.queue, origin.position)), MEDIUM_SLICE_SECTORS),
            (None, _) => return Vec::new(),
        };
        state.note_fetch(route);
        let mut fetches = Vec::new();
        for slice in span.slices(slice_sectors) {
            let fetch = Fetch::new(Arc::<Self>::downgrade(self), object.clone(), slice, route);
            match queue {
                Some((queue, base)) if !fetch.submit(queue, base) => break,
                Some(_) => {}
                None => self.start_at_site(state, &fetch),
            }
            if state.changes.is_current(object) {
                state.fetches.entry(object.key).or_default().push(Arc::clone(&fetch));
            }
            fetches.push(fetch);
        }
        fetches
    }
}

impl State {
    pub(super) fn fetches_over(
        &self,
        object: &Object,
        span: Span,
    ) -> impl Iterator<Item = &Arc<Fetch>> {
        self.fetches
            .get(&object.key)
            .into_iter()
            .flatten()
            .filter(move |fetch| fetch.span.overlaps(span))
    }

    /// Nobody else may join the fetches that `is_over` picks.
    pub(super) fn retire_fetches(&mut self, key: NameKey, is_over: impl Fn(&Fetch) -> bool) {
        if let Some(fetches) = self.fetches.get_mut(&key) {
            fetches.retain(|fetch| !is_over(fetch));
            if fetches.is_empty() {
                self.fetches.remove(&key);
            }
        }
    }
}

impl Fetcher for Cache {
    fn carry_out(&self, fetch: &Fetch) -> Salvage {
        let Object { disc, key, origin, subject, .. } = &fetch.object;
        let (Some(origin), Level::Medium) = (origin, fetch.route.level) else {
            return Salvage { pieces: self.store.read(*key, fetch.span), failure: None };
        };
        let (started, mut salvage) = (Instant::now(), Salvage::default());
        for gap in fetch.gaps() {
            let Salvage { pieces, failure } =
                self.scratches.read(origin.reader.as_ref(), *key, gap, fetch.route.insists);
            salvage.pieces.extend(pieces);
            salvage.failure = failure;
            if failure.is_some() {
                break;
            }
        }
        if let Some((site, subject)) = self.site().zip(subject.as_ref()) {
            site.offer(*disc, subject, &salvage.pieces, started.elapsed());
        }
        salvage
    }

    fn take_in(&self, fetch: &Fetch, salvage: &Salvage) {
        let (key, level) = (fetch.object.key, fetch.route.level);
        let mut state = self.state.lock();
        state.note_fetch(fetch.route);
        if level == Level::Medium && fetch.has_started() {
            state.stats.medium_reads += 1;
            state.stats.medium_bytes +=
                salvage.pieces.iter().map(|piece| piece.span().bytes()).sum::<u64>();
            let is_error = |failure: Failure| {
                !matches!(
                    failure.errno,
                    Errno::ESTALE | Errno::EBUSY | Errno::ENOMEDIUM | SCRAMBLED
                )
            };
            state.stats.medium_errors += u64::from(salvage.failure.is_some_and(is_error));
        }
        if state.changes.is_current(&fetch.object) {
            salvage.pieces.iter().for_each(|piece| state.ram.stage(key, piece, level));
            fetch.site_pieces().iter().for_each(|piece| state.ram.stage(key, piece, Level::Site));
            self.trim_ram(&mut state);
        }
        state.retire_fetches(key, |other| std::ptr::eq(other, fetch));
    }
}
