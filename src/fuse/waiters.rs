//! Requests that wait for as long as their callers like, such as those for a record lock.
//!
//! One thread tries them all in turn, so however many wait, none keeps a thread from a request that
//! could go on. Another looks for their callers' signals, even while a try hangs on the source.

use std::io;
use std::sync::{Arc, Weak};
use std::time::Duration;

use nix::errno::Errno;
use parking_lot::Mutex;

use crate::sys::impersonate::Caller;
use crate::sys::workers::Workers;

const RETRY_INTERVAL: Duration = Duration::from_millis(10);
/// Looking for a signal costs more than trying again.
const TRIES_PER_SIGNAL_CHECK: u32 = 8;
/// A try that takes longer is taken to hang. If it wins the lock after all, `close` releases that.
const TRY_PATIENCE: Duration = Duration::from_secs(1);

type Finish = Box<dyn FnOnce(io::Result<()>) + Send>;

struct Waiter {
    caller: Caller,
    attempt: Box<dyn Fn() -> io::Result<bool> + Send + Sync>,
    /// Held during a try.
    trying: Mutex<()>,
    /// `None` once it has been called.
    finish: Mutex<Option<Finish>>,
}

impl Waiter {
    fn is_waiting(&self) -> bool {
        self.finish.lock().is_some()
    }

    fn end(&self, result: io::Result<()>) {
        let finish = self.finish.lock().take();
        if let Some(finish) = finish {
            finish(result);
        }
    }

    fn try_again(&self) {
        let _trying = self.trying.lock();
        match self.is_waiting().then(&self.attempt) {
            None | Some(Ok(false)) => {}
            Some(result) => self.end(result.map(drop)),
        }
    }

    fn interrupt(&self) {
        let _trying = self.trying.try_lock_for(TRY_PATIENCE);
        self.end(Err(Errno::EINTR.into()));
    }
}

pub(super) struct Waiters {
    /// Those that the thread has yet to take over. `None` while it is not running.
    arrivals: Mutex<Option<Vec<Arc<Waiter>>>>,
    threads: Arc<Workers>,
}

impl Waiters {
    pub fn new() -> Arc<Self> {
        Arc::new(Self { arrivals: Mutex::default(), threads: Workers::new("waiting", 2) })
    }

    /// Calls `finish` once `attempt` has succeeded or failed, or the caller has a signal to handle.
    pub fn add(
        self: &Arc<Self>,
        caller: Caller,
        attempt: impl Fn() -> io::Result<bool> + Send + Sync + 'static,
        finish: impl FnOnce(io::Result<()>) + Send + 'static,
    ) {
        let mut arrivals = self.arrivals.lock();
        if arrivals.is_none() {
            let waiters = Arc::clone(self);
            self.threads.run(move || waiters.serve());
        }
        arrivals.get_or_insert_default().push(Arc::new(Waiter {
            caller,
            attempt: Box::new(attempt),
            trying: Mutex::default(),
            finish: Mutex::new(Some(Box::new(finish))),
        }));
    }

    fn serve(&self) {
        let (mut waiting, mut latest_tries) = (Vec::new(), Weak::new());
        for round in (0..TRIES_PER_SIGNAL_CHECK).cycle() {
            let mut arrivals = self.arrivals.lock();
            waiting.append(arrivals.get_or_insert_default());
            if waiting.is_empty() {
                *arrivals = None;
                return;
            }
            drop(arrivals);
            std::thread::sleep(RETRY_INTERVAL);
            if latest_tries.strong_count() == 0 {
                let tries = Arc::new(waiting.clone());
                latest_tries = Arc::downgrade(&tries);
                self.threads.run(move || tries.iter().for_each(|waiter| waiter.try_again()));
            }
            let signalled = waiting.iter().filter(|it| round == 0 && it.caller.is_signalled());
            signalled.for_each(|waiter| waiter.interrupt());
            waiting.retain(|waiter| waiter.is_waiting());
        }
    }
}

#[cfg(test)]
mod tests {
    use std::process::Command;
    use std::sync::mpsc;

    use nix::sys::signal::{Signal, kill};
    use nix::sys::wait::{WaitPidFlag, waitpid};
    use nix::unistd::Pid;

    use super::*;

    #[test]
    fn signal_ends_a_wait_whose_try_hangs() {
        // A stopped process leaves its signals pending, as one that waits for our answer does.
        let mut child = Command::new("sleep").arg("600").spawn().unwrap();
        let pid = Pid::from_raw(child.id() as i32);
        kill(pid, Signal::SIGSTOP).unwrap();
        waitpid(pid, Some(WaitPidFlag::WUNTRACED)).unwrap();

        let ((tried, tries), (finish, finished)) = (mpsc::channel(), mpsc::channel());
        let source = Arc::new(Mutex::new(()));
        let (_hanging, asked) = (source.lock(), Arc::clone(&source));
        let attempt = move || {
            tried.send(()).unwrap();
            drop(asked.lock());
            Ok(false)
        };
        let caller = Caller { uid: 0, gid: 0, pid: child.id(), deadline: None };
        Waiters::new().add(caller, attempt, move |result| finish.send(result).unwrap());
        tries.recv().unwrap();
        kill(pid, Signal::SIGTERM).unwrap();
        let result = finished.recv_timeout(Duration::from_secs(60));
        child.kill().unwrap();
        child.wait().unwrap();
        assert_eq!(result.unwrap().unwrap_err().raw_os_error(), Some(libc::EINTR));
    }
}
