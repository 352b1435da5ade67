//! Whether another mount on this cache shows the same directory, or has changed it meanwhile.
//!
//! What one mount has been told by the source, the other's changes can outdate. It must not be left
//! for the next mount, which could not tell.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::cache::Cache;
use crate::library::identity::Identity;
use crate::store::Claim;
use crate::units::{DiscId, NameKey, Span, random_bytes};

const CATCH_UP_PATIENCE: Duration = Duration::from_millis(500);

pub(super) struct OtherMounts {
    cache: Arc<Cache>,
    /// Names the claim, and the mark that a change leaves.
    owner: (DiscId, NameKey),
    place: [u8; 16],
    _claim: Claim,
}

impl OtherMounts {
    /// Also says whether the mounts before this one were undisturbed.
    pub fn join(identity: &Identity, cache: &Arc<Cache>) -> (Self, bool) {
        let (key, place) = (identity.key(&[b"accompanied"]), random_bytes());
        let (cache, _claim) = (Arc::clone(cache), cache.claim(key, &place));
        let mounts = Self { cache, owner: (identity.info.id, key), place, _claim };
        let is_marked = mounts.is_marked();
        if is_marked && mounts.is_alone() {
            mounts.cache.withdraw(key, Span::ALL);
        }
        (mounts, !is_marked)
    }

    /// Must precede each change.
    pub fn note_change(&self) {
        if !self.is_alone() && !self.is_marked() {
            self.cache.write_blob(self.owner, 0, &[], Instant::now());
            self.cache.flush_soon();
        }
    }

    /// Whether no other mount is left, and none has changed the directory beside another.
    pub fn is_undisturbed(&self) -> bool {
        self.is_alone() && self.cache.catch_up(CATCH_UP_PATIENCE) && !self.is_marked()
    }

    fn is_alone(&self) -> bool {
        !self.cache.is_claimed_elsewhere(self.owner.1, &self.place)
    }

    fn is_marked(&self) -> bool {
        self.cache.has_any(self.owner.1)
    }
}
