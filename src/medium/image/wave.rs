//! The length of an audio track in a WAVE file, which says where the tracks after it lie.

use super::data_file::DataFile;
use super::source::Source;
use crate::medium::toc::FRAMES_PER_SECOND;

/// Tags may come before the samples, but not this many.
const MOST_CHUNKS: usize = 16;

/// `None` for any other kind of file.
pub fn sectors(file: &DataFile) -> Option<u64> {
    const PCM: &[u8] = &[1, 0];
    let number = |bytes: &[u8], at: usize| {
        bytes.get(at..)?.first_chunk().map(|&field| u64::from(u32::from_le_bytes(field)))
    };
    let head = file.read_clipped(0, 12).ok()?;
    if !head.starts_with(b"RIFF") || !head.ends_with(b"WAVE") {
        return None;
    }
    let (mut offset, mut bytes_per_second) = (head.len() as u64, None);
    for _ in 0..MOST_CHUNKS {
        let chunk = file.read_clipped(offset, 20).ok()?;
        let length = number(&chunk, 4)?;
        offset += 8;
        match &chunk[..4] {
            b"fmt " if chunk.get(8..10) == Some(PCM) => bytes_per_second = number(&chunk, 16),
            b"data" if offset + length <= file.size_bytes() => {
                let bytes_per_second = bytes_per_second.filter(|&rate| rate > 0)?;
                return Some((length * FRAMES_PER_SECOND).div_ceil(bytes_per_second));
            }
            _ => {}
        }
        offset += length.next_multiple_of(2);
    }
    None
}
