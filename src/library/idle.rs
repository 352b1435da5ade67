//! What is done for a medium while nobody needs it: crawling its tree for the shelf, and fetching
//! what is missing of its pins.

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::paths::is_root;
use super::plan::Plan;
use super::{
    CRAWLED_ENTRY_LIMIT, Error, IdleReport, IdleState, Item, Medium, Visit, go_on_if, is_final,
    walk,
};
use crate::cache::Wait;
use crate::units::{Fingerprint, SpanList, SpanSet, random_bytes};

/// At each mount or insertion.
const VERIFIED_BYTES: u64 = 1 << 30;
/// Bounds the memory of one pass over missing pins.
const RESTORED_PART_LIMIT: usize = 8192;

#[derive(PartialEq, Eq)]
enum Crawl {
    Done,
    /// A folder gave an error that may pass.
    Failed,
    /// The medium left.
    Cut,
}

impl Medium {
    /// For a medium that has returned.
    pub fn crawl_again(&self) {
        self.is_crawled.store(false, Ordering::Release);
        self.idle.reset();
        // That was demand for the medium before it.
        self.cache.take_demand();
    }

    /// Stores the listings of the whole tree. False if that was done before, or the medium has left.
    pub fn crawl(&self) -> bool {
        if self.is_crawled() {
            return false;
        }
        let outcome = self.crawl_from(Path::new(""));
        if outcome == Crawl::Done {
            self.finish_adoption();
        }
        self.is_crawled.store(outcome != Crawl::Cut, Ordering::Release);
        let _ = self.tree.commit_listings();
        outcome != Crawl::Cut
    }

    /// Fetches what is missing of the pins, as far as the cache can pin it and while `is_wanted`.
    pub fn restore_pins(&self, is_wanted: &dyn Fn() -> bool) -> Result<(), Error> {
        let (mut survey, mut missing_bytes) = self.mark();
        if !survey.unlisted.is_empty() {
            self.tree.refresh_descriptors();
            // A disc is crawled from its root, whichever folder is asked for.
            let count = if self.tree.can_change() { usize::MAX } else { 1 };
            survey.unlisted.iter().take(count).for_each(|path| _ = self.crawl_from(path));
            (survey, missing_bytes) = self.mark();
        }
        // Only a disc's rules can cover more than was pinned, and its files stay what they are.
        let wanted = self.tree.naming().map(|_| survey.files);
        self.pins.save()?;
        let has_room = || {
            let room = self.cache.room();
            room.pinned_bytes < room.pin_limit_bytes
        };
        let goes_on = || has_room() && is_wanted() && (self.is_present)();
        while missing_bytes > 0 && goes_on() {
            let mut plan = self.plan_missing_pins(wanted.as_ref());
            let is_last = plan.parts.len() < RESTORED_PART_LIMIT;
            match self.fetch(&mut plan, true, &mut |_| goes_on()) {
                Ok(()) | Err(Error::Stopped | Error::Removed | Error::PinGone(_)) => {}
                Err(error) => return Err(error),
            }
            let before_bytes = std::mem::replace(&mut missing_bytes, self.mark().1);
            if is_last || missing_bytes >= before_bytes {
                break;
            }
        }
        Ok(())
    }

    /// Reads pinned data back from the cache file, which drops what is damaged. Only while the medium
    /// is there can that be mended. A large pin is checked a part at a time, wherever chance falls.
    pub fn verify_pins(&self) {
        let mut runs = self.cache.pinned_runs(self.identity().info.id);
        let first = (Fingerprint(random_bytes()).short() as usize).checked_rem(runs.len());
        runs.rotate_left(first.unwrap_or(0));
        let mut done_bytes = 0;
        for (key, span) in runs {
            if done_bytes >= VERIFIED_BYTES || !(self.is_present)() {
                break;
            }
            let started = Instant::now();
            self.cache.verify(key, span);
            done_bytes += span.bytes();
            // Hits need the cache disk too.
            std::thread::sleep(started.elapsed());
        }
    }

    pub fn is_crawled(&self) -> bool {
        self.is_crawled.load(Ordering::Acquire)
    }

    /// Returns once the first crawl is over, or after `limit`.
    pub fn wait_for_crawl(&self, limit: Duration) {
        let deadline = Instant::now() + limit;
        while !self.is_crawled() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(20));
        }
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

    fn crawl_from(&self, top: &Path) -> Crawl {
        // Only a directory that can change is listed by its path alone.
        let top = if self.tree.can_change() { top } else { Path::new("") };

        let start = if is_root(top) { self.root.clone() } else { Item::stub(b"") };
        let (rules, entries, is_complete) = (self.pins.rules(), Cell::new(0), Cell::new(true));
        let enters = |path: &Path| {
            let is_due = !self.tree.can_change()
                || entries.get() <= CRAWLED_ENTRY_LIMIT
                || rules.concerns(path);
            is_complete.set(is_complete.get() && is_due);
            is_due
        };
        let (mut own_bytes, mut shared, mut crawl) = (0_u64, SpanList::default(), Crawl::Done);
        let list = |folder: &Item, path: &Path| self.tree.share(folder, path, Wait::InBackground);
        let outcome = walk(&list, (&start, top), &enters, &mut |visit| {
            match visit {
                Visit::File(file) => {
                    let item = file.item();
                    for (object, region) in self.tree.parts(file) {
                        if item.entry.attributes.links > 1 || item.key().is_none() {
                            shared.push(object.key, region.span);
                        } else {
                            own_bytes = own_bytes.saturating_add(region.span.bytes());
                        }
                    }
                    return go_on_if(true);
                }
                Visit::Folder { items, .. } => entries.set(entries.get() + items.len()),
                Visit::Unreadable(_, error) => {
                    is_complete.set(false);
                    if !is_final(&error) {
                        crawl = Crawl::Failed;
                    }
                }
            }
            go_on_if((self.is_present)())
        });
        if is_root(top) && outcome.is_continue() && is_complete.get() {
            // Or music that another view has cached would pass for files of this one.
            self.tree.cached_for_any_view().into_iter().for_each(|(key, it)| shared.push(key, it));
            let shared_bytes = shared.into_set().bytes();
            self.identity().record_content(&self.cache, own_bytes.saturating_add(shared_bytes));
        }
        if outcome.is_continue() { crawl } else { Crawl::Cut }
    }

    fn plan_missing_pins(&self, wanted: Option<&SpanSet>) -> Plan {
        let (rules, mut plan) = (self.pins.rules(), Plan::default());
        let _ = self.search_stored(&|path| rules.concerns(path), &mut |visit| {
            if let Visit::File(file) = visit
                && rules.covers(&file.path())
                && (self.tree.parts(file).iter())
                    .any(|(object, region)| self.unpinned_bytes(object.key, region.span) > 0)
                && wanted.is_none_or(|wanted| {
                    let mut parts = self.tree.parts(file).into_iter();
                    parts.all(|(object, region)| wanted.gaps(object.key, region.span).is_empty())
                })
            {
                self.add_file(&mut plan, file);
            }
            go_on_if(plan.parts.len() < RESTORED_PART_LIMIT)
        });
        plan
    }
}
