//! Where a WAVE file keeps its samples, and of what kind they are.

use std::io;
use std::ops::Range;

use super::format::Format;
use crate::medium::image::stored::source::{Damage, Source};

/// Tags and padding may come before the samples, but not this many.
const MOST_CHUNKS: usize = 64;
const RIFF_HEADER_BYTES: u64 = 12;
const CHUNK_HEADER_BYTES: u64 = 8;
/// The longest `fmt ` chunk that matters: that of `WAVE_FORMAT_EXTENSIBLE`.
const FORMAT_BYTES: u64 = 40;
/// The format's real code follows the usual fields.
const EXTENSIBLE: u16 = 0xfffe;
/// What a program that writes to a pipe gives as a length.
const UNKNOWN_LENGTH: u64 = u32::MAX as u64;

pub struct Wave {
    /// `None` unless the samples are integers and not compressed.
    pub format: Option<Format>,
    pub samples: Range<u64>,
    /// It has the original kind of `fmt ` chunk, and gives the length of its samples.
    pub is_plain: bool,
}

pub fn is_wave(head: &[u8]) -> bool {
    head.starts_with(b"RIFF") && head.get(8..12) == Some(b"WAVE")
}

impl Wave {
    /// The length of the whole in the first header is often wrong, and is not used.
    pub fn read(file: &dyn Source) -> io::Result<Self> {
        let damage = |what: &str| Err(Damage(what.into()).into());
        let (mut offset, mut format) = (RIFF_HEADER_BYTES, None);
        for _ in 0..MOST_CHUNKS {
            let chunk = file.read_clipped(offset, (CHUNK_HEADER_BYTES + FORMAT_BYTES) as usize)?;
            let Some(length) = field(&chunk, 4).map(u32::from_le_bytes).map(u64::from) else {
                return damage("it ends before its samples");
            };
            let (header, body) = chunk.split_at(CHUNK_HEADER_BYTES as usize);
            offset += CHUNK_HEADER_BYTES;
            if header.starts_with(b"fmt ") {
                let is_extensible = body.starts_with(&EXTENSIBLE.to_le_bytes());
                format =
                    Some((pcm_format(&body[..body.len().min(length as usize)]), is_extensible));
            } else if header.starts_with(b"data") {
                let Some((format, is_extensible)) = format else {
                    return damage("it does not say its format");
                };
                let states_length = length != UNKNOWN_LENGTH;
                let end = if states_length { offset + length } else { file.size_bytes() };
                if end > file.size_bytes() {
                    return damage("it is cut off");
                }
                return Ok(Self {
                    format,
                    samples: offset..end,
                    is_plain: states_length && !is_extensible,
                });
            }
            offset += length.next_multiple_of(2);
        }
        damage("its samples cannot be found")
    }
}

fn field<const BYTES: usize>(bytes: &[u8], at: usize) -> Option<[u8; BYTES]> {
    bytes.get(at..)?.first_chunk().copied()
}

fn pcm_format(chunk: &[u8]) -> Option<Format> {
    const PCM: u16 = 1;
    let short = |at| field(chunk, at).map(u16::from_le_bytes);
    let code = short(0).and_then(|code| if code == EXTENSIBLE { short(24) } else { Some(code) })?;
    let samples_per_second = u32::from_le_bytes(field(chunk, 4)?);
    (code == PCM).then_some(Format { samples_per_second, channels: short(2)?, bits: short(14)? })
}
