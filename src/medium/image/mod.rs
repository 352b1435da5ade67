//! Disc images, seen as 2,048-byte sectors and, if they are of CDs, as tracks of whole frames.
//!
//! Opening one takes three steps, which `parts` joins. `identify` tells what kind of file it is. A cue
//! `sheet` or one of the `containers` then yields `stored` tracks, and `layout` gives them their addresses.

mod containers;
mod error;
mod identify;
mod layout;
mod lookup;
mod parts;
mod refusal;
mod sheet;
mod sound;
mod stored;

use std::io;
use std::path::Path;
use std::sync::Arc;

use bytes::{Bytes, BytesMut};

pub use error::ImageError;
pub use layout::placement::Track;
pub use layout::run::SectorError;
pub use layout::volume::HEAD_SECTORS;
pub use sheet::cue::{CueError, CueSheet};
pub use stored::encoding::Encoding;
pub use stored::source::Damage;

use crate::units::toc::{FRAME_BYTES, Toc};
use crate::units::{SECTOR_BYTES, Sector, Span};
use layout::holes::Holes;
use layout::run::{Codes, Run};
use layout::table::Holds;
use parts::Parts;
use sheet::DataEnd;
use stored::source::Source;

pub struct ImageFile {
    parts: Parts,
    holes: Holes,
}

impl ImageFile {
    pub fn open(path: &Path) -> Result<Self, ImageError> {
        Ok(Self { parts: Parts::open(path)?, holes: Holes::default() })
    }

    /// Serves raw sectors whatever their codes say. The stamp changes, so that what is cached of them
    /// never reaches a mount that checks.
    pub fn ignoring_codes(mut self) -> Self {
        if self.parts.layout.runs.iter().any(|run| run.stretch.encoding != Encoding::Plain) {
            self.parts.layout.runs.iter_mut().for_each(|run| run.codes = Codes::Ignored);
            self.parts.stamp_suffix.extend(b"noedc");
        }
        self
    }

    /// Of the 2,048-byte view. A plain image may end within a sector, and an audio CD has none.
    pub fn size_bytes(&self) -> u64 {
        self.parts.layout.runs.last().map_or(0, Run::end_offset)
    }

    pub fn tracks(&self) -> &[Track] {
        &self.parts.layout.tracks
    }

    /// What is amiss with the image, and how it is read all the same.
    pub fn warnings(&self) -> &[String] {
        &self.parts.layout.warnings
    }

    /// Where the last session starts. `None` if a reader that starts at sector 0 meets it there.
    pub fn session_start(&self) -> Option<u64> {
        let last = self.parts.layout.sessions.last()?;
        // Only the descriptors are repeated at 0, and UDF needs its anchor too.
        (last.start != self.parts.head || last.has_udf && last.start > Sector(0))
            .then_some(last.start.0)
    }

    /// Whether the data may lack its end. It does not if its file goes on with audio.
    pub fn may_be_cut_off(&self) -> bool {
        self.parts.data_end != DataEnd::Whole && !self.parts.layout.has_trailing_audio
    }

    /// Whether its cue sheet starts an audio track where the file still holds data.
    pub fn has_early_audio(&self) -> bool {
        self.parts.data_end == DataEnd::Early
    }

    /// Whether audio tracks come right after [`Self::size_bytes`].
    pub fn ends_with_audio(&self) -> bool {
        !matches!(self.parts.data_end, DataEnd::Short | DataEnd::Early)
            && self.tracks().last().is_some_and(|track| track.encoding.is_none())
    }

    /// Whole sectors, a partial last one padded with zeros. As on a drive, audio and Mode 2 Form 2
    /// sectors cannot be read, nor can a damaged one: the error then holds a [`SectorError`].
    pub fn read(&self, span: Span) -> io::Result<Bytes> {
        in_pieces(span, SECTOR_BYTES, |rest| self.read_first_sectors(rest))
    }

    /// `None` for a plain image without a cue sheet, and unless every track is read and placed.
    pub fn toc(&self) -> Option<Arc<Toc>> {
        self.parts.table.as_ref().map(|table| Arc::clone(&table.toc))
    }

    /// Whole frames of the tracks in [`Self::toc`]. Damaged data fails as in [`Self::read`], and a
    /// damaged sound file with a [`Damage`].
    pub fn read_frames(&self, span: Span) -> io::Result<Bytes> {
        in_pieces(span, FRAME_BYTES, |rest| self.read_first_frames(rest))
    }

    /// The sizes and times of the data files as they are now. It changes when they do. Audio has a
    /// stamp of its own in the table of contents, and counts here only if there is nothing else.
    pub fn stamp(&self) -> io::Result<Vec<u8>> {
        let Parts { data_sources, stamp_suffix, .. } = &self.parts;
        let audio_sources = self.audio_sources(Span::ALL).filter(|_| data_sources.is_empty());
        let stamps: io::Result<Vec<_>> =
            data_sources.iter().chain(audio_sources).map(|source| source.stamp()).collect();
        Ok([&stamps?.concat()[..], stamp_suffix].concat())
    }

    /// Whether no file of data or audio has been written since it was opened.
    pub fn is_unchanged(&self) -> io::Result<bool> {
        self.is_unchanged_within(Span::ALL)
    }

    /// Like [`Self::is_unchanged`], but of the audio only the files that hold `frames` count. A rip
    /// may have 99, and on a share each question is a round trip.
    pub(super) fn is_unchanged_within(&self, frames: Span) -> io::Result<bool> {
        are_unchanged(self.parts.data_sources.iter().chain(self.audio_sources(frames)))
    }

    /// Like [`Self::is_unchanged`], for the files that [`Self::read`] uses.
    pub fn is_data_unchanged(&self) -> io::Result<bool> {
        are_unchanged(&self.parts.data_sources)
    }

    fn audio_sources(&self, frames: Span) -> impl Iterator<Item = &Arc<dyn Source>> {
        self.parts.table.iter().flat_map(move |table| table.audio_sources(frames))
    }

    fn run_with(&self, sector: Sector) -> Option<&Run> {
        let runs = &self.parts.layout.runs;
        let run = runs.get(runs.partition_point(|run| run.span().end <= sector));
        run.filter(|run| run.span().contains(sector))
    }

    /// As many of the first sectors of `span` as lie in one run.
    fn read_first_sectors(&self, span: Span) -> io::Result<Bytes> {
        // On an Enhanced CD the data follows the music. Its descriptors are repeated where readers
        // look for them, as burners do on overwritable media.
        let repeated = Span::at(Sector(0), HEAD_SECTORS.min(self.parts.head.0));
        let span = match repeated.contains(span.start) {
            true => {
                Span::at(self.parts.head.plus(span.start.0), span.intersection(repeated).sectors())
            }
            false => span,
        };
        let run = self.run_with(span.start).ok_or(SectorError::NotData(span.start))?;
        run.read(span.intersection(run.span()), |sector| self.holes.contain(run, sector))
    }

    /// As many of the first frames of `span` as lie in one track, and in one run if it is data.
    fn read_first_frames(&self, span: Span) -> io::Result<Bytes> {
        let absent = SectorError::NotData(span.start);
        let part = self.parts.table.as_ref().and_then(|table| table.part_with(span.start));
        let part = part.ok_or(absent)?;
        let span = span.intersection(part.frames);
        match part.holds {
            Holds::Audio(ref samples, first_position) => {
                let first = first_position + Span::new(part.frames.start, span.start).sectors();
                samples.read(first..first + span.sectors())
            }
            Holds::Data { body, is_mode2 } => {
                let run = self.run_with(span.start).ok_or(absent)?;
                let is_hole = |sector| self.holes.contain(run, sector);
                run.read_frames(span.intersection(run.span()), body, is_mode2, is_hole)
            }
        }
    }
}

/// `read_first` gives some of the first sectors of a span, each of `unit_bytes`.
fn in_pieces(
    span: Span,
    unit_bytes: u64,
    read_first: impl Fn(Span) -> io::Result<Bytes>,
) -> io::Result<Bytes> {
    let mut joined = BytesMut::new();
    let mut rest = span;
    while !rest.is_empty() {
        let piece = read_first(rest)?;
        let sectors = piece.len() as u64 / unit_bytes;
        if sectors == span.sectors() {
            return Ok(piece);
        }
        rest.start = rest.start.plus(sectors);
        joined.extend_from_slice(&piece);
    }
    Ok(joined.freeze())
}

/// One that has changed decides it, though another cannot be reached.
fn are_unchanged<'a>(sources: impl IntoIterator<Item = &'a Arc<dyn Source>>) -> io::Result<bool> {
    let mut sources = Vec::from_iter(sources);
    sources.dedup_by(|one, other| Arc::ptr_eq(one, other));
    let mut outcome = Ok(true);
    for source in sources {
        match source.is_unchanged() {
            Ok(true) => {}
            Ok(false) => return Ok(false),
            Err(error) => outcome = Err(error),
        }
    }
    outcome
}
