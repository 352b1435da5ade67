//! Counts what a listing reads and keeps beyond its records: continuation areas, extents, link
//! targets and embedded data. Without it a million entries could each name the same huge file.

use super::Fault;
use super::limits::LISTING_BYTES;

pub(super) struct Budget {
    left_bytes: u64,
}

impl Budget {
    pub fn new() -> Self {
        Self { left_bytes: LISTING_BYTES }
    }

    pub fn spend(&mut self, bytes: usize) -> Result<(), Fault> {
        self.left_bytes = self.left_bytes.saturating_sub(bytes as u64);
        self.check()
    }

    pub fn check(&self) -> Result<(), Fault> {
        if self.left_bytes == 0 { Err(Fault::ListingTooLarge) } else { Ok(()) }
    }
}
