//! Which member is asked next.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::units::random_number;

pub struct Rotation {
    current: AtomicUsize,
    members: usize,
}

impl Rotation {
    /// It starts at random, to spread a site's machines over the members.
    pub fn new(members: usize) -> Self {
        let first = random_number() as usize % members;
        Self { current: AtomicUsize::new(first), members }
    }

    pub fn current(&self) -> usize {
        self.current.load(Relaxed)
    }

    /// Requests that fail at one member together move on by one, and not by one each.
    pub fn move_on_from(&self, member: usize) {
        _ = self.current.compare_exchange(member, (member + 1) % self.members, Relaxed, Relaxed);
    }
}
