//! When scattered reads have cost so many seeks in one place that reading all of it is cheaper.
//!
//! This is the ski-rental rule: rent (seek) until the rent paid nears the price (the transfer time
//! of the whole block), then buy. Whoever reads a few small files in a folder tends to read more of
//! them, so they buy early. Reads within a large file tend to be truly random, so they buy late.

use std::collections::VecDeque;
use std::ops::Range;

use parking_lot::Mutex;

const REMEMBERED_SEEKS: usize = 128;
/// Half of what RAM holds of data that nobody has read yet.
pub const LARGEST_BLOCK_BYTES: u64 = 8 << 20;
const BLOCK_SIZES_BYTES: [u64; 6] =
    [LARGEST_BLOCK_BYTES, 4 << 20, 2 << 20, 1 << 20, 512 << 10, 256 << 10];
const SMALL_FILE_BYTES: u64 = 512 << 10;

/// Where one medium has lately had to seek to.
#[derive(Default)]
pub struct Neighbourhood(Mutex<VecDeque<u64>>);

impl Neighbourhood {
    /// Notes a seek to `position`, in a file of `file_bytes`, and gives the block worth reading.
    pub fn seek(
        &self,
        position: u64,
        file_bytes: u64,
        seek_worth_bytes: u64,
    ) -> Option<Range<u64>> {
        let mut seeks = self.0.lock();
        if seeks.len() >= REMEMBERED_SEEKS {
            seeks.pop_front();
        }
        seeks.push_back(position);
        let block = BLOCK_SIZES_BYTES.into_iter().find_map(|size| {
            let start = position - position % size;
            let block = start..start.saturating_add(size);
            let count = seeks.iter().filter(|seek| block.contains(seek)).count() as u64;
            let paid_bytes = count.saturating_mul(seek_worth_bytes);
            let is_bought = match file_bytes <= SMALL_FILE_BYTES {
                true => count >= 2 && paid_bytes >= size / 2,
                false => count >= 5 && paid_bytes >= size * 3,
            };
            is_bought.then_some(block)
        })?;
        seeks.retain(|seek| !block.contains(seek));
        Some(block)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SEEK_WORTH_BYTES: u64 = 512 << 10;

    #[test]
    fn second_small_file_buys_the_block_around_both() {
        let neighbourhood = Neighbourhood::default();
        assert_eq!(neighbourhood.seek(5 << 20, 9000, SEEK_WORTH_BYTES), None);
        assert_eq!(neighbourhood.seek(4 << 20, 9000, SEEK_WORTH_BYTES), Some(4 << 20..6 << 20));
    }

    #[test]
    fn sparse_reads_in_a_large_file_buy_nothing() {
        let neighbourhood = Neighbourhood::default();
        assert!((0..60).all(|index| {
            neighbourhood.seek((index * 37 % 96) << 20, 96 << 20, SEEK_WORTH_BYTES).is_none()
        }));
    }

    #[test]
    fn medium_that_seeks_for_free_buys_nothing() {
        let neighbourhood = Neighbourhood::default();
        assert!((0..20).all(|index| neighbourhood.seek(index * 9000, 9000, 2000).is_none()));
    }
}
