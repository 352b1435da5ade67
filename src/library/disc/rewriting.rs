//! Media that may have been rewritten in place, for which samples are not proof enough.
//!
//! Such a medium is marked in the cache file, so that the suspicion outlasts a swap or a crash. The
//! mark stays until all that is cached of it has been compared with a disc and found the same.

use std::collections::VecDeque;
use std::time::Instant;

use bytes::Bytes;

use super::cd::ON_DISC;
use super::comparison::CandidateObjects;
use crate::cache::{Cache, QUEUE_PATIENCE};
use crate::library::identity::Identity;
use crate::library::samples::{self, Sample};
use crate::medium::Disc;
use crate::units::{NameKey, Piece, Span};

const COMPARED_SECTORS: u64 = 256;
/// A read that fails is repeated in this many parts.
const PARTS: u64 = 16;
const FAILURE_LIMIT: u32 = 64;

fn mark_key(medium: &Identity) -> NameKey {
    medium.key(&[b"suspect"])
}

/// False if it was marked already.
pub fn mark(cache: &Cache, medium: &Identity) -> bool {
    let is_new = !is_marked(cache, medium);
    if is_new {
        let deadline = Instant::now() + QUEUE_PATIENCE;
        cache.write_blob((medium.info.id, mark_key(medium)), 0, &[], deadline);
        let _ = cache.flush();
    }
    is_new
}

pub fn unmark(cache: &Cache, medium: &Identity) {
    cache.withdraw(mark_key(medium), Span::ALL);
}

pub fn is_marked(cache: &Cache, medium: &Identity) -> bool {
    cache.has_any(mark_key(medium))
}

/// Whether all that is cached of `candidate` is what `disc` holds, but for a few sectors that cannot
/// be read. A difference is recorded, and keeps the two apart from then on.
pub fn verify(cache: &Cache, disc: &dyn Disc, candidate: &Identity) -> bool {
    let Some(objects) = CandidateObjects::of(cache, candidate, disc) else { return false };
    let tracks = objects.tracks.iter().map(|track| track.key);
    let keys: Vec<_> = [objects.structure, objects.data].into_iter().chain(tracks).collect();
    // What only RAM holds is not compared, and a hit could bring it into the cache file.
    keys.iter().for_each(|key| cache.drop_from_ram(*key));
    let agrees =
        |key: &NameKey| agrees(cache, candidate, *key, |span| objects.read(disc, *key, span).ok());
    let agrees = keys.iter().all(agrees) && disc.is_present();
    if agrees {
        unmark(cache, candidate);
    }
    agrees
}

fn agrees(
    cache: &Cache,
    candidate: &Identity,
    key: NameKey,
    read: impl Fn(Span) -> Option<Bytes>,
) -> bool {
    let cached = cache.cached(key, ON_DISC).into_iter();
    let mut waiting: VecDeque<_> = cached.flat_map(|span| span.slices(COMPARED_SECTORS)).collect();
    let mut failures = 0;
    while let Some(span) = waiting.pop_front() {
        match cache.peek(key, span).map(|cached| (cached, read(span))) {
            Some((cached, Some(present))) => {
                let [cached, present] =
                    [cached, present].map(|data| Piece { start: span.start, data });
                let differs = |sector: &Span| cached.within(*sector) != present.within(*sector);
                let Some(sector) = span.slices(1).find(differs) else { continue };
                let difference = Sample::of_disc(key, cached.within(sector));
                samples::record_difference(cache, candidate, difference);
                return false;
            }
            Some(_) if failures == FAILURE_LIMIT => return false,
            Some(_) => failures += 1,
            None => {}
        }
        waiting.extend(span.slices(span.sectors().div_ceil(PARTS)).filter(|part| *part != span));
    }
    true
}
