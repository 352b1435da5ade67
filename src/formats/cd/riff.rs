//! The headers that make a WAV file of audio frames, and a CDXA file of Mode 2 frames.

use bytes::BufMut;

use crate::units::toc::SAMPLE_BYTES;

const SAMPLES_PER_SECOND: u32 = 44_100;

/// `tags` are INFO chunks by name. Without any, it is the 44 bytes that every ripper writes.
pub(super) fn wave(tags: &[(&[u8; 4], &str)], data_bytes: u64) -> Vec<u8> {
    const PCM: u16 = 1;
    const CHANNELS: u16 = 2;
    const BITS: u16 = 16;
    let mut format = Vec::new();
    format.put_u16_le(PCM);
    format.put_u16_le(CHANNELS);
    format.put_u32_le(SAMPLES_PER_SECOND);
    format.put_u32_le(SAMPLES_PER_SECOND * SAMPLE_BYTES as u32);
    format.put_u16_le(SAMPLE_BYTES as u16);
    format.put_u16_le(BITS);
    let mut chunks = chunk(b"fmt ", &format);
    if !tags.is_empty() {
        let tags = tags.iter().flat_map(|(name, text)| chunk(name, &terminated(text)));
        chunks.extend(chunk(b"LIST", &b"INFO".iter().copied().chain(tags).collect::<Vec<_>>()));
    }
    header(b"WAVE", &chunks, data_bytes)
}

/// As Windows makes it: the format chunk repeats the XA field of the file's directory record.
pub(super) fn cdxa(xa_field: &[u8], data_bytes: u64) -> Vec<u8> {
    let mut format = xa_field.to_vec();
    format.resize(16, 0);
    header(b"CDXA", &chunk(b"fmt ", &format), data_bytes)
}

/// Padded so that the samples stay aligned, for players that map the file.
fn terminated(text: &str) -> Vec<u8> {
    let mut bytes = text.as_bytes().to_vec();
    bytes.resize((bytes.len() + 1).next_multiple_of(SAMPLE_BYTES as usize), 0);
    bytes
}

fn chunk(name: &[u8; 4], contents: &[u8]) -> Vec<u8> {
    [name, &length(contents.len() as u64), contents].concat()
}

fn header(kind: &[u8; 4], chunks: &[u8], data_bytes: u64) -> Vec<u8> {
    let rest = [kind, chunks, b"data", &length(data_bytes)].concat();
    [b"RIFF", &length(rest.len() as u64 + data_bytes), &rest[..]].concat()
}

/// Only a malformed directory record can claim more than fits.
fn length(bytes: u64) -> [u8; 4] {
    u32::try_from(bytes).unwrap_or(u32::MAX).to_le_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wave_header_without_tags_is_the_canonical_one() {
        let expected = b"RIFF\x54\x09\0\0WAVEfmt \x10\0\0\0\x01\0\x02\0\x44\xac\0\0\x10\xb1\x02\0\
            \x04\0\x10\0data\x30\x09\0\0";
        assert_eq!(wave(&[], 2352), expected);
    }

    #[test]
    fn tags_come_before_the_samples_and_count_in_the_size() {
        let header = wave(&[(b"INAM", "Song")], 0);
        assert_eq!(&header[36..], b"LIST\x14\0\0\0INFOINAM\x08\0\0\0Song\0\0\0\0data\0\0\0\0");
        assert_eq!(header[4] as usize, header.len() - 8);
    }

    #[test]
    fn cdxa_header_is_that_of_windows() {
        let expected = b"RIFF\x54\x09\0\0CDXAfmt \x10\0\0\0\0\0\0\0\x15\x55XA\x01\0\0\0\0\0\0\0\
            data\x30\x09\0\0";
        assert_eq!(cdxa(b"\0\0\0\0\x15\x55XA\x01", 2352), expected);
    }
}
