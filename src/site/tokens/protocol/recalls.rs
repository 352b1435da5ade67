//! The duties that this machine owes: each waits for the calls within it, and is then given to the mount.

use std::time::Duration;

use super::calls::Calls;
use super::messages::SessionId;
use super::timing::{STALL_TIME, Time};
use crate::units::Duty;

const PROBE_INTERVAL: Duration = Duration::from_millis(400);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct DutyId(u64);

pub(super) struct Recall {
    id: DutyId,
    pub duty: Duty,
    /// The claims that wait for it, by session and number: others' to be yielded to, or our own.
    pub claims: Vec<(SessionId, u64)>,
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

impl Recalls {
    pub fn begin(&mut self, duty: Duty, claims: Vec<(SessionId, u64)>, calls: &Calls, now: Time) {
        self.latest += 1;
        let (id, admissions) = (DutyId(self.latest), calls.admissions);
        self.all.push(Recall { id, duty, claims, admissions, began: now, is_given: false });
    }

    pub fn give(&mut self, calls: &Calls) -> Option<(DutyId, Duty)> {
        let is_ready = |recall: &&mut Recall| match &recall.duty {
            _ if recall.is_given => false,
            Duty::Yield(scopes) | Duty::Release(scopes) => {
                !calls.is_busy(scopes, recall.admissions)
            }
            Duty::Lapse | Duty::Probe => true,
        };
        let recall = self.all.iter_mut().find(is_ready)?;
        recall.is_given = true;
        Some((recall.id, recall.duty.clone()))
    }

    pub fn finish(&mut self, id: DutyId, now: Time) -> Option<Recall> {
        let recall = self.all.extract_if(.., |recall| recall.id == id).next()?;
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
