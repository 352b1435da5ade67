//! Choosing among the known discs that have the fingerprint of the one that has arrived.

use std::cell::RefCell;
use std::collections::HashMap;

use super::changer::{COMPARING, Changer};
use crate::library::disc::{Likeness, Memo, Shift, compare, rewriting};
use crate::library::identity::Identity;
use crate::library::samples::{self, Sample};
use crate::library::twins;

impl Changer {
    /// The candidate that `disc` is, if any. It is then claimed.
    pub(super) fn choose(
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
            self.hold_on(COMPARING);
            // That can take as long as reading the whole disc.
            self.end_start();
            disc.stop_recording();
            rewriting::verify(cache, disc, candidate).then_some(agreement)
        })?;
        let Likeness { shift, is_audio_open, .. } = likenesses.take().remove(&chosen.info.id)?;
        self.claim(disc, &chosen, shift);
        // A mount with another offset may have looked at the same moment.
        (!is_audio_open || twins::is_free(cache, disc, &chosen)).then_some(chosen)
    }
}
