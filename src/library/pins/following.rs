//! Finding a pinned file or folder again after somebody else has moved it, or a folder above it.
//!
//! Each rule keeps a *trace* of what it names and of the folder that holds that. Where files have a
//! lasting identity the trace is exact. Elsewhere a folder is known by the names and sizes in it,
//! and a file by its folder.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::rules::Rule;
use super::{Epoch, Rules};
use crate::library::{Item, Medium, Visit};
use crate::units::{Fingerprint, Kind};

const UNKNOWN: u64 = 0;
const EXACT_BIT: u64 = 1;
/// Beyond this many rules, those whose paths are gone are dropped.
const RULE_LIMIT: usize = 1 << 16;

impl Medium {
    /// Pins the new places of what has moved. The old names stay pinned, since only the mover knows
    /// whether a file was put aside for a new version of it.
    pub(super) fn follow_moves(&self, epoch: Epoch) {
        let rules = self.pins.rules();
        let present = self.present_traces(&rules);
        let trace_at = |path: Option<&Path>| present.get(path?).copied();
        let mut sought = HashMap::new();
        let mut lost = Vec::new();
        for (path, rule) in pins_below_root(&rules) {
            if has_left(rule.own_trace, trace_at(Some(path))) {
                let parent_has_left = has_left(rule.parent_trace, trace_at(path.parent()));
                let traces =
                    [rule.own_trace, if parent_has_left { rule.parent_trace } else { UNKNOWN }];
                sought.extend(traces.map(|trace| (trace, None)));
                lost.push((path, traces));
            }
        }
        sought.remove(&UNKNOWN);
        if !sought.is_empty() {
            self.traces(&|_| true, |path, trace| {
                if let Some(found @ None) = sought.get_mut(&trace) {
                    *found = Some(path.to_owned());
                }
            });
        }
        let found = |trace| sought.get(&trace).cloned().flatten();
        self.pins.edit_within(epoch, |new| {
            for (path, [own, parent]) in lost {
                let places = [
                    found(own),
                    found(parent).zip(path.file_name()).map(|(folder, name)| folder.join(name)),
                ];
                places.iter().flatten().for_each(|place| new.copy(path, place));
                if places.iter().any(Option::is_some) {
                    new.insert(path.clone(), Rule::PIN);
                }
                if new.iter().len() > RULE_LIMIT && !present.contains_key(path) {
                    new.remove_beneath(path, |_| true);
                }
            }
            present.keys().for_each(|path| renew_trace(new, path, &present));
        });
    }

    /// Notes the traces of rules that have just been made.
    pub(in crate::library) fn trace_pins(&self, paths: &[PathBuf]) {
        let present = self.present_traces(&Rules::pinning(paths));
        self.pins.edit(|rules| {
            for path in paths {
                renew_trace(rules, path, &present);
            }
        });
    }

    /// The traces of all pinned paths that exist, and of the folders that lead to them.
    fn present_traces(&self, rules: &Rules) -> HashMap<PathBuf, u64> {
        let mut present = HashMap::new();
        if pins_below_root(rules).next().is_some() {
            self.traces(&|path| rules.leads_to_pin(path), |path, trace| {
                if rules.leads_to_pin(path) {
                    present.insert(path.to_owned(), trace);
                }
            });
        }
        present
    }

    fn traces(&self, enters: &dyn Fn(&Path) -> bool, mut note: impl FnMut(&Path, u64)) {
        self.walk_stored(enters, |visit| match visit {
            Visit::Folder { path, folder, items } => note(path, folder_trace(folder, items)),
            Visit::File(file) => {
                note(&file.path(), file.item().entry.identity.map_or(UNKNOWN, exact))
            }
            Visit::Unreadable(path, _) => note(path, UNKNOWN),
        });
    }
}

fn pins_below_root(rules: &Rules) -> impl Iterator<Item = (&PathBuf, &Rule)> {
    rules.iter().filter(|(path, rule)| rule.is_pin && path.parent().is_some())
}

fn has_left(former: u64, present: Option<u64>) -> bool {
    present.is_none_or(|present| present & former & EXACT_BIT != 0 && present != former)
}

fn renew_trace(rules: &mut Rules, path: &Path, present: &HashMap<PathBuf, u64>) {
    if let Some((own_trace, parent)) = present.get(path).copied().zip(path.parent())
        && rules.get(path).is_some_and(|rule| rule.is_pin)
    {
        let parent_trace = present.get(parent).copied().unwrap_or(UNKNOWN);
        rules.insert(path.to_owned(), Rule { is_pin: true, own_trace, parent_trace });
    }
}

fn exact(identity: u64) -> u64 {
    identity << 1 | EXACT_BIT
}

fn folder_trace(folder: &Item, items: &[Item]) -> u64 {
    if let Some(key) = folder.key() {
        return exact(Fingerprint(key.0).short());
    }
    let trace = |item: &Item| {
        let size = if item.kind() == Kind::File { item.size() } else { 0 };
        Fingerprint::of(&[&item.entry.name, &size.to_le_bytes()]).short()
    };
    // A sum, since a folder may list its entries in any order.
    items.iter().map(trace).fold(UNKNOWN, u64::wrapping_add) & !EXACT_BIT
}
