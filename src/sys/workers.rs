//! Threads for work that may block: started on demand, bounded in number, gone when idle.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

/// How long a thread with nothing to do stays.
pub const LINGER: Duration = Duration::from_secs(10);

type Task = Box<dyn FnOnce() + Send>;

pub struct Workers {
    name: &'static str,
    thread_limit: usize,
    state: Mutex<State>,
    arrived: Condvar,
}

#[derive(Default)]
struct State {
    tasks: VecDeque<Task>,
    threads: usize,
    idle_threads: usize,
}

impl Workers {
    pub fn new(name: &'static str, thread_limit: usize) -> Arc<Self> {
        Arc::new(Self { name, thread_limit, state: Mutex::default(), arrived: Condvar::new() })
    }

    /// Runs `task` soon. With every thread taken it waits its turn, or is dropped unrun if too
    /// many wait already.
    pub fn run(self: &Arc<Self>, task: impl FnOnce() + Send + 'static) {
        let mut state = self.state.lock();
        if state.tasks.len() >= self.thread_limit * 16 {
            return;
        }
        state.tasks.push_back(Box::new(task));
        if state.tasks.len() > state.idle_threads && state.threads < self.thread_limit {
            let workers = Arc::clone(self);
            state.threads += usize::from(spawn(self.name, move || workers.work()));
        }
        drop(state);
        self.arrived.notify_one();
    }

    fn work(&self) {
        let mut state = self.state.lock();
        loop {
            if let Some(task) = state.tasks.pop_front() {
                drop(state);
                // The panic hook has reported it, and the other tasks are not to blame.
                let _ = catch_unwind(AssertUnwindSafe(task));
                state = self.state.lock();
                continue;
            }
            state.idle_threads += 1;
            let timed_out = self.arrived.wait_for(&mut state, LINGER).timed_out();
            state.idle_threads -= 1;
            if timed_out && state.tasks.is_empty() {
                state.threads -= 1;
                return;
            }
        }
    }
}

/// Starts a thread that nobody joins, since it may be stuck on a medium for good.
pub fn spawn(name: &str, body: impl FnOnce() + Send + 'static) -> bool {
    let started = thread::Builder::new().name(name.to_owned()).spawn(body);
    started.inspect_err(|error| log::error!("cannot start the {name} thread: {error}")).is_ok()
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    #[test]
    fn blocked_task_does_not_hold_up_the_next() {
        let workers = Workers::new("test", 2);
        let (release, released) = mpsc::channel();
        let (finish, finished) = mpsc::channel();
        workers.run(move || finish.send(released.recv().unwrap()).unwrap());
        workers.run(move || release.send(7).unwrap());
        assert_eq!(finished.recv_timeout(Duration::from_secs(60)), Ok(7));
    }

    #[test]
    fn panic_costs_no_thread() {
        let workers = Workers::new("test", 1);
        let (finish, finished) = mpsc::channel();
        workers.run(|| panic!("on purpose"));
        workers.run(move || finish.send(()).unwrap());
        assert!(finished.recv_timeout(Duration::from_secs(60)).is_ok());
    }
}
