//! What callers and the background threads have in common.

use std::sync::Arc;

use parking_lot::{Condvar, Mutex};

use crate::store::cache_file::CacheFile;
use crate::store::index::state::State;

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
        state.report_pin_loss();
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
