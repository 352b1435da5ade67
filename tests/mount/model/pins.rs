//! The paths that must be pinned. The program may pin more, so where the promise leaves a choice,
//! these rules choose not to pin.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// Which pins a rename is promised to take along.
#[derive(Clone, Copy, PartialEq)]
pub enum Carried {
    /// Also the pin of a folder above: a rename on the mount.
    All,
    /// The rules at and beneath the name: an outside rename that is followed.
    OwnRules,
    Nothing,
}

/// The nearest rule at or above a path says whether it is pinned.
#[derive(Clone, Debug, Default)]
pub struct Pins(BTreeMap<PathBuf, bool>);

impl Pins {
    fn nearest<'a>(&self, path: &'a Path) -> Option<(&'a Path, bool)> {
        path.ancestors().find_map(|above| Some((above, *self.0.get(above)?)))
    }

    pub fn covers(&self, path: &Path) -> bool {
        self.nearest(path).is_some_and(|(_, pinned)| pinned)
    }

    pub fn own_rule(&self, path: &Path) -> Option<bool> {
        self.0.get(path).copied()
    }

    pub fn has_pin_within(&self, path: &Path) -> bool {
        self.0.iter().any(|(ruled, pinned)| *pinned && ruled.starts_with(path))
    }

    /// `warm --pin` or `unpin`.
    pub fn set(&mut self, path: &Path, pinned: bool) {
        self.0.retain(|ruled, _| !ruled.starts_with(path));
        self.insert(path.into(), pinned);
    }

    /// A pin within a pinned folder need not be remembered as a rule of its own.
    fn insert(&mut self, path: PathBuf, pinned: bool) {
        self.0.remove(&path);
        if !(pinned && self.covers(&path)) {
            self.0.insert(path, pinned);
        }
    }

    pub fn drop_pins_within(&mut self, path: &Path) {
        self.0.retain(|ruled, pinned| !(*pinned && ruled.starts_with(path)));
    }

    pub fn rename(&mut self, from: &Path, to: &Path, carried: Carried) {
        let before = self.clone();
        let rest_of = |ruled: &PathBuf| {
            ruled.strip_prefix(from).or_else(|_| ruled.strip_prefix(to)).ok().map(PathBuf::from)
        };
        let mut rests: BTreeSet<PathBuf> = before.0.keys().filter_map(rest_of).collect();
        rests.insert(PathBuf::new());
        self.drop_pins_within(from);
        for rest in rests {
            let [old, new] = [from, to].map(|top| top.iter().chain(&rest).collect::<PathBuf>());
            let moved_rule = before.nearest(&old).filter(|(ruled, _)| ruled.starts_with(from));
            let moved_rule = moved_rule.map(|(_, pinned)| pinned);
            let brings_pin = match carried {
                Carried::All => before.covers(&old),
                Carried::OwnRules => moved_rule == Some(true),
                Carried::Nothing => false,
            };
            let pinned = match before.own_rule(&new) {
                Some(true) => moved_rule != Some(false) || rest.as_os_str().is_empty(),
                Some(false) => brings_pin && before.own_rule(&old) == Some(true),
                None => brings_pin || (before.covers(&new) && moved_rule != Some(false)),
            };
            if pinned || self.covers(&new) || moved_rule == Some(false) {
                self.insert(new, pinned);
            }
        }
    }
}
