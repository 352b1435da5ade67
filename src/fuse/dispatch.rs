//! Where a request is worked on, and the promise that it is answered.
//!
//! The FUSE threads take only what the cache can answer; all else moves to a worker, under the eyes
//! of the watchdog.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use fuser::{Errno, Request};
use parking_lot::Mutex;

use super::watchdog::{Asker, Watchdog};
use crate::cache::Wait;
use crate::sys::impersonate::Caller;
use crate::sys::workers::{LONGEST_WAIT, Workers};

const NOBODY: u32 = 65_534;
const WORKER_LIMIT: usize = 256;

/// Any of fuser's replies. One that is dropped, as by a panic, answers `EIO`.
pub(super) trait Reply: Send + 'static {
    fn fail(self, errno: Errno);
}

macro_rules! replies {
    ($($name:ident),*) => {$(
        impl Reply for fuser::$name {
            fn fail(self, errno: Errno) {
                self.error(errno);
            }
        }
    )*};
}
replies!(
    ReplyAttr,
    ReplyCreate,
    ReplyData,
    ReplyDirectory,
    ReplyDirectoryPlus,
    ReplyEmpty,
    ReplyEntry,
    ReplyLock,
    ReplyOpen,
    ReplyStatfs,
    ReplyWrite,
    ReplyXattr
);

#[derive(Clone)]
pub(super) struct Dispatcher {
    timeout: Duration,
    workers: Arc<Workers>,
    watchdog: Arc<Watchdog>,
}

impl Dispatcher {
    pub fn new(timeout: Duration) -> Self {
        Self {
            timeout: timeout.min(LONGEST_WAIT),
            workers: Workers::new("request", WORKER_LIMIT),
            watchdog: Arc::default(),
        }
    }

    pub fn caller(&self, request: &Request) -> Caller {
        Caller {
            uid: request.uid().unwrap_or(NOBODY),
            gid: request.gid().unwrap_or(NOBODY),
            pid: request.pid(),
            deadline: Some(Instant::now() + self.timeout),
        }
    }

    /// Tries `work` at once, and again on a worker if it would block. True if it was answered here.
    pub fn try_here<R: Reply, T>(
        &self,
        asker: impl Into<Asker>,
        reply: R,
        work: impl Fn(Wait) -> io::Result<T> + Send + 'static,
        send: impl FnOnce(R, T) + Send + 'static,
    ) -> bool {
        let attempt = || match work(Wait::Never) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                self.on_worker(asker, reply, work, send);
                false
            }
            result => {
                answer(reply, result, send);
                true
            }
        };
        catch_unwind(AssertUnwindSafe(attempt)).unwrap_or(false)
    }

    pub fn on_worker<R: Reply, T>(
        &self,
        asker: impl Into<Asker>,
        reply: R,
        work: impl FnOnce(Wait) -> io::Result<T> + Send + 'static,
        send: impl FnOnce(R, T) + Send + 'static,
    ) {
        let deadline = Instant::now() + self.timeout;
        let unanswered = Arc::new(Mutex::new(Some(reply)));
        let expiring = Arc::clone(&unanswered);
        let fail = move |errno| expiring.lock().take().into_iter().for_each(|it| it.fail(errno));
        let watch = self.watchdog.watch((deadline, asker.into()), fail);
        self.workers.run(move || {
            let _watch = watch;
            // What its caller has been told has failed must not happen after all.
            if unanswered.lock().is_some() {
                let result = work(Wait::Until(deadline));
                let reply = unanswered.lock().take();
                if let Some(reply) = reply {
                    answer(reply, result, send);
                }
            }
        });
    }

    /// For work that nobody waits for.
    pub fn in_background(&self, work: impl FnOnce() + Send + 'static) {
        self.workers.run(work);
    }
}

fn answer<R: Reply, T>(reply: R, result: io::Result<T>, send: impl FnOnce(R, T)) {
    match result {
        Ok(value) => send(reply, value),
        // The kernel would take this to mean that the request is never supported.
        Err(error) if error.raw_os_error() == Some(libc::ENOSYS) => reply.fail(Errno::EOPNOTSUPP),
        Err(error) => reply.fail(error.raw_os_error().map_or(Errno::EIO, Errno::from_i32)),
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{self, Receiver, Sender};

    use super::*;

    /// Answers `EIO` when dropped, as fuser's replies do.
    struct Fake(Option<Sender<Result<u32, i32>>>);

    impl Fake {
        fn send(mut self, outcome: Result<u32, i32>) {
            self.0.take().unwrap().send(outcome).unwrap();
        }
    }

    impl Reply for Fake {
        fn fail(self, errno: Errno) {
            self.send(Err(errno.code()));
        }
    }

    impl Drop for Fake {
        fn drop(&mut self) {
            self.0.take().into_iter().for_each(|sender| sender.send(Err(libc::EIO)).unwrap());
        }
    }

    fn ask(
        dispatcher: &Dispatcher,
        work: impl Fn(Wait) -> io::Result<u32> + Send + 'static,
    ) -> Receiver<Result<u32, i32>> {
        let (sender, receiver) = mpsc::channel();
        dispatcher.try_here(0, Fake(Some(sender)), work, |reply, value| reply.send(Ok(value)));
        receiver
    }

    #[test]
    fn panic_fails_its_own_request_and_no_other() {
        let dispatcher = Dispatcher::new(Duration::from_secs(600));
        assert_eq!(ask(&dispatcher, |_| panic!("on the FUSE thread")).recv(), Ok(Err(libc::EIO)));
        assert_eq!(
            ask(&dispatcher, |wait| wait.deadline().map(|_| panic!("on a worker"))).recv(),
            Ok(Err(libc::EIO))
        );
        assert_eq!(ask(&dispatcher, |wait| wait.deadline().map(|_| 7)).recv(), Ok(Ok(7)));
    }

    #[test]
    fn stuck_request_is_answered_at_its_deadline_and_hits_pass_it() {
        let dispatcher = Dispatcher::new(Duration::from_millis(50));
        let (_release, stuck) = mpsc::channel::<u32>();
        let miss = ask(&dispatcher, move |wait| wait.deadline().map(|_| stuck.recv().unwrap_or(0)));
        assert_eq!(ask(&dispatcher, |_| Ok(1)).try_recv(), Ok(Ok(1)));
        assert_eq!(miss.recv(), Ok(Err(libc::ETIMEDOUT)));
    }
}
