//! From a cue sheet to stored tracks: which bytes of which file each has, and the gap before it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::cue::{self, CueSheet, ListedFile, ListedTrack};
use super::data_file::DataFile;
use super::encoding::Encoding;
use super::error::ImageError;
use super::lookup::{self, Lookup};
use super::sequential::Listed;
use super::sessions::{FIRST_LEAD_OUT_SECTORS, LATER_LEAD_OUT_SECTORS, LEAD_IN_SECTORS};
use super::sheet_check::{self, Opened, Verdict};
use super::source::Source;
use super::stretch::Stretch;
use super::track::{Content, Gap, StoredTrack};
use super::{container, wave};
use crate::medium::toc::{FRAME_BYTES, PREGAP_SECTORS};
use crate::units::Sector;

const HIGH_DENSITY_AREA: Sector = Sector(45_000);

/// What its file shows of the end of the last data track.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum DataEnd {
    /// The file ends there too.
    #[default]
    Unknown,
    /// The file goes on with the next track.
    Whole,
    /// The file ends too early.
    Short,
    /// The sheet ends the track while the file goes on with data.
    Early,
}

#[derive(Default)]
pub struct SheetFiles {
    pub tracks: Vec<StoredTrack>,
    pub listed: Vec<Listed>,
    pub warnings: Vec<String>,
    pub data_end: DataEnd,
    /// Why nothing can be read, if that turns out to be so.
    pub unreadable: Option<ImageError>,
}

impl SheetFiles {
    pub fn open(path: &Path, sheet: &CueSheet) -> Result<Self, ImageError> {
        let mut lookup = Lookup::beside(path);
        let Some(last_with_data) = sheet.files.iter().rposition(ListedFile::has_data) else {
            return Err(sheet_check::only_audio(path, sheet, &mut lookup));
        };
        let mut files = Self::default();
        let mut found: Vec<(&[u8], PathBuf)> = Vec::new();
        for (index, listed) in sheet.files.iter().enumerate() {
            if !listed.has_data() {
                // Audio matters only for where the data after it lies.
                let opened = (index < last_with_data).then(|| Opened::new(&mut lookup, listed));
                files.take_audio(listed, opened.and_then(Result::ok));
                continue;
            }
            let opened = Opened::new(&mut lookup, listed)?;
            if found.iter().any(|(name, path)| {
                *path == opened.path && !lookup::is_same_name(name, &listed.name)
            }) {
                let name = lookup::shown(&listed.name);
                return Err(ImageError::SharedFile { path: path.to_owned(), name });
            }
            found.push((&listed.name, opened.path.clone()));
            files.take_data(path, listed, &opened)?;
            files.listed.extend(as_listed(listed, &opened.file));
        }
        Ok(files)
    }

    fn take_audio(&mut self, listed: &ListedFile, opened: Option<Opened>) {
        let stored_bytes = listed.tracks.first().map_or(FRAME_BYTES, |first| first.stored_bytes);
        let sectors = opened.and_then(|Opened { file, .. }| match wave::sectors(&file) {
            None if listed.is_binary => Some(file.size_bytes().div_ceil(stored_bytes)),
            sectors => sectors,
        });
        for (index, track) in listed.tracks.iter().enumerate() {
            let first = if index == 0 { Some(0) } else { track.first_frame };
            let end = listed.tracks.get(index + 1).map_or(sectors, |next| next.first_frame);
            let sectors = end.zip(first).and_then(|(end, first)| end.checked_sub(first));
            self.push(listed, index, first.unwrap_or(0), Content::Unread { sectors });
        }
    }

    fn take_data(
        &mut self,
        sheet: &Path,
        listed: &ListedFile,
        opened: &Opened,
    ) -> Result<(), ImageError> {
        let Opened { path, name, file } = opened;
        // Where the track before ends, in bytes and in frames.
        let (mut offset, mut frame) = (0, 0);
        let mut is_past_end = false;
        for (index, track) in listed.tracks.iter().enumerate() {
            let Some(first_frame) = track.first_frame else {
                self.push(listed, index, 0, Content::Unread { sectors: None });
                continue;
            };
            let first = if self.tracks.is_empty() { 0 } else { first_frame };
            let start = track.start_frame.unwrap_or(first_frame);
            let next = listed.tracks[index + 1..].iter().find_map(|next| next.first_frame);
            let offset_of = |later: u64, stride| offset + later.saturating_sub(frame) * stride;
            let stretch = |encoding: Encoding, from: u64| {
                let stride = encoding.stored_bytes();
                let end = next.map_or(u64::MAX, |next| offset_of(next, stride));
                Stretch::new(file.clone(), encoding, offset_of(from, stride)..end)
            };
            let verdict = opened.check(track, |encoding| stretch(encoding, start));
            let Verdict { encoding, disagreement, is_readable } =
                verdict.map_err(ImageError::io(path))?;
            if let Some(how) = disagreement {
                if !is_readable && self.unreadable.is_none() {
                    let mismatch =
                        ImageError::Mismatch { path: sheet.to_owned(), how: how.clone() };
                    let may_be_container = encoding.is_some() || opened.has_subchannels_at(0);
                    let container =
                        may_be_container.then(|| container::refusal_of(path, file)).flatten();
                    self.unreadable = container.or(Some(mismatch));
                }
                self.warnings.push(how);
            }
            let stride = encoding.map_or(track.stored_bytes, Encoding::stored_bytes);

            let (size_bytes, number) = (file.size_bytes(), track.number);
            if offset_of(start, stride) >= size_bytes && track.start_frame.is_some() {
                let how = format!(
                    "track {number} is said to start at {}, which is byte {}, but '{name}' has \
                     only {size_bytes} bytes",
                    cue::time(start),
                    offset_of(start, stride)
                );
                match encoding {
                    Some(_) => {
                        return Err(ImageError::CutOff { path: path.clone(), track: number, how });
                    }
                    // Once is enough: the audio tracks after this one are missing too.
                    None if !is_past_end => self.warnings.push(how),
                    None => {}
                }
                is_past_end = true;
            }
            let end = next.map_or(size_bytes, |next| offset_of(next, stride));
            let stored_bytes = end.saturating_sub(offset_of(first, stride));
            if encoding.is_some() && is_readable && !stored_bytes.is_multiple_of(stride) {
                self.warnings.push(format!(
                    "'{name}' ends {} bytes into a sector of track {number}, which has {stride} \
                     bytes a sector",
                    stored_bytes % stride
                ));
            }
            let content = match encoding {
                Some(encoding) => {
                    self.data_end = match next {
                        _ if end > size_bytes || !stored_bytes.is_multiple_of(stride) => {
                            DataEnd::Short
                        }
                        Some(_) => DataEnd::Whole,
                        None => DataEnd::Unknown,
                    };
                    Content::Data(stretch(encoding, first))
                }
                None => {
                    Content::Unread { sectors: is_readable.then(|| stored_bytes.div_ceil(stride)) }
                }
            };
            let follows_data = index > 0 && listed.tracks[index - 1].encoding.is_some();
            if track.encoding.is_none()
                && follows_data
                && opened.has_data_at(offset_of(start, stride))
            {
                self.data_end = DataEnd::Early;
                self.warnings.push(format!(
                    "track {number} is said to be audio from {} on, but '{name}' holds data there",
                    cue::time(start)
                ));
            }
            self.push(listed, index, first, content);
            (offset, frame) = (end, next.unwrap_or(frame));
        }
        Ok(())
    }

    /// `first_frame` is where the track's stored sectors start in its file.
    fn push(&mut self, listed: &ListedFile, index: usize, first_frame: u64, content: Content) {
        let track = &listed.tracks[index];
        let pregap_sectors = match track.start_frame {
            Some(start) => start.saturating_sub(first_frame),
            None => content.sectors().unwrap_or(0),
        };
        let before = self.tracks.last().map(|last| last.session);
        let session = before.map_or(1, |before| before + u8::from(track.gap.opens_session));
        let gap = match before {
            _ if track.gap.opens_high_density_area => Gap::UpTo(HIGH_DENSITY_AREA),
            Some(before) if before != session => {
                Gap::Sectors(session_gap(track, before, index > 0, pregap_sectors))
            }
            _ => Gap::Sectors(track.gap.postgap + track.gap.pregap.unwrap_or(0)),
        };
        let (number, is_continuation) = (track.number, track.is_continuation);
        self.tracks.push(StoredTrack {
            session,
            gap,
            pregap_sectors,
            is_continuation,
            ..StoredTrack::new(number, content)
        });
    }
}

/// The sectors that no file holds between the end of session `before` and `track`.
fn session_gap(track: &ListedTrack, before: u8, shares_file: bool, stored_pregap: u64) -> u64 {
    let gap = track.gap;
    let usual = if before == 1 { FIRST_LEAD_OUT_SECTORS } else { LATER_LEAD_OUT_SECTORS };
    let pregap = gap.pregap.unwrap_or_else(|| {
        gap.session_pregap.unwrap_or(PREGAP_SECTORS).saturating_sub(stored_pregap)
    });
    let after_lead_out = gap.postgap + gap.lead_in.unwrap_or(LEAD_IN_SECTORS) + pregap;
    match gap.lead_out {
        // Within one file, some programs give the lead-out's place and not its length. What
        // follows that place is as much of the gap as they have stored.
        Some(place) if shares_file && place != usual && gap.lead_in.is_none() => {
            let stored = track.first_frame.unwrap_or(0).saturating_sub(place);
            (usual + after_lead_out).saturating_sub(stored)
        }
        length => length.unwrap_or(usual) + after_lead_out,
    }
}

/// The data tracks of a file by the sheet's word alone.
fn as_listed(listed: &ListedFile, file: &Arc<DataFile>) -> Vec<Listed> {
    let mut tracks = Vec::new();
    let (mut offset, mut frame) = (0, 0);
    for (index, track) in listed.tracks.iter().enumerate() {
        let offset_of = |later: u64| offset + later.saturating_sub(frame) * track.stored_bytes;
        let next_frame = listed.tracks.get(index + 1).and_then(|next| next.first_frame);
        let end_offset = next_frame.map(offset_of);
        if let Some((encoding, start)) = track.encoding.zip(track.start_frame.or(track.first_frame))
        {
            let bytes = offset_of(start)..end_offset.unwrap_or(u64::MAX);
            tracks.push(Listed {
                number: track.number,
                stretch: Stretch::new(file.clone(), encoding, bytes),
            });
        }
        (offset, frame) = end_offset.zip(next_frame).unwrap_or((offset, frame));
    }
    tracks
}
