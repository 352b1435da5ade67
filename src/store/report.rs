//! What the store tells about itself.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::DiscInfo;

/// Another process may send any count. Below this, whatever we add ourselves cannot overflow.
const COUNT_LIMIT: u64 = 1 << 62;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DiscReport {
    pub info: DiscInfo,
    pub cached_bytes: u64,
    pub pinned_bytes: u64,
}

/// How the groups of all cache files are used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Room {
    pub capacity_bytes: u64,
    pub free_bytes: u64,
    pub pinned_bytes: u64,
    pub pin_limit_bytes: u64,
}

/// How much may be read of a disc in idle time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct IdleRoom {
    /// Without pushing anything out.
    pub free_bytes: u64,
    pub total_bytes: u64,
    /// Beyond the total: the disc's own `Spare` data, which is taken last.
    pub own_spare_bytes: u64,
}

/// How fast the cache disk has been lately.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Speed {
    pub access: Duration,
    pub bytes_per_second: u64,
}

/// Counts since the store was opened, and its present size. The bytes are those of our own runs, and
/// the troubles those that any process has met.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoreStats {
    pub stored_bytes: u64,
    /// Not written, because equal data was there already.
    pub shared_bytes: u64,
    /// Lost to a full queue or a failed write.
    pub dropped_bytes: u64,
    /// `Stream` and `Spare` data that found no room.
    pub declined_bytes: u64,
    /// How often a checksum failed.
    pub damaged: u64,
    pub io_errors: u64,
    pub file_bytes: u64,
    pub used_bytes: u64,
}

impl StoreStats {
    /// Adds the counts of `other`, and not its sizes.
    pub(super) fn add(&mut self, other: &Self) {
        let add = |own: &mut u64, other| *own = own.saturating_add(other).min(COUNT_LIMIT);
        add(&mut self.stored_bytes, other.stored_bytes);
        add(&mut self.shared_bytes, other.shared_bytes);
        add(&mut self.dropped_bytes, other.dropped_bytes);
        add(&mut self.declined_bytes, other.declined_bytes);
        add(&mut self.damaged, other.damaged);
        add(&mut self.io_errors, other.io_errors);
    }
}

/// The outcome of verifying every checksum.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CheckReport {
    /// Groups that hold data.
    pub groups: u64,
    pub checked_bytes: u64,
    /// Groups whose data is unreadable or fails its checksum.
    pub damaged_groups: u64,
    /// Damaged headers, disc records and marker records, and files of the wrong length.
    pub damaged_records: u64,
}

impl CheckReport {
    pub fn is_clean(&self) -> bool {
        self.damaged_groups == 0 && self.damaged_records == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn counting(count: u64) -> StoreStats {
        StoreStats {
            stored_bytes: count,
            shared_bytes: count,
            dropped_bytes: count,
            declined_bytes: count,
            damaged: count,
            io_errors: count,
            ..StoreStats::default()
        }
    }

    #[test]
    fn counts_from_another_process_stop_short_of_overflow() {
        let mut totals = counting(1);
        totals.add(&counting(2));
        assert_eq!(totals, counting(3));
        totals.add(&counting(u64::MAX));
        assert_eq!(totals, counting(1 << 62));
    }
}
