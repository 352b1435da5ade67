//! Reading something in the store and writing it back, with no other process in between.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::follower::catch_up;
use super::locks::{Exclusive, Locks};
use crate::store::tasks::Shared;
use crate::units::NameKey;

/// While it lasts, no other thread or process has a turn at its name. It sees all that was changed in
/// earlier turns, but for runs that have not been flushed.
pub struct Turn {
    shared: Arc<Shared>,
    patience: Duration,
    _lock: Exclusive,
}

impl Turn {
    pub(in crate::store) fn take(
        (shared, locks): (&Arc<Shared>, &Arc<Locks>),
        name: NameKey,
        patience: Duration,
    ) -> Option<Self> {
        let lock = locks.exclude(name, Instant::now() + patience)?;
        catch_up(shared, patience).then(|| Self {
            shared: Arc::clone(shared),
            patience,
            _lock: lock,
        })
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        catch_up(&self.shared, self.patience);
    }
}
