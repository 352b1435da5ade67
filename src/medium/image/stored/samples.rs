//! The frames of an audio track as an image stores them.

use std::io;
use std::ops::Range;

use bytes::Bytes;

use super::stretch::Stretch;
use crate::units::toc::FRAME_BYTES;

/// Of the two bytes of a sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ByteOrder {
    /// As a drive gives them.
    Little,
    Big,
}

#[derive(Clone)]
pub struct Samples {
    /// In `Encoding::Raw`.
    pub stretch: Stretch,
    pub byte_order: ByteOrder,
}

impl Samples {
    /// A partial last frame counts: a sound file may have any length.
    pub fn frames(&self) -> u64 {
        self.stretch.stored_bytes().div_ceil(self.stretch.stride_bytes())
    }

    /// As many of `positions` as there are.
    pub fn part(&self, positions: Range<u64>) -> Self {
        Self { stretch: self.stretch.part_with_partial(positions), ..*self }
    }

    /// Little-endian, a partial last frame padded with silence. `positions` are among its frames.
    pub fn read(&self, positions: Range<u64>) -> io::Result<Bytes> {
        let length = ((positions.end - positions.start) * FRAME_BYTES) as usize;
        let stored = self.stretch.part_with_partial(positions).read_all()?;
        if stored.len() == length && self.byte_order == ByteOrder::Little {
            return Ok(stored);
        }
        let mut frames = Vec::from(stored);
        frames.resize(length, 0);
        if self.byte_order == ByteOrder::Big {
            frames.as_chunks_mut::<2>().0.iter_mut().for_each(|sample| sample.swap(0, 1));
        }
        Ok(frames.into())
    }
}
