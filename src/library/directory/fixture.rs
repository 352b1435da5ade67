//! For tests: a temporary directory as a medium, with a cache file in memory.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use tempfile::TempDir;

use super::listings::Slot;
use super::scan::Scanner;
use super::{ChangingTree, Root, recognise};
use crate::cache::{Cache, CacheOptions};
use crate::library::{Item, Medium, Tree};
use crate::store::Store;
use crate::units::{Kind, Span};

pub struct Source {
    pub cache: Arc<Cache>,
    pub tree: Arc<ChangingTree>,
    pub top: Item,
    scratch: TempDir,
}

impl Source {
    /// Each of the `files` holds `text`.
    pub fn with(files: &[&str]) -> Self {
        Self::on(Store::in_memory(8 << 20), files)
    }

    pub fn on(store: Store, files: &[&str]) -> Self {
        let scratch = tempfile::tempdir().unwrap();
        let folder = scratch.path().join("source");
        fs::create_dir(&folder).unwrap();
        for file in files.iter().map(|file| folder.join(file)) {
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, "text").unwrap();
        }
        let root = Arc::new(Root::open(&folder).unwrap());
        let cache = Cache::new(store, CacheOptions::default());
        let (identity, top) = recognise(&root, false, &cache).unwrap();
        let tree = ChangingTree::new((identity, &top), cache.clone(), root, Box::new(|_, _| false));
        Self { cache, tree: Arc::new(tree), top, scratch }
    }

    /// `..` leads to a folder that is the test's own too.
    pub fn join(&self, path: &str) -> PathBuf {
        self.scratch.path().join("source").join(path)
    }

    pub fn medium(&self) -> Arc<Medium> {
        Medium::new(self.cache.clone(), (self.tree.clone(), self.top.clone()), || true)
    }

    /// Stores what the first release did for `warm --pin kept`: these `listings` by path, and bits alone.
    pub fn pin_in_the_old_way(&self, listings: &[&str]) {
        let (Self { cache, tree, .. }, root) = (self, &*self.tree.files.root);
        let scanner = Scanner { root, identity: tree.identity(), is_fixed: false };
        for path in listings.iter().map(Path::new) {
            let mut items = scanner.scan(&root.locate(path).unwrap(), path, &|| {}).unwrap().items;
            for item in items.iter_mut().filter(|item| item.kind() == Kind::Directory) {
                item.details_mut().key = None;
            }
            let key = tree.listings.path_key(path);
            tree.listings.write(key, Slot::Listing, &items, Instant::now());
            cache.pin(key, Span::ALL);
            for key in items.iter().filter_map(Item::key).filter(|_| path.starts_with("kept")) {
                cache.write(&tree.object(key, None), 0, 0, b"text", true);
            }
        }
    }
}

impl Drop for Source {
    fn drop(&mut self) {
        self.tree.stale.close();
    }
}
