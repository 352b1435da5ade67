//! Disc images, seen as 2,048-byte sectors: plain ones, raw ones, and those that a cue sheet
//! describes.
//!
//! A container yields stored tracks, `placement` gives them their addresses as runs, and a run
//! checks each sector as it is read.

mod container;
mod cue;
mod data_file;
mod encoding;
mod error;
mod headers;
mod holes;
mod lookup;
mod placement;
mod run;
mod samples;
mod sequential;
mod sessions;
mod sheet_check;
mod sheet_files;
mod source;
mod stretch;
mod track;
mod volume;
mod wave;

use std::io;
use std::path::Path;
use std::sync::Arc;

use bytes::{Bytes, BytesMut};

pub use cue::{CueError, CueSheet};
pub use encoding::Encoding;
pub use error::ImageError;
pub use run::SectorError;
pub use samples::ByteOrder;
pub use source::Damage;
pub use track::Track;
pub use volume::HEAD_SECTORS;

use crate::medium::frame::SUBCHANNEL_FRAME_BYTES;
use crate::units::{Sector, Span};
use container::Container;
use data_file::DataFile;
use holes::Holes;
use placement::Layout;
use run::{Codes, Run};
use sequential::Listed;
use sheet_files::{DataEnd, SheetFiles};
use source::Source;
use stretch::Stretch;
use track::{StoredDisc, StoredTrack};

pub struct ImageFile {
    layout: Layout,
    /// That of each data track, so one may come several times. There is at least one.
    files: Vec<Arc<dyn Source>>,
    /// Where the first volume or data starts, if that leaves room to repeat it at 0; or else 0.
    head: Sector,
    stamp_suffix: Vec<u8>,
    data_end: DataEnd,
    holes: Holes,
}

impl ImageFile {
    pub fn open(path: &Path) -> Result<Self, ImageError> {
        let file = Arc::new(DataFile::open(path).map_err(ImageError::io(path))?);
        let whole = |encoding| Stretch::new(file.clone(), encoding, 0..u64::MAX);
        match container::identify(path, &file)? {
            Container::CueSheet(text) => Self::open_cue_sheet(path, &text),
            Container::Sectors(encoding) => Self::open_bare(path, whole(encoding), false),
            Container::PerhapsLaterTrack => Self::open_bare(path, whole(Encoding::Plain), true),
            Container::Subchannels => {
                let stretch = whole(Encoding::Raw).with_stride(SUBCHANNEL_FRAME_BYTES);
                Self::open_bare(path, stretch, false)
            }
            Container::Cd(disc) => Self::open_cd(path, disc),
            Container::Plain(source) => {
                Self::open_bare(path, Stretch::new(source, Encoding::Plain, 0..u64::MAX), false)
            }
        }
    }

    fn open_cd(path: &Path, disc: StoredDisc) -> Result<Self, ImageError> {
        let mut layout = Layout::of(&disc.tracks).map_err(ImageError::io(path))?;
        layout.warnings.splice(0..0, disc.warnings);
        let mut image = Self::new(layout, &[]).map_err(ImageError::io(path))?;
        let stretches = disc.tracks.iter().filter_map(|track| track.content.stretch());
        image.files = stretches.map(|stretch| Arc::clone(&stretch.source)).collect();
        image.stamp_suffix = sequential::stamp_of(&image.layout.runs, image.head);
        Ok(image)
    }

    fn open_bare(path: &Path, stretch: Stretch, may_start_later: bool) -> Result<Self, ImageError> {
        let layout = match stretch.encoding {
            _ if stretch.sectors() == 0 => Layout::plain(stretch.clone()),
            Encoding::Plain if may_start_later => Layout::plain_by_volume(stretch.clone()),
            Encoding::Plain => Layout::plain(stretch.clone()),
            _ => Layout::of(&[StoredTrack::only(stretch.clone())]).map_err(ImageError::io(path))?,
        };
        if layout.runs.is_empty() {
            return Err(ImageError::StartsAsAudio { path: path.to_owned() });
        }
        Self::new(layout, &[Listed { number: 1, stretch }]).map_err(ImageError::io(path))
    }

    fn open_cue_sheet(path: &Path, text: &[u8]) -> Result<Self, ImageError> {
        let sheet = CueSheet::parse(text)
            .map_err(|source| ImageError::Cue { path: path.to_owned(), source })?;
        let SheetFiles { tracks, listed, warnings, data_end, unreadable } =
            SheetFiles::open(path, &sheet)?;
        let mut layout = Layout::of(&tracks).map_err(ImageError::io(path))?;
        layout.warnings.splice(0..0, warnings);
        if layout.runs.is_empty() || listed.is_empty() {
            let how = layout.warnings.pop().unwrap_or("its data tracks are empty".into());
            return Err(unreadable.unwrap_or(ImageError::Mismatch { path: path.to_owned(), how }));
        }
        Ok(Self { data_end, ..Self::new(layout, &listed).map_err(ImageError::io(path))? })
    }

    fn new(layout: Layout, listed: &[Listed]) -> io::Result<Self> {
        let data_tracks = layout.tracks.iter().filter(|track| track.encoding.is_some());
        let first_data = data_tracks.filter_map(|track| Some(track.span?.start)).min();
        let first_volume = layout.sessions.first().map(|session| session.start);
        // What is repeated at sector 0 must not hide data there, unless a volume says it is pregap.
        let first_run =
            layout.runs.first().map(|run| run.start).filter(|start| start.0 < HEAD_SECTORS);
        let head = [first_volume.or(first_run), first_data].into_iter().flatten().min();
        let head = head.filter(|head| head.0 >= HEAD_SECTORS).unwrap_or_default();
        Ok(Self {
            files: listed.iter().map(|track| Arc::clone(&track.stretch.source)).collect(),
            stamp_suffix: sequential::stamp_suffix(listed, &layout.runs, head)?,
            layout,
            head,
            data_end: DataEnd::Unknown,
            holes: Holes::default(),
        })
    }

    /// Serves raw sectors whatever their codes say. The stamp changes, so that what is cached of them
    /// never reaches a mount that checks.
    pub fn ignoring_codes(mut self) -> Self {
        if self.layout.runs.iter().any(|run| run.stretch.encoding != Encoding::Plain) {
            self.layout.runs.iter_mut().for_each(|run| run.codes = Codes::Ignored);
            self.stamp_suffix.extend(b"noedc");
        }
        self
    }

    /// Of the 2,048-byte view. A plain image may end within a sector.
    pub fn size_bytes(&self) -> u64 {
        self.layout.runs.last().map_or(0, Run::end_offset)
    }

    pub fn tracks(&self) -> &[Track] {
        &self.layout.tracks
    }

    /// What is amiss with the image, and how it is read all the same.
    pub fn warnings(&self) -> &[String] {
        &self.layout.warnings
    }

    /// Where the last session starts. `None` if a reader that starts at sector 0 meets it there.
    pub fn session_start(&self) -> Option<u64> {
        let last = self.layout.sessions.last()?;
        // Only the descriptors are repeated at 0, and UDF needs its anchor too.
        (last.start != self.head || last.has_udf && last.start > Sector(0)).then_some(last.start.0)
    }

    /// Whether the data may lack its end. It does not if its file goes on with audio.
    pub fn may_be_cut_off(&self) -> bool {
        self.data_end != DataEnd::Whole && !self.layout.has_trailing_audio
    }

    /// Whether its cue sheet starts an audio track where the file still holds data.
    pub fn has_early_audio(&self) -> bool {
        self.data_end == DataEnd::Early
    }

    /// Whether audio tracks come right after [`Self::size_bytes`].
    pub fn ends_with_audio(&self) -> bool {
        !matches!(self.data_end, DataEnd::Short | DataEnd::Early)
            && self.tracks().last().is_some_and(|track| track.encoding.is_none())
    }

    /// Whole sectors, a partial last one padded with zeros. As on a drive, audio and Mode 2 Form 2
    /// sectors cannot be read, nor can a damaged one: the error then holds a [`SectorError`].
    pub fn read(&self, span: Span) -> io::Result<Bytes> {
        let mut joined = BytesMut::new();
        let mut rest = span;
        while !rest.is_empty() {
            let part = self.read_start(rest)?;
            if part.len() as u64 == span.bytes() {
                return Ok(part);
            }
            rest.start = rest.start.plus(Sector::containing(part.len() as u64).0);
            joined.extend_from_slice(&part);
        }
        Ok(joined.freeze())
    }

    /// The sizes and times of the data files as they are now. It changes when they do.
    pub fn stamp(&self) -> io::Result<Vec<u8>> {
        let stamps: io::Result<Vec<_>> = self.files.iter().map(|file| file.stamp()).collect();
        Ok([&stamps?.concat()[..], &self.stamp_suffix].concat())
    }

    /// Whether no data file has been written since it was opened.
    pub fn is_unchanged(&self) -> io::Result<bool> {
        let mut outcome = Ok(true);
        for tracks in self.files.chunk_by(Arc::ptr_eq) {
            match tracks[0].is_unchanged() {
                Ok(true) => {}
                Ok(false) => return Ok(false),
                Err(error) => outcome = Err(error),
            }
        }
        outcome
    }

    fn run_with(&self, sector: Sector) -> Option<&Run> {
        let runs = &self.layout.runs;
        let run = runs.get(runs.partition_point(|run| run.span().end <= sector));
        run.filter(|run| run.span().contains(sector))
    }

    /// As many of the first sectors of `span` as lie in one run.
    fn read_start(&self, span: Span) -> io::Result<Bytes> {
        // On an Enhanced CD the data follows the music. Its descriptors are repeated where readers
        // look for them, as burners do on overwritable media.
        let repeated = Span::at(Sector(0), HEAD_SECTORS.min(self.head.0));
        let span = match repeated.contains(span.start) {
            true => Span::at(self.head.plus(span.start.0), span.intersection(repeated).sectors()),
            false => span,
        };
        let run = self.run_with(span.start).ok_or(SectorError::NotData(span.start))?;
        run.read(span.intersection(run.span()), |sector| self.holes.contain(run, sector))
    }
}
