//! The calls on this machine's mount: those that wait for a token, and those that run under one.
//!
//! A call that has had to wait is *favoured*: its token is not taken away again at once, or two busy
//! machines would pass it to and fro and get little done.
//!
//! Two writers are *rivals* if one changes a name that the other goes by. They take turns, so that their
//! changes are told in the order in which they were made.

use std::collections::BTreeMap;
use std::time::Duration;

use super::messages::{Revision, SessionId};
use super::timing::Time;
use crate::units::{Need, Scope};

/// A system call makes several requests in a row.
const FAVOUR_AFTERWARDS: Duration = Duration::from_millis(5);
const LONGEST_FAVOUR: Duration = Duration::from_millis(100);

/// Later calls have higher ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct CallId(u64);

pub(super) struct Waiting {
    pub need: Need,
    pub since: Time,
    /// The claims up to this revision were there before it.
    seen: Revision,
    /// Otherwise it is a writer that has waited only for its turn, which earns no favour: a run of
    /// rivals would keep their token for ever.
    pub has_lacked_token: bool,
    /// It has its tokens, and later rivals must not overtake it.
    pub awaits_turn: bool,
}

pub(super) struct Running {
    pub need: Need,
    /// The one whose tokens it runs under, if any.
    pub session: Option<SessionId>,
    /// Its place among the admissions.
    number: u64,
}

struct Favour {
    call: CallId,
    waited: Waiting,
    until: Time,
}

#[derive(Default)]
pub(super) struct Calls {
    pub waiting: BTreeMap<CallId, Waiting>,
    pub running: BTreeMap<CallId, Running>,
    pub admissions: u64,
    favours: Vec<Favour>,
    latest: u64,
}

fn are_rivals(one: &Need, other: &Need) -> bool {
    let shares_name = |own: &Scope| {
        other.scopes.iter().any(|other| (own.is_deep || other.is_deep) && own.overlaps(other))
    };
    one.is_write && other.is_write && one.scopes.iter().any(shares_name)
}

impl Calls {
    fn new_id(&mut self) -> CallId {
        self.latest += 1;
        CallId(self.latest)
    }

    pub fn wait(&mut self, need: Need, seen: Revision, now: Time) -> CallId {
        let id = self.new_id();
        let has_lacked_token = !need.is_write;
        let waiting = Waiting { need, since: now, seen, has_lacked_token, awaits_turn: false };
        self.waiting.insert(id, waiting);
        id
    }

    pub fn has_running_rival(&self, need: &Need) -> bool {
        need.is_write && self.running.values().any(|call| are_rivals(need, &call.need))
    }

    /// For the call that waits as `id`, or else a new one.
    pub fn is_turn_of(&self, need: &Need, id: Option<CallId>) -> bool {
        let mut earlier = self.waiting.range(..id.unwrap_or(CallId(u64::MAX)));
        !self.has_running_rival(need)
            && !earlier.any(|(_, call)| call.awaits_turn && are_rivals(need, &call.need))
    }

    pub fn run(&mut self, need: Need, session: Option<SessionId>) -> CallId {
        let id = self.new_id();
        self.start(id, need, session);
        id
    }

    /// All duties within it wait for it, also those that began before it.
    pub fn run_for_duty(&mut self, need: Need, session: SessionId) -> CallId {
        let id = self.new_id();
        self.running.insert(id, Running { need, session: Some(session), number: 0 });
        id
    }

    fn start(&mut self, id: CallId, need: Need, session: Option<SessionId>) {
        self.admissions += 1;
        self.running.insert(id, Running { need, session, number: self.admissions });
    }

    pub fn admit(&mut self, id: CallId, session: Option<SessionId>, now: Time) {
        if let Some(waited) = self.waiting.remove(&id) {
            self.start(id, waited.need.clone(), session);
            if waited.has_lacked_token {
                self.favours.push(Favour { call: id, waited, until: now + LONGEST_FAVOUR });
            }
        }
    }

    /// `None` for one that was still waiting.
    pub fn end(&mut self, id: CallId, now: Time) -> Option<Running> {
        self.waiting.remove(&id);
        for favour in self.favours.iter_mut().filter(|favour| favour.call == id) {
            favour.until = favour.until.min(now + FAVOUR_AFTERWARDS);
        }
        self.running.remove(&id)
    }

    pub fn end_favours(&mut self, now: Time) {
        self.favours.retain(|favour| now < favour.until);
    }

    pub fn next_end_of_favour(&self) -> Option<Time> {
        self.favours.iter().map(|favour| favour.until).min()
    }

    /// Whether a reader was here before the claim that was made at `since`, and has yet to have its turn.
    pub fn has_reader_before(&self, since: Revision, scopes: &[Scope]) -> bool {
        let mut calls = self.waiting.values().chain(self.favours.iter().map(|it| &it.waited));
        calls.any(|Waiting { need, seen, .. }| {
            !need.is_write && *seen < since && Scope::any_overlap(&need.scopes, scopes)
        })
    }

    pub fn has_favoured_writer(&self, scopes: &[Scope]) -> bool {
        let next = self.waiting.values().filter(|call| call.awaits_turn && call.has_lacked_token);
        let mut calls = next.chain(self.favours.iter().map(|favour| &favour.waited));
        calls.any(|Waiting { need, .. }| need.is_write && Scope::any_overlap(&need.scopes, scopes))
    }

    /// Whether any of the first so many `admissions` is still running within `scopes`.
    pub fn is_busy(&self, scopes: &[Scope], admissions: u64) -> bool {
        let mut earlier = self.running.values().filter(|call| call.number <= admissions);
        earlier.any(|call| Scope::any_overlap(&call.need.scopes, scopes))
    }
}
