//! When keys last changed, so that a read which was overtaken by a change is not cached.

use std::collections::HashMap;

use super::{Moment, Object};
use crate::units::NameKey;

/// Keys share slots, which at worst leaves a read uncached. Where that will not do, a key is
/// tracked exactly.
pub(super) struct ChangeTimes {
    pub now: Moment,
    last: Vec<Moment>,
    exact: HashMap<NameKey, ExactTime>,
}

struct ExactTime {
    last: Moment,
    users: usize,
}

impl Default for ChangeTimes {
    fn default() -> Self {
        Self { now: Moment(0), last: vec![Moment(0); 1 << 12], exact: HashMap::new() }
    }
}

impl ChangeTimes {
    fn slot(&self, key: NameKey) -> usize {
        usize::from(u16::from_le_bytes([key.0[0], key.0[1]])) % self.last.len()
    }

    pub fn record(&mut self, key: NameKey) {
        self.now.0 += 1;
        let slot = self.slot(key);
        self.last[slot] = self.now;
        self.exact.entry(key).and_modify(|own| own.last = self.now);
    }

    pub fn record_all(&mut self) {
        self.now.0 += 1;
        self.last.fill(self.now);
        self.exact.values_mut().for_each(|own| own.last = self.now);
    }

    /// Until [`Self::untrack`], no change to another key passes for a change to this one.
    pub fn track_exactly(&mut self, key: NameKey) {
        let last = self.last[self.slot(key)];
        self.exact.entry(key).or_insert(ExactTime { last, users: 0 }).users += 1;
    }

    pub fn untrack(&mut self, key: NameKey) {
        self.exact.entry(key).and_modify(|own| own.users -= 1);
        self.exact.retain(|_, own| own.users > 0);
    }

    pub fn is_unchanged(&self, key: NameKey, since: Moment) -> bool {
        self.exact.get(&key).map_or(self.last[self.slot(key)], |own| own.last) <= since
    }

    pub fn is_current(&self, object: &Object) -> bool {
        self.is_unchanged(object.key, object.as_of)
    }
}
