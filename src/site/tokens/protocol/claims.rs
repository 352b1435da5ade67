//! This machine's write tokens, and those that it has asked for.
//!
//! A machine that writes one file after another would pay for each. So once it holds several new tokens
//! that nobody else has wanted, it asks for the whole tree that they lie in.

use std::time::Duration;

use super::messages::{Claim, Revision};
use super::timing::Time;
use crate::units::{HashedPath, Need, Scope};

/// Bounds a post. The tokens that were used longest ago are given back.
const HELD_LIMIT: usize = 32;
const CLAIMS_BEFORE_WIDENING: usize = 3;
const BURST_TIME: Duration = Duration::from_secs(2);
/// If its holder died, the others would have to doubt all of the tree.
const WIDE_IDLE_TIME: Duration = Duration::from_secs(10);
/// After a wide token has been in somebody's way, none is asked for during this time.
const NO_WIDENING_TIME: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Asked,
    /// Every session has yielded to it, but older claims may be in its way.
    YieldedTo,
    Held,
    Releasing,
}

pub(super) struct OwnClaim {
    pub claim: Claim,
    pub stage: Stage,
    pub made: Time,
    used: Time,
    /// The folder of the call that it was made for.
    folder: HashedPath,
    is_wide: bool,
}

#[derive(Default)]
pub(super) struct Claims {
    pub all: Vec<OwnClaim>,
    latest_number: u64,
    no_widening_until: Time,
}

impl OwnClaim {
    pub fn is_granted(&self) -> bool {
        matches!(self.stage, Stage::Held | Stage::Releasing)
    }

    fn covers(&self, scope: &Scope) -> bool {
        self.claim.scopes.iter().any(|own| own.covers(scope))
    }

    fn is_asked_for(&self, need: &Need) -> bool {
        !self.is_granted() && need.scopes.iter().all(|scope| self.covers(scope))
    }
}

impl Claims {
    pub fn holds(&self, scope: &Scope) -> bool {
        self.all.iter().any(|own| own.stage == Stage::Held && own.covers(scope))
    }

    /// The same, or it is being released.
    pub fn is_granted(&self, scope: &Scope) -> bool {
        self.all.iter().any(|own| own.is_granted() && own.covers(scope))
    }

    pub fn is_releasing(&self, scopes: &[Scope]) -> bool {
        let mut releasing = self.all.iter().filter(|own| own.stage == Stage::Releasing);
        releasing.any(|own| Scope::any_overlap(&own.claim.scopes, scopes))
    }

    pub fn note_use(&mut self, need: &Need, now: Time) {
        let is_used = |own: &&mut OwnClaim| need.scopes.iter().any(|scope| own.covers(scope));
        self.all.iter_mut().filter(is_used).for_each(|own| own.used = now);
    }

    /// Asks for all that a writer needs in one claim, so that it never holds a part and waits for the
    /// rest. False if no new claim is called for.
    pub fn ask(&mut self, need: &Need, is_free: impl Fn(&Scope) -> bool, now: Time) -> bool {
        if need.scopes.iter().all(|scope| self.holds(scope))
            || self.all.iter().any(|own| own.is_asked_for(need))
        {
            return false;
        }
        let folder = need.scopes.first().map(|scope| scope.path.parent()).unwrap_or_default();
        let wide = self.widen(&folder, now).filter(is_free);
        self.latest_number += 1;
        let (is_wide, scopes) = (wide.is_some(), need.scopes.iter().cloned().chain(wide).collect());
        let claim = Claim { number: self.latest_number, since: None, scopes };
        self.all.push(OwnClaim {
            claim,
            stage: Stage::Asked,
            made: now,
            used: now,
            folder,
            is_wide,
        });
        true
    }

    fn widen(&self, folder: &HashedPath, now: Time) -> Option<Scope> {
        let is_recent = |own: &&OwnClaim| own.stage == Stage::Held && now < own.made + BURST_TIME;
        let mut trees: Vec<HashedPath> =
            self.all.iter().filter(is_recent).map(|own| own.folder.common(folder)).collect();
        trees.sort_by_key(|tree| std::cmp::Reverse(tree.0.len()));
        let deepest = trees.into_iter().nth(CLAIMS_BEFORE_WIDENING - 1);
        deepest.filter(|_| now >= self.no_widening_until).map(Scope::tree)
    }

    /// Takes back the claims whose callers have given up. True if there were any.
    pub fn drop_unneeded<'a>(&mut self, needs: impl Iterator<Item = &'a Need> + Clone) -> bool {
        let before = self.all.len();
        self.all.retain(|own| {
            own.is_granted() || needs.clone().any(|need| need.is_write && own.is_asked_for(need))
        });
        self.all.len() < before
    }

    /// The server has taken a post with these `posted` claims.
    pub fn note_posted(&mut self, posted: &[Claim], revision: Revision) {
        for OwnClaim { claim, .. } in &mut self.all {
            if posted.iter().any(|it| it.number == claim.number) {
                claim.since.get_or_insert(revision);
            }
        }
    }

    /// Begins to release the tokens that are `recalled` or no longer worth keeping, but for those that
    /// are to be `spared` for now. Gives them.
    pub fn begin_release(
        &mut self,
        is_recalled: impl Fn(&Claim) -> bool,
        is_spared: impl Fn(&Claim) -> bool,
        now: Time,
    ) -> Vec<Claim> {
        let mut held: Vec<&mut OwnClaim> =
            self.all.iter_mut().filter(|own| own.stage == Stage::Held).collect();
        held.sort_by_key(|own| std::cmp::Reverse(own.used));
        // Many at once, so that not every new token costs a release.
        let kept = if held.len() > HELD_LIMIT { HELD_LIMIT / 2 } else { HELD_LIMIT };
        let mut released = Vec::new();
        for (rank, own) in held.into_iter().enumerate() {
            let is_recalled = is_recalled(&own.claim);
            let is_surplus = rank >= kept || own.is_wide && now >= own.used + WIDE_IDLE_TIME;
            if (is_recalled || is_surplus) && !is_spared(&own.claim) {
                if is_recalled && own.is_wide {
                    self.no_widening_until = now + NO_WIDENING_TIME;
                }
                own.stage = Stage::Releasing;
                released.push(own.claim.clone());
            }
        }
        released
    }
}
