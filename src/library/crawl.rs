//! The crawl: storing the listings of a medium's whole tree while nobody needs it, so that the shelf can
//! show it.

use std::cell::Cell;
use std::path::Path;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::paths::is_root;
use super::{CRAWLED_ENTRY_LIMIT, Item, Medium, Visit, go_on_if, is_final, walk};
use crate::cache::Wait;
use crate::units::SpanList;

#[derive(PartialEq, Eq)]
pub(super) enum Crawl {
    Done,
    /// A folder gave an error that may pass.
    Failed,
    MediumLeft,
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
        self.is_crawled.store(outcome != Crawl::MediumLeft, Ordering::Release);
        let _ = self.tree.commit_listings();
        outcome != Crawl::MediumLeft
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

    pub(super) fn crawl_from(&self, top: &Path) -> Crawl {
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
        let list =
            |folder: &Item, path: &Path| self.tree.list_shared(folder, path, Wait::InBackground);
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
        if outcome.is_continue() { crawl } else { Crawl::MediumLeft }
    }
}

#[cfg(test)]
mod tests {
    use std::io;
    use std::sync::Arc;
    use std::sync::atomic::AtomicBool;

    use super::*;
    use crate::cache::{Object, Region};
    use crate::library::directory::ChangingTree;
    use crate::library::directory::fixture::Source;
    use crate::library::identity::Identity;
    use crate::library::{Place, Tree};
    use crate::units::{NameKey, Span};

    /// While the flag is set, the source cannot list `kept`.
    struct Faltering(Arc<ChangingTree>, AtomicBool);

    impl Tree for Faltering {
        fn identity(&self) -> &Identity {
            self.0.identity()
        }

        fn list(&self, folder: &Item, path: &Path, wait: Wait) -> io::Result<Vec<Item>> {
            if wait != Wait::Never && path == "kept" && self.1.load(Ordering::Relaxed) {
                return Err(io::Error::from_raw_os_error(libc::EIO));
            }
            self.0.list(folder, path, wait)
        }

        fn parts(&self, file: Place) -> Vec<(Object, Region)> {
            self.0.parts(file)
        }

        fn listing_key(&self, folder: &Item, path: &Path) -> NameKey {
            self.0.listing_key(folder, path)
        }

        fn can_change(&self) -> bool {
            true
        }
    }

    #[test]
    fn pins_of_the_first_release_that_a_failed_crawl_has_not_reached_wait_for_the_next() {
        let source = Source::with(&["loose", "kept/file"]);
        source.pin_in_the_old_way(&["", "kept"]);
        let lost = source.tree.listing_key(&Item::stub(b"kept"), Path::new("kept"));
        source.cache.withdraw(lost, Span::ALL);
        let tree = Arc::new(Faltering(source.tree.clone(), true.into()));
        let medium = Medium::new(source.cache.clone(), (tree.clone(), source.top.clone()), || true);

        for (fails, pinned_bytes) in [(true, 0), (false, 2048)] {
            tree.1.store(fails, Ordering::Relaxed);
            medium.crawl_again();
            assert!(medium.crawl());
            medium.follow_changes(medium.pins.epoch()).unwrap();
            let (survey, missing_bytes) = medium.mark();
            assert_eq!((survey.files.bytes(), missing_bytes), (pinned_bytes, 0));
        }
    }
}
