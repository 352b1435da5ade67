//! Objects whose contents change: writing through, withdrawing and renaming.
//!
//! A read may be under way while its range is written. Its caller can have either version, but the
//! old one must not land in the cache afterwards. So every object carries the moment at which its
//! key was looked up, and nothing is cached for a key that has changed since.

use std::time::{Duration, Instant};

use super::admission::Use;
use super::{Cache, Moment, Object, Region, State};
use crate::store::Class;
use crate::units::{NameKey, Piece, SECTOR_BYTES, Sector, Span};

/// A write waits no longer for the cache disk. What it then cannot cache is read again later.
const WRITE_PATIENCE: Duration = Duration::from_millis(250);

impl Cache {
    pub fn now(&self) -> Moment {
        self.state.lock().changes.now
    }

    /// Drops `span` of `key` from both levels.
    pub fn withdraw(&self, key: NameKey, span: Span) {
        self.withdraw_locked(&mut self.state.lock(), key, span);
    }

    /// Gives all data of `old` to `new`, which loses its own.
    pub fn rekey(&self, old: NameKey, new: NameKey) {
        if old == new {
            return;
        }
        let mut state = self.state.lock();
        self.withdraw_locked(&mut state, new, Span::ALL);
        state.changes.record(old);
        state.retire_fetches(old, |_| true);
        state.ram.rekey(old, new);
        self.store.rekey(old, new);
    }

    pub fn drop_from_ram(&self, key: NameKey) {
        self.state.lock().ram.withdraw(key, Span::ALL);
    }

    pub fn empty_ram(&self) {
        self.state.lock().ram.clear();
    }

    /// Takes in `data`, which the source has accepted at `offset` of a file that had `old_size`
    /// bytes. Writes to one object must not overlap in time.
    pub fn write(&self, object: &Object, old_size: u64, offset: u64, data: &[u8], pin: bool) {
        let span = Span::covering(offset, data.len() as u64);
        let deadline = Instant::now() + WRITE_PATIENCE;
        let piece = self.whole_sectors(object.key, old_size, (offset, data), deadline);
        // The file may be growing, so this write cannot tell where its last chunk will end.
        let region = Region::whole(old_size.max(span.end.offset()).saturating_add(SECTOR_BYTES));
        let pin = pin || !self.store.pinned(object.key, span).is_empty();
        if pin {
            self.store.wait_for_queue(deadline);
        }

        let mut state = self.state.lock();
        self.withdraw_locked(&mut state, object.key, span);
        if pin {
            self.put(object, region, &piece, Class::Data, true);
        } else if !piece.data.is_empty() {
            let step =
                state.streams.observe(object.key, Region::whole(u64::MAX), span, Instant::now());
            state.streams.finish(step.lane);
            let access_time = if step.run_bytes > 0 { Duration::ZERO } else { Duration::MAX };
            let used = Use { object, region, step, access_time };
            self.promote(&mut state, &used, &piece);
            self.admit(&mut state, &used, &piece);
        }
        self.trim_ram(&mut state);
    }

    /// The written sectors whose whole contents are known without asking the source.
    fn whole_sectors(
        &self,
        key: NameKey,
        old_size: u64,
        (offset, data): (u64, &[u8]),
        deadline: Instant,
    ) -> Piece {
        let span = Span::covering(offset, data.len() as u64);
        let end = offset + data.len() as u64;
        let before = |sector: Sector| match sector.offset() >= old_size {
            true => Some(vec![0; SECTOR_BYTES as usize].into()),
            false => self.peek_with(key, Span::at(sector, 1), |gap| {
                self.store.read_until(key, gap, deadline)
            }),
        };
        let mut known = span;
        let mut sectors = Vec::with_capacity(span.bytes() as usize);
        let head_bytes = (offset - span.start.offset()) as usize;
        if head_bytes > 0 {
            match before(span.start) {
                Some(old) => sectors.extend_from_slice(&old[..head_bytes]),
                None => known.start = span.start.plus(1),
            }
        }
        sectors.resize(head_bytes, 0);
        sectors.extend_from_slice(data);
        let tail_start = (end % SECTOR_BYTES) as usize;
        if tail_start > 0 && end < old_size {
            match before(span.end.minus(1)) {
                Some(old) => sectors.extend_from_slice(&old[tail_start..]),
                None => known.end = span.end.minus(1),
            }
        }
        sectors.resize(span.bytes() as usize, 0);
        Piece { start: span.start, data: sectors.into() }.within(known)
    }

    fn withdraw_locked(&self, state: &mut State, key: NameKey, span: Span) {
        state.changes.record(key);
        state.retire_fetches(key, |fetch| fetch.span.overlaps(span));
        state.ram.withdraw(key, span);
        self.store.withdraw(key, span);
    }
}
