//! Ends a conditional write as soon as another writer is seen to have won.
//!
//! SeaweedFS takes a lock on the key for each write. Whoever finds it taken sleeps for seconds, and
//! of those who wake together only one gets it, so the last of several losers is told after its
//! deadline. Reads take no lock.

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use crate::site::bucket::Fault;
use crate::sys::workers::Workers;

/// A lost write keeps its thread until it is answered or late.
const THREADS: usize = 64;
/// Longer than an undisturbed write takes on a local network. It doubles after each look.
const FIRST_PAUSE: Duration = Duration::from_millis(250);

pub struct Contests(Arc<Workers>);

impl Contests {
    pub fn new() -> Self {
        Self(Workers::new("site-create", THREADS))
    }

    /// What `write` gives, or `None` if `has_lost` holds first. That is told when to give up. The
    /// write is never broken off, since it may only be on a slow link.
    pub fn enter<T: Send + 'static>(
        &self,
        deadline: Instant,
        write: impl FnOnce() -> Result<T, Fault> + Send + 'static,
        has_lost: impl Fn(Instant) -> bool,
    ) -> Result<Option<T>, Fault> {
        let (sender, outcome) = mpsc::channel();
        self.0.run(move || drop(sender.send(write())));
        let left = || deadline.saturating_duration_since(Instant::now());
        let mut pause = FIRST_PAUSE;
        loop {
            match outcome.recv_timeout(pause.min(left())) {
                Ok(result) => return result.map(Some),
                Err(RecvTimeoutError::Timeout) if !left().is_zero() => pause *= 2,
                Err(_) => return Err(Fault::Late),
            }
            if has_lost(Instant::now() + pause.min(left())) {
                return Ok(None);
            }
        }
    }
}
