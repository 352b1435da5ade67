//! The counters behind `status`.

/// Where the data of a read came from. A read counts for the slowest level that it needed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Level {
    Ram,
    File,
    Site,
    Medium,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CacheStats {
    pub ram_hits: u64,
    pub ram_hit_bytes: u64,
    pub file_hits: u64,
    pub file_hit_bytes: u64,
    pub site_hits: u64,
    pub site_hit_bytes: u64,
    pub misses: u64,
    pub miss_bytes: u64,
    /// Requests to the medium, read-ahead included.
    pub medium_reads: u64,
    pub medium_bytes: u64,
    /// What the discriminator kept out of the cache file.
    pub bypassed_bytes: u64,
    pub ram_used_bytes: u64,
    pub ram_limit_bytes: u64,
    pub medium_errors: u64,
    pub bad_sectors: u64,
}

impl CacheStats {
    pub(super) fn count_read(&mut self, parts: impl Iterator<Item = (Level, u64)>) {
        let mut slowest = Level::Ram;
        for (level, bytes) in parts {
            slowest = slowest.max(level);
            *self.of(level).1 += bytes;
        }
        *self.of(slowest).0 += 1;
    }

    fn of(&mut self, level: Level) -> (&mut u64, &mut u64) {
        match level {
            Level::Ram => (&mut self.ram_hits, &mut self.ram_hit_bytes),
            Level::File => (&mut self.file_hits, &mut self.file_hit_bytes),
            Level::Site => (&mut self.site_hits, &mut self.site_hit_bytes),
            Level::Medium => (&mut self.misses, &mut self.miss_bytes),
        }
    }
}
