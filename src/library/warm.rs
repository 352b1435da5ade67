//! Reading files into the cache on request or in idle time, and pinning them there.

use std::collections::BTreeSet;
use std::io;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::report::draw_map;
use super::{DiscSummary, Error, Item, Place, Progress, Tree, Visit, Warmed, find, walk};
use crate::cache::{Cache, Moment, Object, Region, Wait};
use crate::formats::Content;
use crate::units::{Kind, NameKey, Sector, Span};

/// Whoever has just mounted a medium probably wants the drive first.
pub const IDLE_DELAY: Duration = Duration::from_secs(1);
/// On a full cache, the ring may overwrite some of the data before it has been marked as wanted.
const PASSES: usize = 3;
const QUEUE_PATIENCE: Duration = Duration::from_secs(30);
const MAPPED_FILE_LIMIT: usize = 20_000;

/// A tree with the cache behind it.
#[derive(Clone)]
pub struct Medium {
    pub cache: Arc<Cache>,
    pub tree: Arc<dyn Tree>,
    pub root: Item,
    /// How long a file must have been left alone before its version can be trusted.
    pub settling_time: Duration,
}

struct Part {
    path: Arc<Path>,
    object: Object,
    region: Region,
    position: u64,
}

/// What lies under some paths.
#[derive(Default)]
struct Plan {
    parts: Vec<Part>,
    listings: BTreeSet<NameKey>,
    files: u64,
    unreadable: BTreeSet<PathBuf>,
}

impl Medium {
    pub fn warm(
        &self,
        paths: &[PathBuf],
        pin: bool,
        progress: &mut dyn FnMut(Progress) -> bool,
    ) -> Result<Warmed, Error> {
        let identity = self.tree.identity();
        if pin && !identity.is_lasting {
            return Err(Error::Unidentified);
        } else if identity.is_lasting && self.cache.disc(identity.info.id).is_none() {
            return Err(Error::Forgotten);
        }
        self.tree.refresh_descriptors();
        self.cache.retry_bad_sectors();
        let mut plan =
            self.plan(paths, Wait::InBackground, &mut || progress(Progress::default()))?;
        let total_bytes = plan.parts.iter().map(|part| part.region.span.bytes()).sum();
        if plan.unreadable.is_empty() && paths.iter().any(|path| path.as_os_str().is_empty()) {
            identity.record_content(&self.cache, total_bytes);
        }
        self.check_room(&plan, total_bytes, pin)?;
        std::thread::sleep(self.settling_time);
        if pin {
            plan.listings.iter().for_each(|key| self.cache.pin(*key, Span::ALL));
        }

        let mut warmed = Warmed { files: plan.files, total_bytes, ..Warmed::default() };
        let mut done_bytes = 0;
        let mut advance = |bytes: u64| {
            done_bytes = total_bytes.min(done_bytes + bytes);
            progress(Progress { done_bytes, total_bytes })
        };
        for _ in 0..PASSES {
            for part in &plan.parts {
                if !self.warm_part(part, pin, &mut warmed.fetched_bytes, &mut advance)? {
                    plan.unreadable.insert(part.path.to_path_buf());
                }
            }
            self.cache.flush()?;
            plan.parts.retain(|part| !plan.unreadable.contains(&*part.path));
            if self.missing_bytes(&plan, pin) == 0 {
                return Ok(Warmed { unreadable: plan.unreadable.into_iter().collect(), ..warmed });
            }
        }
        Err(Error::Crowded(self.missing_bytes(&plan, pin)))
    }

    pub fn unpin(&self, paths: &[PathBuf]) -> Result<(), Error> {
        if !paths.iter().any(|path| path.as_os_str().is_empty()) {
            for part in self.plan(paths, Wait::InBackground, &mut || true)?.parts {
                self.cache.unpin(part.object.key, part.region.span);
            }
            let is_pinned = |(object, region): &(Object, Region)| {
                !self.cache.pinned(object.key, region.span).is_empty()
            };
            let search = self.walk_all(Wait::Never, &mut |visit| match visit {
                Visit::File(file) if self.tree.parts(file).iter().any(is_pinned) => {
                    ControlFlow::Break(())
                }
                _ => ControlFlow::Continue(()),
            });
            if search.is_break() {
                return Ok(self.cache.flush()?);
            }
        }
        // With the last file go the listings that led to it.
        self.cache.unpin_disc(self.tree.identity().info.id);
        Ok(self.cache.flush()?)
    }

    /// Caches the whole directory tree for the shelf, and with `with_data` the files too, for as
    /// long as `is_wanted`.
    pub fn fill_in_idle_time(&self, with_data: bool, is_wanted: &dyn Fn() -> bool) {
        let (mut content_bytes, mut is_complete, mut linked) = (0_u64, true, BTreeSet::new());
        let outcome = self.walk_all(Wait::InBackground, &mut |visit| {
            match visit {
                Visit::File(file) => {
                    let mut parts = self.tree.parts(file);
                    if file.item().entry.attributes.links > 1 || file.item().key.is_none() {
                        parts.retain(|(object, region)| linked.insert((object.key, region.span)));
                    }
                    content_bytes = parts.iter().fold(content_bytes, |sum, (_, region)| {
                        sum.saturating_add(region.span.bytes())
                    });
                }
                Visit::Unreadable(..) => is_complete = false,
                Visit::Folder(_) => {}
            }
            if is_wanted() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        if outcome.is_continue() && is_complete {
            let identity = self.tree.identity();
            identity.record_content(&self.cache, content_bytes);
        }
        if outcome.is_continue() && with_data {
            self.warm_all(is_wanted);
        }
    }

    pub fn warm_all(&self, is_wanted: &dyn Fn() -> bool) {
        let label = &self.tree.identity().info.label;
        match self.warm(&[PathBuf::new()], false, &mut |_| is_wanted()) {
            Ok(warmed) if warmed.unreadable.is_empty() => log::info!("{label:?} is cached whole"),
            Ok(warmed) => log::warn!(
                "{label:?} is cached but for {} unreadable files",
                warmed.unreadable.len()
            ),
            Err(Error::Stopped | Error::Removed) => {}
            Err(error) => log::warn!("cannot warm {label:?}: {error}"),
        }
    }

    pub fn summary(&self) -> DiscSummary {
        self.tree.identity().summary(&self.cache)
    }

    /// What is cached of a disc, or of a directory's files laid end to end. A very large tree gets
    /// no map.
    pub fn map(&self) -> Vec<f32> {
        if let Some(cached) = self.tree.cached_sectors() {
            let disc = Span::covering(0, self.tree.identity().info.size_bytes);
            return draw_map(&cached, disc.sectors());
        }
        let (mut cached, mut end, mut files) = (Vec::new(), Sector(0), 0);
        let outcome = self.walk_all(Wait::Never, &mut |visit| {
            if let Visit::File(file) = visit {
                let spans = file
                    .item()
                    .key
                    .map(|key| self.cache.cached(key, Span::ALL))
                    .unwrap_or_default();
                cached.extend(
                    spans.iter().map(|span| Span::at(end.plus(span.start.0), span.sectors())),
                );
                end = end.plus(Region::whole(file.item().size()).span.sectors());
                files += 1;
            }
            if files < MAPPED_FILE_LIMIT {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        });
        if outcome.is_break() { Vec::new() } else { draw_map(&cached, end.0) }
    }

    fn walk_all(
        &self,
        wait: Wait,
        visit: &mut dyn FnMut(Visit) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        walk(self.tree.as_ref(), (&self.root, Path::new("")), wait, visit)
    }

    /// The parts come in the medium's order, each once.
    fn plan(
        &self,
        paths: &[PathBuf],
        wait: Wait,
        is_wanted: &mut dyn FnMut() -> bool,
    ) -> Result<Plan, Error> {
        let mut plan = Plan::default();
        for path in paths {
            let (folder, items, index) =
                find(self.tree.as_ref(), &self.root, path, wait).map_err(|source| {
                    removal(&source).unwrap_or(Error::Unreadable { path: path.clone(), source })
                })?;
            plan.listings
                .extend(folder.ancestors().map(|ancestor| self.tree.listing_key(ancestor)));
            let place = Place { folder: &folder, items: &items, index };
            let mut stop = None;
            let mut visit = |visit: Visit| {
                match visit {
                    Visit::File(file) => self.add_file(&mut plan, file),
                    Visit::Folder(path) => {
                        plan.listings.insert(self.tree.listing_key(path));
                        // The next listing must find room, or its files would be cached in vain.
                        self.cache.wait_for_queue(Instant::now() + QUEUE_PATIENCE);
                        stop = (!is_wanted()).then_some(Error::Stopped);
                    }
                    Visit::Unreadable(path, error) => {
                        plan.unreadable.insert(path.to_owned());
                        stop = removal(&error);
                    }
                }
                if stop.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            };
            let _ = match place.item().kind() {
                Kind::Directory if path.as_os_str().is_empty() => self.walk_all(wait, &mut visit),
                Kind::Directory => {
                    walk(self.tree.as_ref(), (place.item(), &place.path()), wait, &mut visit)
                }
                Kind::File => visit(Visit::File(place)),
                _ => continue,
            };
            stop.map_or(Ok(()), Err)?;
        }
        let mut seen = BTreeSet::new();
        plan.parts.retain(|part| seen.insert((part.object.key, part.region.span)));
        plan.parts.sort_by_key(|part| part.position);
        Ok(plan)
    }

    fn add_file(&self, plan: &mut Plan, file: Place) {
        plan.files += 1;
        let path: Arc<Path> = file.path().into();
        if file.item().key.is_none()
            && matches!(file.item().entry.content, Content::Broken(_) | Content::None)
            && file.item().size() > 0
        {
            plan.unreadable.insert(path.to_path_buf());
        }
        // A file of unknown place stays behind the one before it.
        let fallback = plan.parts.last().map_or(0, |part| part.position);
        for (object, region) in self.tree.parts(file) {
            let position = match file.item().key {
                Some(_) => self.tree.locate(file).unwrap_or(fallback),
                None => region.span.start.offset(),
            };
            plan.parts.push(Part { path: Arc::clone(&path), object, region, position });
        }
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

    /// How much of the plan is not cached, or with `pinned` not pinned.
    fn missing_bytes(&self, plan: &Plan, pinned: bool) -> u64 {
        let missing = |Part { object, region, .. }: &Part| {
            let present = if pinned {
                self.cache.pinned(object.key, region.span)
            } else {
                self.cache.cached(object.key, region.span)
            };
            region.span.without(present)
        };
        plan.parts.iter().flat_map(missing).fold(0, |sum, gap| sum.saturating_add(gap.bytes()))
    }

    /// False if some of it could not be read.
    fn warm_part(
        &self,
        part: &Part,
        pin: bool,
        fetched_bytes: &mut u64,
        advance: &mut dyn FnMut(u64) -> bool,
    ) -> Result<bool, Error> {
        let (mut rest, mut is_whole) = (part.region.span, true);
        while !rest.is_empty() {
            let as_of =
                if part.object.as_of == Moment::ALWAYS { Moment::ALWAYS } else { self.cache.now() };
            match self.cache.warm(&Object { as_of, ..part.object.clone() }, part.region, rest, pin)
            {
                Ok(step) => {
                    rest.start = step.done.end;
                    *fetched_bytes += step.fetched_bytes;
                    is_whole &= step.unreadable_sectors == 0;
                    if !advance(step.done.bytes()) {
                        return Err(Error::Stopped);
                    }
                }
                Err(error) if error.raw_os_error().is_none() => return Err(error.into()),
                Err(error) => {
                    removal(&error).map_or(Ok(()), Err)?;
                    return if advance(rest.bytes()) { Ok(false) } else { Err(Error::Stopped) };
                }
            }
        }
        Ok(is_whole)
    }
}

fn removal(error: &io::Error) -> Option<Error> {
    (error.raw_os_error() == Some(libc::ENOMEDIUM)).then_some(Error::Removed)
}
