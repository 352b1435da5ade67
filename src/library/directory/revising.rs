//! Storing a folder's new listing, and what follows from it for the listings around it.

use std::collections::{HashMap, HashSet};
use std::io;
use std::path::{Path, PathBuf};

use super::listings::Listing;
use super::{ChangingTree, Version};
use crate::library::{Item, Tree};
use crate::units::Kind;

const CHANGED_LINK_LIMIT: usize = 1 << 16;

impl ChangingTree {
    /// Marks the root as stale if it differs from its listing. However short the mount, the shelf
    /// must learn who may enter.
    pub(super) fn check_root(&self, top: &Item) {
        let stored = self.listings.own_item(self.listings.path_key(Path::new("")));
        if stored.is_some_and(|stored| !is_same_state(&stored, top)) {
            self.stale.mark(Path::new(""));
        }
    }

    /// Where data and listings go by their paths: moves those beneath a renamed folder. `unlisted`
    /// are more of its files, by their paths in it, which its listings may lack.
    pub fn carry(&self, from: &Path, to: &Path, unlisted: &[(PathBuf, Version)]) {
        let (identity, cache) = (self.identity(), &self.listings.cache);
        let mut carried = HashSet::new();
        let mut carry_file = |path: &Path, version: Version| {
            let [old, new] = [from, to].map(|top| version.key(identity, &top.join(path)));
            // Even with nothing to carry: what lies under the new key is another file's.
            if carried.insert(old) {
                cache.rekey(old, new);
            }
            new
        };
        let storing = self.storing.lock();
        let mut pending = vec![PathBuf::new()];
        while let Some(folder) = pending.pop() {
            let [old, new] = [from, to]
                .map(|top| self.listings.path_key(&top.iter().chain(&folder).collect::<PathBuf>()));
            let Some(Listing { own, mut items }) = self.listings.load(old) else { continue };
            for item in items.iter_mut().filter(|item| item.entry.identity.is_none()) {
                let path = folder.join(item.name());
                match (item.kind(), item.key()) {
                    (Kind::Directory, None) => pending.push(path),
                    (Kind::File, Some(_)) => {
                        let version = Version::new(&self.files.root, item.entry.attributes, None);
                        item.details_mut().key = Some(carry_file(&path, version));
                    }
                    _ => {}
                }
            }
            self.listings.remove(new);
            let _ = own
                .map(|own| self.listings.revise(new, &own, &items, self.listings.is_pinned(old)));
            self.listings.remove(old);
        }
        drop(storing);
        unlisted.iter().for_each(|(path, version)| _ = carry_file(path, *version));
        // No listing need know of what was only fetched ahead, and the next folder here would inherit it.
        cache.empty_ram();
    }

    /// The caller holds `storing`.
    pub(super) fn store(&self, path: &Path, own: &Item, items: &[Item]) -> io::Result<()> {
        let key = self.listings.key(own, path);
        if self.listings.is_latest(key, own, items) {
            return Ok(());
        }
        let former = self.listings.load(key);
        if former.is_none() {
            self.stale.note_first_listing(items.len());
        }
        let is_same_folder = own.key().is_some()
            || former.as_ref().is_some_and(|former| {
                former.own.as_ref().is_none_or(|former| former.access() == own.access())
            });
        let mut gone: HashMap<_, _> = former
            .iter()
            .flat_map(|former| &former.items)
            .map(|item| (item.name(), item))
            .collect();
        for item in items {
            let before = gone.remove(item.name());
            self.note_link(before, Some(item));
            if item.kind() == Kind::Directory {
                let before = before.filter(|before| before.kind() == Kind::Directory);
                let path = path.join(item.name());
                if former.is_some() && before.is_none_or(|before| before.key() != item.key()) {
                    self.stale.note_arrival(path.clone());
                }
                self.check_subfolder(&path, item, before, is_same_folder)?;
            }
        }
        for item in gone.into_values() {
            self.note_link(Some(item), None);
            if item.kind() == Kind::Directory && item.key().is_none() {
                self.listings.remove(self.listings.path_key(&path.join(item.name())));
            }
        }
        self.listings.revise(key, own, items, false)
    }

    /// Sees to it that the listing which `folder` leads to is its own.
    fn check_subfolder(
        &self,
        path: &Path,
        folder: &Item,
        before: Option<&Item>,
        has_same_parent: bool,
    ) -> io::Result<()> {
        let key = self.listings.key(folder, path);
        match self.listings.own_item(key) {
            Some(stored) if is_same_state(&stored, folder) => {}
            Some(_) => {
                // What lies at this path may be left from a folder that fewer could enter.
                if folder.key().is_none() && !(has_same_parent && before.is_some()) {
                    self.listings.remove(key);
                }
                self.stale.mark(path);
            }
            None => self.convert(path, folder, before)?,
        }
        Ok(())
    }

    /// Keeps a listing of the first release within reach, until the folder is listed again.
    fn convert(&self, path: &Path, folder: &Item, before: Option<&Item>) -> io::Result<()> {
        let (key, old_key) =
            (self.listings.key(folder, path), self.listings.key(before.unwrap_or(folder), path));
        let old = self.listings.load(old_key).filter(|listing| listing.own.is_none());
        let Some(Listing { mut items, .. }) = old else { return Ok(()) };
        if before.is_none_or(|before| before.access() != folder.access()) {
            self.listings.remove(key);
            self.stale.mark(path);
            return Ok(());
        }
        for item in
            items.iter_mut().filter(|item| item.kind() == Kind::Directory && folder.key().is_some())
        {
            item.details_mut().key = Some(self.listings.path_key(&path.join(item.name())));
        }
        self.listings.revise(key, folder, &items, self.listings.is_pinned(old_key))
    }

    fn note_link(&self, before: Option<&Item>, now: Option<&Item>) {
        let state = |item: &Item| (item.entry.identity, item.key(), item.entry.attributes.links);
        if before.map(state) == now.map(state) {
            return;
        }
        let mut changed = self.changed_links.lock();
        for (item, key) in [(before, None), (now, now.and_then(|item| item.key()))] {
            if let Some(item) = item.filter(|item| item.entry.attributes.links > 1)
                && changed.len() < CHANGED_LINK_LIMIT
            {
                changed.extend(item.entry.identity.map(|id| (id, key)));
                self.stale.wakeup.wake();
            }
        }
    }
}

fn is_same_state(stored: &Item, folder: &Item) -> bool {
    (stored.access(), stored.entry.attributes.modified)
        == (folder.access(), folder.entry.attributes.modified)
}

#[cfg(test)]
mod tests {
    use super::super::fixture::Source;
    use super::*;
    use crate::cache::Wait;
    use crate::units::{Attributes, NameKey, Span, Timestamp};

    #[test]
    fn listings_and_pins_of_the_first_release_last_through_their_conversion() {
        let source = Source::with(&["loose", "kept/one", "kept/deep/two"]);
        source.pin_in_the_old_way(&["", "kept", "kept/deep"]);
        let (Source { cache, tree, top, .. }, medium) = (&source, source.medium());
        let assert_whole = |when: &str| {
            let (survey, missing_bytes) = medium.mark();
            assert_eq!(
                (survey.files.bytes(), survey.unlisted.len(), missing_bytes),
                (4096, 0, 0),
                "{when}"
            );
        };
        assert_whole("at first");
        let covered = ["kept/new", "loose"].map(|path| medium.pins.rules().covers(Path::new(path)));
        assert_eq!(covered, [true, false]);
        for path in ["", "kept"] {
            tree.list(top, Path::new(path), Wait::InBackground).unwrap();
            tree.commit_listings().unwrap();
            assert_whole(path);
        }
        medium.crawl();
        medium.follow_changes(medium.pins.epoch()).unwrap();
        assert_whole("after the crawl");
        assert_eq!(cache.stats().medium_bytes, 0);
    }

    /// Caches a file that goes by its `path`, and that no listing knows.
    fn cache_unlisted(Source { cache, tree, .. }: &Source, path: &str) -> (Version, NameKey) {
        let attributes = Attributes::blank(Kind::File, Timestamp::default());
        let version = Version::new(&tree.files.root, attributes, None);
        let key = version.key(tree.identity(), Path::new(path));
        cache.write(&tree.object(key, None), 0, 0, b"text", false);
        (version, key)
    }

    #[test]
    fn renamed_folder_leaves_nothing_in_ram_for_the_next_of_its_name() {
        let source = Source::on(crate::store::Store::disabled(), &[]);
        let (_, key) = cache_unlisted(&source, "old/file");
        let is_cached = || source.cache.peek(key, Span::covering(0, 4)).is_some();
        assert!(is_cached());
        source.tree.carry(Path::new("old"), Path::new("new"), &[]);
        assert!(!is_cached());
    }

    #[test]
    fn uncached_file_of_a_renamed_folder_inherits_nothing_under_its_new_path() {
        let source = Source::with(&[]);
        let (version, key) = cache_unlisted(&source, "new/file");
        assert!(source.cache.has_any(key));
        source.tree.carry(Path::new("old"), Path::new("new"), &[("file".into(), version)]);
        assert!(!source.cache.has_any(key));
    }
}
