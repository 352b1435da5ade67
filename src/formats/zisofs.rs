//! zisofs: a file stored as a header, a table of block offsets, and blocks deflated one by one.

use bytes::Bytes;
use flate2::{Decompress, FlushDecompress, Status};

use super::extent::read_extents;
use super::{Error, Extent, Extents, Fault, Image, limits};
use crate::units::fields::Fields;

const SMALLEST_BLOCK_SHIFT: u8 = 15;
const POINTER_BYTES: u64 = 4;

#[derive(Clone, Debug)]
pub struct Zisofs {
    stored: Extents,
    header_bytes: u64,
    block_bytes: u64,
}

impl Zisofs {
    pub(super) fn new(
        stored: Extents,
        header_words: u8,
        block_shift: u8,
        size: u64,
    ) -> Result<Self, Fault> {
        if !(SMALLEST_BLOCK_SHIFT..=limits::ZISOFS_BLOCK_SHIFT).contains(&block_shift) {
            return Err(Fault::Invalid("zisofs block size"));
        }
        let (header_bytes, block_bytes) = (u64::from(header_words) * 4, 1 << block_shift);
        let table_end = header_bytes + (size.div_ceil(block_bytes) + 1) * POINTER_BYTES;
        if size > 0 && table_end > stored.iter().map(|extent| extent.length).sum() {
            return Err(Fault::Invalid("zisofs file size"));
        }
        Ok(Self { stored, header_bytes, block_bytes })
    }

    pub(super) fn extents(&self) -> &[Extent] {
        &self.stored
    }

    /// `length` is above zero, and the range lies within the file's `size`.
    pub(super) fn read(
        &self,
        image: &dyn Image,
        size: u64,
        offset: u64,
        length: usize,
    ) -> Result<Bytes, Error> {
        let first = offset / self.block_bytes;
        let blocks = (offset + length as u64).div_ceil(self.block_bytes) - first;
        let table_offset = self.header_bytes + first * POINTER_BYTES;
        let table_bytes = ((blocks + 1) * POINTER_BYTES) as usize;
        let table = read_extents(image, &self.stored, table_offset, table_bytes)?.join();
        let pointers: Vec<usize> =
            table.chunks(POINTER_BYTES as usize).map(|bytes| bytes.le32(0) as usize).collect();

        // Deflate never comes near to doubling its input.
        let plausible = |pair: &[usize]| {
            pair[1].checked_sub(pair[0]).is_some_and(|n| n as u64 <= 2 * self.block_bytes)
        };
        let (true, &[start, .., end]) = (pointers.windows(2).all(plausible), &pointers[..]) else {
            return Err(Fault::Invalid("zisofs block table").into());
        };
        let stored = read_extents(image, &self.stored, start as u64, end - start)?.join();
        let base = first * self.block_bytes;
        let mut expanded = vec![0; (blocks * self.block_bytes).min(size - base) as usize];
        for (block, pair) in expanded.chunks_mut(self.block_bytes as usize).zip(pointers.windows(2))
        {
            // A block of zeros is stored as nothing.
            if pair[0] != pair[1] {
                inflate(stored.part(pair[0] - start, pair[1] - pair[0]), block)?;
            }
        }
        let skipped = (offset - base) as usize;
        Ok(Bytes::from(expanded).slice(skipped..skipped + length))
    }
}

fn inflate(stored: &[u8], block: &mut [u8]) -> Result<(), Fault> {
    let mut inflater = Decompress::new(true);
    match inflater.decompress(stored, block, FlushDecompress::Finish) {
        Ok(Status::StreamEnd) if inflater.total_out() == block.len() as u64 => Ok(()),
        _ => Err(Fault::Invalid("zisofs block")),
    }
}
