//! One machine's side of the protocol, as its mount sees it: which calls may run, and what it owes.
//!
//! `exchange` adds the server's side. After any input, [`Machine::advance`] draws the consequences.

use super::calls::{CallId, Calls, Running};
use super::claims::{Claims, Stage};
use super::messages::{Beat, Claim, ClaimId, Request, Revision, SessionId};
use super::news::doubts;
use super::peers::{Peers, Stance};
use super::recalls::{DutyId, Recalls};
use super::roll::Roll;
use super::timing::Time;
use crate::units::{Change, Duty, Effect, HashedPath, Need, Scope};

/// Changes may be told before their token is released, and are so once there are this many.
pub(super) const CHANGE_BATCH: usize = 256;

pub struct Machine {
    pub(super) name: String,
    pub(super) session: Session,
    pub(super) calls: Calls,
    pub(super) claims: Claims,
    pub(super) peers: Peers,
    pub(super) roll: Roll,
    pub(super) recalls: Recalls,
    /// What the next post will tell.
    pub(super) changes: Vec<Change>,
    /// Some were made without a token, and wait for no release.
    pub(super) has_late_changes: bool,
    pub(super) is_post_due: bool,
    pub(super) contact: Contact,
    /// The mount has been told that it may trust its cache.
    is_trusting: bool,
    pub(super) is_leaving: bool,
    pub(super) counts: Summary,
}

pub(super) struct Session {
    pub id: SessionId,
    /// The revision of its beat, or 0 until the server has taken one.
    pub modified: Revision,
    /// The latest that the server has taken.
    pub beat: Beat,
    pub beat_sent: Time,
    pub post_serial: u64,
    pub wanted: Vec<ClaimId>,
    /// When its post was made, if that tells of changes.
    pub told_at: Option<Time>,
    pub trusted_until: Time,
    pub has_left: bool,
}

#[derive(Default)]
pub(super) struct Contact {
    /// With when it was first sent. A write is repeated until its fate is known.
    pub request: Option<(Request, Time)>,
    /// When it was last sent, if its answer is awaited.
    pub sent: Option<Time>,
    pub failing_since: Option<Time>,
    pub next_attempt: Time,
    /// After an outage, everybody has been silent.
    pub no_removals_until: Time,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Summary {
    pub is_trusted: bool,
    /// This one included.
    pub sessions: u64,
    pub write_tokens: u64,
    /// The machines that keep a call waiting.
    pub awaited: Vec<String>,
    pub grants: u64,
    pub recalls: u64,
    /// How many silent sessions this machine has removed, and how many of its own it has lost.
    pub removals: u64,
    pub losses: u64,
}

impl Session {
    pub fn new(id: SessionId) -> Self {
        let (modified, beat, beat_sent, post_serial, wanted, told_at, trusted_until) =
            Default::default();
        Self {
            id,
            modified,
            beat,
            beat_sent,
            post_serial,
            wanted,
            told_at,
            trusted_until,
            has_left: false,
        }
    }
}

impl Machine {
    /// `first_session` must be drawn at random. The later ones count up from it.
    pub fn new(name: String, first_session: SessionId) -> Self {
        Self {
            name,
            session: Session::new(first_session),
            calls: Calls::default(),
            claims: Claims::default(),
            peers: Peers::default(),
            roll: Roll::default(),
            recalls: Recalls::default(),
            changes: Vec::new(),
            has_late_changes: false,
            is_post_due: false,
            contact: Contact::default(),
            is_trusting: false,
            is_leaving: false,
            counts: Summary::default(),
        }
    }

    pub fn is_trusted(&self, now: Time) -> bool {
        self.is_trusting && now < self.session.trusted_until
    }

    fn trusted_session(&self, now: Time) -> Option<SessionId> {
        self.is_trusted(now).then_some(self.session.id)
    }

    /// Lets a call run if it need not wait. Without a session a reader always may, untrusted.
    pub fn try_enter(&mut self, need: &Need, now: Time) -> Option<CallId> {
        // After a pause, a call may come before the timer that would tell the mount of the lapse.
        self.follow_trust(now);
        (self.admits(need, now) && self.calls.is_turn_of(need, None)).then(|| self.run(need, now))
    }

    /// The same for a call that a duty is waiting for, such as the write of a page that is being
    /// dropped. The tokens that are being recalled still count. A duty that ends before the call does
    /// is given again.
    pub fn try_enter_for_duty(&mut self, need: &Need, now: Time) -> Option<CallId> {
        let is_allowed = |scope: &Scope| {
            let mut foreign = self.peers.overlapping(std::slice::from_ref(scope));
            self.claims.is_granted(scope)
                || !need.is_write && foreign.all(|claim| claim.stance != Stance::Yielded)
        };
        let is_free = self.is_trusted(now) && !self.calls.has_running_rival(need);
        (is_free && need.scopes.iter().all(is_allowed))
            .then(|| self.calls.run_for_duty(need.clone(), self.session.id))
    }

    fn run(&mut self, need: &Need, now: Time) -> CallId {
        if need.is_write {
            self.claims.note_use(need, now);
        }
        self.calls.run(need.clone(), self.trusted_session(now))
    }

    /// Queues a call, until [`Self::admission`] says that it may run.
    pub fn wait(&mut self, need: Need, now: Time) -> CallId {
        self.calls.wait(need, self.peers.seen, now)
    }

    /// `None` while the call waits. Then whether it runs under a token, and so may trust the cache once
    /// the mount has acted on all [news](Self::take_news).
    pub fn admission(&self, call: CallId) -> Option<bool> {
        Some(self.calls.running.get(&call)?.session.is_some())
    }

    /// Whether the tokens that a call was admitted under still hold.
    pub fn covers(&self, call: CallId, now: Time) -> bool {
        let session = self.calls.running.get(&call).and_then(|call| call.session);
        session.is_some() && session == self.trusted_session(now)
    }

    fn admits(&self, need: &Need, now: Time) -> bool {
        let Need { scopes, is_write } = need;
        let is_readable = |scope: &Scope| {
            let mut foreign = self.peers.overlapping(std::slice::from_ref(scope));
            foreign.all(|claim| claim.stance == Stance::Unmoved) || self.claims.holds(scope)
        };
        match (self.is_trusted(now), is_write) {
            (false, _) => !is_write,
            (true, false) => scopes.iter().all(is_readable),
            (true, true) => {
                scopes.iter().all(|it| self.claims.holds(it)) && !self.claims.is_releasing(scopes)
            }
        }
    }

    /// Ends a call, which has made these `changes`, or its wait. False if its tokens may have lapsed
    /// meanwhile: others may then have gone on without seeing them.
    pub fn leave(&mut self, call: CallId, changes: Vec<Change>, now: Time) -> bool {
        let Some(Running { need, session, .. }) = self.calls.end(call, now) else {
            return false;
        };
        if session.is_some() && session == self.trusted_session(now) {
            changes.into_iter().for_each(|change| self.note_change(change));
            return true;
        }
        // Whatever has become of its names since, they cannot be put in order any more.
        self.has_late_changes |= !changes.is_empty();
        self.changes.extend(changes.into_iter().flat_map(doubts));
        // What it has left in the cache or the source's buffer may have come after the last sweep.
        if self.is_trusting {
            let unheard = |scope| Change { scope, effect: Effect::Unheard };
            self.peers.news.extend(need.scopes.into_iter().map(unheard));
        }
        if session.is_some() {
            self.recalls.begin_lapse(&self.calls, now);
        }
        false
    }

    fn note_change(&mut self, change: Change) {
        let is_in_place = |it: &&Change| {
            matches!(it.effect, Effect::Attributes | Effect::Data | Effect::Backdated)
        };
        if !self.changes.iter().rev().take_while(is_in_place).any(|it| *it == change) {
            self.changes.push(change);
        }
    }

    pub fn has_news(&self) -> bool {
        !self.peers.news.is_empty()
    }

    /// What others have changed, in order.
    pub fn take_news(&mut self) -> Vec<Change> {
        self.peers.news.take()
    }

    /// Whether another machine may have given the file at `path` an earlier one's version, for all
    /// that the mount has been told. A holder tells of its changes only when it gives its token up.
    pub fn may_be_backdated(&self, path: HashedPath) -> bool {
        let is_meant = |change: &Change| Scope::tree(change.scope.path.clone()).contains(&path);
        self.peers.news.iter().any(|change| change.may_backdate() && is_meant(change))
            || self.peers.overlapping(&[Scope::item(path)]).any(|it| it.stance == Stance::Yielded)
    }

    pub fn next_duty(&mut self) -> Option<(DutyId, Duty)> {
        self.recalls.give(&self.calls)
    }

    /// The mount has done a duty, and has these `offers` for the others.
    pub fn finish_duty(&mut self, id: DutyId, offers: Vec<Change>, now: Time) {
        let Some(recall) = self.recalls.finish(id, &self.calls, now) else { return };
        if let Duty::Release(_) = recall.duty {
            let session = self.session.id;
            self.claims.all.retain(|own| !recall.claims.contains(&(session, own.claim.number)));
            self.changes.extend(offers);
            self.is_post_due = true;
        }
        for claim in &mut self.peers.claims {
            if claim.stance == Stance::Recalling
                && recall.claims.contains(&(claim.owner, claim.number))
            {
                claim.stance = Stance::Yielded;
            }
        }
    }

    /// Gives all tokens back, and then ends the session.
    pub fn begin_leaving(&mut self) {
        self.is_leaving = true;
    }

    pub fn has_left(&self) -> bool {
        // A first beat that is under way would leave a session for the others to wait for.
        let has_none = self.session.modified == 0 && self.contact.request.is_none();
        self.session.has_left || self.is_leaving && has_none
    }

    /// Whether a call that came and went without waiting can have called for nothing else.
    pub fn is_quiet(&self) -> bool {
        self.recalls.is_empty()
            && self.calls.waiting.values().all(|call| !call.awaits_turn)
            && self.calls.next_end_of_favour().is_none()
            && !self.has_late_changes
            && self.changes.len() < CHANGE_BATCH
    }

    pub fn advance(&mut self, now: Time) {
        self.follow_trust(now);
        self.calls.end_favours(now);
        self.peers.check_watch(now);
        self.grant_claims();
        self.serve_waiting_calls(now);
        self.yield_to_claims(now);
        self.release_claims(now);
        self.recalls.probe_if_due(&self.calls, now);
    }

    pub(super) fn follow_trust(&mut self, now: Time) {
        let is_trusted = now < self.session.trusted_until;
        if std::mem::replace(&mut self.is_trusting, is_trusted) == is_trusted {
            return;
        }
        // Untrusted calls may have left anything in the cache.
        self.peers.news.extend([Change { scope: Scope::ALL, effect: Effect::Unheard }]);
        match is_trusted {
            true => self.recalls.begin(Duty::Yield(vec![Scope::ALL]), Vec::new(), &self.calls, now),
            false => self.recalls.begin_lapse(&self.calls, now),
        }
    }

    fn grant_claims(&mut self) {
        for own in self.claims.all.iter_mut().filter(|own| own.stage == Stage::YieldedTo) {
            let Claim { since: Some(since), scopes, .. } = &own.claim else { continue };
            if self.peers.seen >= *since
                && self.peers.overlapping(scopes).all(|it| it.since > *since)
            {
                own.stage = Stage::Held;
                self.counts.grants += 1;
            }
        }
    }

    fn serve_waiting_calls(&mut self, now: Time) {
        let waiting =
            Vec::from_iter(self.calls.waiting.iter().map(|(id, it)| (*id, it.need.clone())));
        for (id, need) in waiting {
            let has_tokens = self.admits(&need, now);
            if has_tokens && self.calls.is_turn_of(&need, Some(id)) {
                self.calls.admit(id, self.trusted_session(now), now);
            } else if let Some(call) = self.calls.waiting.get_mut(&id) {
                call.awaits_turn = has_tokens;
                call.has_lacked_token |= !has_tokens;
            }
            if !has_tokens && need.is_write && self.is_trusted(now) && !self.is_leaving {
                let peers = &self.peers;
                let is_free =
                    |it: &Scope| peers.overlapping(std::slice::from_ref(it)).next().is_none();
                self.is_post_due |= self.claims.ask(&need, is_free, now);
            }
        }
        self.is_post_due |=
            self.claims.drop_unneeded(self.calls.waiting.values().map(|it| &it.need));
        self.is_post_due |= self.wanted().iter().any(|it| !self.session.wanted.contains(it));
    }

    /// The claims that keep readers waiting.
    pub(super) fn wanted(&self) -> Vec<ClaimId> {
        let readers = self.calls.waiting.values().filter(|call| !call.need.is_write);
        let claims = readers.flat_map(|call| self.peers.overlapping(&call.need.scopes));
        let claims = claims.filter(|claim| claim.stance != Stance::Unmoved);
        let mut wanted = Vec::from_iter(claims.map(|claim| (claim.owner, claim.number)));
        wanted.sort_unstable();
        wanted.dedup();
        wanted
    }

    /// The readers who were here first have their turn before.
    fn yield_to_claims(&mut self, now: Time) {
        for claim in self.peers.claims.iter_mut().filter(|claim| claim.stance == Stance::Unmoved) {
            if !self.calls.has_reader_before(claim.since, &claim.scopes) {
                claim.stance = Stance::Recalling;
                let duty = Duty::Yield(claim.scopes.clone());
                self.recalls.begin(duty, vec![(claim.owner, claim.number)], &self.calls, now);
            }
        }
    }

    fn release_claims(&mut self, now: Time) {
        let Self { peers, calls, session, is_leaving, .. } = self;
        let is_recalled = |claim: &Claim| {
            *is_leaving
                || peers.is_wanted(session.id, claim.number)
                || peers.overlapping(&claim.scopes).next().is_some()
        };
        let is_spared = |claim: &Claim| calls.has_favoured_writer(&claim.scopes);
        let released = self.claims.begin_release(is_recalled, is_spared, now);
        if !released.is_empty() {
            self.counts.recalls += released.iter().filter(|it| is_recalled(it)).count() as u64;
            let numbers = released.iter().map(|claim| (session.id, claim.number)).collect();
            let duty = Duty::Release(released.into_iter().flat_map(|it| it.scopes).collect());
            self.recalls.begin(duty, numbers, calls, now);
        }
    }
}
