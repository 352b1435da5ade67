//! Reading into spare room what nobody has asked for, one short request at a time.

use std::io;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use nix::errno::Errno;

use super::gathering::Gathered;
use super::{Cache, Object, Region};
use crate::medium::SCRAMBLED;
use crate::store::{Class, IdleRoom};
use crate::units::{DiscId, Span};

/// A medium that has been away for this long has no working set.
const WORKING_SET_LIFE: Duration = Duration::from_hours(30 * 24);
/// One that was here within this time is in use, and keeps its working set whatever that leaves.
const IN_USE_TIME: Duration = Duration::from_hours(7 * 24);
/// The rest of the write queue is left to readers.
const MOST_QUEUED_BYTES: u64 = 4 << 20;

impl Cache {
    /// Decides what idle reading of `disc` may push out.
    pub fn offer_idle_room(&self, disc: DiscId) -> IdleRoom {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let ago = |age| now.saturating_sub(age).as_secs() as i64;
        self.store.offer_idle_room(disc, ago(WORKING_SET_LIFE)..ago(IN_USE_TIME))
    }

    pub fn has_idle_room(&self, disc: DiscId) -> bool {
        self.store.has_idle_room(disc)
    }

    /// Whether the cache disk is behind with what it has been given.
    pub fn is_lagging(&self) -> bool {
        self.store.queued_bytes() > MOST_QUEUED_BYTES
    }

    /// Fetches what is missing of `span` behind everyone else, and stores what lies in `regions`. The
    /// rest only passes through RAM. A failed read is not repeated, as each try can cost a waiting reader seconds.
    pub fn read_idly(
        self: &Arc<Self>,
        object: &Object,
        regions: &[Region],
        span: Span,
    ) -> io::Result<()> {
        for gap in self.uncached(object.key, span) {
            let mut gathered = Gathered::new(gap);
            let mut fetch = |insists| self.gather_in_background(object, insists, &mut gathered);
            let mut failure = fetch(false)?;
            if failure.is_some_and(|failure| failure.errno == SCRAMBLED) {
                // A refusal takes no time. Finding its sector lets us hear when the drive is unlocked.
                failure = fetch(true)?;
            }
            for (piece, _) in gathered.parts.iter().filter(|_| !regions.is_empty()) {
                if !regions
                    .iter()
                    .all(|region| self.put(object, *region, piece, Class::Idle, false))
                {
                    return Err(Errno::ENOSPC.into());
                }
                self.state.lock().ram.consume(object.key, piece.span());
            }
            failure.map_or(Ok(()), |failure| Err(failure.errno))?;
        }
        Ok(())
    }
}
