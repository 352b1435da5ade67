//! Sectors that lie together both in a file and on the disc, and the checks that each must pass.

use std::io;

use bytes::Bytes;

use crate::medium::frame::{self, BODY_BYTES, Code, DATA_BYTES, HEADER_BYTES};
use crate::medium::image::stored::encoding::Encoding;
use crate::medium::image::stored::stretch::Stretch;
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
    #[error(
        "sector {} of the image has no header amid data, so it is damaged; copy the disc again, or \
         mount with -o noedc to get it as it is", .0.0
    )]
    Headless(Sector),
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
        let (stored, encoding) = (self.read_stored(span)?, self.stretch.encoding);
        if encoding == Encoding::Plain {
            return Ok(stored);
        }
        let mut data = Vec::with_capacity(span.bytes() as usize);
        for (index, stored) in (0..).zip(stored.chunks(encoding.stored_bytes() as usize)) {
            let sector = span.start.plus(index);
            data.extend_from_slice(encoding.user_data(stored).ok_or(SectorError::NotData(sector))?);
            self.check(sector, stored, &is_hole)?;
        }
        Ok(data.into())
    }

    /// Like [`Self::read`], but whole frames: as they are stored, or else built. `body` is the
    /// track's data. The gaps around it may be audio, or empty frames without codes.
    pub fn read_frames(
        &self,
        span: Span,
        body: Span,
        is_mode2: bool,
        is_hole: impl Fn(Sector) -> io::Result<bool>,
    ) -> io::Result<Bytes> {
        let (stored, encoding) = (self.read_stored(span)?, self.stretch.encoding);
        let sectors = || (span.start.0..).map(Sector);
        for (sector, stored) in sectors().zip(stored.chunks(encoding.stored_bytes() as usize)) {
            let is_blank = || stored[HEADER_BYTES..].iter().all(|&byte| byte == 0);
            match (encoding, body.contains(sector)) {
                (Encoding::Plain, _) => break,
                (Encoding::Raw, true)
                    if !frame::is_data(stored) && self.codes != Codes::Ignored =>
                {
                    return Err(SectorError::Headless(sector).into());
                }
                (Encoding::Raw, _) if !frame::is_data(stored) => {}
                (Encoding::Raw, false) if is_blank() => {}
                _ => self.check(sector, stored, &is_hole)?,
            }
        }
        let mut frames = Vec::new();
        match encoding {
            Encoding::Raw => return Ok(stored),
            Encoding::Mode2 => (sectors().zip(stored.as_chunks::<BODY_BYTES>().0))
                .for_each(|(sector, body)| frames.extend(frame::build_mode2(sector, body))),
            Encoding::Plain => {
                let build = if is_mode2 { frame::build_form1 } else { frame::build_mode1 };
                (sectors().zip(stored.as_chunks::<DATA_BYTES>().0))
                    .for_each(|(sector, data)| frames.extend(build(sector, data)));
            }
        }
        Ok(frames.into())
    }

    fn read_stored(&self, span: Span) -> io::Result<Bytes> {
        let stored = self.part(span).stretch.read_all()?;
        let length = (span.sectors() * self.stretch.encoding.stored_bytes()) as usize;
        Ok(match length - stored.len() {
            0 => stored,
            missing => [&stored[..], &vec![0; missing]].concat().into(),
        })
    }

    fn check(
        &self,
        sector: Sector,
        stored: &[u8],
        is_hole: impl Fn(Sector) -> io::Result<bool>,
    ) -> io::Result<()> {
        let encoding = self.stretch.encoding;
        let index = Span::new(self.start, sector).sectors().cast_signed();
        if self.first_header.is_some_and(|first| !frame::has_address(stored, first + index)) {
            return Err(SectorError::Misplaced(sector).into());
        }
        if !self.codes.accept(encoding, stored) {
            return Err(SectorError::Corrupt(sector).into());
        }
        if self.codes != Codes::Ignored && encoding.is_empty(stored) && is_hole(sector)? {
            return Err(SectorError::Zeroed(sector).into());
        }
        Ok(())
    }
}
