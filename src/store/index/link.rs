//! What a follower keeps of its requests: each until the leader has taken it in, and each change until
//! the leader's death can no longer undo it.

use std::collections::{HashMap, VecDeque};
use std::mem::take;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Condvar;

use super::queue::Waiting;
use crate::store::change::Change;
use crate::store::message::{Answer, Question, Request};
use crate::units::Span;

/// A leader that is this far behind is told of no more hits.
const LAGGING_REQUESTS: usize = 1 << 14;
/// A leader takes requests in without waiting for its disk, so after this long something is wrong.
const SILENCE_LIMIT: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Link {
    /// Counts the leaders that have been lost.
    pub term: u64,
    pub leader_pid: u32,
    /// Why no leader can be found, while that is so.
    pub failure: Option<String>,
    /// The thread that sends the requests waits on this.
    pub wakeup: Arc<Condvar>,
    /// Some of what is unsent should not wait.
    pub is_urgent: bool,
    /// The last sign of life, or the first request after it. `None` between two leaders.
    pub heard: Option<Instant>,
    applied: u64,
    /// The requests that come after `applied`.
    pending: VecDeque<Request>,
    pending_bytes: u64,
    /// How many of them are on their way.
    sent: usize,
    /// What the next leader must do if this one dies, by the serial that it stands for.
    undurable: VecDeque<(u64, Change)>,
    /// The leader has said that it took in nothing of what is pending.
    has_heard_last: bool,
    /// Has a place for each answer that somebody waits for.
    pub answers: HashMap<u64, Option<Answer>>,
}

fn data_bytes(request: &Request) -> u64 {
    match request {
        Request::Put { run, .. } => run.piece.data.len() as u64,
        _ => 0,
    }
}

impl Link {
    pub fn pending_bytes(&self) -> u64 {
        self.pending_bytes
    }

    pub fn pending_changes(&self) -> impl Iterator<Item = &Change> {
        self.pending.iter().filter_map(|request| match request {
            Request::Change(change) => Some(change),
            _ => None,
        })
    }

    pub fn is_leader_silent(&self) -> bool {
        !self.pending.is_empty() && self.heard.is_some_and(|then| then.elapsed() > SILENCE_LIMIT)
    }

    pub fn has_unsent(&self) -> bool {
        self.sent < self.pending.len()
    }

    pub fn take_unsent(&mut self) -> Vec<Request> {
        let unsent = self.pending.range(self.sent..).cloned().collect();
        (self.sent, self.is_urgent) = (self.pending.len(), false);
        unsent
    }

    /// Gives the request's serial.
    fn send(&mut self, request: Request, is_urgent: bool) -> u64 {
        if !self.has_unsent() || is_urgent && !self.is_urgent {
            self.wakeup.notify_one();
        }
        if self.pending.is_empty() {
            self.heard = self.heard.map(|_| Instant::now());
        }
        self.is_urgent |= is_urgent;
        self.pending_bytes += data_bytes(&request);
        self.pending.push_back(request);
        self.applied + self.pending.len() as u64
    }

    pub fn send_change(&mut self, change: Change) {
        let has_unsent = self.has_unsent();
        if let (Change::Touch(key, span), Some(Request::Change(Change::Touch(last_key, last)))) =
            (&change, self.pending.back_mut().filter(|_| has_unsent))
            && (key, span.start) == (last_key, last.end)
        {
            *last = Span::new(last.start, span.end);
        } else if !change.can_wait() || self.pending.len() < LAGGING_REQUESTS {
            let is_urgent = !change.can_wait();
            self.send(Request::Change(change), is_urgent);
        }
    }

    pub fn send_run(&mut self, &Waiting { ref run, checksum, arrival, .. }: &Waiting) {
        self.send(Request::Put { run: run.clone(), checksum, receipt: arrival }, true);
    }

    /// Gives the serial under which the answer will come.
    pub fn ask(&mut self, question: Question) -> u64 {
        let serial = self.send(Request::Ask(question), true);
        self.answers.insert(serial, None);
        serial
    }

    pub fn acknowledge(&mut self, applied: u64, durable: u64, is_last: bool) {
        while self.applied < applied
            && self.sent > 0
            && let Some(request) = self.pending.pop_front()
        {
            (self.applied, self.sent) = (self.applied + 1, self.sent - 1);
            self.pending_bytes -= data_bytes(&request);
            if let Request::Change(change) = request {
                self.undurable.extend(change.after_crash().map(|change| (self.applied, change)));
            }
        }
        while self.undurable.pop_front_if(|(serial, _)| *serial <= durable).is_some() {}
        (self.heard, self.has_heard_last) = (Some(Instant::now()), is_last);
    }

    /// Starts afresh, and gives the changes that a new leader must make before any other request.
    /// They count as the first. Runs and questions have to be sent again.
    pub fn restart(&mut self) -> Vec<Change> {
        let undurable = take(&mut self.undurable).into_iter().map(|(_, change)| change);
        let pending = self.pending_changes().filter_map(|change| match self.has_heard_last {
            true => Some(change.clone()),
            false => change.after_crash(),
        });
        let changes: Vec<Change> = undurable.chain(pending).collect();
        self.wakeup.notify_one();
        *self = Self {
            term: self.term + 1,
            failure: self.failure.take(),
            applied: 1,
            undurable: changes.iter().filter_map(|it| Some((1, it.after_crash()?))).collect(),
            ..Self::default()
        };
        changes
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::{DiscId, NameKey};

    fn key(number: u8) -> NameKey {
        NameKey::of(DiscId([0; 16]), &[&[number]])
    }

    fn renaming(number: u8) -> Change {
        Change::Rekey { old: key(number), new: key(number + 100) }
    }

    fn withdrawal(number: u8) -> Change {
        Change::Withdraw(key(number), Span::ALL)
    }

    /// Of three renamings the leader has committed the first, and taken in the second.
    fn link(is_last: bool) -> Link {
        let mut link = Link::default();
        (1..=3).for_each(|number| link.send_change(renaming(number)));
        link.take_unsent();
        link.acknowledge(2, 1, is_last);
        link
    }

    #[test]
    fn renamings_that_a_dead_leader_may_have_made_become_withdrawals() {
        assert_eq!(link(false).restart(), [withdrawal(2), withdrawal(3)]);
    }

    #[test]
    fn renaming_that_a_leader_has_left_undone_is_handed_on_once() {
        let mut link = link(true);
        assert_eq!(link.restart(), [withdrawal(2), renaming(3)]);
        assert_eq!(link.restart(), [withdrawal(2), withdrawal(3)]);
        link.acknowledge(1, 1, false);
        assert_eq!(link.restart(), []);
    }
}
