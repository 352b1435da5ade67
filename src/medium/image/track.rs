//! A data track in an image's file.

use std::io;
use std::sync::Arc;

use bytes::Bytes;

use super::cue::{FRAMES_PER_SECOND, TrackPlace};
use super::data_file::DataFile;
use super::encoding::{Encoding, SYNC};
use crate::units::{SECTOR_BYTES, Sector, Span};

/// A sector's header gives its time on the disc, where sector 0 comes after two seconds.
const LEAD_FRAMES: u64 = 2 * FRAMES_PER_SECOND;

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
