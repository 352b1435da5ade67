//! Every medium that the cache or a site knows, as a folder named by its label.

use std::collections::{HashMap, HashSet};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::Catalog;
use crate::cache::{Cache, Object, Region, Wait};
use crate::formats::Options;
use crate::library::identity::Identity;
use crate::library::{Collection, Item, Membership, Place, Tree, Usage, shelved};
use crate::medium::is_removal;
use crate::store::DiscInfo;
use crate::sys::wakeup::Wakeup;
use crate::sys::workers::spawn;
use crate::units::{Kind, NameKey, Slices, Timestamp, can_disturb_terminal};

const REFRESH_INTERVAL: Duration = Duration::from_millis(500);
/// Leaves room for an id within the 255 bytes of a name.
const LABEL_LIMIT_BYTES: usize = 200;
const SHORT_ID_DIGITS: usize = 8;

/// The shelf's root directory.
struct Index {
    media: Arc<dyn Collection>,
    identity: Identity,
}

/// The media that the cache knows.
struct Cached(Arc<Cache>);

/// A medium that is not there, and says so in the log.
struct Shelved {
    tree: Arc<dyn Tree>,
    /// What was last asked for in vain. The kernel retries a read page by page.
    last_missed: Mutex<Option<PathBuf>>,
}

/// It follows the cache file, or the site, until `running` is closed.
pub(super) fn open(
    cache: Arc<Cache>,
    site: Option<Arc<dyn Membership>>,
    running: Arc<Wakeup>,
) -> Arc<Catalog> {
    let media: Arc<dyn Collection> = match site {
        Some(site) => site.shelf(Arc::clone(&cache)),
        None => Arc::new(Cached(Arc::clone(&cache))),
    };
    let catalog = Catalog::new(true, true);
    let root = Item::made_up(b"", Kind::Directory, 0, Timestamp::default());
    let index = Index { media: Arc::clone(&media), identity: Identity::new(None) };
    catalog.show(Some((Arc::new(index), root)), Usage::full(cache.room().capacity_bytes));
    let followed = Arc::clone(&catalog);
    spawn("shelf", move || {
        while running.sleep(REFRESH_INTERVAL) {
            if media.refresh() {
                followed.expire();
            }
        }
    });
    catalog
}

/// A label as one visible path component that cannot pass for an option or command a terminal.
fn safe_name(label: &str) -> String {
    let is_unsafe = |letter| letter == '/' || can_disturb_terminal(letter);
    let mut name = label.trim().replace(is_unsafe, "_");
    name.truncate(name.floor_char_boundary(LABEL_LIMIT_BYTES));
    if name.starts_with(['.', '-']) {
        name.replace_range(..1, "_");
    }
    if name.is_empty() { "unnamed".to_owned() } else { name }
}

/// Equal labels get a short id, and the whole id if even that is taken.
fn folder_names(discs: &[DiscInfo]) -> Vec<String> {
    let mut names: Vec<String> = discs.iter().map(|disc| safe_name(&disc.label)).collect();
    for digits in [SHORT_ID_DIGITS, 32] {
        let mut counts: HashMap<String, usize> = HashMap::new();
        names.iter().for_each(|name| *counts.entry(name.clone()).or_default() += 1);
        for (name, disc) in names.iter_mut().zip(discs).filter(|(name, _)| counts[*name] > 1) {
            *name = format!("{}-{}", safe_name(&disc.label), &disc.id.to_string()[..digits]);
        }
    }
    names
}

impl Collection for Cached {
    fn discs(&self, _wait: Wait) -> io::Result<Vec<DiscInfo>> {
        Ok(self.0.discs().into_iter().map(|report| report.info).collect())
    }

    fn trees(&self, disc: DiscInfo) -> Vec<(Arc<dyn Tree>, Item)> {
        shelved(disc, &self.0)
    }

    fn refresh(&self) -> bool {
        self.0.refresh()
    }
}

impl Index {
    /// A disc that was pinned under several sets of options has a folder for each.
    fn folders(&self, name: &str, info: DiscInfo) -> impl Iterator<Item = Item> {
        self.media.trees(info).into_iter().zip(1..).map(move |((tree, mut root), number)| {
            root.entry.name =
                if number == 1 { name.into() } else { format!("{name}#{number}").into() };
            root.details_mut().medium =
                Some(Arc::new(Shelved { tree, last_missed: Mutex::default() }));
            root
        })
    }
}

impl Tree for Index {
    fn identity(&self) -> &Identity {
        &self.identity
    }

    fn list(&self, _folder: &Item, _path: &Path, wait: Wait) -> io::Result<Vec<Item>> {
        let mut discs = self.media.discs(wait)?;
        discs.sort_unstable_by_key(|disc| disc.id);
        let names = folder_names(&discs);
        let mut folders: Vec<Item> =
            names.iter().zip(discs).flat_map(|(name, disc)| self.folders(name, disc)).collect();
        // A label may look like another disc's second folder.
        let mut taken = HashSet::new();
        for folder in &mut folders {
            while !taken.insert(folder.entry.name.clone()) {
                folder.entry.name.push(b'_');
            }
        }
        Ok(folders)
    }

    fn parts(&self, _file: Place) -> Vec<(Object, Region)> {
        Vec::new()
    }

    fn listing_key(&self, _folder: &Item, _path: &Path) -> NameKey {
        self.identity.key(&[])
    }
}

impl Shelved {
    fn explain<T>(&self, result: io::Result<T>, path: impl FnOnce() -> PathBuf) -> io::Result<T> {
        if result.as_ref().is_err_and(is_removal) {
            let (path, info) = (path(), &self.identity().info);
            if self.last_missed.lock().replace(path.clone()).as_ref() != Some(&path) {
                log::warn!(
                    "{path:?} is not cached; it is on {:?} ({:.SHORT_ID_DIGITS$})",
                    info.label,
                    info.id.to_string()
                );
            }
        }
        result
    }
}

impl Tree for Shelved {
    fn identity(&self) -> &Identity {
        self.tree.identity()
    }

    fn list(&self, folder: &Item, path: &Path, wait: Wait) -> io::Result<Vec<Item>> {
        self.explain(self.tree.list(folder, path, wait), || Path::new("/").join(path))
    }

    fn complete(&self, path: &Path, wait: Wait) -> io::Result<Item> {
        self.tree.complete(path, wait)
    }

    fn read(&self, file: Place, offset: u64, length: usize, wait: Wait) -> io::Result<Slices> {
        self.explain(self.tree.read(file, offset, length, wait), || {
            Path::new("/").join(file.path())
        })
    }

    fn parts(&self, file: Place) -> Vec<(Object, Region)> {
        self.tree.parts(file)
    }

    fn listing_key(&self, folder: &Item, path: &Path) -> NameKey {
        self.tree.listing_key(folder, path)
    }

    fn folds_case(&self) -> bool {
        self.tree.folds_case()
    }

    fn naming(&self) -> Option<Options> {
        self.tree.naming()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::DiscId;

    #[test]
    fn no_label_makes_a_path_or_reaches_a_terminal() {
        let names = ["../../etc", "..", " ", "a\u{1b}[2J\0b", "-rf", "Caf\u{e9}"].map(safe_name);
        assert_eq!(names, ["_._.._etc", "_.", "unnamed", "a_[2J_b", "_rf", "Caf\u{e9}"]);
        assert_eq!(safe_name("a\u{2028}b\u{202e}c"), "a_b_c");
        assert_eq!(safe_name(&"\u{20ac}".repeat(100)).len(), 198);
    }

    #[test]
    fn equal_labels_get_a_short_id() {
        let disc = |label: &str, id| DiscInfo {
            id: DiscId([id; 16]),
            label: label.to_owned(),
            ..Identity::new(None).info
        };
        assert_eq!(
            folder_names(&[disc("A", 1), disc("B", 2), disc("A", 3)]),
            ["A-01010101", "B", "A-03030303"]
        );
    }
}
