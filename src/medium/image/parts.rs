//! Opening an image: from what kind of file it is to where everything lies on its disc.

use std::path::Path;
use std::sync::Arc;

use super::containers::Held;
use super::error::ImageError;
use super::identify::{FileKind, identify};
use super::layout::legacy_stamp::{self, LegacyTrack};
use super::layout::placement::{FirstData, Layout};
use super::layout::table::Table;
use super::layout::volume::HEAD_SECTORS;
use super::sheet::cue::CueSheet;
use super::sheet::{DataEnd, SheetFiles};
use super::stored::data_file::DataFile;
use super::stored::encoding::Encoding;
use super::stored::source::Source;
use super::stored::stretch::Stretch;
use super::stored::track::{Content, StoredDisc, StoredTrack};
use crate::medium::frame::SUBCHANNEL_FRAME_BYTES;
use crate::units::toc::PREGAP_SECTORS;
use crate::units::{Sector, Span};

const IRREGULAR: &str = "its tracks do not all have a number and a place of their own";

/// What an image is made of.
pub struct Parts {
    pub layout: Layout,
    pub table: Option<Table>,
    /// That of each data track, so one may come several times. None on an audio CD.
    pub data_sources: Vec<Arc<dyn Source>>,
    /// Where the first volume or data starts, if that leaves room to repeat it at 0; or else 0.
    pub head: Sector,
    pub stamp_suffix: Vec<u8>,
    pub data_end: DataEnd,
}

impl Parts {
    pub fn open(path: &Path) -> Result<Self, ImageError> {
        let file = Arc::new(DataFile::open(path).map_err(ImageError::io(path))?);
        let whole = |encoding| Stretch::whole(file.clone(), encoding);
        match identify(path, &file)? {
            FileKind::CueSheet(text) => Self::of_cue_sheet(path, &text),
            FileKind::Sectors(Encoding::Plain) => {
                Self::plain(path, whole(Encoding::Plain), Layout::plain)
            }
            FileKind::PerhapsLaterTrack => {
                Self::plain(path, whole(Encoding::Plain), Layout::plain_by_volume)
            }
            FileKind::Container(Held::Sectors(source)) => {
                Self::plain(path, Stretch::whole(source, Encoding::Plain), Layout::plain)
            }
            FileKind::Sectors(encoding) => Self::raw(path, whole(encoding)),
            FileKind::Subchannels => {
                Self::raw(path, whole(Encoding::Raw).with_stride(SUBCHANNEL_FRAME_BYTES))
            }
            FileKind::Container(Held::Tracks(disc)) => Self::of_container(path, &disc),
        }
    }

    fn plain(
        path: &Path,
        stretch: Stretch,
        place: fn(Stretch) -> Layout,
    ) -> Result<Self, ImageError> {
        Self::with_legacy_stamp(path, place(stretch.clone()), &[LegacyTrack { number: 1, stretch }])
    }

    /// With no list of tracks, only its data can be told apart, and counts as one track.
    fn raw(path: &Path, stretch: Stretch) -> Result<Self, ImageError> {
        if stretch.sectors() == 0 {
            return Self::plain(path, stretch, Layout::plain);
        }
        let tracks = vec![StoredTrack::only(stretch.clone())];
        let mut layout = Layout::of(&tracks).map_err(ImageError::io(path))?;
        if layout.runs.is_empty() {
            return Err(ImageError::StartsAsAudio { path: path.to_owned() });
        }
        // Audio before the data, or a further session, means tracks whose numbers are unknown.
        let is_first_track = layout.sessions.len() <= 1;
        for place in &mut layout.places {
            place.take_if(|it| {
                !is_first_track || it.data.start >= it.frames.start.plus(PREGAP_SECTORS)
            });
            if let (Some(place), true) = (place, layout.has_trailing_audio) {
                place.frames = Span::new(place.frames.start, place.data.end);
            }
        }
        let parts = Self::with_legacy_stamp(path, layout, &[LegacyTrack { number: 1, stretch }])?;
        parts.with_table(path, &StoredDisc { tracks, ..StoredDisc::default() }, None)
    }

    fn of_cue_sheet(path: &Path, text: &[u8]) -> Result<Self, ImageError> {
        let sheet = CueSheet::parse(text)
            .map_err(|source| ImageError::Cue { path: path.to_owned(), source })?;
        let SheetFiles { disc, legacy_tracks, data_end, unreadable, audio_problem, .. } =
            SheetFiles::open(path, &sheet)?;
        let layout = lay_out(path, &disc, FirstData::AtZero)?;
        if sheet.has_data() && (layout.runs.is_empty() || legacy_tracks.is_empty()) {
            return Err(unreadable.unwrap_or_else(|| no_data_placed(path, layout)));
        }
        let parts = Self { data_end, ..Self::with_legacy_stamp(path, layout, &legacy_tracks)? };
        parts.with_table(path, &disc, audio_problem)
    }

    fn of_container(path: &Path, disc: &StoredDisc) -> Result<Self, ImageError> {
        let layout = lay_out(path, disc, FirstData::ByLengths)?;
        let data = disc.tracks.iter().filter_map(StoredTrack::data);
        let data_sources: Vec<_> = data.map(|stretch| Arc::clone(&stretch.source)).collect();
        if layout.runs.is_empty() && !data_sources.is_empty() {
            return Err(no_data_placed(path, layout));
        }
        let head = head_of(&layout);
        let stamp_suffix = legacy_stamp::stamp_of(&layout.runs, head);
        let ends_with_data = disc.tracks.last().is_some_and(|last| last.data().is_some());
        let data_end = if ends_with_data { DataEnd::Unknown } else { DataEnd::Whole };
        Self { layout, table: None, data_sources, head, stamp_suffix, data_end }
            .with_table(path, disc, None)
    }

    fn with_legacy_stamp(
        path: &Path,
        layout: Layout,
        legacy_tracks: &[LegacyTrack],
    ) -> Result<Self, ImageError> {
        let head = head_of(&layout);
        let stamp_suffix = legacy_stamp::stamp_suffix(legacy_tracks, &layout.runs, head);
        Ok(Self {
            data_sources: legacy_tracks
                .iter()
                .map(|track| Arc::clone(&track.stretch.source))
                .collect(),
            stamp_suffix: stamp_suffix.map_err(ImageError::io(path))?,
            layout,
            table: None,
            head,
            data_end: DataEnd::Unknown,
        })
    }

    /// Data can do without a table of contents, but audio cannot.
    fn with_table(
        mut self,
        path: &Path,
        disc: &StoredDisc,
        audio_problem: Option<String>,
    ) -> Result<Self, ImageError> {
        if audio_problem.is_none() {
            self.table = Table::of(disc, &self.layout).map_err(ImageError::io(path))?;
        }
        if self.table.is_some() {
            return Ok(self);
        }
        // Where a track is not read for another reason, that has had its warning.
        let is_all_read = disc.tracks.iter().all(|track| track.content.stretch().is_some());
        let has_audio = disc.tracks.iter().any(|track| matches!(track.content, Content::Audio(_)));
        let why = audio_problem.or((is_all_read && has_audio).then(|| IRREGULAR.into()));
        if self.data_sources.is_empty() {
            let why = why.unwrap_or(IRREGULAR.into());
            return Err(ImageError::Audio { path: path.to_owned(), why });
        }
        self.layout.warnings.extend(why.map(|why| format!("its audio tracks are left out: {why}")));
        Ok(self)
    }
}

fn lay_out(path: &Path, disc: &StoredDisc, first_data: FirstData) -> Result<Layout, ImageError> {
    let mut layout = Layout::with(&disc.tracks, first_data).map_err(ImageError::io(path))?;
    layout.warnings.splice(0..0, disc.warnings.iter().cloned());
    Ok(layout)
}

fn no_data_placed(path: &Path, mut layout: Layout) -> ImageError {
    let how = layout.warnings.pop().unwrap_or("its data tracks are empty".into());
    ImageError::Mismatch { path: path.to_owned(), how }
}

fn head_of(layout: &Layout) -> Sector {
    let data_tracks = layout.tracks.iter().filter(|track| track.encoding.is_some());
    let first_data = data_tracks.filter_map(|track| Some(track.span?.start)).min();
    let first_volume = layout.sessions.first().map(|session| session.start);
    // What is repeated at sector 0 must not hide data there, unless a volume says it is pregap.
    let first_run = layout.runs.first().map(|run| run.start).filter(|start| start.0 < HEAD_SECTORS);
    let head = [first_volume.or(first_run), first_data].into_iter().flatten().min();
    head.filter(|head| head.0 >= HEAD_SECTORS).unwrap_or_default()
}
