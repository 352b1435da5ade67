//! Staying awake for a caller who asks one small thing after another.
//!
//! `ls -l` makes a request for each file, and waking a thread takes longer than answering it. So one
//! thread, the *keeper*, watches for the caller's next request. The kernel would still wake one of
//! the others, so they step aside meanwhile.

use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

/// About what it costs to put a processor to sleep and wake it again.
const AWAKE_TIME: Duration = Duration::from_micros(100);
/// The others come back once so long has passed without an answer, since the keeper may be held up.
const ASIDE_TIME: Duration = Duration::from_millis(1);
/// Answers to one caller in a row, before the next is expected.
const STREAK: u32 = 3;

#[derive(Default)]
pub(super) struct Vigil {
    state: Mutex<State>,
    ended: Condvar,
}

#[derive(Default)]
struct State {
    caller: u32,
    streak: u32,
    keeper: Option<ThreadId>,
}

#[derive(Debug, PartialEq, Eq)]
enum Role {
    None,
    Keeper,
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
        } else if *self.keeper.get_or_insert(thread) == thread {
            Role::Keeper
        } else if self.caller == 0 {
            // Threads in other namespaces all have the id 0, and may be many.
            Role::None
        } else {
            Role::Aside
        }
    }
}

impl Vigil {
    /// For a thread that has just answered the thread `caller`, or a request that names none. It
    /// returns when the thread should ask the kernel for another request.
    pub fn keep(&self, caller: Option<u32>, is_request_waiting: impl Fn() -> bool) {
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
            Role::Keeper => {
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
    fn one_thread_keeps_watch_for_a_streak_until_another_caller_comes() {
        let (mut state, [first, second]) = (State::default(), two_threads());
        let answers = [(7, first), (7, second), (7, first), (7, second), (7, first), (8, second)];
        assert_eq!(
            answers.map(|(caller, thread)| state.answered(Some(caller), thread)),
            [Role::None, Role::None, Role::Keeper, Role::Aside, Role::Keeper, Role::None]
        );
    }

    #[test]
    fn request_without_a_caller_neither_begins_a_streak_nor_ends_one() {
        let (mut state, [thread, _]) = (State::default(), two_threads());
        let callers = [Some(7), None, None, Some(7), Some(7), None, Some(7)];
        let is_keeper = callers.map(|caller| state.answered(caller, thread) == Role::Keeper);
        assert_eq!(is_keeper, [false, false, false, false, true, true, true]);
    }

    #[test]
    fn thread_that_has_stepped_aside_comes_back_while_the_keeper_is_held_up() {
        let vigil = Vigil::default();
        (0..STREAK).for_each(|_| vigil.keep(Some(7), || true));
        thread::scope(|scope| {
            _ = scope.spawn(|| vigil.keep(Some(7), || panic!("a second keeper")))
        });
        assert_eq!(vigil.state.lock().keeper, Some(thread::current().id()));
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
    fn watch_in_vain_ends_the_streak() {
        let (vigil, looks) = (Vigil::default(), Cell::new(0));
        let has_watched = |_| {
            vigil.keep(Some(7), || looks.replace(1) > 1);
            looks.take() > 0
        };
        assert_eq!([0; 6].map(has_watched), [false, false, true, false, false, true]);
    }
}
