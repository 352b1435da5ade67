//! Requests that wait for as long as their callers like, such as those for a record lock.
//!
//! They all share one thread, which tries them in turn. So however many wait, none keeps a thread
//! from a request that could go on.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use nix::errno::Errno;
use parking_lot::Mutex;

use crate::sys::impersonate::Caller;
use crate::sys::workers::Workers;

const RETRY_INTERVAL: Duration = Duration::from_millis(10);
/// Looking for a signal costs more than trying again.
const TRIES_PER_SIGNAL_CHECK: u32 = 8;

struct Waiter {
    caller: Caller,
    attempt: Box<dyn Fn() -> io::Result<bool> + Send>,
    finish: Box<dyn FnOnce(io::Result<()>) + Send>,
}

pub(super) struct Waiters {
    /// Those that the thread has yet to take over. `None` while it is not running.
    arrivals: Mutex<Option<Vec<Waiter>>>,
    thread: Arc<Workers>,
}

impl Waiters {
    pub fn new() -> Arc<Self> {
        Arc::new(Self { arrivals: Mutex::default(), thread: Workers::new("waiting", 1) })
    }

    /// Calls `finish` once `attempt` has succeeded or failed, or the caller has a signal to handle.
    pub fn add(
        self: &Arc<Self>,
        caller: Caller,
        attempt: impl Fn() -> io::Result<bool> + Send + 'static,
        finish: impl FnOnce(io::Result<()>) + Send + 'static,
    ) {
        let mut arrivals = self.arrivals.lock();
        if arrivals.is_none() {
            let waiters = Arc::clone(self);
            self.thread.run(move || waiters.serve());
        }
        arrivals.get_or_insert_default().push(Waiter {
            caller,
            attempt: Box::new(attempt),
            finish: Box::new(finish),
        });
    }

    fn serve(&self) {
        let mut waiting = Vec::new();
        for round in (0..TRIES_PER_SIGNAL_CHECK).cycle() {
            let mut arrivals = self.arrivals.lock();
            waiting.append(arrivals.get_or_insert_default());
            if waiting.is_empty() {
                *arrivals = None;
                return;
            }
            drop(arrivals);
            std::thread::sleep(RETRY_INTERVAL);
            for waiter in std::mem::take(&mut waiting) {
                match (waiter.attempt)() {
                    Ok(false) if round == 0 && waiter.caller.is_signalled() => {
                        (waiter.finish)(Err(Errno::EINTR.into()))
                    }
                    Ok(false) => waiting.push(waiter),
                    result => (waiter.finish)(result.map(drop)),
                }
            }
        }
    }
}
