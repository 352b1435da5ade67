//! Staying awake for a caller who asks one small thing after another.
//!
//! `ls -l` makes a request for each file, and waking a thread takes longer than answering it. So one
//! thread polls for the caller's next request. The kernel would still wake one of
//! the others, so they step aside meanwhile.

use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

/// About what it costs to put a processor to sleep and wake it again.
const AWAKE_TIME: Duration = Duration::from_micros(100);
/// The others come back once so long has passed without an answer, since the poller may be held up.
const ASIDE_TIME: Duration = Duration::from_millis(1);
/// Answers to one caller in a row, before the next is expected.
const STREAK: u32 = 3;

#[derive(Default)]
pub(super) struct BusyPoll {
    state: Mutex<State>,
    ended: Condvar,
}

#[derive(Default)]
struct State {
    caller: u32,
    streak: u32,
    poller: Option<ThreadId>,
}

#[derive(Debug, PartialEq, Eq)]
enum Role {
    None,
    Poller,
    Aside,
}

impl State {
    fn answered(&mut self, caller: Option<u32>, thread: ThreadId) -> Role {
        if let Some(caller) = caller {
            if caller != self.caller {
                *self = Self { caller, ..Self::default() };
            }
            self.streak = self.streak.saturating_add(1);
        }
        if self.streak < STREAK {
            Role::None
        } else if *self.poller.get_or_insert(thread) == thread {
            Role::Poller
        } else if self.caller == 0 {
            // Threads in other namespaces all have the id 0, and may be many.
            Role::None
        } else {
            Role::Aside
        }
    }
}

impl BusyPoll {
    /// For a thread that has just answered the thread `caller`, or a request that names none. It
    /// returns when the thread should ask the kernel for another request.
    pub fn after_answer(&self, caller: Option<u32>, is_request_waiting: impl Fn() -> bool) {
        let mut state = self.state.lock();
        match state.answered(caller, thread::current().id()) {
            Role::None => _ = self.ended.notify_all(),
            Role::Aside => {
                let mut streak = state.streak;
                while self.ended.wait_for(&mut state, ASIDE_TIME).timed_out()
                    && state.streak > streak
                {
                    streak = state.streak;
                }
            }
            Role::Poller => {
                drop(state);
                let start = Instant::now();
                while !is_request_waiting() {
                    if start.elapsed() >= AWAKE_TIME {
                        *self.state.lock() = State::default();
                        self.ended.notify_all();
                        return;
                    }
                    // The caller may be waiting for this very processor.
                    thread::yield_now();
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    fn two_threads() -> [ThreadId; 2] {
        [thread::current().id(), thread::spawn(|| thread::current().id()).join().unwrap()]
    }

    #[test]
    fn one_thread_polls_for_a_streak_until_another_caller_comes() {
        let (mut state, [first, second]) = (State::default(), two_threads());
        let answers = [(7, first), (7, second), (7, first), (7, second), (7, first), (8, second)];
        assert_eq!(
            answers.map(|(caller, thread)| state.answered(Some(caller), thread)),
            [Role::None, Role::None, Role::Poller, Role::Aside, Role::Poller, Role::None]
        );
    }

    #[test]
    fn request_without_a_caller_neither_begins_a_streak_nor_ends_one() {
        let (mut state, [thread, _]) = (State::default(), two_threads());
        let callers = [Some(7), None, None, Some(7), Some(7), None, Some(7)];
        let is_poller = callers.map(|caller| state.answered(caller, thread) == Role::Poller);
        assert_eq!(is_poller, [false, false, false, false, true, true, true]);
    }

    #[test]
    fn thread_that_has_stepped_aside_comes_back_while_the_poller_is_held_up() {
        let busy_poll = BusyPoll::default();
        (0..STREAK).for_each(|_| busy_poll.after_answer(Some(7), || true));
        thread::scope(|scope| {
            _ = scope.spawn(|| busy_poll.after_answer(Some(7), || panic!("a second poller")))
        });
        assert_eq!(busy_poll.state.lock().poller, Some(thread::current().id()));
    }

    #[test]
    fn no_thread_steps_aside_for_callers_who_may_be_many() {
        for callers in [[7, 8], [0, 0]] {
            let (mut state, threads) = (State::default(), two_threads());
            let mut roles =
                (0..20).map(|turn| state.answered(Some(callers[turn % 2]), threads[turn % 2]));
            assert!(roles.all(|role| role != Role::Aside));
        }
    }

    #[test]
    fn polling_in_vain_ends_the_streak() {
        let (busy_poll, looks) = (BusyPoll::default(), Cell::new(0));
        let has_polled = |_| {
            busy_poll.after_answer(Some(7), || looks.replace(1) > 1);
            looks.take() > 0
        };
        assert_eq!([0; 6].map(has_polled), [false, false, true, false, false, true]);
    }
}
