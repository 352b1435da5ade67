//! Waking a background thread when it has work, and telling it to end.

use std::time::Duration;

use parking_lot::{Condvar, Mutex};

#[derive(Default)]
pub struct Wakeup {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    has_work: bool,
    is_closed: bool,
}

impl Wakeup {
    pub fn wake(&self) {
        if !std::mem::replace(&mut self.state.lock().has_work, true) {
            self.changed.notify_all();
        }
    }

    /// Waits for work, and then for `delay` so that more can gather. False once closed.
    pub fn wait(&self, delay: Duration) -> bool {
        let mut state = self.state.lock();
        self.changed.wait_while(&mut state, |state| !state.has_work && !state.is_closed);
        self.changed.wait_while_for(&mut state, |state| !state.is_closed, delay);
        state.has_work = false;
        !state.is_closed
    }

    /// Whether long work should end, because there is other work or none is wanted any more.
    pub fn is_due(&self) -> bool {
        let state = self.state.lock();
        state.has_work || state.is_closed
    }

    /// False once closed.
    pub fn sleep(&self, time: Duration) -> bool {
        let mut state = self.state.lock();
        self.changed.wait_while_for(&mut state, |state| !state.is_closed, time);
        !state.is_closed
    }

    pub fn close(&self) {
        self.state.lock().is_closed = true;
        self.changed.notify_all();
    }
}
