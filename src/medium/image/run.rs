//! Sectors that lie together both in a file and on the disc, and the checks that each must pass.

use std::io;

use bytes::Bytes;

use super::encoding::Encoding;
use super::stretch::Stretch;
use crate::medium::frame::{self, Code};
use crate::units::{Sector, Span};

/// Past the system area, which console discs take from a ready-made file with codes of its own.
const SAMPLED_POSITIONS: std::ops::Range<u64> = 16..24;
const SPREAD_SAMPLES: u64 = 4;

#[derive(Clone)]
pub struct Run {
    pub stretch: Stretch,
    pub start: Sector,
    /// What the header of the first sector should say. `None` if the image records no addresses.
    pub first_header: Option<i64>,
    pub codes: Codes,
}

/// What a track has where its error-detection codes belong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Codes {
    Recorded,
    /// Zeros, as many converters leave them. A sector that does have a code is held to it.
    Blank,
    /// Something that is right for no sector, and so says nothing about any.
    Filler,
    /// The user vouches for the data.
    Ignored,
}

/// Why one sector of an image is not served.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SectorError {
    #[error("sector {} of the image is not a data sector", .0.0)]
    NotData(Sector),
    #[error(
        "sector {} of the image has another address in its header, so it is damaged or out of \
         place; mount the image's cue sheet if it has one, or copy the disc again", .0.0
    )]
    Misplaced(Sector),
    #[error(
        "sector {} of the image does not match its error-detection code (EDC), so it is damaged \
         or was patched; copy the disc again, or mount a patched image with -o noedc", .0.0
    )]
    Corrupt(Sector),
    #[error(
        "sector {} of the image is all zeros amid data, as rippers leave one that they could not \
         read; copy the disc again, or mount with -o noedc to get the zeros", .0.0
    )]
    Zeroed(Sector),
}

impl From<SectorError> for io::Error {
    fn from(error: SectorError) -> Self {
        Self::new(io::ErrorKind::InvalidData, error)
    }
}

impl Codes {
    /// Decided once for a track, so that a code that was wiped cannot pass for one never recorded.
    pub fn of(stretch: &Stretch) -> Self {
        if stretch.encoding == Encoding::Plain {
            return Self::Blank;
        }
        // What cannot be read now fails when it is asked for.
        let codes_at = |positions| {
            let sectors = stretch.read_each(positions).unwrap_or_default();
            sectors.into_iter().map(|(_, stored)| stretch.encoding.code_of_user_data(&stored))
        };
        let count = |codes: &[Code], kind| codes.iter().filter(|&&code| code == kind).count();
        let sectors = stretch.sectors();
        let mut codes: Vec<Code> =
            codes_at(if sectors < SAMPLED_POSITIONS.end { 0..sectors } else { SAMPLED_POSITIONS })
                .collect();
        // One right code may be that of a sector that a tool has rewritten.
        if count(&codes, Code::Right) < 2 && sectors >= SAMPLED_POSITIONS.end {
            let step = (sectors - SAMPLED_POSITIONS.end) / (SPREAD_SAMPLES + 1);
            let spread = (1..=SPREAD_SAMPLES).map(|share| SAMPLED_POSITIONS.end + share * step);
            codes.extend(spread.flat_map(|position| codes_at(position..position + 2)));
        }
        match [Code::Right, Code::Wrong, Code::Blank].map(|kind| count(&codes, kind)) {
            [right, ..] if right > 1 => Self::Recorded,
            [0, wrong, blank] if wrong > blank.max(1) => Self::Filler,
            _ => Self::Blank,
        }
    }

    fn accept(self, encoding: Encoding, stored: &[u8]) -> bool {
        matches!(self, Self::Filler | Self::Ignored)
            || match encoding.code(stored) {
                Code::Right | Code::Needless => true,
                Code::Blank => self == Self::Blank,
                Code::Wrong => false,
            }
    }
}

impl Run {
    pub fn span(&self) -> Span {
        Span::at(self.start, self.stretch.sectors())
    }

    pub fn end_offset(&self) -> u64 {
        self.start.offset() + self.stretch.size_bytes()
    }

    /// `span` lies within this run.
    pub fn part(&self, span: Span) -> Self {
        let skipped = Span::new(self.start, span.start).sectors();
        Self {
            stretch: self.stretch.part(skipped..skipped + span.sectors()),
            start: span.start,
            first_header: self.first_header.map(|first| first + skipped.cast_signed()),
            codes: self.codes,
        }
    }

    /// `span` lies within this run. A partial last sector is padded with zeros. `is_hole` is asked
    /// of each empty Mode 2 sector.
    pub fn read(
        &self,
        span: Span,
        is_hole: impl Fn(Sector) -> io::Result<bool>,
    ) -> io::Result<Bytes> {
        let Self { stretch, first_header, codes, .. } = self.part(span);
        let (stored, encoding) = (stretch.read(0..span.sectors())?, stretch.encoding);
        if encoding == Encoding::Plain {
            return Ok(match span.bytes() as usize - stored.len() {
                0 => stored,
                missing => [&stored[..], &vec![0; missing]].concat().into(),
            });
        }
        let mut data = Vec::with_capacity(span.bytes() as usize);
        for (index, stored) in (0..).zip(stored.chunks(encoding.stored_bytes() as usize)) {
            let sector = span.start.plus(index);
            data.extend_from_slice(encoding.user_data(stored).ok_or(SectorError::NotData(sector))?);
            if first_header.is_some_and(|first| !frame::has_address(stored, first + index as i64)) {
                return Err(SectorError::Misplaced(sector).into());
            }
            if !codes.accept(encoding, stored) {
                return Err(SectorError::Corrupt(sector).into());
            }
            if codes != Codes::Ignored && encoding.is_empty(stored) && is_hole(sector)? {
                return Err(SectorError::Zeroed(sector).into());
            }
        }
        Ok(data.into())
    }
}
