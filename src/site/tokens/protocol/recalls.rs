//! The duties that this machine owes: each waits for the calls within it, and is then given to the mount.

use std::time::Duration;

use super::calls::Calls;
use super::messages::ClaimId;
use super::timing::{STALL_TIME, Time};
use crate::units::Duty;

const PROBE_INTERVAL: Duration = Duration::from_millis(400);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct DutyId(u64);

pub(super) struct Recall {
    id: DutyId,
    pub duty: Duty,
    /// The claims that wait for it: others' to be yielded to, or our own.
    pub claims: Vec<ClaimId>,
    /// It waits for the calls that had been admitted when it began.
    admissions: u64,
    began: Time,
    is_given: bool,
}

#[derive(Default)]
pub(super) struct Recalls {
    all: Vec<Recall>,
    latest: u64,
    /// When the source last answered a probe.
    answered: Time,
}

impl Recall {
    fn awaits_calls(&self, calls: &Calls) -> bool {
        match &self.duty {
            Duty::Yield(scopes) | Duty::Release(scopes) => calls.is_busy(scopes, self.admissions),
            Duty::Lapse | Duty::Probe => false,
        }
    }
}

impl Recalls {
    pub fn begin(&mut self, duty: Duty, claims: Vec<ClaimId>, calls: &Calls, now: Time) {
        self.latest += 1;
        let (id, admissions) = (DutyId(self.latest), calls.admissions);
        self.all.push(Recall { id, duty, claims, admissions, began: now, is_given: false });
    }

    /// One that the mount has already begun may miss what has happened since.
    pub fn begin_lapse(&mut self, calls: &Calls, now: Time) {
        if !self.all.iter().any(|recall| recall.duty == Duty::Lapse && !recall.is_given) {
            self.begin(Duty::Lapse, Vec::new(), calls, now);
        }
    }

    pub fn give(&mut self, calls: &Calls) -> Option<(DutyId, Duty)> {
        let recall = self.all.iter_mut().find(|it| !it.is_given && !it.awaits_calls(calls))?;
        recall.is_given = true;
        Some((recall.id, recall.duty.clone()))
    }

    /// `None` if it is not owed any more, or must be done again after a call that has joined it.
    pub fn finish(&mut self, id: DutyId, calls: &Calls, now: Time) -> Option<Recall> {
        let index = self.all.iter().position(|recall| recall.id == id)?;
        if self.all[index].awaits_calls(calls) {
            self.all[index].is_given = false;
            return None;
        }
        let recall = self.all.remove(index);
        if recall.duty == Duty::Probe {
            self.answered = now;
        }
        Some(recall)
    }

    /// For a session that has ended. What the mount is doing for it holds nobody up any more.
    pub fn disown(&mut self) {
        self.all.retain(|recall| recall.claims.is_empty());
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub fn has(&self, duty: &Duty) -> bool {
        self.all.iter().any(|recall| recall.duty == *duty)
    }

    /// For how long others have been held up with no sign of progress.
    fn standstill(&self, now: Time) -> Duration {
        let owed = self.all.iter().filter(|recall| !recall.claims.is_empty());
        let since = owed.map(|recall| recall.began.max(self.answered)).min();
        since.map_or(Duration::ZERO, |since| now.saturating_sub(since))
    }

    /// A long sync is no failure, as long as the source answers.
    pub fn probe_if_due(&mut self, calls: &Calls, now: Time) {
        if self.standstill(now) >= PROBE_INTERVAL && !self.has(&Duty::Probe) {
            self.begin(Duty::Probe, Vec::new(), calls, now);
        }
    }

    pub fn is_stalled(&self, now: Time) -> bool {
        self.standstill(now) >= STALL_TIME
    }
}
