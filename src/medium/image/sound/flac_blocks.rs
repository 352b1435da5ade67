//! Finding and decoding the blocks of a FLAC stream (RFC 9639, section 9, which calls them frames).
//!
//! Each block starts with a sync code and its place in time, and ends with a checksum. So reading can
//! start anywhere, and damage costs only the blocks that it touches.

use std::io;
use std::ops::Range;

use bytes::Bytes;
use claxon::frame::FrameReader;

use crate::medium::image::stored::source::Source;

/// Real samples pass for a block's header a few times in a file. A file made of such headers must
/// not take forever.
const MOST_FALSE_STARTS: u32 = 64;

/// The place where a block starts or ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Boundary {
    pub sample: u64,
    /// In the file.
    pub offset: u64,
}

pub struct Block {
    pub start: Boundary,
    pub end: Boundary,
    /// As on a CD.
    pub samples: Vec<u8>,
}

/// The bytes of the file that were read last.
#[derive(Clone, Default)]
pub struct Window {
    offset: u64,
    bytes: Bytes,
}

/// What a stream's header says of the lengths of its blocks.
#[derive(Clone, Copy)]
pub struct Lengths {
    pub most_samples: u64,
    /// All but the last have the most.
    pub are_equal: bool,
}

pub struct Blocks<'a> {
    file: &'a dyn Source,
    lengths: Lengths,
    window: Window,
    false_starts: u32,
    /// How much more than it needs a read of the file takes.
    pub ahead_bytes: u64,
}

impl<'a> Blocks<'a> {
    pub fn new(file: &'a dyn Source, lengths: Lengths, window: Window) -> Self {
        Self { file, lengths, window, false_starts: 0, ahead_bytes: 0 }
    }

    /// Twice what a block takes uncompressed, which an encoder falls back on.
    pub fn most_block_bytes(&self) -> u64 {
        self.lengths.most_samples * 8 + 64
    }

    /// What has been read from `offset` on, so that the next reader need not go back for it.
    pub fn into_window(self, offset: u64) -> Window {
        Window { offset, bytes: Bytes::copy_from_slice(&self.held_from(offset)) }
    }

    /// The sound block that starts right at `offset`.
    pub fn at(&mut self, offset: u64) -> io::Result<Option<Block>> {
        let bytes = self.bytes_from(offset)?;
        Ok(self.decode(offset, &bytes))
    }

    /// The first sound block that starts within `offsets`.
    pub fn first_in(&mut self, mut offsets: Range<u64>) -> io::Result<Option<Block>> {
        offsets.end = offsets.end.min(self.file.size_bytes());
        while !offsets.is_empty() && self.false_starts < MOST_FALSE_STARTS {
            let bytes = self.bytes_from(offsets.start)?;
            let searched = (offsets.end - offsets.start).min(bytes.len() as u64 / 2 + 1) as usize;
            let Some(at) = (0..searched).find(|&at| self.first_sample(&bytes[at..]).is_some())
            else {
                offsets.start += searched as u64;
                continue;
            };
            offsets.start += at as u64;
            if let Some(block) = self.at(offsets.start)? {
                return Ok(Some(block));
            }
            self.false_starts += 1;
            offsets.start += 1;
        }
        Ok(None)
    }

    fn held_from(&self, offset: u64) -> Bytes {
        let Window { offset: start, bytes } = &self.window;
        let skipped = offset.checked_sub(*start).filter(|&skipped| skipped <= bytes.len() as u64);
        skipped.map_or_else(Bytes::new, |skipped| bytes.slice(skipped as usize..))
    }

    /// As many as a block can have, or all up to the file's end.
    fn bytes_from(&mut self, offset: u64) -> io::Result<Bytes> {
        let needed = self.most_block_bytes().min(self.file.size_bytes().saturating_sub(offset));
        let mut held = self.held_from(offset);
        if (held.len() as u64) < needed {
            let length = self.most_block_bytes() + self.ahead_bytes;
            let more = self.file.read_clipped(offset + held.len() as u64, length as usize)?;
            held = [held, more].concat().into();
            self.window = Window { offset, bytes: held.clone() };
        }
        Ok(held.slice(..needed as usize))
    }

    /// Claxon checks both checksums.
    fn decode(&self, offset: u64, bytes: &[u8]) -> Option<Block> {
        let start = Boundary { sample: self.first_sample(bytes)?, offset };
        let mut reader = FrameReader::new(io::Cursor::new(bytes));
        let block = reader.read_next_or_eof(Vec::new()).ok()??;
        let length = u64::from(block.duration());
        if block.channels() != 2 || !(1..=self.lengths.most_samples).contains(&length) {
            return None;
        }
        let mut samples = Vec::with_capacity(block.len() as usize * 2);
        for (left, right) in block.stereo_samples() {
            samples.extend_from_slice(&i16::try_from(left).ok()?.to_le_bytes());
            samples.extend_from_slice(&i16::try_from(right).ok()?.to_le_bytes());
        }
        let offset = offset + reader.into_inner().position();
        Some(Block { start, end: Boundary { sample: start.sample + length, offset }, samples })
    }

    /// If `bytes` start like a block of 16-bit stereo. Claxon's own figure is wrong for a last block
    /// that is shorter than the others.
    fn first_sample(&self, bytes: &[u8]) -> Option<u64> {
        const SIXTEEN_BITS: u8 = 0b1000;
        let &[0xff, strategy @ (0xf8 | 0xf9), _, layout, lead, ref rest @ ..] = bytes else {
            return None;
        };
        if !matches!((layout >> 4, layout & 15), (1 | 8..=10, SIXTEEN_BITS)) {
            return None;
        }
        // A number is coded as UTF-8 codes a character.
        let (mut number, following) = match lead.leading_ones() {
            0 => (u64::from(lead), 0),
            length @ 2..=7 => (u64::from(lead & (0x7f >> length)), length as usize - 1),
            _ => return None,
        };
        for &byte in rest.get(..following)? {
            number = number << 6 | u64::from(byte & 0x3f);
        }
        // Early encoders counted samples without saying so, if their blocks differed in length.
        let counts_blocks = strategy == 0xf8 && self.lengths.are_equal;
        Some(if counts_blocks { number * self.lengths.most_samples } else { number })
    }
}
