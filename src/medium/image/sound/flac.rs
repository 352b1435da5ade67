//! A FLAC file as a source of samples, read in any order and never as a whole.
//!
//! A sample is found by searching among the blocks themselves. A seek table would not save much: its
//! points lie ten seconds apart, and the file may have none, or a stale one.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

use super::flac_blocks::{Block, Blocks, Boundary, Lengths, Window};
use super::format::Format;
use crate::medium::image::stored::source::{Damage, Source};
use crate::units::fields::big_endian;
use crate::units::toc::SAMPLE_BYTES;

const MARK: &[u8] = b"fLaC";
const METADATA_HEADER_BYTES: u64 = 4;
const STREAM_INFO_BYTES: u64 = 34;
/// Pictures, tags and padding.
const MOST_METADATA: usize = 256;
/// So many blocks are decoded sooner than a slow medium seeks.
const NEAR_BLOCKS: u64 = 4;
/// Every other probe halves what is left, and no CD fills 2^32 bytes.
const MOST_PROBES: u32 = 64;
/// How often a search looks farther on for the end of some damage.
const MOST_LEAPS: u32 = 32;
const MOST_AHEAD_BYTES: u64 = 256 << 10;
/// One for each reader that goes on where it stopped, with plenty to spare.
const REMEMBERED_BOUNDARIES: usize = 64;

pub struct Flac {
    file: Arc<dyn Source>,
    name: String,
    metadata_offset: u64,
    format: Format,
    samples: u64,
    lengths: Lengths,
    memory: Mutex<Memory>,
}

/// What earlier reads have found. It is not locked while the file is read.
#[derive(Default)]
struct Memory {
    first_block: Option<Boundary>,
    latest: VecDeque<Boundary>,
    window: Window,
}

/// Where the stream's mark lies, if it is a FLAC file. Some taggers put an ID3 tag before it.
pub fn start_of_stream(file: &dyn Source, head: &[u8]) -> io::Result<Option<u64>> {
    const ID3_HEADER_BYTES: u64 = 10;
    const HAS_FOOTER: u8 = 0x10;
    let start = match head.first_chunk::<{ ID3_HEADER_BYTES as usize }>() {
        Some(&[b'I', b'D', b'3', _, _, flags, ref size @ ..]) => {
            let size = size.iter().fold(0, |size, &byte| size << 7 | u64::from(byte & 0x7f));
            size + ID3_HEADER_BYTES * if flags & HAS_FOOTER == 0 { 1 } else { 2 }
        }
        _ => return Ok(head.starts_with(MARK).then_some(0)),
    };
    Ok((file.read_clipped(start, MARK.len())? == MARK).then_some(start))
}

impl Flac {
    /// Reads only the first of the metadata, which describes the stream.
    pub fn open(file: Arc<dyn Source>, name: &str, start: u64) -> io::Result<Self> {
        let metadata_offset = start + MARK.len() as u64;
        let length = (METADATA_HEADER_BYTES + STREAM_INFO_BYTES) as usize;
        let metadata = file.read_clipped(metadata_offset, length)?;
        if metadata.len() < length || !matches!(metadata[..4], [0 | 0x80, 0, 0, 34]) {
            return Err(Damage("its FLAC header is damaged".into()).into());
        }
        let info = &metadata[METADATA_HEADER_BYTES as usize..];
        let lengths =
            Lengths { most_samples: big_endian(&info[2..4]), are_equal: info[..2] == info[2..4] };
        let packed = big_endian(&info[10..18]);
        let format = Format {
            samples_per_second: (packed >> 44) as u32,
            channels: (packed >> 41 & 7) as u16 + 1,
            bits: (packed >> 36 & 31) as u16 + 1,
        };
        let samples = packed & ((1 << 36) - 1);
        if samples == 0 || lengths.most_samples == 0 {
            return Err(Damage("it does not say how long it is; encode it again".into()).into());
        }
        let (name, memory) = (name.to_owned(), Mutex::default());
        Ok(Self { file, name, metadata_offset, format, samples, lengths, memory })
    }

    /// As a [`Source`] it gives nothing unless that is a CD's.
    pub fn format(&self) -> Format {
        self.format
    }

    fn damage(&self, sample: u64) -> io::Error {
        let (name, seconds) = (&self.name, sample / u64::from(Format::CD.samples_per_second));
        let time = format!("{}:{:02}", seconds / 60, seconds % 60);
        Damage(format!("'{name}' is damaged or cut off at {time}; copy it again")).into()
    }

    fn first_block(&self) -> io::Result<Boundary> {
        const IS_LAST: u8 = 0x80;
        if let Some(known) = self.memory.lock().first_block {
            return Ok(known);
        }
        let mut offset = self.metadata_offset;
        for _ in 0..MOST_METADATA {
            let header = self.file.read_clipped(offset, METADATA_HEADER_BYTES as usize)?;
            let [kind, high, middle, low] = header[..] else { break };
            offset += METADATA_HEADER_BYTES + u64::from(u32::from_be_bytes([0, high, middle, low]));
            if kind & IS_LAST != 0 {
                return Ok(*self.memory.lock().first_block.insert(Boundary { sample: 0, offset }));
            }
        }
        Err(self.damage(0))
    }

    /// The nearest known boundaries around `sample`.
    fn bounds(&self, sample: u64) -> io::Result<(Boundary, Boundary)> {
        let end = Boundary { sample: self.samples, offset: self.file.size_bytes() };
        let (mut before, mut after) = (self.first_block()?, end);
        for &known in &self.memory.lock().latest {
            if (before.sample..=sample).contains(&known.sample) {
                before = known;
            } else if (sample + 1..after.sample).contains(&known.sample) {
                after = known;
            }
        }
        Ok((before, after))
    }

    /// A boundary at most [`NEAR_BLOCKS`] before `sample`.
    fn search(&self, blocks: &mut Blocks, sample: u64) -> io::Result<Boundary> {
        let (mut before, mut after) = self.bounds(sample)?;
        let mut leaps = 0..MOST_LEAPS;
        for probe in 0..MOST_PROBES {
            if sample - before.sample <= NEAR_BLOCKS * self.lengths.most_samples {
                return Ok(before);
            }
            let Some(bytes @ 2..) = after.offset.checked_sub(before.offset) else { break };
            // Music is compressed evenly enough for a guess to come close. Silence is not.
            let aim = u128::from(sample - before.sample - 2 * self.lengths.most_samples);
            let guess = aim * u128::from(bytes) / u128::from(after.sample - before.sample);
            let is_guessed = probe < 2 || probe % 2 == 1;
            let offset = before.offset + if is_guessed { (guess as u64).max(1) } else { bytes / 2 };
            match first_sound_block(blocks, offset..after.offset, &mut leaps)? {
                Some(block) if block.start.sample > sample => {
                    after = Boundary { offset, ..block.start };
                }
                Some(block) if block.end.sample > sample => return Ok(block.start),
                Some(block) => before = block.end,
                None => after.offset = offset,
            }
        }
        Err(self.damage(sample))
    }

    fn block_with(&self, blocks: &mut Blocks, from: Boundary, sample: u64) -> io::Result<Block> {
        let mut next = from;
        let end = from.offset + (NEAR_BLOCKS + 1) * blocks.most_block_bytes();
        loop {
            match blocks.first_in(next.offset..end)? {
                Some(block) if !(next.sample..=sample).contains(&block.start.sample) => break,
                Some(block) if block.end.sample > sample => return Ok(block),
                Some(block) => next = block.end,
                None => break,
            }
        }
        Err(self.damage(sample))
    }

    fn decode(&self, wanted: Range<u64>) -> io::Result<Vec<u8>> {
        let window = self.memory.lock().window.clone();
        let mut blocks = Blocks::new(&*self.file, self.lengths, window);
        let near = self.search(&mut blocks, wanted.start)?;
        // About as much of the file as is still needed, so that it takes few reads.
        let bytes_after = |reached: Boundary| {
            let bytes = (wanted.end - reached.sample).saturating_mul(self.file.size_bytes());
            (bytes / self.samples).min(MOST_AHEAD_BYTES)
        };
        blocks.ahead_bytes = bytes_after(near);
        let mut block = self.block_with(&mut blocks, near, wanted.start)?;
        let mut decoded = Vec::with_capacity(((wanted.end - wanted.start) * SAMPLE_BYTES) as usize);
        loop {
            let Block { start, end, samples } = &block;
            let [from, to] = [wanted.start, wanted.end].map(|sample| {
                ((sample.clamp(start.sample, end.sample) - start.sample) * SAMPLE_BYTES) as usize
            });
            decoded.extend_from_slice(&samples[from..to]);
            if end.sample >= wanted.end {
                break;
            }
            blocks.ahead_bytes = bytes_after(*end);
            let next = blocks.at(end.offset)?.filter(|next| next.start.sample == end.sample);
            block = next.ok_or_else(|| self.damage(end.sample))?;
        }
        let mut memory = self.memory.lock();
        memory.latest.truncate(REMEMBERED_BOUNDARIES - 1);
        memory.latest.push_front(block.start);
        memory.window = blocks.into_window(block.start.offset);
        Ok(decoded)
    }
}

/// The first block within `offsets`, or if there is damage, one after it.
fn first_sound_block(
    blocks: &mut Blocks,
    mut offsets: Range<u64>,
    leaps: &mut Range<u32>,
) -> io::Result<Option<Block>> {
    let mut leap_bytes = 2 * blocks.most_block_bytes();
    loop {
        let end = offsets.end.min(offsets.start + 2 * blocks.most_block_bytes());
        let found = blocks.first_in(offsets.start..end)?;
        offsets.start = offsets.start.saturating_add(leap_bytes);
        if found.is_some() || offsets.is_empty() || leaps.next().is_none() {
            return Ok(found);
        }
        leap_bytes *= 2;
    }
}

impl Source for Flac {
    fn size_bytes(&self) -> u64 {
        if self.format == Format::CD { self.samples * SAMPLE_BYTES } else { 0 }
    }

    fn read(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        let end = offset.saturating_add(length as u64);
        if length == 0 {
            return Ok(Bytes::new());
        } else if end > self.size_bytes() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let decoded = Bytes::from(self.decode(offset / SAMPLE_BYTES..end.div_ceil(SAMPLE_BYTES))?);
        let skipped = (offset % SAMPLE_BYTES) as usize;
        Ok(decoded.slice(skipped..skipped + length))
    }

    fn stamp(&self) -> io::Result<Vec<u8>> {
        Ok([&self.file.stamp()?, MARK].concat())
    }

    fn is_unchanged(&self) -> io::Result<bool> {
        self.file.is_unchanged()
    }
}
