//! The requests waiting for one medium, and the threads that carry them out.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::schedule::{QUIET_BEFORE_BACKGROUND, Schedule};
use super::{Cost, Depth, Request, Urgency};
use crate::sys::workers::{LINGER, spawn};

/// Only a medium that has stopped answering collects this many.
const WAITING_LIMIT: usize = 4096;
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);

pub trait Job: Send + Sync {
    /// Says whether the medium was read without trouble, so that the time taken means something.
    fn run(&self) -> bool;
}

pub struct Queue {
    state: Mutex<State>,
    changed: Condvar,
}

struct State {
    /// `requests[n]` describes `jobs[n]`.
    requests: Vec<Request>,
    jobs: Vec<Arc<dyn Job>>,
    schedule: Schedule,
    cost: Cost,
    depth: Depth,
    threads: usize,
    running: usize,
    /// How many callers are using the medium behind the queue's back.
    bypassers: usize,
    last_finished: Instant,
}

impl Queue {
    pub fn new(depth: Depth) -> Arc<Self> {
        let state = State {
            requests: Vec::new(),
            jobs: Vec::new(),
            schedule: Schedule::default(),
            cost: Cost::default(),
            depth,
            threads: 0,
            running: 0,
            bypassers: 0,
            last_finished: Instant::now(),
        };
        Arc::new(Self { state: Mutex::new(state), changed: Condvar::new() })
    }

    /// False if the queue is full.
    pub fn submit(self: &Arc<Self>, request: Request, job: Arc<dyn Job>) -> bool {
        let mut state = self.state.lock();
        if state.jobs.len() >= WAITING_LIMIT {
            return false;
        }
        state.requests.push(request);
        state.jobs.push(job);
        if state.threads < state.depth.requests() {
            let queue = Arc::clone(self);
            state.threads += usize::from(spawn("medium", move || queue.work()));
        }
        self.changed.notify_one();
        true
    }

    /// Somebody has begun to wait for `job`.
    pub fn demand(&self, job: &dyn Job) {
        let mut state = self.state.lock();
        if let Some(index) =
            state.jobs.iter().position(|queued| std::ptr::addr_eq(Arc::as_ptr(queued), job))
        {
            state.requests[index].urgency = Urgency::Demand;
            self.changed.notify_one();
        }
    }

    /// Runs `action`, which uses the medium by itself, and meanwhile starts only what somebody is
    /// waiting for. Anything else would make the head go back and forth.
    pub fn bypass<T>(&self, action: impl FnOnce() -> T) -> T {
        struct Bypass<'a>(&'a Queue);
        impl Drop for Bypass<'_> {
            fn drop(&mut self) {
                let mut state = self.0.state.lock();
                state.bypassers -= 1;
                state.schedule.note_activity(Instant::now());
                self.0.changed.notify_all();
            }
        }
        self.state.lock().bypassers += 1;
        let _bypass = Bypass(self);
        action()
    }

    pub fn cost(&self) -> Cost {
        self.state.lock().cost
    }

    fn work(&self) {
        let mut state = self.state.lock();
        loop {
            if let Some((request, job)) = state.take_next() {
                state.running += 1;
                let started = Instant::now();
                let run = AssertUnwindSafe(move || job.run());
                let is_sample =
                    MutexGuard::unlocked(&mut state, || catch_unwind(run).unwrap_or(false));
                state.running -= 1;
                state.finished(&request, started, is_sample);
            } else if !state.jobs.is_empty() {
                self.changed.wait_for(&mut state, QUIET_BEFORE_BACKGROUND / 4);
            } else if self.changed.wait_for(&mut state, LINGER).timed_out() && state.jobs.is_empty()
            {
                state.threads -= 1;
                return;
            }
        }
    }
}

impl State {
    fn take_next(&mut self) -> Option<(Request, Arc<dyn Job>)> {
        if self.running >= self.depth.requests() {
            return None;
        }
        let index = match self.bypassers {
            0 => self.schedule.pick(&self.requests, &self.cost, Instant::now()),
            _ => self.requests.iter().position(|request| request.urgency == Urgency::Demand),
        }?;
        Some((self.requests.remove(index), self.jobs.remove(index)))
    }

    fn finished(&mut self, request: &Request, started: Instant, is_sample: bool) {
        let now = Instant::now();
        if is_sample {
            let after_pause =
                started.saturating_duration_since(self.last_finished) > SHORTEST_PAUSE;
            self.cost.record(request.position, request.bytes, now - started, after_pause);
            if !self.jobs.is_empty() {
                self.depth.record(request.bytes, now - self.last_finished.max(started));
            }
        }
        self.schedule.finished(request, now);
        self.last_finished = now;
    }
}
