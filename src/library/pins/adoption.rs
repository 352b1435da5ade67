//! Making rules from bits that have no record: those of a cache file from the first release, or of
//! one whose record was damaged.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::record::Adoption;
use super::rules::Rule;
use crate::library::{Medium, Place, Visit};

impl Medium {
    /// Takes in the pins that this mount has not made: those of another, and once those with no record.
    pub fn adopt_pins(&self) {
        self.pins.review();
        if self.pins.adoption() == Adoption::Due {
            self.adopt(Adoption::Begun);
        }
    }

    /// The crawl may have found the way to more of the bits.
    pub(in crate::library) fn finish_adoption(&self) {
        if self.pins.adoption() != Adoption::Done {
            self.adopt(Adoption::Done);
        }
    }

    fn adopt(&self, then: Adoption) {
        let _marking = self.pins.lock_marking();
        let (mut pinned, mut mixed) = (Vec::new(), HashSet::new());
        // This mount's options may not show the files that were pinned.
        let other =
            (!self.is_named_as_pinned()).then(|| self.under_other_namings().pop()).flatten();
        let view = other.as_deref().unwrap_or(self);
        view.walk_stored(&|_| true, |visit| match visit {
            Visit::File(file) => match view.has_bits(file) {
                Some(true) => pinned.push(file.path()),
                Some(false) if !mixed.contains(file.folder) => {
                    mixed.extend(file.folder.ancestors().map(Path::to_owned));
                }
                _ => {}
            },
            Visit::Unreadable(path, _) => mixed.extend(path.ancestors().map(Path::to_owned)),
            Visit::Folder { .. } => {}
        });
        let paths = fewest_paths(&pinned, &mixed);
        self.pins.edit(|rules| {
            for path in paths {
                if !rules.covers(path) && rules.get(path).is_none() {
                    rules.insert(path.to_owned(), Rule::PIN);
                }
            }
        });
        if self.pins.adoption() != Adoption::Done {
            self.pins.set_adoption(then);
        }
    }

    /// `None` for a file that has no sectors.
    fn has_bits(&self, file: Place) -> Option<bool> {
        let (mut all_bytes, mut unpinned_bytes) = (0_u64, 0_u64);
        for (object, region) in self.tree.parts(file) {
            all_bytes = all_bytes.saturating_add(region.span.bytes());
            unpinned_bytes =
                unpinned_bytes.saturating_add(self.unpinned_bytes(object.key, region.span));
        }
        // A file may have grown since it was pinned. A disc shown as one file holds all the others.
        let tolerated_bytes =
            if file.item().key().is_some() { all_bytes.saturating_sub(1) } else { all_bytes / 2 };
        (all_bytes > 0).then_some(unpinned_bytes <= tolerated_bytes)
    }
}

/// The bits do not say whether a folder was pinned or each of its files. A folder is taken to be
/// pinned if it holds nothing else, and more pinned files than any one entry in it.
fn fewest_paths<'a>(pinned: &'a [PathBuf], mixed: &HashSet<PathBuf>) -> HashSet<&'a Path> {
    let mut counts: HashMap<&Path, usize> = HashMap::new();
    for path in pinned.iter().flat_map(|file| file.ancestors()) {
        *counts.entry(path).or_default() += 1;
    }
    let widest = |file: &'a PathBuf| {
        let pure = file.ancestors().take_while(|path| !mixed.contains(*path));
        pure.min_by_key(|path| std::cmp::Reverse(counts[path])).unwrap_or(file)
    };
    pinned.iter().map(widest).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folder_is_adopted_only_if_all_of_its_several_files_are_pinned() {
        let pinned = ["a/b/1", "a/b/2", "c/1", "d/1", "d/2"].map(PathBuf::from);
        let mixed = ["", "d"].map(PathBuf::from).into();
        assert_eq!(
            fewest_paths(&pinned, &mixed),
            ["a/b", "c/1", "d/1", "d/2"].map(Path::new).into()
        );
        assert_eq!(fewest_paths(&pinned, &HashSet::new()), [Path::new("")].into());
    }
}
