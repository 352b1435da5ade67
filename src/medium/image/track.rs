//! A data track in an image's file, and the user data within its sectors (ECMA-130 section 14).

use std::io;
use std::sync::Arc;

use bytes::Bytes;

use super::cue::{FRAMES_PER_SECOND, TrackPlace};
use super::data_file::DataFile;
use crate::units::{SECTOR_BYTES, Sector, Span};

pub const RAW_SECTOR_BYTES: u64 = 2352;
pub const SYNC: &[u8] = b"\x00\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\x00";
/// A sector's header gives its time on the disc, where sector 0 comes after two seconds.
const LEAD_FRAMES: u64 = 2 * FRAMES_PER_SECOND;

/// How much of each sector an image keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// Only the user data.
    Plain,
    /// Everything, in Mode 1 or Mode 2: each sector's header says which.
    Raw,
    /// Mode 2, without the sync pattern and the header.
    Mode2,
}

impl Encoding {
    pub fn stored_bytes(self) -> u64 {
        match self {
            Self::Plain => SECTOR_BYTES,
            Self::Raw => RAW_SECTOR_BYTES,
            Self::Mode2 => 2336,
        }
    }

    /// `None` for audio, and for Form 2, whose sectors hold 2,324 bytes of sound or video. The
    /// error codes are not checked: patched games and copy protections leave them wrong.
    pub fn user_data(self, stored: &[u8]) -> Option<&[u8]> {
        const FORM_2: u8 = 0x20;
        let data = match (self, stored.strip_prefix(SYNC)) {
            (Self::Plain, _) => stored,
            (Self::Raw, Some([_, _, _, 0 | 1, data @ ..])) => data,
            (Self::Raw, Some([_, _, _, 2, rest @ ..])) => return Self::Mode2.user_data(rest),
            (Self::Mode2, _) if stored.get(2)? & FORM_2 == 0 => stored.get(8..)?,
            _ => return None,
        };
        data.get(..SECTOR_BYTES as usize)
    }

    pub fn not_data(sector: Sector) -> io::Error {
        io::Error::new(
            io::ErrorKind::InvalidData,
            format!("sector {} of the image is not a data sector", sector.0),
        )
    }
}

pub struct Track {
    file: Arc<DataFile>,
    encoding: Encoding,
    /// Its first sector on the disc.
    start: Sector,
    file_offset: u64,
    /// Of user data.
    size_bytes: u64,
}

impl Track {
    pub fn whole(file: Arc<DataFile>, encoding: Encoding) -> Self {
        let size_bytes = user_bytes(encoding, file.size_bytes());
        Self { file, encoding, start: Sector(0), file_offset: 0, size_bytes }
    }

    /// A cue sheet omits the gaps between sessions, so any track but the first is asked for its
    /// own address. It lies no lower than `earliest`.
    pub fn placed(file: Arc<DataFile>, place: &TrackPlace, earliest: Sector) -> io::Result<Self> {
        let header = file.read_clipped(place.offset, SYNC.len() + 3)?;
        let start = match header.strip_prefix(SYNC) {
            Some(&[minutes, seconds, frames]) if place.number > 1 => {
                let [minutes, seconds, frames] =
                    [minutes, seconds, frames].map(|bcd| u64::from((bcd >> 4) * 10 + (bcd & 15)));
                Sector((minutes * 60 + seconds) * FRAMES_PER_SECOND + frames)
                    .minus(LEAD_FRAMES)
                    .max(earliest)
            }
            _ => earliest,
        };
        let stored_bytes = place
            .end_offset
            .unwrap_or(u64::MAX)
            .min(file.size_bytes())
            .saturating_sub(place.offset);
        let size_bytes = user_bytes(place.encoding, stored_bytes);
        Ok(Self { file, encoding: place.encoding, start, file_offset: place.offset, size_bytes })
    }

    pub fn file(&self) -> &DataFile {
        &self.file
    }

    pub fn span(&self) -> Span {
        Span::at(self.start, self.size_bytes.div_ceil(SECTOR_BYTES))
    }

    pub fn end_offset(&self) -> u64 {
        self.start.offset() + self.size_bytes
    }

    /// `span` lies within this track.
    pub fn read(&self, span: Span) -> io::Result<Bytes> {
        let stride = self.encoding.stored_bytes();
        let offset = self.file_offset + Span::new(self.start, span.start).sectors() * stride;
        if self.encoding == Encoding::Plain {
            let stored = self
                .file
                .read(offset, span.bytes().min(self.end_offset() - span.start.offset()) as usize)?;
            return Ok(match span.bytes() as usize - stored.len() {
                0 => stored,
                missing => [&stored[..], &vec![0; missing]].concat().into(),
            });
        }
        let stored = self.file.read(offset, (span.sectors() * stride) as usize)?;
        let mut data = Vec::with_capacity(span.bytes() as usize);
        for (index, sector) in (0..).zip(stored.chunks(stride as usize)) {
            data.extend_from_slice(
                self.encoding
                    .user_data(sector)
                    .ok_or_else(|| Encoding::not_data(span.start.plus(index)))?,
            );
        }
        Ok(data.into())
    }
}

/// A partial raw sector is dropped. A partial plain one is still good as far as it goes.
fn user_bytes(encoding: Encoding, stored_bytes: u64) -> u64 {
    match encoding {
        Encoding::Plain => stored_bytes,
        _ => stored_bytes / encoding.stored_bytes() * SECTOR_BYTES,
    }
}
