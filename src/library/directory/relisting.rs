//! Listing again those folders of a changing directory that are stale, or have arrived from elsewhere.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Instant;

use nix::errno::Errno;

use super::ChangingTree;
use super::changing::Scans;
use super::scan::Scanner;
use crate::library::pins::Rules;
use crate::library::walk::walk_to_end;
use crate::library::{CRAWLED_ENTRY_LIMIT, Item, Tree, Visit, is_final, stored};
use crate::units::{Kind, NameKey};

const DENIED_FOLDER_LIMIT: usize = 1 << 16;

impl ChangingTree {
    /// Lists the stale folders again, and those that `rules` need and the cache lacks. Folders that
    /// have arrived get the time until `deadline`. False if some are left, or something failed.
    pub fn refresh(&self, top: &Item, rules: &Rules, deadline: Instant) -> bool {
        self.stale.take_events();
        if self.files.root.check_approach() {
            self.stale.mark(Path::new(""));
        }
        let is_whole = self.relist_stale(rules);
        self.list_arrivals(rules, deadline);
        let is_whole = is_whole && !self.stale.check_for_arrivals();
        let changed = std::mem::take(&mut *self.changed_links.lock());
        if changed.is_empty() {
            return self.listings.commit().is_ok() && is_whole;
        }
        // A change through one name shows in the folders of all the others.
        walk_to_end(&stored(self), top, &|_| true, |visit| {
            if let Visit::Folder { path, items, .. } = visit {
                let is_behind = |item: &Item| {
                    let present = item.entry.identity.and_then(|id| changed.get(&id));
                    present.is_some_and(|key| key.is_none() || *key != item.key())
                };
                items.iter().find(|item| is_behind(item)).inspect(|_| self.stale.mark(path));
            }
        });
        let is_whole = self.relist_stale(rules) && !self.stale.check_for_arrivals();
        self.changed_links.lock().retain(|id, key| changed.get(id) != Some(key));
        self.listings.commit().is_ok() && is_whole
    }

    fn relist_stale(&self, rules: &Rules) -> bool {
        let (mut last, mut is_whole) = (None, true);
        while let Some(path) = self.stale.next_after(last.as_deref()) {
            match self.relist(&path, &|| {}) {
                Ok(items) => {
                    for (item, path) in subfolders(&items, &path) {
                        if rules.concerns(&path) && !self.is_stored(item, &path) {
                            self.stale.mark(&path);
                        }
                    }
                }
                Err(error) => is_whole &= is_final(&error),
            }
            last = Some(path);
        }
        is_whole
    }

    /// Goes down from each arrival as the crawl would, but in steps that other changes come between.
    fn list_arrivals(&self, rules: &Rules, deadline: Instant) {
        let mut last = None;
        while let Some(path) = self.stale.take_arrival_after(last.as_deref()) {
            last = Some(path.clone());
            let Ok(items) = self.relist(&path, &|| {}) else { continue };
            for (item, path) in subfolders(&items, &path) {
                if self.stale.new_entries() <= CRAWLED_ENTRY_LIMIT
                    || rules.concerns(&path)
                    || self.is_stored(item, &path)
                {
                    self.stale.keep_arrival(path);
                }
            }
            if Instant::now() >= deadline {
                return self.stale.wakeup.wake();
            }
        }
    }

    fn is_stored(&self, folder: &Item, path: &Path) -> bool {
        self.listings.cache.has_any(self.listings.key(folder, path))
    }

    /// Lists `path` on the source, and stores the listing. `pause` is called before each entry.
    pub(super) fn relist(&self, path: &Path, pause: &dyn Fn()) -> io::Result<Vec<Item>> {
        let start = self.stale.start();
        let result = self.scan(path, start.sequence, pause);
        if result.as_ref().err().is_none_or(is_final) {
            self.stale.finish(path, start);
        } else {
            self.stale.keep_arrival(path.to_owned());
        }
        result
    }

    fn scan(&self, path: &Path, start: u64, pause: &dyn Fn()) -> io::Result<Vec<Item>> {
        let root = &*self.files.root;
        let scanner = Scanner { root, identity: self.identity(), is_fixed: false };
        let directory = root.locate(path).map_err(|error| root.check().err().unwrap_or(error))?;
        let metadata = directory.metadata()?;
        if !metadata.is_dir() {
            return Err(Errno::ENOTDIR.into());
        } else if metadata.dev() == root.device_number {
            self.stale.watch(path, &directory);
        }
        let own = scanner.examine(&directory, path)?;
        let key = self.listings.key(&own, path);
        self.scans.lock().entry(key).or_default().under_way += 1;
        let scanned = scanner.scan(&directory, path, pause).and_then(|scan| {
            // The entries belong with the permissions under which they were read.
            if scanner.examine(&directory, path)?.access() == own.access() {
                return Ok(scan);
            }
            self.stale.mark(path);
            Err(Errno::EAGAIN.into())
        });

        let _storing = self.storing.lock();
        let is_latest = self.end_scan(key, start, scanned.is_ok());
        let is_denied = scanned.as_ref().is_err_and(|it| it.kind() == ErrorKind::PermissionDenied);
        self.note_denied(key, is_denied);
        let mut scan = match scanned {
            Ok(scan) if is_latest => scan,
            Ok(scan) => return Ok(scan.items),
            // A folder that has been closed to us is closed on the shelf, and keeps its pins.
            Err(error) if is_denied => {
                let items = self.listings.load_items(key);
                return items
                    .map_or(Ok(()), |items| self.store(path, &own, &items))
                    .and(Err(error));
            }
            Err(error) => return Err(error),
        };
        // A transient error must not cost an entry its place, and with that its pin.
        if !scan.unreadable.is_empty() {
            let former = self.listings.load_items(key).unwrap_or_default();
            let mut former: HashMap<_, _> =
                former.into_iter().map(|item| (item.name().to_owned(), item)).collect();
            for index in scan.unreadable {
                if let Some(known) = former.remove(scan.items[index].name()) {
                    scan.items[index] = known;
                }
            }
        }
        self.store(path, &own, &scan.items).map(|()| scan.items)
    }

    fn note_denied(&self, key: NameKey, is_denied: bool) {
        let mut denied = self.denied.lock();
        if !is_denied {
            denied.remove(&key);
        } else if denied.len() < DENIED_FOLDER_LIMIT {
            denied.insert(key);
        }
    }

    /// Whether no scan of the folder that began later has been stored.
    fn end_scan(&self, key: NameKey, start: u64, succeeded: bool) -> bool {
        let mut scans = self.scans.lock();
        let Scans { under_way, latest_stored_start: latest } =
            scans.remove(&key).unwrap_or_default();
        if under_way > 1 {
            let latest_stored_start = if succeeded { latest.max(start) } else { latest };
            scans.insert(key, Scans { under_way: under_way - 1, latest_stored_start });
        }
        start > latest
    }
}

fn subfolders<'a>(items: &'a [Item], path: &Path) -> impl Iterator<Item = (&'a Item, PathBuf)> {
    let folders = items.iter().filter(|item| item.kind() == Kind::Directory);
    folders.map(move |item| (item, path.join(item.name())))
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::time::Duration;

    use super::super::fixture::Source;
    use super::*;

    fn relist(source: &Source, paths: &[&str]) {
        paths.iter().for_each(|path| _ = source.tree.relist(Path::new(path), &|| {}).unwrap());
    }

    fn refresh(Source { tree, top, .. }: &Source) {
        tree.refresh(top, &Rules::default(), Instant::now() + Duration::from_secs(600));
    }

    /// The files in the stored listings, with their sizes.
    fn stored_files(Source { tree, top, .. }: &Source) -> Vec<String> {
        let mut files = Vec::new();
        walk_to_end(&stored(&**tree), top, &|_| true, |visit| {
            if let Visit::File(file) = visit {
                files.push(format!("{} {}", file.path().display(), file.item().size()));
            }
        });
        files.sort();
        files
    }

    #[test]
    fn hard_link_that_changes_again_during_a_refresh_is_brought_up_to_date_under_each_name() {
        let source = Source::with(&["one/file", "two/other"]);
        // A write through this name is reported for none of the source's folders.
        let outside = source.join("../outside");
        fs::hard_link(source.join("one/file"), &outside).unwrap();
        fs::hard_link(&outside, source.join("two/link")).unwrap();
        relist(&source, &["", "one", "two"]);
        refresh(&source);

        fs::write(&outside, "longer").unwrap();
        relist(&source, &["one"]);
        fs::write(&outside, "the longest").unwrap();
        refresh(&source);
        refresh(&source);
        assert_eq!(stored_files(&source), ["one/file 11", "two/link 11", "two/other 4"]);
    }

    #[test]
    fn only_first_listings_beneath_an_arrival_count_against_the_limit_of_a_crawl() {
        let source = Source::with(&["known/new/file", "known/new/deep/file"]);
        relist(&source, &["", "known"]);
        source.tree.stale.note_arrival(PathBuf::new());
        let stale = &source.tree.stale;
        stale.note_first_listing(CRAWLED_ENTRY_LIMIT - stale.new_entries());
        refresh(&source);
        assert_eq!(stored_files(&source), ["known/new/file 4"]);
    }
}
