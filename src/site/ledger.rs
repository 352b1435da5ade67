//! What a listing of the ledger says: each medium's bytes, last use and pins, and which media are
//! next to go. It asks the store nothing.
//!
//! A medium takes up its largest count, plus the largest figure of each publisher. So a figure is
//! changed by writing the new mark and then deleting the old one, and nothing counts twice between.

use std::collections::BTreeMap;
use std::time::{Duration, Instant, SystemTime};

use super::bucket::Listed;
use super::{Mark, Writer};
use crate::units::DiscId;

/// What has not been written for this long is not work in progress.
const FRESH_TIME: Duration = Duration::from_secs(5 * 60);

#[derive(Clone, Debug, Default)]
pub struct Ledger {
    pub media: BTreeMap<DiscId, Marks>,
}

/// Those of one medium.
#[derive(Clone, Debug, Default)]
pub struct Marks(pub Vec<(Mark, Listed)>);

/// Both times are by the store's clock. One far ahead is a clock's mistake, and must not last.
pub(super) fn is_fresh(modified: SystemTime, now: SystemTime) -> bool {
    now.duration_since(modified).unwrap_or_else(|ahead| ahead.duration()) < FRESH_TIME
}

/// The store's clock, carried on from one reading, since long work outlasts [`FRESH_TIME`].
pub(super) struct Clock(SystemTime, Instant);

impl Clock {
    /// `reading` is the time of an object that was just written.
    pub fn starting_at(reading: Option<SystemTime>) -> Self {
        Self(reading.unwrap_or_else(SystemTime::now), Instant::now())
    }

    pub fn now(&self) -> SystemTime {
        self.0.checked_add(self.1.elapsed()).unwrap_or(self.0)
    }
}

/// Any size may come from a store.
pub fn saturating_sum(sizes: impl IntoIterator<Item = u64>) -> u64 {
    sizes.into_iter().fold(0, u64::saturating_add)
}

impl Ledger {
    pub fn of(listing: impl IntoIterator<Item = Listed>) -> Self {
        let mut ledger = Self::default();
        for listed in listing {
            if let Some((medium, mark)) = Mark::parse(&listed.name) {
                ledger.media.entry(medium).or_default().0.push((mark, listed));
            }
        }
        ledger
    }

    /// Leaves the ledger with the other media.
    pub fn take(&mut self, medium: DiscId) -> Marks {
        self.media.remove(&medium).unwrap_or_default()
    }

    pub fn used_bytes(&self) -> u64 {
        saturating_sum(self.media.values().map(Marks::used_bytes))
    }

    pub fn pinned_bytes(&self) -> u64 {
        saturating_sum(
            self.media.values().filter(|marks| marks.is_pinned()).map(Marks::stored_bytes),
        )
    }

    /// What would be left after every eviction that pins allow.
    pub fn lasting_bytes(&self) -> u64 {
        let withdrawals = saturating_sum(self.media.values().map(Marks::withdrawal_bytes));
        self.pinned_bytes().saturating_add(withdrawals)
    }

    /// The least recently used media that free `wanted_bytes`, and how much they fall short of that.
    pub fn victims(&self, mut wanted_bytes: u64, now: SystemTime) -> (Vec<(DiscId, &Marks)>, u64) {
        let media = self.media.iter().map(|(medium, marks)| (*medium, marks));
        let mut victims: Vec<_> =
            media.filter(|(_, marks)| marks.can_go(now) && marks.stored_bytes() > 0).collect();
        victims.sort_by_cached_key(|(_, marks)| marks.last_used());
        victims.retain(|(_, marks)| {
            let is_needed = wanted_bytes > 0;
            wanted_bytes = wanted_bytes.saturating_sub(marks.stored_bytes());
            is_needed
        });
        (victims, wanted_bytes)
    }
}

impl Marks {
    pub fn iter(&self) -> impl Iterator<Item = Mark> + '_ {
        self.0.iter().map(|(mark, _)| *mark)
    }

    pub fn find(&self, wanted: Mark) -> Option<&Listed> {
        self.0.iter().find(|(mark, _)| *mark == wanted).map(|(_, listed)| listed)
    }

    /// Of the record, the fragments and the notes. It may be too much until the next count.
    pub fn stored_bytes(&self) -> u64 {
        let mut largest = BTreeMap::<Option<Writer>, u64>::new();
        for mark in self.iter() {
            let (writer, bytes) = match mark {
                Mark::Counted(bytes, _) => (None, bytes),
                Mark::Added(bytes, writer) | Mark::Claimed(bytes, writer) => (Some(writer), bytes),
                Mark::Used | Mark::Pinned(_) | Mark::Withdrawn => continue,
            };
            let figure = largest.entry(writer).or_default();
            *figure = bytes.max(*figure);
        }
        saturating_sum(largest.into_values())
    }

    fn withdrawal_bytes(&self) -> u64 {
        self.find(Mark::Withdrawn).map_or(0, |listed| listed.size_bytes)
    }

    pub fn used_bytes(&self) -> u64 {
        self.stored_bytes().saturating_add(self.withdrawal_bytes())
    }

    /// The marks that [`Marks::stored_bytes`] goes by.
    pub fn figures(&self) -> impl Iterator<Item = Mark> + '_ {
        self.iter()
            .filter(|it| matches!(it, Mark::Counted(..) | Mark::Added(..) | Mark::Claimed(..)))
    }

    pub fn is_pinned(&self) -> bool {
        self.iter().any(|mark| matches!(mark, Mark::Pinned(_)))
    }

    pub fn is_being_published(&self, now: SystemTime) -> bool {
        let mut claims = self.0.iter().filter(|(mark, _)| matches!(mark, Mark::Claimed(..)));
        claims.any(|(_, listed)| is_fresh(listed.modified, now))
    }

    /// A publisher at work would go on to fill the room that its claim had stood for.
    pub fn can_go(&self, now: SystemTime) -> bool {
        !self.is_pinned() && !self.is_being_published(now)
    }

    /// If no use has been noted, its latest mark stands in.
    pub fn last_used(&self) -> Option<SystemTime> {
        let latest = || self.0.iter().map(|(_, listed)| listed.modified).max();
        self.find(Mark::Used).map(|listed| listed.modified).or_else(latest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_written_late_in_a_long_piece_of_work_counts_as_fresh() {
        let (reading, long) = (SystemTime::UNIX_EPOCH, 2 * FRESH_TIME);
        let clock = Clock(reading, Instant::now() - long);
        assert!(is_fresh(reading + long, clock.now()) && !is_fresh(reading, clock.now()));
    }
}
