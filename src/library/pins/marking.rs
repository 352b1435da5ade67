//! Making the cache file's bits follow the rules, and counting what is missing.
//!
//! All of it works from the stored listings, so it never waits for the medium.

use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};

use super::record::{Adoption, Stamp, another_mount_is_stuck};
use super::{Epoch, Rules};
use crate::cache::Wait;
use crate::library::paths::is_root;
use crate::library::recipe::PinSummary;
use crate::library::{Medium, Place, Visit, find};
use crate::units::{NameKey, Span, SpanList, SpanSet};

/// What some rules cover.
pub struct Survey {
    pub files: SpanSet,
    /// The listings that lead to them.
    pub listings: Vec<(PathBuf, NameKey)>,
    /// The folders whose listings are not in the cache.
    pub unlisted: Vec<PathBuf>,
    hard_linked: HashSet<u64>,
}

impl Survey {
    fn into_spans(self) -> SpanSet {
        self.files.iter().chain(self.listings.iter().map(|(_, key)| (*key, Span::ALL))).collect()
    }
}

impl Medium {
    pub fn missing_pinned_bytes(&self) -> u64 {
        self.adopt_pins();
        let rules = self.pins.rules();
        (self.pins.counted_missing(self.stamp(&rules)))
            .unwrap_or_else(|| self.count_missing(&rules, &self.survey_as_pinned(&rules)))
    }

    /// Pins all that the rules cover and the cache holds. Also says how much is missing.
    pub fn mark(&self) -> (Survey, u64) {
        self.adopt_pins();
        let mut rules = self.pins.rules();
        let marking = rules.has_pins().then(|| self.pins.lock_marking());
        if marking.is_some() {
            rules = self.pins.rules();
        }
        let survey = self.survey_as_pinned(&rules);
        survey.listings.iter().for_each(|(_, key)| self.cache.pin(*key, Span::ALL));
        self.pins.keys.iter().for_each(|key| self.cache.pin(*key, Span::ALL));
        survey.files.iter().for_each(|(key, span)| self.cache.pin(key, span));
        if rules.has_pins() && survey.unlisted.is_empty() && self.is_named_as_pinned() {
            let (covers_root, file_bytes) = (rules.covers(Path::new("")), survey.files.bytes());
            self.identity().record_pins(&self.cache, PinSummary { covers_root, file_bytes });
        }
        let missing_bytes = self.count_missing(&rules, &survey);
        (survey, missing_bytes)
    }

    /// For a medium that has changed: makes rules and bits follow its stored listings, which were
    /// brought up to date within `epoch` if there is one. Says how much is missing.
    pub fn follow_changes(&self, epoch: Option<Epoch>) -> io::Result<u64> {
        // Until the crawl, listings from before a crash may lack what is rightly pinned.
        let epoch = epoch.filter(|_| self.is_crawled());
        if let Some(epoch) = epoch {
            self.follow_moves(epoch);
            self.drop_spent_exceptions(epoch);
        }
        let (survey, missing_bytes) = self.mark();
        let is_sure = survey.unlisted.is_empty() && self.pins.adoption() == Adoption::Done;
        if epoch.is_some() && is_sure && self.pins.pinned_bytes() > 0 {
            let (wanted, pinned) =
                (survey.into_spans(), self.cache.pinned_runs(self.identity().info.id));
            let marking = self.pins.lock_marking();
            // A volatile key belongs to a file that is being changed, and no listing knows it.
            let is_listable = |key: NameKey| !key.is_volatile() && !self.pins.keys.contains(&key);
            if marking.is_current && self.pins.epoch() == epoch {
                self.release(pinned.into_iter().filter(|(key, _)| is_listable(*key)), &wanted);
            }
        }
        self.pins.save().map(|()| missing_bytes)
    }

    /// A name that somebody else has removed is pinned with its folder again, as after our own removal.
    fn drop_spent_exceptions(&self, epoch: Epoch) {
        let rules = self.pins.rules();
        let exceptions = rules.iter().filter(|(_, rule)| !rule.is_pin).map(|(path, _)| &**path);
        let mut absent: HashSet<&Path> = exceptions.collect();
        if absent.is_empty() {
            return;
        }
        let ways: HashSet<&Path> =
            absent.iter().flat_map(|path| path.ancestors().skip(1)).collect();
        self.walk_stored(&|path| ways.contains(path), |visit| match visit {
            Visit::Folder { path, items, .. } => {
                items.iter().for_each(|item| _ = absent.remove(&*path.join(item.name())));
            }
            Visit::Unreadable(folder, _) => absent.retain(|path| !path.starts_with(folder)),
            Visit::File(_) => {}
        });
        self.pins.edit_within(epoch, |new| {
            absent.iter().for_each(|path| new.remove_beneath(path, |rule| !rule.is_pin));
        });
    }

    /// Releases `paths`, but not what they share with files that stay pinned.
    pub fn unpin(&self, paths: &[PathBuf]) -> io::Result<()> {
        self.adopt_pins();
        let marking = self.pins.lock_marking();
        if !marking.is_current {
            return Err(another_mount_is_stuck());
        }
        let spelt = |path: &PathBuf| {
            let found =
                self.tree.folds_case().then(|| find(&*self.tree, &self.root, path, Wait::Never));
            found.and_then(Result::ok).unwrap_or_else(|| path.clone())
        };
        let mut paths: Vec<PathBuf> = paths.iter().map(spelt).collect();
        let (scope, others) = (Rules::pinning(&paths), self.under_other_namings());
        let released = self.survey(&scope);
        if paths.iter().any(|path| is_root(path)) {
            self.pins.set_adoption(Adoption::Done);
        } else if !released.hard_linked.is_empty() {
            paths.extend(self.pinned_names_of(&released.hard_linked));
        }
        self.pins.edit(|rules| paths.iter().for_each(|path| rules.set(path, false)));
        let rules = self.pins.rules();
        if rules.has_pins() || self.pins.adoption() != Adoption::Done {
            self.drop_spent_namings(&rules, &others);
            let others = || others.iter().map(|other| &**other);
            let views = [self].into_iter().chain(others());
            let kept = views.flat_map(|view| view.survey(&rules).into_spans()).collect();
            let also_released = others().flat_map(|view| view.survey(&scope).into_spans());
            self.release(released.into_spans().into_iter().chain(also_released), &kept);
        } else {
            self.cache.unpin_disc(self.identity().info.id);
            self.identity().record_pins(&self.cache, PinSummary::default());
            self.identity().record_namings(&self.cache, Vec::new());
        }
        // Or another mount could set the bits again, by the old record.
        let saved = self.pins.save();
        drop(marking);
        self.mark();
        saved
    }

    pub(in crate::library) fn survey(&self, rules: &Rules) -> Survey {
        let (mut files, mut listings, mut unlisted) = (SpanList::default(), Vec::new(), Vec::new());
        let mut hard_linked = HashSet::new();
        if rules.has_pins() {
            self.walk_stored(&|path| rules.concerns(path), |visit| match visit {
                Visit::Folder { path, folder, .. } => {
                    listings.push((path.to_owned(), self.tree.listing_key(folder, path)));
                }
                Visit::File(file) => {
                    let path = file.path();
                    if rules.covers(&path) {
                        let parts = self.tree.parts(file).into_iter();
                        parts.for_each(|(object, region)| files.push(object.key, region.span));
                        hard_linked
                            .extend(link_identity(file).filter(|_| rules.get(&path).is_some()));
                    }
                }
                Visit::Unreadable(path, _) => unlisted.push(path.to_owned()),
            });
        }
        Survey { files: files.into_set(), listings, unlisted, hard_linked }
    }

    pub(in crate::library) fn unpinned_bytes(&self, key: NameKey, span: Span) -> u64 {
        span.without(self.cache.pinned(key, span)).iter().map(|gap| gap.bytes()).sum()
    }

    fn count_missing(&self, rules: &Rules, survey: &Survey) -> u64 {
        let stamp = self.stamp(rules);
        let gaps = survey.files.iter().map(|(key, span)| self.unpinned_bytes(key, span));
        let mut missing_bytes = gaps.fold(0, u64::saturating_add);
        // What a lost listing or a lost record led to is known only as a sum.
        if !survey.unlisted.is_empty() || !rules.has_pins() {
            let recorded_bytes = self.identity().recorded_pins(&self.cache).file_bytes;
            missing_bytes =
                missing_bytes.saturating_add(recorded_bytes.saturating_sub(survey.files.bytes()));
        }
        self.pins.note_missing(stamp, missing_bytes);
        missing_bytes
    }

    fn stamp(&self, rules: &Rules) -> Stamp {
        Stamp { rules_version: rules.version, pinned_bytes: self.pins.pinned_bytes() }
    }

    fn pinned_names_of(&self, hard_linked: &HashSet<u64>) -> Vec<PathBuf> {
        let (rules, mut names) = (self.pins.rules(), Vec::new());
        self.walk_stored(&|path| rules.concerns(path), |visit| {
            if let Visit::File(file) = visit
                && link_identity(file).is_some_and(|identity| hard_linked.contains(&identity))
            {
                names.push(file.path());
            }
        });
        names
    }

    fn release(&self, runs: impl IntoIterator<Item = (NameKey, Span)>, kept: &SpanSet) {
        for (key, span) in runs {
            kept.gaps(key, span).into_iter().for_each(|gap| self.cache.unpin(key, gap));
        }
    }
}

fn link_identity(file: Place) -> Option<u64> {
    let entry = &file.item().entry;
    entry.identity.filter(|_| entry.attributes.links > 1)
}
