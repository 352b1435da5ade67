//! Decoding one hunk with the `chd` crate's codecs, and checking it against its checksum.

use std::panic::{AssertUnwindSafe, catch_unwind};

use bytes::Bytes;
use chd::codecs::{
    CdFlacCodec, CdLzmaCodec, CdZlibCodec, CdZstdCodec, CompressionCodec, HuffmanCodec, LzmaCodec,
    RawFlacCodec, ZlibCodec, ZstdCodec,
};
use crc::{CRC_16_IBM_3740, Crc, Table};
use parking_lot::Mutex;

use super::header::Header;
use super::huffman;
use super::map::{Checksum, Packing, Place};
use crate::medium::frame::SUBCHANNEL_FRAME_BYTES;
use crate::medium::image::containers::fault::{Fault, damaged};
use crate::units::fields::big_endian;

/// With the large table it is several times as fast as the crate's own check.
static CRC16: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_IBM_3740);

const UNKNOWN: Fault = Fault::Unread(
    "a CHD with an unknown codec",
    "unless it is damaged, convert it with chdman copy --compression",
);

type Name = [u8; 4];
type Decoder = Box<dyn CompressionCodec>;

/// Those of one file. Any number of threads may decode at once.
pub struct Codecs {
    hunk_bytes: u32,
    /// Each with its idle decoders, which keep their buffers.
    named: Vec<(Name, Mutex<Vec<Decoder>>)>,
}

impl Codecs {
    pub fn of(header: &Header) -> Result<Self, Fault> {
        let mut named = Vec::new();
        for name in header.codecs {
            let first = (name != [0; 4]).then(|| decoder(name, header.hunk_bytes)).transpose()?;
            named.push((name, Mutex::new(Vec::from_iter(first))));
        }
        Ok(Self { hunk_bytes: header.hunk_bytes, named })
    }

    /// `None` if the hunk is damaged.
    pub fn decode(&self, place: Place, stored: &[u8]) -> Option<Bytes> {
        let hunk_bytes = self.hunk_bytes as usize;
        let hunk = match place.packing {
            Packing::Codec(index) => self.decompress(index, stored)?,
            Packing::Verbatim => stored.to_vec(),
            Packing::Pattern(pattern) => pattern.into_iter().cycle().take(hunk_bytes).collect(),
        };
        let matches = match place.checksum {
            Checksum::None => true,
            Checksum::Crc16(crc) => CRC16.checksum(&hunk) == crc,
            Checksum::Crc32(crc) => crc32fast::hash(&hunk) == crc,
        };
        (matches && hunk.len() == hunk_bytes).then(|| hunk.into())
    }

    fn decompress(&self, index: u8, stored: &[u8]) -> Option<Vec<u8>> {
        let (name, idle) = self.named.get(usize::from(index))?;
        if !is_well_framed(*name, stored, self.hunk_bytes as usize) {
            return None;
        }
        let taken = idle.lock().pop();
        let mut decoder = taken.or_else(|| decoder(*name, self.hunk_bytes).ok())?;
        let mut hunk = vec![0; self.hunk_bytes as usize];
        // Beneath the crate are four decompressors. A flaw in one must cost no more than the hunk.
        catch_unwind(AssertUnwindSafe(|| decoder.decompress(stored, &mut hunk))).ok()?.ok()?;
        idle.lock().push(decoder);
        Some(hunk)
    }
}

fn decoder(name: Name, hunk_bytes: u32) -> Result<Decoder, Fault> {
    fn new<Codec: CompressionCodec + 'static>(hunk_bytes: u32) -> Result<Decoder, Fault> {
        let codec = Codec::new(hunk_bytes);
        Ok(Box::new(codec.map_err(|_| damaged("its hunks' size does not suit its codecs"))?))
    }
    match &name {
        b"cdlz" => new::<CdLzmaCodec>(hunk_bytes),
        b"cdzl" => new::<CdZlibCodec>(hunk_bytes),
        b"cdzs" => new::<CdZstdCodec>(hunk_bytes),
        b"cdfl" => new::<CdFlacCodec>(hunk_bytes),
        b"lzma" => new::<LzmaCodec>(hunk_bytes),
        b"zlib" => new::<ZlibCodec>(hunk_bytes),
        b"zstd" => new::<ZstdCodec>(hunk_bytes),
        b"flac" => new::<RawFlacCodec>(hunk_bytes),
        b"huff" => new::<HuffmanCodec>(hunk_bytes),
        _ => Err(UNKNOWN),
    }
}

/// Whether what precedes the compressed stream is sound. The crate panics if it is not.
fn is_well_framed(name: Name, stored: &[u8], hunk_bytes: usize) -> bool {
    match &name {
        // A bit for each frame, the length of the sectors' stream, and that stream.
        b"cdlz" | b"cdzl" | b"cdzs" => {
            let flags_end = (hunk_bytes / SUBCHANNEL_FRAME_BYTES as usize).div_ceil(8);
            let length_end = flags_end + if hunk_bytes < 1 << 16 { 2 } else { 3 };
            stored
                .get(flags_end..length_end)
                .is_some_and(|length| length_end + big_endian(length) as usize <= stored.len())
        }
        b"huff" => huffman::is_sound_hunk_table(stored),
        _ => !stored.is_empty(),
    }
}
