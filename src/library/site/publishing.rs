//! `warm --publish`: seeing to it that the site has all of some files, whether or not the cache does.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use bytesize::ByteSize;

use super::link::{Link, Place, bits, bits_of};
use super::member::{Linkage, Member};
use super::public_tree::for_each_public_object;
use super::sweep::{Due, Dues};
use super::watching::TICK;
use crate::cache::{Object, Subject};
use crate::library::paths::is_root;
use crate::library::plan::{Part, Plan};
use crate::library::{Error, Medium, Progress, Published, Reporter, Warmed};
use crate::medium::is_removal;
use crate::site::{self, Fragment, PATIENCE};
use crate::units::{SECTOR_BYTES, Span};

/// A file that is being written, or a fragment that another machine is completing, may need another.
const PASSES: usize = 3;

fn refused(reason: impl ToString) -> Error {
    Error::Unpublished(reason.to_string())
}

impl From<site::Error> for Error {
    fn from(error: site::Error) -> Self {
        refused(error)
    }
}

impl Member {
    pub fn publish_paths(
        &self,
        medium: &Medium,
        (paths, pin): (&[PathBuf], bool),
        warm: &dyn Fn(Reporter) -> Result<Warmed, Error>,
        progress: Reporter,
    ) -> Result<Warmed, Error> {
        if self.site.ticket.is_read_only {
            return Err(site::Error::ReadOnly.into());
        } else if !self.publishes {
            return Err(refused("the mount was made with --no-publish"));
        }
        let _upkeep = self.take_over();
        let link = self.link_for_command(medium, progress)?;
        let paths = medium.as_spelt_on_medium(paths)?;
        // Before the medium is read for long.
        self.check_room(&link, &self.plan(medium, &link, &paths, progress)?.0)?;
        // Even if no data is due, the record may be.
        self.claim(&link, 0)?;
        // Like the one in the cache, the pin comes first and outlasts an interruption.
        let is_new_pin = pin && link.state.lock().memory.pinned_as.is_none();
        if pin {
            self.pin(medium, &link)?;
        }
        let outcome = self.warm_and_publish((medium, &link), (&paths, pin), warm, progress);
        let is_refused = matches!(outcome, Err(Error::Unpublished(_) | Error::PinLimit { .. }));
        if is_new_pin && is_refused {
            // The command's own error says more.
            let _ = self.unpin(&link);
        }
        outcome
    }

    fn warm_and_publish(
        &self,
        (medium, link): (&Medium, &Arc<Link>),
        (paths, pin): (&[PathBuf], bool),
        warm: &dyn Fn(Reporter) -> Result<Warmed, Error>,
        progress: Reporter,
    ) -> Result<Warmed, Error> {
        let uploaded_before = self.counts.lock().upload_bytes;
        let (mut warmed, is_uncached) = match warm(progress) {
            Err(Error::DoesNotFit { .. } | Error::Crowded(_)) if !pin => (Warmed::default(), true),
            warmed => (warmed?, false),
        };
        let (mut plan, private_files) = self.plan(medium, link, paths, progress)?;
        plan.unreadable.extend(warmed.unreadable.drain(..));
        wait_until_publishable(link, &plan, progress)?;
        self.publish_listings((medium, link), true, &|| true)?;
        warmed.fetched_bytes += self.publish_plan(medium, link, &mut plan, progress)?;
        if link.record.is_share && paths.iter().any(|path| is_root(path)) {
            self.delete_strays(link)?;
        }
        link.state.lock().was_used = true;
        self.note_use(link, true)?;
        self.close_account(link)?;
        let upload_bytes = self.counts.lock().upload_bytes - uploaded_before;
        if is_uncached {
            (warmed.files, warmed.total_bytes) = (plan.files, plan.spans().bytes());
        }
        let published = Some(Published { upload_bytes, private_files, is_uncached });
        Ok(Warmed { unreadable: plan.unreadable.into_iter().collect(), published, ..warmed })
    }

    /// Has the background work step aside.
    pub fn take_over(&self) -> parking_lot::MutexGuard<'_, ()> {
        self.waiting_commands.fetch_add(1, Ordering::Relaxed);
        let guard = self.upkeep_lock.lock();
        self.waiting_commands.fetch_sub(1, Ordering::Relaxed);
        guard
    }

    /// Believes nothing that the site has said before.
    fn link_for_command(&self, medium: &Medium, progress: Reporter) -> Result<Arc<Link>, Error> {
        self.site.header(PATIENCE)?;
        let (id, is_stopped) = (medium.identity().info.id, AtomicBool::new(false));
        if let Some(Linkage::Pending(evidence, _)) = self.linkage(id) {
            let mut hashing = |done| !is_stopped.fetch_or(!progress(done), Ordering::Relaxed);
            self.identify(medium, evidence, Some(&mut hashing));
        }
        let link = match self.linkage(id) {
            _ if is_stopped.into_inner() => return Err(Error::Stopped),
            Some(Linkage::Linked(link)) => link,
            Some(Linkage::Pending(_, why)) => return Err(refused(why)),
            Some(Linkage::Unshared(reason)) => return Err(refused(reason)),
            None => return Err(Error::Removed),
        };
        self.outbox.flush();
        self.writing.recover();
        self.check_withdrawal(&link, Duration::ZERO, PATIENCE)?;
        link.registration.lock().seen_at = None;
        let mut state = link.state.lock();
        state.is_removed = false;
        state.forget_holdings();
        drop(state);
        self.check_publishable(&link)?;
        if !self.handle_withdrawals(medium, &link, &|| (medium.is_present)()) {
            return Err(Error::Removed);
        }
        self.delete_outdated(&link)?;
        Ok(link)
    }

    fn check_publishable(&self, link: &Link) -> Result<(), Error> {
        let problem = self.writing.problem().map(|error| error.to_string());
        link.state.lock().obstacle().or(problem).map_or(Ok(()), |reason| Err(refused(reason)))
    }

    /// The public files under `paths`, and how many others there are.
    fn plan(
        &self,
        medium: &Medium,
        link: &Link,
        paths: &[PathBuf],
        progress: Reporter,
    ) -> Result<(Plan, u64), Error> {
        let mut plan = medium.plan_paths(paths, false, &mut || progress(Progress::default()))?;
        let mut public: HashMap<_, Vec<Object>> = HashMap::new();
        for_each_public_object(medium, link, |object| {
            public.entry(object.key).or_default().push(object)
        });
        let private = plan.parts.extract_if(.., |part| !public.contains_key(&part.object.key));
        let private_files = private.count() as u64;
        if plan.parts.is_empty() && private_files > 0 {
            return Err(refused("not every user may read these files, or a folder above them"));
        }
        // The cache has a file once, but the site has it under each of its names.
        if link.root.is_some() {
            let under_each_name = |part: Part| {
                let names = public.remove(&part.object.key).unwrap_or_default().into_iter();
                names.map(move |object| Part { object, path: Arc::clone(&part.path), ..part })
            };
            plan.parts = plan.parts.into_iter().flat_map(under_each_name).collect();
        }
        Ok((plan, private_files))
    }

    fn check_room(&self, link: &Link, plan: &Plan) -> Result<(), Error> {
        let (needed, room) = (ByteSize(plan.spans().bytes()), ByteSize(link.holding.room_bytes()?));
        match needed <= room {
            true => Ok(()),
            false => Err(refused(format!(
                "{needed} do not fit in the {room} that the site has for them; unpin something, or \
                 give `opticache site trim` a larger --size"
            ))),
        }
    }

    /// Gives the bytes that it has read from the medium.
    fn publish_plan(
        &self,
        medium: &Medium,
        link: &Arc<Link>,
        plan: &mut Plan,
        progress: Reporter,
    ) -> Result<u64, Error> {
        let mut fetched_bytes = 0;
        for pass in 0.. {
            self.outbox.flush();
            self.check_publishable(link)?;
            let mut dues = dues_of(medium, link, plan);
            dues.compare_with_site(link)?;
            if dues.0.is_empty() {
                break;
            } else if pass == PASSES {
                let path = paths_in(link, plan, &dues).into_iter().next().unwrap_or_default();
                return Err(Error::KeptChanging(path));
            }
            let bytes_of = |sectors: u128| u64::from(sectors.count_ones()) * SECTOR_BYTES;
            let total_bytes = dues.0.values().map(|due| bytes_of(due.sectors)).sum();
            let (mut done_bytes, mut failed) = (0, Dues::default());
            for (place, due) in in_medium_order(dues) {
                self.check_publishable(link)?;
                if !progress(Progress { done_bytes, total_bytes }) {
                    return Err(Error::Stopped);
                }
                done_bytes += bytes_of(due.sectors);
                let Some(mut fragment) = self.gather(&medium.cache, link, (place, &due))? else {
                    continue;
                };
                let (bytes, outcome) = due.complete(&medium.cache, &mut fragment);
                fetched_bytes += bytes;
                if outcome.as_ref().is_err_and(is_removal) {
                    return Err(Error::Removed);
                }
                let lacking = due.sectors & !bits_of(&fragment);
                self.post(link, (place, &due), fragment);
                if lacking != 0 {
                    failed.0.insert(place, Due { sectors: lacking, ..due });
                }
            }
            plan.unreadable.append(&mut paths_in(link, plan, &failed));
        }
        Ok(fetched_bytes)
    }
}

fn wait_until_publishable(link: &Link, plan: &Plan, progress: Reporter) -> Result<(), Error> {
    let wait = |part: &Part| match part.object.subject.as_deref()? {
        Subject::File { path, version } => {
            let state = link.state.lock();
            let lag = state.lag.wait(path, version.modified, SystemTime::now());
            Some(lag.max(state.quarantine.time_left(path, Instant::now())))
        }
        _ => None,
    };
    let end = Instant::now() + plan.parts.iter().filter_map(wait).fold(plan.settles_in, Ord::max);
    while let Some(rest) = end.checked_duration_since(Instant::now()) {
        thread::sleep(rest.min(TICK));
        if !progress(Progress::default()) {
            return Err(Error::Stopped);
        }
    }
    Ok(())
}

/// Of a file that cannot be read whole, only what is cached. A disc's directories are always due.
fn dues_of(medium: &Medium, link: &Link, plan: &Plan) -> Dues {
    let mut dues = Dues::default();
    let mut add = |object: &Object, spans: Vec<Span>| {
        let object = Arc::new(object.clone());
        spans.into_iter().for_each(|span| dues.add(link, &object, span));
    };
    for object in medium.tree.disc_objects().iter().flatten().filter(|it| it.is_structure) {
        add(object, medium.cache.cached(object.key, Span::ALL));
    }
    for part in &plan.parts {
        let cached = || medium.cache.cached(part.object.key, part.region.span);
        add(
            &part.object,
            if plan.unreadable.contains(&*part.path) { cached() } else { vec![part.region.span] },
        );
    }
    dues
}

fn in_medium_order(dues: Dues) -> Vec<(Place, Due)> {
    let mut dues = Vec::from_iter(dues.0);
    dues.sort_by_key(|(_, due)| {
        due.objects.iter().find_map(|it| Some(it.origin.as_ref()?.position))
    });
    dues
}

/// The files that have any of the sectors in `dues`.
fn paths_in(link: &Link, plan: &Plan, dues: &Dues) -> BTreeSet<PathBuf> {
    let is_due = |subject, span: Span| {
        let (id, indices) = (link.object_id(subject), Fragment::indices(span));
        let mut within = dues.0.range((id, indices.start)..(id, indices.end));
        within.any(|((_, index), due)| due.sectors & bits(*index, [span]) != 0)
    };
    let parts = plan.parts.iter().filter(|it| {
        it.object.subject.as_ref().is_some_and(|subject| is_due(subject, it.region.span))
    });
    parts.map(|part| Path::to_path_buf(&part.path)).collect()
}
