//! The work that needs both the state and the disk. The state's lock is never held across I/O:
//! each task notes what it needs, lets go, does the I/O, and then sees what has changed meanwhile.

pub mod check;
pub mod commit;
pub mod read;
pub mod share;
pub mod wipe;
pub mod write;

use std::sync::Arc;

use parking_lot::{Condvar, Mutex};

use super::cache_file::CacheFile;
use super::index::state::State;

/// What callers and the background threads have in common.
#[derive(Default)]
pub struct Shared {
    pub state: Mutex<State>,
    /// The queue has something for a writer.
    pub wake_writers: Condvar,
    /// A commit has become due, or due sooner.
    pub wake_committers: Condvar,
    /// A write or a commit has ended.
    pub progress: Condvar,
}

impl Shared {
    /// Changes the state, and wakes the committers only if that gave them something new to do.
    pub fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state.lock();
        let result = change(&mut state);
        // Counted, not cut short: every ring's flag must be cleared.
        let news =
            state.rings.iter_mut().map(|ring| ring.ledger.take_news()).filter(|&news| news).count();
        drop(state);
        if news > 0 {
            self.wake_committers.notify_all();
        }
        result
    }

    pub fn files(&self) -> Vec<Arc<CacheFile>> {
        self.state.lock().rings.iter().map(|ring| Arc::clone(&ring.file)).collect()
    }
}
