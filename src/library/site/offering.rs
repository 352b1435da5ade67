//! Putting what was just written on the site, for the machine that has recalled its token.
//!
//! A file's version names its data only once the source's clock has moved on, and it is published
//! some seconds after that. An offer bridges that time under a name of its own, and is then deleted.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::access::is_public_now;
use super::link::Link;
use super::member::Member;
use crate::cache::Subject;
use crate::library::OfferedData;
use crate::site::bucket::Put;
use crate::site::{Error, Fragment, ObjectId};
use crate::sys::workers::{Workers, side_by_side, within};
use crate::units::{DiscId, Offer};

/// Longer than anybody uses an offer.
const LIFETIME: Duration = Duration::from_secs(60);
const FILES_AT_ONCE: usize = 4;
const FRAGMENTS_AT_ONCE: usize = 6;
/// So many fragments are in memory for each file.
const BATCH_FRAGMENTS: usize = 12;
const INSPECTIONS_AT_ONCE: usize = 12;
const CLOSING_PATIENCE: Duration = Duration::from_secs(2);

pub(super) struct Offering {
    member: Arc<Member>,
    disc: DiscId,
    /// Those whose upload has ended, by path, each with when.
    stored: Mutex<HashMap<PathBuf, (ObjectId, Instant)>>,
    workers: Arc<Workers>,
    is_closed: AtomicBool,
}

impl Offering {
    pub fn new(member: Arc<Member>, disc: DiscId) -> Arc<Self> {
        let (stored, is_closed) = Default::default();
        let workers = Workers::new("site-offer", FILES_AT_ONCE);
        Arc::new(Self { member, disc, stored, workers, is_closed })
    }

    fn link(&self) -> Option<Arc<Link>> {
        let is_open = !self.is_closed.load(Ordering::Relaxed);
        self.member.link(self.disc).filter(|link| is_open && self.member.may_publish(link))
    }

    /// Whether every user of the share may read each of these files. Somebody waits for the answer, so
    /// all on the way to them is asked about at once.
    pub fn allows(&self, files: &[PathBuf]) -> Vec<bool> {
        let Some(root) = self.link().and_then(|link| link.root.clone()) else {
            return vec![false; files.len()];
        };
        let paths = BTreeSet::from_iter(files.iter().flat_map(|file| file.ancestors()));
        let paths: Vec<&Path> = paths.into_iter().collect();
        let verdicts = side_by_side(&paths, INSPECTIONS_AT_ONCE, |path| {
            is_public_now(&root, path).unwrap_or(false)
        });
        let is_public = |path| paths.binary_search(&path).is_ok_and(|index| verdicts[index]);
        files.iter().map(|file| file.ancestors().all(is_public)).collect()
    }

    pub fn start(self: &Arc<Self>, path: PathBuf, offer: Offer, data: OfferedData) {
        let offering = Arc::clone(self);
        drop(self.workers.start(move || {
            let Some(link) = offering.link() else { return };
            let id = link.object_id(&Subject::Offer(offer));
            if let Err(error) = offering.upload(&link, (id, offer), &data) {
                offering.member.note_write_error(&error);
            }
            let former = offering.stored.lock().insert(path, (id, Instant::now()));
            offering.delete(former.map(|(id, _)| id));
        }));
    }

    /// A fragment of which nothing is cached goes up empty, so that nobody waits for it.
    fn upload(
        &self,
        link: &Link,
        (id, offer): (ObjectId, Offer),
        data: &OfferedData,
    ) -> Result<(), Error> {
        let gather = |index: u64| {
            let mut fragment = Fragment::empty(index);
            data(Fragment::span_of(index))?.iter().for_each(|piece| fragment.add(piece));
            Some(fragment)
        };
        let put = |fragment: &Fragment| {
            link.holding.put_fragment(id, fragment, Put::Replace)?;
            self.member.count_upload(fragment);
            Ok::<(), Error>(())
        };
        let mut indices = Fragment::indices(offer.span());
        while let Some(batch) =
            indices.by_ref().take(BATCH_FRAGMENTS).map(gather).collect::<Option<Vec<_>>>()
            && !batch.is_empty()
            && self.link().is_some()
            && self.member.claim(link, batch.iter().map(Fragment::stored_bytes).sum())?
        {
            link.state.lock().last_delivery = Some(Instant::now());
            side_by_side(&batch, FRAGMENTS_AT_ONCE, put).into_iter().collect::<Result<(), _>>()?;
        }
        Ok(())
    }

    pub fn delete_old(self: &Arc<Self>) {
        let mut stored = self.stored.lock();
        let old = stored.extract_if(|_, (_, at)| at.elapsed() >= LIFETIME);
        let old = Vec::from_iter(old.map(|(_, (id, _))| id));
        if !old.is_empty() {
            let offering = Arc::clone(self);
            drop(self.workers.start(move || offering.delete(old)));
        }
    }

    /// What fails is left to `warm --publish`, as is what a killed mount leaves.
    fn delete(&self, ids: impl IntoIterator<Item = ObjectId>) {
        if let Some(link) = self.member.link(self.disc)
            && let Err(error) = ids.into_iter().try_for_each(|id| self.member.delete(&link, id))
        {
            self.member.note_write_error(&error);
        }
    }

    pub fn close(self: &Arc<Self>) {
        self.is_closed.store(true, Ordering::Relaxed);
        let (offering, all) = (Arc::clone(self), std::mem::take(&mut *self.stored.lock()));
        within(CLOSING_PATIENCE, move || offering.delete(all.into_values().map(|(id, _)| id)));
    }
}
