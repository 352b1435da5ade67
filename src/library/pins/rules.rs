//! Which paths are pinned. The nearest rule at or above a path decides, so a pinned folder covers
//! whatever comes into it, and a file in it can still be released.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use bytes::{Buf, BufMut, Bytes};

use crate::library::fields::{get_text, put_text};
use crate::library::paths::at_and_beneath;

/// An editor that saves by renaming the old file aside adds one of these to its name.
const BACKUP_SUFFIXES: [&[u8]; 4] = [b"~", b".bak", b".old", b".orig"];

/// Set in a trace that is an identity, and not only a likeness.
pub(super) const EXACT_BIT: u64 = 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Rule {
    /// Otherwise it is an exception to a pin further up.
    pub is_pin: bool,
    /// By which the file or folder, and the folder that holds it, are found again if somebody else
    /// moves them. Zero if unknown.
    pub own_trace: u64,
    pub parent_trace: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Rules {
    by_path: BTreeMap<PathBuf, Rule>,
    /// Counts the changes.
    pub(super) version: u64,
}

/// What a rename does to the name that it leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Move {
    ToFreeName,
    Replace,
    Exchange,
}

/// The rules at and beneath a path, by their paths from there.
struct Branch {
    is_covered: bool,
    rules: Vec<(PathBuf, Rule)>,
}

impl Rules {
    pub fn pinning(paths: &[PathBuf]) -> Self {
        let mut rules = Self::default();
        paths.iter().for_each(|path| rules.insert(path.clone(), Rule::PIN));
        rules
    }

    pub fn has_pins(&self) -> bool {
        self.by_path.values().any(|rule| rule.is_pin)
    }

    pub fn covers(&self, path: &Path) -> bool {
        path.ancestors().find_map(|path| self.by_path.get(path)).is_some_and(|rule| rule.is_pin)
    }

    /// Whether `path` is pinned, or leads to something that is.
    pub fn concerns(&self, path: &Path) -> bool {
        self.covers(path) || self.leads_to_pin(path)
    }

    /// Replaces all rules at and beneath `path`.
    pub fn set(&mut self, path: &Path, is_pin: bool) {
        self.remove_beneath(path, |_| true);
        if is_pin || self.covers(path) {
            self.insert(path.to_owned(), Rule { is_pin, ..Rule::default() });
        }
    }

    /// What was pinned at `from` is pinned at `to`. A pinned name stays so when it is replaced.
    pub fn rename(&mut self, from: &Path, to: &Path, how: Move) {
        let (moved, displaced) = (self.branch(from), self.branch(to));
        let is_sibling = from.parent() == to.parent();
        let exception = self.by_path.get(from).copied().filter(|rule| !rule.is_pin);
        if how == Move::Exchange {
            self.graft(from, displaced);
        } else if !(is_sibling && is_backup(from, to)) {
            self.remove_beneath(from, |_| true);
        }
        if let Some(exception) = exception.filter(|_| is_sibling && how == Move::ToFreeName)
            && !self.by_path.contains_key(to)
        {
            self.insert(to.to_owned(), exception);
        }
        // A released file stays so when an editor saves it by way of a new one beside it.
        let is_saved = is_sibling && how == Move::Replace && moved.rules.is_empty();
        if !(is_saved && self.get(to).is_some_and(|rule| !rule.is_pin)) {
            self.graft(to, moved);
        }
    }

    /// What is pinned at `from` is pinned at `to` as well.
    pub fn copy(&mut self, from: &Path, to: &Path) {
        self.graft(to, self.branch(from));
    }

    /// Whatever takes the name of a removed file is pinned if that file or its folder was.
    pub fn removed(&mut self, path: &Path) {
        self.remove_beneath(path, |rule| !rule.is_pin);
        self.forget_likeness(path);
    }

    /// We have changed or removed the file, so whatever only looks as it did is another.
    pub fn forget_likeness(&mut self, path: &Path) {
        if self.get(path).is_some_and(|rule| rule.is_pin && rule.own_trace & EXACT_BIT == 0) {
            self.insert(path.to_owned(), Rule::PIN);
        }
    }

    /// Makes the changes that turned `base` into `other`, but not at paths where we have made our own.
    pub(super) fn merge(&mut self, base: &Self, other: &Self) {
        for path in base.by_path.keys().chain(other.by_path.keys()) {
            match other.get(path) {
                _ if self.get(path) != base.get(path) => {}
                Some(rule) => self.insert(path.clone(), *rule),
                None => self.version += u64::from(self.by_path.remove(path).is_some()),
            }
        }
    }

    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = (&PathBuf, &Rule)> {
        self.by_path.iter()
    }

    pub(super) fn get(&self, path: &Path) -> Option<&Rule> {
        self.by_path.get(path)
    }

    pub fn leads_to_pin(&self, path: &Path) -> bool {
        at_and_beneath(&self.by_path, path).any(|(_, rule)| rule.is_pin)
    }

    pub(super) fn insert(&mut self, path: PathBuf, rule: Rule) {
        self.version += u64::from(self.by_path.insert(path, rule) != Some(rule));
    }

    pub(super) fn remove_beneath(&mut self, top: &Path, is_over: impl Fn(&Rule) -> bool) {
        let over = at_and_beneath(&self.by_path, top).filter(|(_, rule)| is_over(rule));
        for path in over.map(|(path, _)| path.clone()).collect::<Vec<_>>() {
            self.by_path.remove(&path);
            self.version += 1;
        }
    }

    fn branch(&self, top: &Path) -> Branch {
        let from_top = |(path, rule): (&PathBuf, &Rule)| {
            Some((path.strip_prefix(top).ok()?.to_owned(), *rule))
        };
        Branch {
            is_covered: self.covers(top),
            rules: at_and_beneath(&self.by_path, top).filter_map(from_top).collect(),
        }
    }

    fn graft(&mut self, top: &Path, branch: Branch) {
        if branch.is_covered {
            self.remove_beneath(top, |rule| !rule.is_pin);
            if !self.covers(top) {
                self.insert(top.to_owned(), Rule::PIN);
            }
        }
        for (path, rule) in branch.rules {
            if !path.as_os_str().is_empty() {
                self.insert(top.join(path), rule);
            } else if rule.is_pin {
                self.insert(top.to_owned(), Rule { parent_trace: 0, ..rule });
            }
        }
    }

    /// The layout is part of the cache file's format.
    pub(super) fn encode(&self, bytes: &mut Vec<u8>) {
        for (path, rule) in &self.by_path {
            put_text(bytes, path.as_os_str().as_bytes());
            bytes.put_u8(rule.is_pin.into());
            bytes.put_u64_le(rule.own_trace);
            bytes.put_u64_le(rule.parent_trace);
        }
    }

    pub(super) fn decode(mut bytes: Bytes) -> Option<Self> {
        let is_plain =
            |path: &PathBuf| path.components().all(|part| matches!(part, Component::Normal(_)));
        let mut rules = Self::default();
        while bytes.has_remaining() {
            let path = Some(OsStr::from_bytes(&get_text(&mut bytes)?).into()).filter(is_plain)?;
            let is_pin = bytes.try_get_u8().ok()? != 0;
            let (own_trace, parent_trace) =
                (bytes.try_get_u64_le().ok()?, bytes.try_get_u64_le().ok()?);
            rules.insert(path, Rule { is_pin, own_trace, parent_trace });
        }
        Some(rules)
    }
}

impl Rule {
    pub const PIN: Self = Self { is_pin: true, own_trace: 0, parent_trace: 0 };
}

fn is_backup(original: &Path, other: &Path) -> bool {
    let added = other.as_os_str().as_bytes().strip_prefix(original.as_os_str().as_bytes());
    added.is_some_and(|added| BACKUP_SUFFIXES.iter().any(|suffix| added.ends_with(suffix)))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A leading minus makes an exception.
    fn rules(paths: &[&str]) -> Rules {
        let mut rules = Rules::default();
        for path in paths {
            rules.set(Path::new(path.trim_start_matches('-')), !path.starts_with('-'));
        }
        rules
    }

    fn text(rules: &Rules) -> Vec<String> {
        let sign = |rule: &Rule| if rule.is_pin { "" } else { "-" };
        rules.iter().map(|(path, rule)| format!("{}{}", sign(rule), path.display())).collect()
    }

    fn renamed(paths: &[&str], from: &str, to: &str, how: Move) -> Vec<String> {
        let mut rules = rules(paths);
        rules.rename(Path::new(from), Path::new(to), how);
        text(&rules)
    }

    #[test]
    fn nearest_rule_decides() {
        let rules = rules(&["a", "-a/b", "a/b/c"]);
        let covered =
            ["", "a/new", "a/b/x", "a/b/c/d", "ab"].map(|path| rules.covers(Path::new(path)));
        assert_eq!(covered, [false, true, false, true, false]);
        assert!(rules.concerns(Path::new("a/b")) && !rules.concerns(Path::new("a/b/x")));
    }

    #[test]
    fn rule_replaces_those_beneath_it() {
        assert_eq!(text(&rules(&["a", "-a/b", "a.x", "a"])), ["a", "a.x"]);
        assert_eq!(text(&rules(&["a/b", "a/c/d", "b", "-a"])), ["b"]);
    }

    #[test]
    fn pins_and_exceptions_move_with_their_folder() {
        assert_eq!(renamed(&["a/b", "-a/b/c"], "a", "z", Move::ToFreeName), ["z/b", "-z/b/c"]);
        assert_eq!(renamed(&["a", "-a/f"], "a/f", "a/g", Move::ToFreeName), ["a", "-a/g"]);
    }

    #[test]
    fn file_that_leaves_a_pinned_folder_stays_pinned() {
        assert_eq!(renamed(&["a"], "a/f", "b/f", Move::ToFreeName), ["a", "b/f"]);
        assert_eq!(renamed(&["a"], "a/f", "a/g", Move::ToFreeName), ["a"]);
    }

    #[test]
    fn pinned_name_survives_the_ways_in_which_editors_save() {
        assert_eq!(renamed(&["f"], "f.tmp", "f", Move::Replace), ["f"]);
        assert_eq!(renamed(&["f"], "f", "f~", Move::ToFreeName), ["f", "f~"]);
        assert_eq!(renamed(&["f"], "new", "f", Move::Exchange), ["f", "new"]);
        assert_eq!(renamed(&["", "-f"], "f.tmp", "f", Move::Replace), ["", "-f"]);
        assert_eq!(renamed(&["", "-t"], "t", "f", Move::Replace), [""]);
    }

    #[test]
    fn merge_keeps_the_changes_of_both_sides() {
        let base = rules(&["kept", "ours-released", "theirs-released", "both"]);
        let mut ours = rules(&["kept", "ours", "theirs-released", "both", "-both/a"]);
        ours.merge(&base, &rules(&["kept", "ours-released", "theirs", "both", "-both/b"]));
        assert_eq!(text(&ours), ["both", "-both/a", "-both/b", "kept", "ours", "theirs"]);
    }

    #[test]
    fn layout_is_frozen() {
        let bytes =
            [&b"\x03\0\0\0a/b\x01"[..], &7_u64.to_le_bytes(), &9_u64.to_le_bytes()].concat();
        let rules = Rules::decode(bytes.clone().into()).unwrap();
        assert_eq!(
            rules.get(Path::new("a/b")),
            Some(&Rule { is_pin: true, own_trace: 7, parent_trace: 9 })
        );
        let mut encoded = Vec::new();
        rules.encode(&mut encoded);
        assert_eq!(encoded, bytes);
        assert!(
            (1..bytes.len()).all(|length| Rules::decode(bytes[..length].to_vec().into()).is_none())
        );
    }
}
