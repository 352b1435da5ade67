//! Answering for a worker that is stuck: at the request's deadline, once its caller is killed, or
//! once its answer would be of no use.
//!
//! The kernel lets no caller go, not even on SIGKILL, until its request is answered. fuser does not
//! pass on the kernel's word of a signal, so the callers who have waited for a while are looked at.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fuser::Errno;
use parking_lot::Mutex;

use crate::sys::thread_status::ThreadStatus;
use crate::sys::workers::{LINGER, spawn};

/// A killed caller waits for this long per request. It may make several as it closes its files.
const INTERVAL: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Watchdog(Mutex<State>);

#[derive(Default)]
struct State {
    requests: BTreeMap<u64, Watched>,
    last_id: u64,
    is_running: bool,
}

/// Who waits for a request.
pub(super) struct Asker {
    pub thread: u32,
    pub reason_to_fail: Option<Box<dyn Fn() -> Option<Errno> + Send>>,
}

impl From<u32> for Asker {
    fn from(thread: u32) -> Self {
        Self { thread, reason_to_fail: None }
    }
}

struct Watched {
    deadline: Instant,
    asker: Asker,
    fail: Box<dyn FnOnce(Errno) + Send>,
}

/// Ends the watch over one request when dropped.
pub(super) struct Watch(Arc<Watchdog>, u64);

impl Drop for Watch {
    fn drop(&mut self) {
        drop(self.0.take(self.1));
    }
}

impl Watchdog {
    pub fn watch(
        self: &Arc<Self>,
        (deadline, asker): (Instant, Asker),
        fail: impl FnOnce(Errno) + Send + 'static,
    ) -> Watch {
        let mut state = self.0.lock();
        state.last_id += 1;
        let id = state.last_id;
        state.requests.insert(id, Watched { deadline, asker, fail: Box::new(fail) });
        if !state.is_running {
            let watchdog = Arc::clone(self);
            state.is_running = spawn("watchdog", move || watchdog.run());
        }
        Watch(Arc::clone(self), id)
    }

    fn take(&self, id: u64) -> Option<Watched> {
        self.0.lock().requests.remove(&id)
    }

    /// It ends once there has been no request for a while.
    fn run(&self) {
        let mut last_busy = Instant::now();
        loop {
            let last_id = self.0.lock().last_id;
            std::thread::sleep(INTERVAL);
            let mut state = self.0.lock();
            if !state.requests.is_empty() || state.last_id != last_id {
                last_busy = Instant::now();
            } else if last_busy.elapsed() >= LINGER {
                state.is_running = false;
                return;
            }
            let slow = state.requests.range(..=last_id);
            let slow: Vec<_> = slow.map(|(id, it)| (*id, it.asker.thread, it.failure())).collect();
            drop(state);
            for (id, thread, failure) in slow {
                let killed = || ThreadStatus::of(thread).is_killed().then_some(Errno::EINTR);
                if let Some(errno) = failure.or_else(killed)
                    && let Some(request) = self.take(id)
                {
                    (request.fail)(errno);
                }
            }
        }
    }
}

impl Watched {
    fn failure(&self) -> Option<Errno> {
        let late = (self.deadline <= Instant::now()).then_some(Errno::ETIMEDOUT);
        late.or_else(|| self.asker.reason_to_fail.as_ref()?())
    }
}
