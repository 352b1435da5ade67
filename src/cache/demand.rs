//! Where readers are, and which kind of file has kept them waiting. Idle reading goes by both.

use super::Region;
use crate::units::GROUP_SECTORS;

/// About a megabyte. Up to here, the seek is a large part of the wait for a file.
pub const SMALL_FILE_SECTORS: u64 = 4 * GROUP_SECTORS;
/// What a drive moves in the time of a seek.
const SEEK_WORTH_BYTES: u64 = 512 << 10;

#[derive(Clone, Copy, Debug, Default)]
pub struct Demand {
    /// Where on the medium the latest read of a file ended.
    pub position: Option<u64>,
    /// What the misses in small files and in the others have cost, with seeks counted as bytes.
    pub cost_bytes: [u64; 2],
}

impl Demand {
    pub(super) fn note(
        &mut self,
        position: u64,
        region: Region,
        missed_bytes: u64,
        has_sought: bool,
    ) {
        self.position = Some(position);
        let is_large = region.preceding_sectors > 0 || region.span.sectors() > SMALL_FILE_SECTORS;
        let seek_bytes = if has_sought && missed_bytes > 0 { SEEK_WORTH_BYTES } else { 0 };
        self.cost_bytes[usize::from(is_large)] += missed_bytes + seek_bytes;
    }
}
