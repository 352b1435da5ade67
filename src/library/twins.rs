//! Discs with one fingerprint that lie in two drives at once.
//!
//! Samples are taken as a disc arrives, so they say nothing of what another mount stores afterwards.
//! A disc that is still in another drive is a second copy, and may have been patched. It gets a record
//! of its own, unless the other has little left to store.

use std::thread;
use std::time::{Duration, Instant};

use super::identity::Identity;
use crate::cache::Cache;
use crate::medium::Disc;
use crate::store::Claim;
use crate::units::NameKey;

/// For the other mount to notice that its disc has been taken out.
const REMOVAL_PATIENCE: Duration = Duration::from_secs(3);
const POLL: Duration = Duration::from_millis(50);
/// Where an image's size and time agree as well, samples from this much will do.
const STAMPED_EVIDENCE_BYTES: u64 = 1 << 20;

fn name(identity: &Identity) -> NameKey {
    identity.key(&[b"present"])
}

/// To be held for as long as `disc` is in its drive.
pub fn claim(cache: &Cache, disc: &dyn Disc, identity: &Identity) -> Option<Claim> {
    Some(cache.claim(name(identity), &disc.place()?))
}

/// Whether `disc` may use the data of `candidate`, with which its samples agree.
pub fn may_share(cache: &Cache, disc: &dyn Disc, candidate: &Identity) -> bool {
    let enough_bytes = if disc.is_image() { STAMPED_EVIDENCE_BYTES } else { u64::MAX };
    let is_proven = || {
        let known = cache.disc(candidate.info.id);
        known.is_some_and(|it| it.cached_bytes >= it.info.content_bytes.clamp(1, enough_bytes))
    };
    is_free_or(cache, disc, candidate, is_proven)
}

/// Whether no other mount has `candidate` in another place.
pub fn is_free(cache: &Cache, disc: &dyn Disc, candidate: &Identity) -> bool {
    is_free_or(cache, disc, candidate, || false)
}

fn is_free_or(
    cache: &Cache,
    disc: &dyn Disc,
    candidate: &Identity,
    is_proven: impl Fn() -> bool,
) -> bool {
    let Some(place) = disc.place() else { return true };
    let deadline = Instant::now() + REMOVAL_PATIENCE;
    while cache.is_claimed_elsewhere(name(candidate), &place) && !is_proven() {
        if Instant::now() >= deadline {
            return false;
        }
        thread::sleep(POLL);
    }
    true
}
