//! Finding a pinned file or folder again after somebody else has moved it, or a folder above it.
//!
//! Each rule keeps a *trace* of what it names and of the folder that holds that. Where files have a
//! lasting identity the trace is exact. Elsewhere a folder is known by two of the entries in it, and
//! a file by its size and time.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::rules::{EXACT_BIT, Rule};
use super::{Epoch, Rules};
use crate::library::{Item, Medium, Visit};
use crate::units::{Fingerprint, Kind, Timestamp};

const UNKNOWN: u64 = 0;
/// A folder is still recognised when a few entries have come that sort before the two of its trace.
const COMPARED_ENTRIES: usize = 8;
/// How many places get a pin, if it could have moved to any of them.
const LOOK_ALIKE_LIMIT: usize = 4;
/// Beyond this many rules, those whose paths are gone are dropped.
const RULE_LIMIT: usize = 1 << 16;

/// What a file or folder can be recognised by.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Clue {
    Identity(u64),
    /// A digest of a file, or of one of a folder's entries. Its lowest bit is clear.
    Likeness(u32),
}

#[derive(Clone, Copy)]
struct Seen {
    trace: u64,
    is_file: bool,
}

impl Medium {
    /// Pins the new places of what has moved. The old names stay pinned, since only the mover knows
    /// whether a file was put aside for a new version of it.
    pub(super) fn follow_moves(&self, epoch: Epoch) {
        let rules = self.pins.rules();
        let present = self.present_traces(&rules);
        let has_left = |former: u64, path: Option<&Path>| {
            let present = path.and_then(|path| present.get(path));
            // A folder looks different whenever its entries change, which says nothing of a move.
            present.is_none_or(|&Seen { trace, is_file }| {
                trace != former && (is_file || trace & former & EXACT_BIT != 0)
            })
        };
        let mut lost = Vec::new();
        for (path, rule) in
            pins_below_root(&rules).filter(|(path, rule)| has_left(rule.own_trace, Some(path)))
        {
            let parent_trace = if has_left(rule.parent_trace, path.parent()) {
                rule.parent_trace
            } else {
                UNKNOWN
            };
            lost.push((path, [rule.own_trace, parent_trace].map(clues_in)));
        }
        let places =
            self.places_of(lost.iter().flat_map(|(_, clues)| clues.iter().flatten().copied()));
        self.pins.edit_within(epoch, |new| {
            for (path, [own, parent]) in &lost {
                let beside = |folder: PathBuf| Some(folder.join(path.file_name()?));
                let mut found = best_places(&places, own, path);
                found.extend(best_places(&places, parent, path).into_iter().filter_map(beside));
                found.iter().for_each(|place| new.copy(path, place));
                if !found.is_empty() {
                    new.insert(path.to_path_buf(), Rule::PIN);
                }
                if new.iter().len() > RULE_LIMIT && !present.contains_key(*path) {
                    new.remove_beneath(path, |_| true);
                }
            }
            present.keys().for_each(|path| renew_trace(new, path, &present));
        });
    }

    /// Notes the traces of rules that have just been made.
    pub(in crate::library) fn trace_pins(&self, paths: &[PathBuf]) {
        let present = self.present_traces(&Rules::pinning(paths));
        self.pins.edit(|rules| paths.iter().for_each(|path| renew_trace(rules, path, &present)));
    }

    /// The traces of all pinned paths that exist, and of the folders that lead to them.
    fn present_traces(&self, rules: &Rules) -> HashMap<PathBuf, Seen> {
        let mut present = HashMap::new();
        if pins_below_root(rules).next().is_some() {
            self.visit_clues(&|path| rules.leads_to_pin(path), |path, is_file, clues| {
                if rules.leads_to_pin(path) {
                    present.insert(path.to_owned(), Seen { trace: trace_of(clues), is_file });
                }
            });
        }
        present
    }

    fn places_of(&self, clues: impl Iterator<Item = Clue>) -> HashMap<Clue, Vec<PathBuf>> {
        let mut places: HashMap<_, Vec<_>> = clues.map(|clue| (clue, Vec::new())).collect();
        if !places.is_empty() {
            self.visit_clues(&|_| true, |path, _, clues| {
                for clue in clues {
                    places.entry(*clue).and_modify(|paths| paths.push(path.to_owned()));
                }
            });
        }
        places
    }

    fn visit_clues(
        &self,
        enters: &dyn Fn(&Path) -> bool,
        mut note: impl FnMut(&Path, bool, &[Clue]),
    ) {
        self.walk_stored(enters, |visit| match visit {
            Visit::Folder { path, folder, items } => {
                note(path, false, &folder_clues(folder, items))
            }
            Visit::File(file) => note(&file.path(), true, file_clue(file.item()).as_slice()),
            Visit::Unreadable(path, _) => note(path, false, &[]),
        });
    }
}

fn pins_below_root(rules: &Rules) -> impl Iterator<Item = (&PathBuf, &Rule)> {
    rules.iter().filter(|(path, rule)| rule.is_pin && path.parent().is_some())
}

/// The places that show most of the clues, those spelt most like `former` first. A copy that has kept
/// its times cannot be told from what was moved. A folder's entries may have been moved up, out of it.
fn best_places(
    places: &HashMap<Clue, Vec<PathBuf>>,
    clues: &[Clue],
    former: &Path,
) -> Vec<PathBuf> {
    let mut counts: HashMap<&PathBuf, usize> = HashMap::new();
    for clue in clues {
        let is_plausible =
            |place: &&PathBuf| matches!(clue, Clue::Identity(_)) || !former.starts_with(place);
        places
            .get(clue)
            .into_iter()
            .flatten()
            .filter(is_plausible)
            .for_each(|place| *counts.entry(place).or_default() += 1);
    }
    let most = counts.values().copied().max();
    let mut best: Vec<_> =
        counts.keys().filter(|place| counts.get(*place) == most.as_ref()).collect();
    let shared_bytes = |place: &Path| {
        let [new, old] = [place, former].map(|path| path.as_os_str().as_encoded_bytes());
        new.iter().zip(old).take_while(|(new, old)| new == old).count()
    };
    best.sort_unstable_by_key(|place| Reverse((shared_bytes(place), *place)));
    // Places with one identity are links to one file.
    let limit = if let [Clue::Identity(_)] = clues { 1 } else { LOOK_ALIKE_LIMIT };
    best.into_iter().take(limit).map(|place| place.to_path_buf()).collect()
}

fn renew_trace(rules: &mut Rules, path: &Path, present: &HashMap<PathBuf, Seen>) {
    if let Some((Seen { trace: own_trace, .. }, parent)) =
        present.get(path).copied().zip(path.parent())
        && rules.get(path).is_some_and(|rule| rule.is_pin)
    {
        let parent_trace = present.get(parent).map_or(UNKNOWN, |parent| parent.trace);
        rules.insert(path.to_owned(), Rule { is_pin: true, own_trace, parent_trace });
    }
}

fn identity(number: u64) -> Clue {
    Clue::Identity(number << 1 | EXACT_BIT)
}

fn file_clue(file: &Item) -> Option<Clue> {
    let Timestamp { seconds, nanoseconds } = file.entry.attributes.modified;
    let facts = [file.size(), seconds as u64, nanoseconds.into()].map(u64::to_le_bytes);
    let likeness = || Clue::Likeness(Fingerprint::of(&[facts.as_flattened()]).short() as u32 & !1);
    file.entry.identity.map(identity).or_else(|| (file.size() > 0).then(likeness))
}

/// Without an identity: the least digests of its entries. Those of files come first, as they say more.
fn folder_clues(folder: &Item, items: &[Item]) -> Vec<Clue> {
    if let Some(key) = folder.key() {
        return vec![identity(Fingerprint(key.0).short())];
    }
    let digest = |item: &Item| {
        let is_file = item.kind() == Kind::File;
        let facts = if is_file {
            [item.size(), item.entry.attributes.modified.seconds as u64]
        } else {
            [0; 2]
        };
        (
            !is_file,
            Fingerprint::of(&[&item.entry.name, facts.map(u64::to_le_bytes).as_flattened()])
                .short(),
        )
    };
    let mut digests: Vec<_> = items.iter().map(digest).collect();
    digests.sort_unstable();
    digests
        .iter()
        .take(COMPARED_ENTRIES)
        .map(|(_, digest)| Clue::Likeness(*digest as u32 & !1))
        .collect()
}

fn trace_of(clues: &[Clue]) -> u64 {
    clues.iter().take(2).fold(UNKNOWN, |trace, clue| match *clue {
        Clue::Identity(exact) => exact,
        Clue::Likeness(digest) => trace << 32 | u64::from(digest),
    })
}

fn clues_in(trace: u64) -> Vec<Clue> {
    if trace & EXACT_BIT != 0 {
        return vec![Clue::Identity(trace)];
    }
    [trace as u32, (trace >> 32) as u32]
        .into_iter()
        .filter(|digest| *digest != 0)
        .map(Clue::Likeness)
        .collect()
}
