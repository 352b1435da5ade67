//! What callers and the background threads have in common.

use std::os::unix::net::UnixListener;
use std::sync::Arc;

use parking_lot::{Condvar, Mutex};

use crate::store::Run;
use crate::store::cache_file::CacheFile;
use crate::store::format::group::GROUP_BYTES;
use crate::store::index::account::Sender;
use crate::store::index::state::State;

#[derive(Default)]
pub struct Shared {
    pub state: Mutex<State>,
    /// The queue has something for a writer.
    pub wake_writers: Condvar,
    /// A commit has become due, or due sooner.
    pub wake_committers: Condvar,
    /// A write or a commit has ended, here or in the leader.
    pub progress: Condvar,
    /// Where a leader takes followers.
    pub listener: Mutex<Option<Arc<UnixListener>>>,
}

impl Shared {
    /// Changes the state, and wakes the committers only if that gave them something new to do.
    pub fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state.lock();
        let result = change(&mut state);
        state.report_pin_loss();
        if state
            .rings
            .iter()
            .any(|ring| ring.index.edited.as_ref().is_some_and(|it| !it.is_empty()))
        {
            state.wake_feeds();
        }
        // Counted, not cut short: every ring's flag must be cleared.
        let news =
            state.rings.iter_mut().map(|ring| ring.ledger.take_news()).filter(|&news| news).count();
        drop(state);
        if news > 0 {
            self.wake_committers.notify_all();
        }
        result
    }

    /// [`State::put`], and wakes the writers if they need to know.
    pub fn put(&self, state: &mut State, run: Run, checksum: u32, sender: Sender) -> bool {
        // A lone writer that knows of some small runs has its alarm set already.
        let may_sleep_on = state.queue.bytes() == 0 || state.rings.len() > 1;
        let is_accepted = state.put(run, checksum, sender);
        if may_sleep_on || state.queue.bytes() >= GROUP_BYTES {
            self.wake_writers.notify_all();
        }
        is_accepted
    }

    pub fn files(&self) -> Vec<Arc<CacheFile>> {
        self.state.lock().rings.iter().map(|ring| Arc::clone(&ring.file)).collect()
    }
}
