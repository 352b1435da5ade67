//! Sectors of one size that follow one another in a source. A *position* counts them from the first;
//! where they belong on the disc, their *address*, is not known here.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::encoding::Encoding;
use super::source::Source;
use crate::medium::frame::HEADER_BYTES;
use crate::units::SECTOR_BYTES;

#[derive(Clone)]
pub struct Stretch {
    pub source: Arc<dyn Source>,
    pub encoding: Encoding,
    /// Within the source.
    pub bytes: Range<u64>,
    stride_bytes: u64,
}

impl Stretch {
    /// As much of `bytes` as the source has.
    pub fn new(source: Arc<dyn Source>, encoding: Encoding, bytes: Range<u64>) -> Self {
        let end = bytes.end.min(source.size_bytes());
        let stride_bytes = encoding.stored_bytes();
        Self { source, encoding, bytes: bytes.start.min(end)..end, stride_bytes }
    }

    pub fn whole(source: Arc<dyn Source>, encoding: Encoding) -> Self {
        Self::new(source, encoding, 0..u64::MAX)
    }

    /// With a sector at the start of every `stride_bytes`. The rest, such as subchannels, is skipped.
    pub fn with_stride(self, stride_bytes: u64) -> Self {
        Self { stride_bytes: stride_bytes.max(self.encoding.stored_bytes()), ..self }
    }

    pub fn stride_bytes(&self) -> u64 {
        self.stride_bytes
    }

    pub fn stored_bytes(&self) -> u64 {
        self.bytes.end - self.bytes.start
    }

    /// Of user data. A partial raw sector is dropped. A partial plain one is good as far as it goes.
    pub fn size_bytes(&self) -> u64 {
        let stored_bytes = self.stored_bytes();
        let rest = stored_bytes % self.stride_bytes;
        let last = match self.encoding {
            encoding if rest >= encoding.stored_bytes() => SECTOR_BYTES,
            Encoding::Plain => rest,
            _ => 0,
        };
        stored_bytes / self.stride_bytes * SECTOR_BYTES + last
    }

    pub fn sectors(&self) -> u64 {
        self.size_bytes().div_ceil(SECTOR_BYTES)
    }

    /// As many of `positions` as there are.
    pub fn part(&self, positions: Range<u64>) -> Self {
        let sectors = self.sectors();
        self.part_with_partial(positions.start.min(sectors)..positions.end.min(sectors))
    }

    /// Like [`Self::part`], but a partial last sector is kept in any encoding.
    pub fn part_with_partial(&self, positions: Range<u64>) -> Self {
        let [start, end] = [positions.start, positions.end].map(|position| {
            let within = position.saturating_mul(self.stride_bytes);
            self.bytes.start.saturating_add(within).min(self.bytes.end)
        });
        Self { bytes: start.min(end)..end, ..self.clone() }
    }

    /// As many of `positions` as there are, each in its encoding and with nothing between them.
    pub fn read(&self, positions: Range<u64>) -> io::Result<Bytes> {
        self.part(positions).read_all()
    }

    pub fn read_all(&self) -> io::Result<Bytes> {
        let stored = self.source.read(self.bytes.start, self.stored_bytes() as usize)?;
        let kept_bytes = self.encoding.stored_bytes();
        if kept_bytes == self.stride_bytes {
            return Ok(stored);
        }
        let sectors = stored.chunks(self.stride_bytes as usize);
        let kept = sectors.map(|sector| &sector[..sector.len().min(kept_bytes as usize)]);
        Ok(Vec::from_iter(kept).concat().into())
    }

    /// Like [`Self::read`], with each sector apart and after its position.
    pub fn read_each(&self, positions: Range<u64>) -> io::Result<Vec<(u64, Bytes)>> {
        let stored = self.read(positions.clone())?;
        let sectors = stored.chunks(self.encoding.stored_bytes() as usize);
        Ok(positions.zip(sectors.map(|sector| stored.slice_ref(sector))).collect())
    }

    /// The first bytes of a sector, or none past the end.
    pub fn read_header(&self, position: u64) -> io::Result<Bytes> {
        let bytes = self.part(position..position + 1).bytes;
        self.source.read(bytes.start, HEADER_BYTES.min((bytes.end - bytes.start) as usize))
    }

    /// Whether the two have bytes of one source in common.
    pub fn overlaps(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.source, &other.source)
            && self.bytes.start.max(other.bytes.start) < self.bytes.end.min(other.bytes.end)
    }
}
