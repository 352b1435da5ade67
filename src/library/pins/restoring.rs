//! Finding damage in pinned data, and fetching what is missing of it, while the medium is idle.

use std::time::Instant;

use crate::library::plan::Plan;
use crate::library::{Error, Medium, Visit, go_on_if};
use crate::units::{SpanSet, random_number};

/// At each mount or insertion.
const VERIFIED_BYTES: u64 = 1 << 30;
/// Bounds the memory of one pass over missing pins.
const RESTORED_PART_LIMIT: usize = 8192;

impl Medium {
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
        let first = (random_number() as usize).checked_rem(runs.len());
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
