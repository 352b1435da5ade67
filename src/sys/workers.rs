//! Threads for work that may block: started on demand, bounded in number, gone when idle.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, sync_channel};
use std::sync::{Arc, LazyLock};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

/// How long a thread with nothing to do stays.
pub const LINGER: Duration = Duration::from_secs(10);
/// Longer times would overflow the clock, and mean the same.
pub const LONGEST_WAIT: Duration = Duration::from_secs(365 * 24 * 3600);
/// Callers wait for what they have started, so only threads that are stuck let this much pile up.
const STARTED_LIMIT: usize = 1 << 16;

static SHARED: LazyLock<Arc<Workers>> = LazyLock::new(|| Workers::new("deadline", 256));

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
    /// Until the next task, threads leave without lingering.
    is_dismissed: bool,
}

/// The result of work that its caller can walk away from.
pub struct Pending<T>(Receiver<T>);

impl<T> Pending<T> {
    /// `None` if the work is late, or has panicked. Late work still runs to its end.
    pub fn wait_until(self, deadline: Instant) -> Option<T> {
        self.0.recv_timeout(deadline.saturating_duration_since(Instant::now())).ok()
    }
}

impl Workers {
    pub fn new(name: &'static str, thread_limit: usize) -> Arc<Self> {
        Arc::new(Self { name, thread_limit, state: Mutex::default(), arrived: Condvar::new() })
    }

    /// Runs `task` soon. With every thread taken it waits its turn, or is dropped unrun if too
    /// many wait already.
    pub fn run(self: &Arc<Self>, task: impl FnOnce() + Send + 'static) {
        self.submit(Box::new(task), self.thread_limit * 16);
    }

    pub fn start<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Pending<T> {
        let (sender, receiver) = sync_channel(1);
        // The caller may have given up.
        self.submit(Box::new(move || _ = sender.send(work())), STARTED_LIMIT);
        Pending(receiver)
    }

    /// Makes the idle threads leave now.
    pub fn dismiss(&self) {
        self.state.lock().is_dismissed = true;
        self.arrived.notify_all();
    }

    fn submit(self: &Arc<Self>, task: Task, waiting_limit: usize) {
        let mut state = self.state.lock();
        if state.tasks.len() >= waiting_limit {
            return;
        }
        state.tasks.push_back(task);
        state.is_dismissed = false;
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
            let leaves =
                state.is_dismissed || self.arrived.wait_for(&mut state, LINGER).timed_out();
            state.idle_threads -= 1;
            if leaves && state.tasks.is_empty() {
                state.threads -= 1;
                return;
            }
        }
    }
}

pub fn deadline_after(wait: Duration) -> Instant {
    Instant::now() + wait.min(LONGEST_WAIT)
}

/// Runs `work` on another thread, and gives up on it after `limit`.
pub fn within<T: Send + 'static>(
    limit: Duration,
    work: impl FnOnce() -> T + Send + 'static,
) -> Option<T> {
    // Unlike a sum with `Instant`, this takes any limit.
    SHARED.start(work).0.recv_timeout(limit).ok()
}

/// Does `work` on each of `items`, at most `threads` at a time, and gives the results in order.
pub fn side_by_side<T: Sync, R: Send>(
    items: &[T],
    threads: usize,
    work: impl Fn(&T) -> R + Sync,
) -> Vec<R> {
    let (waiting, done) = (Mutex::new(items.iter().enumerate()), Mutex::new(Vec::new()));
    let next = || waiting.lock().next();
    let help = || {
        while let Some((index, item)) = next() {
            let result = work(item);
            done.lock().push((index, result));
        }
    };
    thread::scope(|scope| {
        // Those that cannot be started leave more to the caller.
        (1..threads.min(items.len()))
            .for_each(|_| drop(thread::Builder::new().spawn_scoped(scope, help)));
        help();
    });
    let mut done = done.into_inner();
    done.sort_unstable_by_key(|(index, _)| *index);
    done.into_iter().map(|(_, result)| result).collect()
}

/// Makes the idle threads of [`within`] leave, since they would stand in the way of a fork.
pub(super) fn dismiss_shared() {
    SHARED.dismiss();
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
    fn late_work_is_given_up_and_any_limit_is_taken() {
        let (_release, released) = mpsc::channel::<()>();
        assert_eq!(within(Duration::from_millis(10), move || released.recv()), None);
        assert_eq!(within(Duration::MAX, || 7), Some(7));
        assert_eq!(within(Duration::MAX, || panic!("on purpose")), None::<()>);
    }

    #[test]
    fn dismissed_threads_leave_and_others_come() {
        assert_eq!(within(Duration::MAX, || 1), Some(1));
        let deadline = Instant::now() + LINGER / 2;
        while SHARED.state.lock().threads > 0 {
            assert!(Instant::now() < deadline);
            dismiss_shared();
            thread::yield_now();
        }
        assert_eq!(within(Duration::MAX, || 2), Some(2));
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
