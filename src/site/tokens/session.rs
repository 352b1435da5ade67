//! Running the protocol for one mount: its clock, its threads, and the calls that wait on it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::time::ClockId;
use parking_lot::{Condvar, Mutex, MutexGuard};

use super::Board;
use super::protocol::{
    Action, CallId, Machine, Reply, Request, SessionId, Summary, Time, WatchOrder,
};
use crate::site::PATIENCE;
use crate::site::etcd::Fault;
use crate::sys::workers::{Workers, spawn};
use crate::units::{Change, Duty, HashedPath, Need, random_number};

/// A member that has lost its leader answers late or never, and the next may do better.
const FIRST_PATIENCE: Duration = Duration::from_secs(1);
/// For a cluster that is merely slow, once every member has been tried.
const LONGER_PATIENCE: Duration = Duration::from_secs(3);
const QUICK_ATTEMPTS: u32 = 6;
/// Before a watch that has failed is replaced.
const WATCH_PAUSE: Duration = Duration::from_millis(50);
const WATCH_PAUSE_IN_OUTAGE: Duration = Duration::from_secs(2);
/// Whoever writes a multiple of this revision compacts etcd's history up to the multiple before.
const COMPACTION_REVISIONS: u64 = 1000;
const REJOINING_TIME: Duration = Duration::from_secs(1);
const DUTY_THREADS: usize = 64;

pub struct Session {
    board: Board,
    state: Mutex<State>,
    changed: Condvar,
}

struct State {
    machine: Machine,
    /// Of the latest request, with how many have failed in a row.
    fault: Option<(Fault, u32)>,
    expected_back_by: Option<Instant>,
    is_closed: bool,
}

/// A call on the mount, waiting for its tokens or running under them.
pub struct Call<'a> {
    session: &'a Session,
    /// Until it has left.
    id: Option<CallId>,
    is_trusted: Option<bool>,
    has_waited: bool,
}

/// `Instant` stops during a suspend.
fn now() -> Time {
    ClockId::CLOCK_BOOTTIME.now().map_or(Time::ZERO, Into::into)
}

impl Session {
    /// Nothing happens until it is [started](Self::start).
    pub fn new(board: Board, machine: String) -> Arc<Self> {
        let machine = Machine::new(machine, SessionId(random_number()));
        let state =
            Mutex::new(State { machine, fault: None, expected_back_by: None, is_closed: false });
        Arc::new(Self { board, state, changed: Condvar::new() })
    }

    /// `perform` does a duty, and gives its offers.
    pub fn start(self: &Arc<Self>, perform: Arc<dyn Fn(Duty) -> Vec<Change> + Send + Sync>) {
        let [asking, timing] = [(); 2].map(|()| Arc::clone(self));
        spawn("tokens-ask", move || asking.exchange());
        spawn("tokens", move || timing.keep_time(&perform));
    }

    /// Gives the machine an input, and lets every thread see what follows from it.
    fn feed<T>(&self, state: &mut State, input: impl FnOnce(&mut Machine, Time) -> T) -> T {
        let now = now();
        let output = input(&mut state.machine, now);
        state.machine.advance(now);
        self.changed.notify_all();
        output
    }

    fn keep_time(self: &Arc<Self>, perform: &Arc<dyn Fn(Duty) -> Vec<Change> + Send + Sync>) {
        let (workers, mut watched) = (Workers::new("tokens-duty", DUTY_THREADS), None);
        let (mut state, mut due) = (self.state.lock(), Time::ZERO);
        while !state.is_closed {
            let has_advanced = now() >= due;
            if has_advanced {
                self.feed(&mut state, |_, _| ());
            }
            while let Some((id, duty)) = state.machine.next_duty() {
                let (session, perform) = (Arc::clone(self), Arc::clone(perform));
                drop(workers.start(move || {
                    let offers = perform(duty);
                    session
                        .feed(&mut session.state.lock(), |it, now| it.finish_duty(id, offers, now));
                }));
            }
            if let Some(order) = state.machine.watch_order().filter(|it| watched != Some(*it)) {
                let session = Arc::clone(self);
                watched = spawn("tokens-watch", move || session.listen(order)).then_some(order);
            }
            let now = now();
            // Or a stream of other wakeups would put the timers off for good.
            let next = state.machine.next_wakeup(now);
            due = if has_advanced { next } else { due.min(next) };
            self.changed.wait_for(&mut state, due.saturating_sub(now));
        }
    }

    fn exchange(self: &Arc<Self>) {
        let mut state = self.state.lock();
        while !state.is_closed {
            let Some(request) = state.machine.next_request(now()) else {
                self.changed.wait(&mut state);
                continue;
            };
            let failures = state.fault.as_ref().map_or(0, |(_, failures)| *failures);
            let patience = if failures < QUICK_ATTEMPTS { FIRST_PATIENCE } else { LONGER_PATIENCE };
            match MutexGuard::unlocked(&mut state, || self.board.send(&request, patience)) {
                Ok(reply) => {
                    state.fault = None;
                    self.compact_if_due(&request, &reply);
                    self.feed(&mut state, |machine, now| machine.take_reply(reply, now));
                }
                Err(fault) => {
                    state.fault = Some((fault, failures.saturating_add(1)));
                    self.feed(&mut state, Machine::fail);
                }
            }
        }
    }

    /// etcd keeps all of its history, and takes no more writes once that has filled its quota.
    fn compact_if_due(self: &Arc<Self>, request: &Request, reply: &Reply) {
        let has_written = reply.has_acted && request.action != Action::Look;
        if has_written
            && reply.revision.is_multiple_of(COMPACTION_REVISIONS)
            && let Some(revision @ 1..) = reply.revision.checked_sub(COMPACTION_REVISIONS)
        {
            let session = Arc::clone(self);
            spawn("tokens-compact", move || {
                if let Err(fault) = session.board.compact(revision, PATIENCE) {
                    log::warn!("cannot compact the history of the tokens: {fault}");
                }
            });
        }
    }

    fn listen(&self, order: WatchOrder) {
        let is_wanted =
            |state: &State| state.machine.watch_order() == Some(order) && !state.is_closed;
        let hear = || -> Result<(), Fault> {
            let mut watch = self.board.watch(order.first_revision)?;
            while is_wanted(&self.state.lock()) {
                let events = self.board.next_events(&mut watch)?;
                self.feed(&mut self.state.lock(), |machine, _| {
                    machine.hear(order.generation, events)
                });
            }
            Ok(())
        };
        let Err(fault) = hear() else { return };
        let is_failing = self.state.lock().fault.is_some();
        std::thread::sleep(if is_failing { WATCH_PAUSE_IN_OUTAGE } else { WATCH_PAUSE });
        let is_compacted = fault == Fault::Compacted;
        self.feed(&mut self.state.lock(), |it, _| it.lose_watch(order.generation, is_compacted));
    }

    /// `None` if the call would have to wait. With `is_for_duty`, the tokens that are being recalled
    /// still count.
    pub fn try_enter(&self, need: &Need, is_for_duty: bool) -> Option<Call<'_>> {
        let machine = &mut self.state.lock().machine;
        let enter = if is_for_duty { Machine::try_enter_for_duty } else { Machine::try_enter };
        let id = enter(machine, need, now())?;
        Some(Call {
            session: self,
            id: Some(id),
            is_trusted: machine.admission(id),
            has_waited: false,
        })
    }

    pub fn queue(&self, need: Need) -> Call<'_> {
        let id = self.feed(&mut self.state.lock(), |machine, now| machine.wait(need, now));
        Call { session: self, id: Some(id), is_trusted: None, has_waited: true }
    }

    /// `note` has them before [`Self::may_be_backdated`] stops counting them.
    pub fn take_news(&self, note: impl FnOnce(&[Change])) -> Vec<Change> {
        let mut state = self.state.lock();
        let news = state.machine.take_news();
        note(&news);
        news
    }

    pub fn may_be_backdated(&self, path: HashedPath) -> bool {
        self.state.lock().machine.may_be_backdated(path)
    }

    pub fn is_trusted(&self) -> bool {
        self.state.lock().machine.is_trusted(now())
    }

    /// With why the servers cannot be used, if that is so.
    pub fn summary(&self) -> (Summary, Option<Fault>) {
        let state = self.state.lock();
        (state.machine.summary(now()), state.fault.as_ref().map(|(fault, _)| fault.clone()))
    }

    /// If trust has only just been found to have lapsed, and not for a fault of the servers: until when
    /// it is worth waiting for.
    pub fn expected_back_by(&self) -> Option<Instant> {
        let state = &mut *self.state.lock();
        if state.machine.is_trusted(now()) {
            state.expected_back_by = None;
            return None;
        }
        let until = *state.expected_back_by.get_or_insert_with(|| Instant::now() + REJOINING_TIME);
        (state.fault.is_none() && !state.is_closed && Instant::now() < until).then_some(until)
    }

    pub fn wait_for_trust(&self, deadline: Instant) {
        let is_untrusted = |state: &mut State| !state.machine.is_trusted(now());
        self.changed.wait_while_until(&mut self.state.lock(), is_untrusted, deadline);
    }

    /// Gives the tokens back, if that can be done by `deadline`. Otherwise the others wait for them.
    pub fn close(&self, deadline: Instant) {
        let mut state = self.state.lock();
        self.feed(&mut state, |machine, _| machine.begin_leaving());
        let is_leaving = |State { machine, fault, .. }: &mut State| {
            !machine.has_left() && (fault.is_none() || machine.is_trusted(now()))
        };
        self.changed.wait_while_until(&mut state, is_leaving, deadline);
        state.is_closed = true;
        self.changed.notify_all();
    }
}

impl Call<'_> {
    /// Waits at most so long for its admission. Then it says whether it runs under a token.
    pub fn wait(&mut self, limit: Duration) -> Option<bool> {
        if let (None, Some(id)) = (self.is_trusted, self.id) {
            let mut state = self.session.state.lock();
            let is_waiting = |state: &mut State| state.machine.admission(id).is_none();
            self.session.changed.wait_while_for(&mut state, is_waiting, limit);
            self.is_trusted = state.machine.admission(id);
        }
        self.is_trusted
    }

    /// See [`Machine::covers`].
    pub fn is_covered(&self) -> bool {
        self.id.is_some_and(|id| self.session.state.lock().machine.covers(id, now()))
    }

    /// See [`Machine::leave`].
    pub fn leave(&mut self, changes: Vec<Change>) -> bool {
        let Some(id) = self.id.take() else { return false };
        let mut state = self.session.state.lock();
        let was_covered = state.machine.leave(id, changes, now());
        if self.has_waited || !state.machine.is_quiet() {
            self.session.feed(&mut state, |_, _| ());
        }
        was_covered
    }
}

impl Drop for Call<'_> {
    fn drop(&mut self) {
        self.leave(Vec::new());
    }
}
