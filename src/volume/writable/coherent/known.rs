//! What the source has said of each path, which holds until a change voids it.
//!
//! It is dropped after a while all the same, since a writer who bypasses us tells nobody.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound::{Included, Unbounded};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::super::node::Finding;
use crate::library::directory::Name;
use crate::units::{HashedPath, Scope};

/// With the client's own memory and the time for an answer, it stays below a minute.
pub(super) const LIFETIME: Duration = Duration::from_secs(45);
/// About 25 MiB, where a path weighs as much as four names of a listing.
const WEIGHT_LIMIT: usize = 1 << 18;
const PATH_WEIGHT: usize = 4;
/// An answer that has been overtaken by more changes than this is not kept.
const REMEMBERED_CHANGES: usize = 256;

#[derive(Clone, Default)]
pub(super) struct Answers {
    /// `None` if nothing has the name.
    pub found: Option<Finding>,
    /// Nothing else shows that a server lets us read it.
    pub was_opened: bool,
    pub names: Option<Arc<Vec<Name>>>,
    pub link_target: Option<Arc<[u8]>>,
    /// Each is followed by a NUL.
    pub xattr_names: Option<Arc<[u8]>>,
}

/// An entry without answers still says that the share's client is up to date, as after our own change.
pub(super) struct Entry {
    pub path: PathBuf,
    pub answers: Option<Answers>,
    is_client_current: bool,
    since: Instant,
}

/// Taken before the source is asked, to tell whether a change has overtaken its answer.
#[derive(Clone, Copy)]
pub(super) struct Inquiry {
    time: Instant,
    changes: u64,
}

#[derive(Default)]
pub(super) struct Known {
    entries: BTreeMap<HashedPath, Entry>,
    /// Never less than that of the entries.
    weight: usize,
    changes: u64,
    /// The latest last.
    changed: VecDeque<Scope>,
    /// What our own calls are changing just now.
    changing: Vec<Scope>,
}

impl Entry {
    fn weight(&self) -> usize {
        PATH_WEIGHT
            + self.answers.as_ref().and_then(|it| it.names.as_ref()).map_or(0, |it| it.len())
    }
}

impl Known {
    fn entry(&self, (hashed, path): (&HashedPath, &Path)) -> Option<&Entry> {
        self.entries.get(hashed).filter(|it| it.path == path && it.since.elapsed() < LIFETIME)
    }

    /// With how old they may be.
    pub fn answers(&self, place: (&HashedPath, &Path)) -> Option<(Answers, Instant)> {
        let entry = self.entry(place)?;
        Some((entry.answers.clone()?, entry.since))
    }

    pub fn is_client_current(&self, place: (&HashedPath, &Path)) -> bool {
        self.entry(place).is_some_and(|entry| entry.is_client_current)
    }

    pub fn inquire(&self) -> Inquiry {
        Inquiry { time: Instant::now(), changes: self.changes }
    }

    fn is_overtaken(&self, inquiry: Inquiry, hashed: &HashedPath) -> bool {
        let since = (self.changes - inquiry.changes) as usize;
        let mut scopes = self.changed.iter().rev().take(since).chain(&self.changing);
        since > self.changed.len() || scopes.any(|scope| scope.contains(hashed))
    }

    /// Without `answers`, it notes only that the client is up to date.
    pub fn note(
        &mut self,
        inquiry: Inquiry,
        place: (&HashedPath, &Path),
        answers: Option<Answers>,
    ) {
        let (hashed, path) = place;
        if self.is_overtaken(inquiry, hashed) {
            return;
        }
        // A client that was not made to ask may have answered from its last question.
        let since = self.entry(place).filter(|it| it.is_client_current).map(|it| it.since);
        // sshfs goes on showing a name for a while after it has failed to find the file.
        let is_client_current = answers.as_ref().is_none_or(|answers| answers.found.is_some());
        let since = since.unwrap_or(inquiry.time);
        let entry = Entry { path: path.to_owned(), answers, is_client_current, since };
        self.entries.insert(hashed.clone(), entry);
        self.add_weight(PATH_WEIGHT);
    }

    /// Adds to the answers that there are.
    pub fn amend(
        &mut self,
        inquiry: Inquiry,
        (hashed, path): (&HashedPath, &Path),
        amend: impl FnOnce(&mut Answers),
    ) {
        if !self.is_overtaken(inquiry, hashed)
            && let Some(entry) = self.entries.get_mut(hashed).filter(|entry| entry.path == path)
        {
            let before = entry.weight();
            entry.answers.as_mut().map(amend);
            let added = entry.weight().saturating_sub(before);
            self.add_weight(added);
        }
    }

    /// When it is too much, the older half goes.
    fn add_weight(&mut self, weight: usize) {
        self.weight += weight;
        if self.weight > WEIGHT_LIMIT {
            let mut aged = Vec::from_iter(self.entries.values().map(|it| (it.since, it.weight())));
            aged.sort_unstable_by_key(|(since, _)| std::cmp::Reverse(*since));
            self.weight = 0;
            let first_dropped = aged.into_iter().find(|(_, weight)| {
                self.weight += weight;
                self.weight > WEIGHT_LIMIT / 2
            });
            self.entries.retain(|_, it| first_dropped.is_none_or(|(since, _)| it.since > since));
        }
    }

    /// Drops all within `scope`, and gives it.
    pub fn forget(&mut self, scope: &Scope) -> Vec<Entry> {
        self.note_change(scope);
        let after = self.entries.range((Included(&scope.path), Unbounded)).map(|(path, _)| path);
        let within = Vec::from_iter(after.take_while(|path| scope.contains(path)).cloned());
        within.iter().filter_map(|path| self.entries.remove(path)).collect()
    }

    fn note_change(&mut self, scope: &Scope) {
        self.changes += 1;
        if self.changed.len() >= REMEMBERED_CHANGES {
            self.changed.pop_front();
        }
        self.changed.push_back(scope.clone());
    }

    /// One of our calls is about to change `scopes`. Until it has, nothing is known of them.
    pub fn begin_change(&mut self, scopes: &[Scope]) {
        for scope in scopes {
            let own = self.entries.remove(&scope.path);
            self.forget(scope);
            self.entries.extend(own.map(|it| (scope.path.clone(), Entry { answers: None, ..it })));
        }
        self.changing.extend_from_slice(scopes);
    }

    /// The client has seen a change that `has_succeeded`. A failure may show that we were out of date.
    pub fn end_change(&mut self, scopes: &[Scope], has_succeeded: bool) {
        for scope in scopes {
            let index = self.changing.iter().position(|changing| changing == scope);
            index.map(|index| self.changing.swap_remove(index));
            match self.entries.get_mut(&scope.path).filter(|_| has_succeeded) {
                Some(entry) => {
                    entry.is_client_current = true;
                    self.note_change(scope);
                }
                None => _ = self.forget(scope),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn note(known: &mut Known, inquiry: Inquiry, path: &str) {
        let place = (&HashedPath::of(path.as_ref()), path.as_ref());
        known.note(inquiry, place, Some(Answers::default()));
    }

    fn knows(known: &Known, path: &str) -> bool {
        known.answers((&HashedPath::of(path.as_ref()), path.as_ref())).is_some()
    }

    fn tree(path: &str) -> Scope {
        Scope::tree(HashedPath::of(path.as_ref()))
    }

    #[test]
    fn change_voids_its_tree_alone() {
        let mut known = Known::default();
        let inquiry = known.inquire();
        ["a", "a/b", "c"].into_iter().for_each(|path| note(&mut known, inquiry, path));
        assert_eq!(known.forget(&tree("a")).len(), 2);
        assert_eq!(["a", "a/b", "c"].map(|path| knows(&known, path)), [false, false, true]);
    }

    #[test]
    fn answer_that_a_change_has_overtaken_is_not_kept() {
        let mut known = Known::default();
        let before = known.inquire();
        known.begin_change(&[tree("a")]);
        let during = known.inquire();
        note(&mut known, during, "a/b");
        known.end_change(&[tree("a")], true);
        [before, during].into_iter().for_each(|inquiry| note(&mut known, inquiry, "a/b"));
        assert!(!knows(&known, "a/b"));
        let after = known.inquire();
        note(&mut known, after, "a/b");
        assert!(knows(&known, "a/b"));
    }

    #[test]
    fn oldest_answers_go_when_there_are_too_many() {
        let mut known = Known::default();
        for number in 0..=WEIGHT_LIMIT / PATH_WEIGHT {
            let inquiry = known.inquire();
            note(&mut known, inquiry, &number.to_string());
        }
        assert!(known.entries.len() <= WEIGHT_LIMIT / PATH_WEIGHT / 2);
        assert!(!knows(&known, "0") && knows(&known, &(WEIGHT_LIMIT / PATH_WEIGHT).to_string()));
    }
}
