//! What a user can set about the cache's behaviour.

use std::time::Duration;

/// The part of the write queue that does not come out of `ram_bytes`.
pub(super) const OWN_QUEUE_BYTES: u64 = 12 << 20;

/// Which misses the cache file takes in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Admit {
    #[default]
    Auto,
    Always,
    Rate,
    Seek,
    SeekRate,
}

#[derive(Clone, Copy, Debug)]
pub struct CacheOptions {
    pub ram_bytes: u64,
    pub admit: Admit,
    /// In bytes a second.
    pub critical_rate: u64,
    pub critical_time: Duration,
}

impl Default for CacheOptions {
    /// The critical rate lies just under that of a Video CD, the slowest stream that discs carry.
    /// The critical time covers a drive's spin-up.
    fn default() -> Self {
        Self {
            ram_bytes: 64 << 20,
            admit: Admit::Auto,
            critical_rate: 128 << 10,
            critical_time: Duration::from_secs(5),
        }
    }
}

impl CacheOptions {
    /// How much memory is set aside for large reads. It serves nothing else, so a small `ram_bytes`
    /// gets enough for one stream's read-ahead, and the default enough for two.
    pub fn buffer_bytes(&self) -> usize {
        (self.ram_bytes / 4).clamp(6 << 20, 16 << 20) as usize
    }

    /// How much may wait to be written to the cache file. In a burst it borrows from RAM.
    pub fn queue_bytes(&self) -> u64 {
        OWN_QUEUE_BYTES + self.ram_bytes / 2
    }
}
