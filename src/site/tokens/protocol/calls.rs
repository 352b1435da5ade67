//! The calls on this machine's mount: those that wait for a token, and those that run under one.
//!
//! A call that has had to wait is *favoured*: its token is not taken away again at once, or two busy
//! machines would pass it to and fro and get little done.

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
}

pub(super) struct Running {
    pub need: Need,
    /// The one whose tokens it runs under, if any.
    pub session: Option<SessionId>,
    /// Another writer here has run beside it on one of its names, so their order is not known.
    pub has_raced: bool,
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

impl Calls {
    fn new_id(&mut self) -> CallId {
        self.latest += 1;
        CallId(self.latest)
    }

    pub fn wait(&mut self, need: Need, seen: Revision, now: Time) -> CallId {
        let id = self.new_id();
        self.waiting.insert(id, Waiting { need, since: now, seen });
        id
    }

    pub fn run(&mut self, need: Need, session: Option<SessionId>) -> CallId {
        let id = self.new_id();
        self.start(id, need, session);
        id
    }

    /// All duties within it wait for it, also those that began before it.
    pub fn run_for_duty(&mut self, need: Need, session: SessionId) -> CallId {
        let id = self.new_id();
        self.insert(id, need, Some(session), 0);
        id
    }

    fn start(&mut self, id: CallId, need: Need, session: Option<SessionId>) {
        self.admissions += 1;
        self.insert(id, need, session, self.admissions);
    }

    fn insert(&mut self, id: CallId, need: Need, session: Option<SessionId>, number: u64) {
        let mut has_raced = false;
        let shares_name = |other: &Scope| {
            need.scopes.iter().any(|own| (own.is_deep || other.is_deep) && own.overlaps(other))
        };
        for other in self.running.values_mut().filter(|it| need.is_write && it.need.is_write) {
            if other.need.scopes.iter().any(shares_name) {
                (has_raced, other.has_raced) = (true, true);
            }
        }
        self.running.insert(id, Running { need, session, has_raced, number });
    }

    pub fn admit(&mut self, id: CallId, session: Option<SessionId>, now: Time) {
        if let Some(waited) = self.waiting.remove(&id) {
            self.start(id, waited.need.clone(), session);
            self.favours.push(Favour { call: id, waited, until: now + LONGEST_FAVOUR });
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
        let mut needs = self.favours.iter().map(|favour| &favour.waited.need);
        needs.any(|need| need.is_write && Scope::any_overlap(&need.scopes, scopes))
    }

    /// Whether any of the first so many `admissions` is still running within `scopes`.
    pub fn is_busy(&self, scopes: &[Scope], admissions: u64) -> bool {
        let mut earlier = self.running.values().filter(|call| call.number <= admissions);
        earlier.any(|call| Scope::any_overlap(&call.need.scopes, scopes))
    }
}
