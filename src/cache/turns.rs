//! Keeping in step with the other mounts that use the cache file.

use std::time::{Duration, Instant};

use super::Cache;
use crate::store::{self, Claim};
use crate::units::NameKey;

/// While it lasts, no other thread or mount has a turn at its name. It sees all that was changed in
/// earlier turns, but for blobs that have not been flushed.
pub struct Turn<'a> {
    cache: &'a Cache,
    patience: Duration,
    _lock: store::Turn,
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.cache.catch_up(self.patience);
    }
}

impl Cache {
    /// `None` if another mount is in the way for longer than `patience`, as one that is stopped can be.
    pub fn take_turn(&self, name: NameKey, patience: Duration) -> Option<Turn<'_>> {
        let lock = self.store.take_turn(name, Instant::now() + patience)?;
        self.catch_up(patience).then(|| Turn { cache: self, patience, _lock: lock })
    }

    /// What other mounts change shows here some milliseconds later, or when this returns true.
    pub fn catch_up(&self, patience: Duration) -> bool {
        self.store.catch_up(Instant::now() + patience)
    }

    pub fn claim(&self, name: NameKey, place: &[u8]) -> Claim {
        self.store.claim(name, place)
    }

    /// Whether another mount has claimed `name` for any other place.
    pub fn is_claimed_elsewhere(&self, name: NameKey, place: &[u8]) -> bool {
        self.store.is_claimed_elsewhere(name, place)
    }
}
