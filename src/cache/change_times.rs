//! When keys last changed, so that a read which was overtaken by a change is not cached.

use super::{Moment, Object};
use crate::units::NameKey;

/// Keys share slots, which at worst leaves a read uncached.
pub(super) struct Changes {
    pub now: Moment,
    last: Vec<Moment>,
}

impl Default for Changes {
    fn default() -> Self {
        Self { now: Moment(0), last: vec![Moment(0); 1 << 12] }
    }
}

impl Changes {
    fn slot(&self, key: NameKey) -> usize {
        usize::from(u16::from_le_bytes([key.0[0], key.0[1]])) % self.last.len()
    }

    pub fn record(&mut self, key: NameKey) {
        self.now.0 += 1;
        let slot = self.slot(key);
        self.last[slot] = self.now;
    }

    pub fn record_all(&mut self) {
        self.now.0 += 1;
        self.last.fill(self.now);
    }

    pub fn is_unchanged(&self, key: NameKey, since: Moment) -> bool {
        self.last[self.slot(key)] <= since
    }

    pub fn is_current(&self, object: &Object) -> bool {
        self.is_unchanged(object.key, object.as_of)
    }
}
