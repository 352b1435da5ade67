//! Pins on a disc whose files go by other names, or are not shown at all, under other mount options.
//!
//! A rule is a path, and means what it meant under the options that it was made with. So the disc's
//! record keeps those options, for the shelf to show and for `unpin` to respect.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use super::Rules;
use super::marking::Survey;
use crate::formats::{Content, Options};
use crate::library::recipe::Recipe;
use crate::library::{Medium, Visit, shelved};
use crate::units::{Kind, SpanSet};

impl Medium {
    /// Records that `paths` are about to be pinned under this mount's options. Of two sets of
    /// options, one is enough if it shows all the pinned files of the other.
    pub(in crate::library) fn record_naming(&self, paths: &[PathBuf]) -> io::Result<()> {
        let Some(own) = self.tree.naming() else { return Ok(()) };
        let mut rules = Rules::clone(&self.pins.rules());
        let others = if rules.has_pins() { self.under_other_namings() } else { Vec::new() };
        paths.iter().for_each(|path| rules.set(path, true));
        let (mut namings, mut is_needed) = (Vec::new(), true);
        if !others.is_empty() {
            let hasher = RandomState::new();
            let (own_files, _) = self.pinned_files(&rules, &hasher);
            for other in others {
                let (files, is_complete) = other.pinned_files(&rules, &hasher);
                if !is_complete || !files.is_subset(&own_files) {
                    is_needed &= !is_complete || !own_files.is_subset(&files);
                    namings.extend(other.tree.naming());
                }
            }
        }
        namings.extend(is_needed.then_some(own));
        if !Recipe::has_room_for(&namings) {
            return Err(io::Error::other(
                "this disc has pins under too many sets of mount options; use one of those, or unpin it",
            ));
        }
        if namings != self.identity().recorded_namings(&self.cache) {
            self.identity().record_namings(&self.cache, namings);
        }
        Ok(())
    }

    /// Forgets the sets of options under which `rules` cover nothing, unless that is all of them.
    pub(super) fn drop_spent_namings(&self, rules: &Rules, others: &[Arc<Self>]) {
        let mut namings = self.identity().recorded_namings(&self.cache);
        if namings.len() < 2 {
            return;
        }
        for view in [self].into_iter().chain(others.iter().map(|other| &**other)) {
            let (files, is_complete) = view.pinned_files(rules, &RandomState::new());
            if files.is_empty() && is_complete && namings.len() > 1 {
                namings.retain(|naming| Some(naming) != view.tree.naming().as_ref());
            }
        }
        self.identity().record_namings(&self.cache, namings);
    }

    /// The disc as the cache has it, under each other set of options that its pins go by.
    pub(super) fn under_other_namings(&self) -> Vec<Arc<Self>> {
        let own = self.tree.naming();
        let disc = self.cache.disc(self.identity().info.id).filter(|_| !self.tree.can_change());
        (disc.into_iter().flat_map(|disc| shelved(disc.info, &self.cache)))
            .filter(|(tree, _)| tree.naming() != own)
            .map(|tree| Self::new(Arc::clone(&self.cache), tree, || false))
            .collect()
    }

    /// Otherwise the rules may find less here than they cover.
    pub(super) fn is_named_as_pinned(&self) -> bool {
        let is_recorded =
            |own: Options| self.identity().recorded_namings(&self.cache).contains(&own);
        self.tree.naming().is_none_or(is_recorded)
    }

    /// What is to be pinned. Under other options than theirs the rules may also cover files that
    /// nobody pinned, and that the shelf would not show.
    pub(super) fn survey_as_pinned(&self, rules: &Rules) -> Survey {
        let mut survey = self.survey(rules);
        if rules.has_pins() && !self.is_named_as_pinned() {
            let others = self.under_other_namings();
            let meant: SpanSet =
                others.iter().flat_map(|other| other.survey(rules).files).collect();
            let shared = survey.files.iter().flat_map(|(key, span)| {
                span.without(meant.gaps(key, span)).into_iter().map(move |part| (key, part))
            });
            survey.files = shared.collect();
        }
        survey
    }

    /// A digest of the path and place of each entry that `rules` cover, and whether those are all.
    fn pinned_files(&self, rules: &Rules, hasher: &RandomState) -> (HashSet<u64>, bool) {
        let (mut files, mut is_complete) = (HashSet::new(), true);
        self.walk_stored(&|path| rules.concerns(path), |visit| match visit {
            Visit::Folder { path: folder, items, .. } => {
                for item in items {
                    let path = folder.join(item.name());
                    let extents = match &item.entry.content {
                        Content::Frames(frames) => frames.extents(),
                        content => content.extents(),
                    };
                    let start = extents.first().map(|extent| extent.offset);
                    let data = (item.kind() == Kind::File).then(|| (item.size(), start));
                    files.extend(rules.covers(&path).then(|| hasher.hash_one((path, data))));
                }
            }
            Visit::Unreadable(..) => is_complete = false,
            Visit::File(_) => {}
        });
        (files, is_complete)
    }
}
