//! Reading files into the cache, and pinning them there.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use nix::errno::Errno;

use super::paths::is_root;
use super::pins::Rules;
use super::plan::{Part, Plan};
use super::{
    Error, IdleReport, IdleState, Item, Medium, Place, Progress, Visit, Warmed, find, go_on_if,
    walk,
};
use crate::cache::{QUEUE_PATIENCE, Wait};
use crate::formats::Content;
use crate::medium::is_removal;
use crate::units::{NameKey, SECTOR_BYTES, Span, SpanSet};

/// On a full cache, the ring may overwrite some of the data before it has been marked as wanted.
const PASSES: usize = 3;

impl Medium {
    /// Reads `paths` into the cache. It stops when `progress` returns false.
    pub fn warm(
        &self,
        paths: &[PathBuf],
        pin: bool,
        progress: &mut dyn FnMut(Progress) -> bool,
    ) -> Result<Warmed, Error> {
        let identity = self.identity();
        if pin && !identity.is_lasting {
            return Err(Error::Unidentified);
        } else if identity.is_lasting && self.cache.disc(identity.info.id).is_none() {
            return Err(Error::Forgotten);
        }
        self.adopt_pins();
        self.tree.refresh_descriptors();
        self.cache.retry_bad_sectors();
        let paths = self.as_spelt_on_medium(paths)?;
        let mut plan =
            self.plan_paths(&paths, self.fits_whole(pin), &mut || progress(Progress::default()))?;
        self.tree.commit_listings()?;
        let total_bytes = plan.spans().bytes();
        if plan.unreadable.is_empty() && paths.iter().any(|path| is_root(path)) {
            let all = plan.spans().into_iter().chain(self.tree.cached_for_any_view());
            identity.record_content(&self.cache, all.collect::<SpanSet>().bytes());
        }
        self.check_room(&plan, total_bytes, pin)?;
        let scope = Rules::pinning(&paths);
        if pin {
            let _hold = self.pins.hold();
            // Another mount may be pinning this disc under other options.
            let marking = self.tree.naming().map(|_| self.pins.lock_marking());
            self.record_naming(&paths)?;
            let before = self.pins.rules();
            self.pins.edit(|rules| paths.iter().for_each(|path| rules.set(path, true)));
            if self.tree.can_change() {
                self.trace_pins(&paths);
            }
            let after = self.pins.rules();
            self.pins.save().inspect_err(|_| self.pins.undo(&before, &after))?;
            drop(marking);
            self.mark();
        }

        let mut done_bytes = 0;
        self.fetch(&mut plan, pin, &mut |bytes| {
            done_bytes = total_bytes.min(done_bytes + bytes);
            progress(Progress { done_bytes, total_bytes })
        })?;
        if pin {
            self.check_lasting(&scope, &plan)?;
        } else if (plan.fetched_bytes > 0 || self.cache.site().is_some())
            && self.pins.rules().has_pins()
        {
            self.mark();
        }
        let Plan { files, fetched_bytes, left, unreadable, changed, .. } = plan;
        let (unreadable, changed) = (Vec::from_iter(unreadable), Vec::from_iter(changed));
        Ok(Warmed { files, total_bytes, fetched_bytes, left, unreadable, changed, published: None })
    }

    /// Reads the whole medium, and says in the log how that went. True if CSS has withheld some.
    pub fn warm_all(&self) -> bool {
        let label = &self.identity().info.label;
        let outcome = self.warm(&[PathBuf::new()], false, &mut |progress| {
            let left_bytes = progress.total_bytes - progress.done_bytes;
            self.idle.set(IdleReport { state: IdleState::Reading, left_bytes });
            (self.is_present)()
        });
        self.idle.set(match &outcome {
            Ok(warmed) if warmed.unreadable.is_empty() => IdleState::Whole,
            Err(Error::DoesNotFit { .. } | Error::Crowded(_)) => IdleState::Full,
            Err(Error::Stopped | Error::Removed) => IdleState::Waiting,
            Err(Error::Forgotten) => IdleState::Forgotten,
            _ => IdleState::Unreadable,
        });
        match &outcome {
            Ok(warmed) if warmed.unreadable.is_empty() => log::info!("{label:?} is cached whole"),
            Ok(warmed) => log::warn!(
                "{label:?} is cached but for {} unreadable files",
                warmed.unreadable.len()
            ),
            Err(Error::Stopped | Error::Removed) => {}
            Err(error) => log::warn!("cannot warm {label:?}: {error}"),
        }
        outcome.is_ok_and(|warmed| warmed.left.scrambled_bytes > 0)
    }

    /// Reads the plan in the medium's order until all that is readable is on disk. `advance` is
    /// told of each step, and ends the work by returning false.
    pub(super) fn fetch(
        &self,
        plan: &mut Plan,
        pin: bool,
        advance: &mut dyn FnMut(u64) -> bool,
    ) -> Result<(), Error> {
        plan.parts.sort_by_key(|part| part.position);
        std::thread::sleep(plan.settles_in);
        for _ in 0..PASSES {
            plan.read(self, pin, advance)?;
            self.cache.flush()?;
            if self.missing_bytes(plan, pin) == 0 {
                return Ok(());
            }
        }
        Err(Error::Crowded(self.missing_bytes(plan, pin)))
    }

    pub(super) fn add_file(&self, plan: &mut Plan, file: Place) {
        let (item, path): (_, Arc<Path>) = (file.item(), file.path().into());
        plan.files += 1;
        if item.key().is_none()
            && matches!(item.entry.content, Content::Broken(_) | Content::None)
            && item.size() > 0
        {
            plan.unreadable.insert(path.to_path_buf());
        }
        // A file of unknown place stays behind the one before it.
        let fallback = plan.parts.last().map_or(0, |part| part.position);
        for (object, region) in self.tree.parts(file) {
            if !self.cache.uncached(object.key, region.span).is_empty() {
                plan.settles_in = plan.settles_in.max(self.tree.settles_in(item));
            }
            let position = match item.key() {
                Some(_) => self.tree.locate(file).unwrap_or(fallback),
                None => object.origin.as_ref().map_or(0, |it| it.position_of(region.span.start)),
            };
            plan.parts.push(Part { path: Arc::clone(&path), object, region, position });
        }
    }

    pub(super) fn as_spelt_on_medium(&self, paths: &[PathBuf]) -> Result<Vec<PathBuf>, Error> {
        let spelt = |path: &PathBuf| match self.tree.folds_case() {
            true => find(&*self.tree, &self.root, path, Wait::InBackground)
                .map_err(|error| unreadable(path, error)),
            false => Ok(path.clone()),
        };
        paths.iter().map(spelt).collect()
    }

    /// Lists all that lies under `paths` on the medium. If it is sure to `fit`, what the listings
    /// bring along is stored on the way.
    pub(super) fn plan_paths(
        &self,
        paths: &[PathBuf],
        fits: bool,
        is_wanted: &mut dyn FnMut() -> bool,
    ) -> Result<Plan, Error> {
        let (scope, mut plan, mut stop) = (Rules::pinning(paths), Plan::default(), None);
        let mut unseen: BTreeSet<&Path> = paths.iter().map(PathBuf::as_path).collect();
        unseen.remove(Path::new(""));
        let list = |folder: &Item, path: &Path| {
            let items = match fits && scope.covers(path) {
                true => self.tree.list_for_warming(folder, path),
                false => self.tree.list(folder, path, Wait::InBackground),
            };
            items.map(Arc::new)
        };
        let _ =
            walk(&list, (&self.root, Path::new("")), &|path| scope.concerns(path), &mut |visit| {
                match visit {
                    Visit::File(file) if scope.covers(&file.path()) => {
                        if fits && self.tree.is_at_hand(file.item()) {
                            plan.fetched_bytes += self.store_early(file);
                        }
                        self.add_file(&mut plan, file)
                    }
                    Visit::File(_) => {}
                    Visit::Folder { path, items, .. } => {
                        if !unseen.is_empty() {
                            items
                                .iter()
                                .for_each(|item| _ = unseen.remove(&*path.join(item.name())));
                        }
                        // The next listing must find room, or its files would be cached in vain.
                        self.cache.wait_for_queue(Instant::now() + QUEUE_PATIENCE);
                        stop = (!is_wanted()).then_some(Error::Stopped);
                    }
                    Visit::Unreadable(_, error)
                        if error.raw_os_error().is_none() && self.tree.can_change() =>
                    {
                        stop = Some(error.into());
                    }
                    Visit::Unreadable(path, error) if scope.covers(path) && !is_removal(&error) => {
                        plan.unreadable.insert(path.to_owned());
                    }
                    Visit::Unreadable(path, error) => stop = Some(unreadable(path, error)),
                }
                go_on_if(stop.is_none())
            });
        let mut seen = BTreeSet::new();
        plan.parts.retain(|part| seen.insert((part.object.key, part.region.span)));
        stop.or_else(|| Some(unreadable(unseen.first()?, Errno::ENOENT.into())))
            .map_or(Ok(plan), Err)
    }

    /// Whether there is room for all of the medium, as far as its size tells before it is listed.
    fn fits_whole(&self, pin: bool) -> bool {
        let room = self.cache.room();
        let limit_bytes = if pin { room.pin_limit_bytes } else { room.capacity_bytes };
        (1..=limit_bytes.saturating_sub(room.pinned_bytes))
            .contains(&self.identity().info.size_bytes)
    }

    /// Gives the bytes that it has fetched of a small file. The plan deals with any failure.
    fn store_early(&self, file: Place) -> u64 {
        let parts = self.tree.parts(file).into_iter();
        let steps =
            parts.map(|(object, region)| self.cache.warm(&object, region, region.span, false));
        steps.flatten().map(|step| step.fetched_bytes).sum()
    }

    fn check_room(&self, plan: &Plan, total_bytes: u64, pin: bool) -> Result<(), Error> {
        let room = self.cache.room();
        let needed_bytes = self.missing_bytes(plan, true).min(total_bytes);
        let room_bytes = room.capacity_bytes.saturating_sub(room.pinned_bytes);
        if pin && needed_bytes > room.pin_limit_bytes.saturating_sub(room.pinned_bytes) {
            Err(Error::PinLimit {
                needed_bytes,
                pinned_bytes: room.pinned_bytes,
                limit_bytes: room.pin_limit_bytes,
            })
        } else if needed_bytes > room_bytes && self.missing_bytes(plan, false) > 0 {
            Err(Error::DoesNotFit { needed_bytes, room_bytes })
        } else {
            Ok(())
        }
    }

    /// Pinned data is of use only with the record that keeps it, and the listings that lead to it.
    fn check_lasting(&self, scope: &Rules, plan: &Plan) -> Result<(), Error> {
        let survey = self.survey(scope);
        let unlisted = survey.unlisted.iter().filter(|path| !plan.unreadable.contains(*path));
        let lost = unlisted.count() + usize::from(!self.pins.is_stored());
        let keys: BTreeSet<_> = survey
            .listings
            .iter()
            .map(|(_, key)| *key)
            .chain(self.pins.keys.iter().copied())
            .collect();
        let loose_bytes = |key| {
            self.cache.pin(key, Span::ALL);
            let cached = self.cache.cached(key, Span::ALL);
            let gaps = cached.iter().map(|span| self.unpinned_bytes(key, *span));
            gaps.sum::<u64>()
        };
        match lost as u64 * SECTOR_BYTES + keys.into_iter().map(loose_bytes).sum::<u64>() {
            0 => Ok(self.cache.flush()?),
            bytes => Err(Error::Crowded(bytes)),
        }
    }

    /// How much of the plan is not cached, or with `pinned` not pinned.
    fn missing_bytes(&self, plan: &Plan, pinned: bool) -> u64 {
        let missing = |(key, span): (NameKey, Span)| match pinned {
            true => span.without(self.cache.pinned(key, span)),
            false => self.cache.uncached(key, span),
        };
        plan.spans()
            .into_iter()
            .flat_map(missing)
            .fold(0, |sum, gap| sum.saturating_add(gap.bytes()))
    }
}

fn unreadable(path: &Path, source: io::Error) -> Error {
    if is_removal(&source) {
        Error::Removed
    } else {
        let path = if is_root(path) { Path::new(".") } else { path };
        Error::Unreadable { path: path.to_owned(), source }
    }
}
