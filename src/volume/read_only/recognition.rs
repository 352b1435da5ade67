//! Recognising the disc that has arrived: a known one with its fingerprint, or a new one.

use std::cell::RefCell;
use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use super::changer::{COMPARING, Changer, SeenDisc};
use super::presence::{Occupant, StaysOf};
use crate::cache::Wait;
use crate::formats::{self, Filesystem};
use crate::library::disc::{
    self, Bare, DiscTree, Likeness, Memo, Readers, Shift, compare, rewriting,
};
use crate::library::identity::Identity;
use crate::library::recipe::{Recipe, View};
use crate::library::samples::{self, Sample};
use crate::library::{Evidence, Medium, Tree, twins};
use crate::medium::Disc;
use crate::units::Timestamp;

impl Changer {
    /// Recognises `disc` and shows it. After a write, all that is cached is compared with it.
    pub(super) fn take_in(
        &self,
        disc: &Arc<dyn Disc>,
        is_rewritten: bool,
    ) -> Result<(), formats::Error> {
        let memo = Memo::new(Arc::clone(disc));
        let seen = self.recognise(&memo, is_rewritten)?;
        if let Some(site) = &self.options.site {
            let session_start = self.session_start(disc.as_ref());
            let (path, ignores_codes) = (self.path.clone(), self.options.ignore_codes);
            site.meet(
                &seen.medium,
                Evidence::Disc { disc: memo.clone(), path, session_start, ignores_codes },
            );
        }
        self.catalog.confirm(&seen.medium, Wait::Until(Instant::now() + self.options.timeout));
        let was_shown =
            self.state.lock().seen.iter().any(|it| Arc::ptr_eq(&it.medium, &seen.medium));
        let has_old_pages = was_shown && self.is_comparing();
        self.show(&seen);
        if has_old_pages {
            // The kernel's pages have not been compared.
            self.catalog.renumber();
        }
        self.presence.set(Occupant::Known(seen.identity().info.id, memo));
        Ok(())
    }

    fn recognise(&self, disc: &Arc<Memo>, is_rewritten: bool) -> Result<SeenDisc, formats::Error> {
        // Two discs that have changed places must not wait for each other.
        self.state.lock().claim = None;
        let session_start = self.session_start(disc.as_ref());
        let raw = self.options.raw;
        let options = formats::Options { session_start, raw, ..self.options.format.clone() };
        let fingerprint = disc::fingerprint_with_tracks(disc.as_ref(), session_start);
        let earlier: Vec<SeenDisc> = self.state.lock().seen.iter().cloned().collect();
        let seen_as = |identity: &Identity| {
            earlier.iter().find(|seen| seen.identity().info.id == identity.info.id)
        };

        let candidates = earlier.iter().map(|seen| seen.identity().clone());
        let mut candidates: Vec<Identity> = candidates
            .filter(|candidate| {
                candidate.is_lasting && Some(candidate.info.fingerprint) == fingerprint
            })
            .collect();
        let (stored, _turn) = Identity::candidates(fingerprint, &self.cache);
        candidates.extend(stored.into_iter().filter(|candidate| seen_as(candidate).is_none()));
        candidates.retain(|it| seen_as(it).is_none_or(|seen| seen.readers.suit(disc.as_ref())));
        if is_rewritten {
            candidates.iter().for_each(|candidate| _ = rewriting::mark(&self.cache, candidate));
        }
        let may_be_rewritten =
            |candidate| is_rewritten || rewriting::is_marked(&self.cache, candidate);
        if !candidates.iter().any(may_be_rewritten) {
            self.show_preview(disc, &options, &candidates);
        }
        let read_samples = |it: &Identity| seen_as(it).map(|seen| seen.readers.samples());
        let identity = self.choose(disc, candidates, &read_samples, is_rewritten);
        let identity = identity.unwrap_or_else(|| {
            let identity = Identity::new(fingerprint);
            self.claim(disc, &identity, Shift::default());
            identity
        });
        if !disc.is_present() {
            self.state.lock().claim = None;
            return Err(formats::Error::Io(nix::errno::Errno::ENOMEDIUM.into()));
        }
        if let Some(seen) = seen_as(&identity) {
            disc.stop_recording();
            if self.catalog.unconfirmed().is_some() {
                // Its root is about to be listed, which the cache may have dropped.
                self.presence.set(Occupant::Opening(identity.info.id, disc.clone()));
            }
            return Ok(seen.clone());
        }
        let identity = self.describe(identity, disc.as_ref(), &options)?;
        identity.register(&self.cache);
        disc.stop_recording();
        self.presence.set(Occupant::Opening(identity.info.id, disc.clone()));
        self.build_tree(identity, disc.as_ref(), options)
    }

    /// The candidate that `disc` is, if any. It is then claimed.
    fn choose(
        &self,
        disc: &Memo,
        candidates: Vec<Identity>,
        read_samples: &dyn Fn(&Identity) -> Option<Vec<Sample>>,
        is_rewritten: bool,
    ) -> Option<Identity> {
        let (cache, at_hand, likenesses) =
            (&self.cache, disc.pieces(), RefCell::new(HashMap::new()));
        let chosen = samples::best(candidates, |candidate| {
            let read_samples = read_samples(candidate).unwrap_or_default();
            disc.align(Shift::default());
            let likeness = compare(cache, disc, candidate, read_samples, &at_hand)?;
            disc.align(likeness.shift);
            likenesses.borrow_mut().insert(candidate.info.id, likeness);
            let may_share = if likeness.is_audio_open { twins::is_free } else { twins::may_share };
            let agreement = may_share(cache, disc, candidate).then_some(likeness.agreement)?;
            if !is_rewritten && !rewriting::is_marked(cache, candidate) {
                return Some(agreement);
            }
            self.make_callers_wait(COMPARING);
            // That can take as long as reading the whole disc.
            self.let_mount_return();
            disc.stop_recording();
            rewriting::verify(cache, disc, candidate).then_some(agreement)
        })?;
        let Likeness { shift, is_audio_open, .. } = likenesses.take().remove(&chosen.info.id)?;
        self.claim(disc, &chosen, shift);
        // A mount with another offset may have looked at the same moment.
        (!is_audio_open || twins::is_free(cache, disc, &chosen)).then_some(chosen)
    }

    /// Sets how the audio of `disc` is read, which other mounts see in the claim.
    fn claim(&self, disc: &Memo, identity: &Identity, shift: Shift) {
        disc.align(shift);
        self.state.lock().claim = twins::claim(&self.cache, disc, identity);
    }

    /// Fills in the disc's record. A new disc is read bare, so one that is unusable leaves none.
    fn describe(
        &self,
        mut identity: Identity,
        disc: &dyn Disc,
        options: &formats::Options,
    ) -> Result<Identity, formats::Error> {
        let info = &mut identity.info;
        info.size_bytes = info.size_bytes.max(disc::size_bytes(disc));
        match Recipe::decode(&info.recipe) {
            Some(recipe) if options.raw => {
                info.recipe = recipe.remounted_raw(options).encode();
                return Ok(identity);
            }
            Some(recipe) if recipe.view == View::Parsed => return Ok(identity),
            _ => {}
        }
        match formats::open(&Bare(disc), options) {
            Ok(filesystem) => {
                (info.label, info.format) =
                    (filesystem.summary().label.clone(), filesystem.summary().format.clone())
            }
            Err(_) if self.options.raw && disc.defect().is_none() => info.format = "raw".to_owned(),
            Err(error) => return Err(error),
        }
        info.content_bytes = disc::content_bytes(disc).unwrap_or(info.size_bytes);
        let root = DiscTree::raw_root(options, Timestamp::default()).entry.attributes;
        info.recipe = Recipe::new(View::Raw, &root, None, options.clone()).encode();
        Ok(identity)
    }

    fn build_tree(
        &self,
        identity: Identity,
        disc: &dyn Disc,
        options: formats::Options,
    ) -> Result<SeenDisc, formats::Error> {
        let stays = StaysOf { id: identity.info.id, presence: Arc::clone(&self.presence) };
        let readers = Readers::new(stays, disc);
        let raw_root = DiscTree::raw_root(&options, Timestamp::default());
        let mut tree = DiscTree::new(
            identity,
            options.clone(),
            Arc::clone(&self.cache),
            Some(Arc::clone(&readers)),
        );
        let wait = Wait::Until(Instant::now() + self.options.timeout);
        let opened = tree
            .filesystem(wait)?
            .map(|filesystem| (Filesystem::root(filesystem), filesystem.summary().clone()));
        let root = opened.map_or(raw_root, |(root, summary)| {
            let info = &mut tree.identity.info;
            info.recipe =
                Recipe::new(View::Parsed, &root.attributes, Some(summary.serial), options).encode();
            (info.label, info.format) = (summary.label, summary.format);
            root.into()
        });
        // The head is near the root directory now, and everyone will want it.
        let _ = tree.list(&root, Path::new(""), wait);
        let (id, presence) = (tree.identity.info.id, Arc::clone(&self.presence));
        let medium = Medium::new(Arc::clone(&self.cache), (Arc::new(tree), root), move || {
            presence.holds(id)
        });
        Ok(SeenDisc { medium, readers })
    }

    fn session_start(&self, disc: &dyn Disc) -> Option<u64> {
        self.options.format.session_start.or(disc.session_start())
    }
}
