//! Runs calls to a filesystem that may hang, on a bounded number of threads.

use std::sync::Arc;
use std::time::Instant;

use parking_lot::{Condvar, Mutex};

use crate::site::bucket::Fault;
use crate::sys::workers::Workers;

const THREADS: usize = 32;

pub struct Calls {
    workers: Arc<Workers>,
    running: Mutex<usize>,
    ended: Condvar,
}

/// The right to one thread. Callers wait for it, so nothing queues up behind calls that hang.
pub struct Permit(Arc<Calls>);

impl Calls {
    pub fn new() -> Arc<Self> {
        let workers = Workers::new("site-directory", THREADS);
        Arc::new(Self { workers, running: Mutex::new(0), ended: Condvar::new() })
    }

    pub fn acquire(self: &Arc<Self>, deadline: Instant) -> Result<Permit, Fault> {
        let mut running = self.running.lock();
        while *running == THREADS {
            if self.ended.wait_until(&mut running, deadline).timed_out() {
                return Err(Fault::Late);
            }
        }
        *running += 1;
        Ok(Permit(Arc::clone(self)))
    }

    /// Closing a file may hang too.
    pub fn discard(&self, open: impl Send + 'static) {
        self.workers.run(move || drop(open));
    }

    #[cfg(test)]
    pub fn has_threads(&self) -> bool {
        Arc::strong_count(&self.workers) > 1
    }
}

impl Permit {
    pub fn run<T: Send + 'static>(
        self,
        deadline: Instant,
        call: impl FnOnce() -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Fault> {
        let workers = Arc::clone(&self.0.workers);
        let pending = workers.start(move || {
            let _permit = self;
            call()
        });
        pending.wait_until(deadline).unwrap_or(Err(Fault::Late))
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        *self.0.running.lock() -= 1;
        self.0.ended.notify_one();
    }
}
