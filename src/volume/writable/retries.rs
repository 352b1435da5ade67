//! Opens that the kernel is repeating.
//!
//! An open by a name that leads elsewhere now fails with `ESTALE`. The kernel then looks the name up
//! and opens it again, but only once. So that a file which is replaced all the time can still be
//! opened, the second attempt gets the very file that its own lookup found.
//!
//! Nothing says that a lookup belongs to that attempt, which may have failed already. So while a file
//! is held for one, the kernel must remember no name of it: a later open then makes a new lookup.

use std::collections::HashMap;
use std::fs::File;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::volume::NodeId;

/// A thread that has not come back by then has given up.
const PATIENCE: Duration = Duration::from_secs(1);

struct Retry {
    since: Instant,
    found: Option<(NodeId, Arc<File>)>,
}

impl Retry {
    fn is_expired(&self) -> bool {
        self.since.elapsed() > PATIENCE
    }
}

/// By the calling thread's id.
#[derive(Default)]
pub(super) struct Retries(Mutex<HashMap<u32, Retry>>);

impl Retries {
    pub fn expect(&self, thread: u32) {
        // Threads in other namespaces all have the id 0.
        if thread != 0 {
            self.0.lock().insert(thread, Retry { since: Instant::now(), found: None });
        }
    }

    /// `found` is `None` for a node that cannot be held.
    pub fn note_lookup(&self, thread: u32, found: Option<(NodeId, File)>) {
        let mut retries = self.0.lock();
        // Closing may wait for the source, so it happens after the lock is free again.
        let over: Vec<_> = retries.extract_if(|_, retry| retry.is_expired()).collect();
        let mut found = found.map(|(node, file)| (node, Arc::new(file)));
        if let Some(retry) = retries.get_mut(&thread) {
            std::mem::swap(&mut retry.found, &mut found);
        }
        drop(retries);
        drop((over, found));
    }

    /// The files that are held for threads that have given up.
    pub fn take_expired(&self) -> Vec<Arc<File>> {
        let mut retries = self.0.lock();
        let over = retries.extract_if(|_, retry| retry.is_expired());
        over.filter_map(|(_, retry)| Some(retry.found?.1)).collect()
    }

    pub fn expects(&self, thread: u32) -> bool {
        self.0.lock().get(&thread).is_some_and(|retry| !retry.is_expired())
    }

    pub fn holds(&self, node: NodeId) -> bool {
        self.0.lock().values().any(|retry| retry.found.as_ref().is_some_and(|(id, _)| *id == node))
    }

    pub fn take(&self, thread: u32, node: NodeId) -> Option<Arc<File>> {
        let retry = self.0.lock().remove(&thread)?;
        let is_expired = retry.is_expired();
        retry.found.filter(|(id, _)| *id == node && !is_expired).map(|(_, file)| file)
    }
}
