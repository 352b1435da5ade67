//! From a cue sheet to stored tracks: which bytes of which file each has, and the gap before it.

mod audio;
mod check;
pub mod cue;
mod gaps;
mod text;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::error::ImageError;
use super::identify;
use super::layout::legacy_stamp::LegacyTrack;
use super::lookup::{self, Lookup};
use super::stored::data_file::DataFile;
use super::stored::encoding::Encoding;
use super::stored::samples::{ByteOrder, Samples};
use super::stored::source::Source;
use super::stored::stretch::Stretch;
use super::stored::track::{Content, StoredDisc, StoredTrack};
use crate::medium::frame::SUBCHANNEL_FRAME_BYTES;
use crate::units::toc::sheet_time;
use audio::AudioFile;
use check::{Opened, Verdict};
use cue::{CueSheet, ListedFile};
use text::CodePage;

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
    pub disc: StoredDisc,
    pub legacy_tracks: Vec<LegacyTrack>,
    pub data_end: DataEnd,
    /// Why nothing can be read, if that turns out to be so.
    pub unreadable: Option<ImageError>,
    /// The first reason why a file of audio is not read. The rest are mostly the same.
    pub audio_problem: Option<String>,
    /// Each file's name in the sheet, and where it was found.
    found: Vec<(Vec<u8>, PathBuf)>,
}

impl SheetFiles {
    pub fn open(path: &Path, sheet: &CueSheet) -> Result<Self, ImageError> {
        let mut lookup = Lookup::beside(path);
        let mut files = Self::default();
        // Data comes first: audio that shares a file with it by mistake must not keep it from mounting.
        let mut with_data = Vec::new();
        for listed in sheet.files.iter().filter(|listed| listed.has_data()) {
            let opened = Opened::new(&mut lookup, &listed.name)?;
            files.note_found(path, listed, &opened)?;
            with_data.push(opened);
        }
        let mut with_data = with_data.into_iter();
        for listed in &sheet.files {
            if let Some(opened) = listed.has_data().then(|| with_data.next()).flatten() {
                files.take_data(path, listed, &opened)?;
                files.legacy_tracks.extend(legacy_tracks(listed, &opened.file));
                continue;
            }
            let opened = audio::open(&mut lookup, listed).and_then(|(opened, stands_in)| {
                files.note_found(path, listed, &opened)?;
                Ok((opened, stands_in))
            });
            if let (Ok((opened, _)), false) = (&opened, sheet.has_data()) {
                refuse_data_as_audio(path, sheet, listed, opened)?;
            }
            files.take_audio(listed, opened);
        }
        let mut code_page = CodePage::default();
        files.found.iter().for_each(|(name, path)| code_page.learn(name, path));
        text::apply(sheet, &code_page, &mut lookup, &mut files.disc);
        files.disc.last_postgap_sectors = sheet.pending.postgap;
        Ok(files)
    }

    fn note_found(
        &mut self,
        sheet: &Path,
        listed: &ListedFile,
        opened: &Opened,
    ) -> Result<(), ImageError> {
        let is_shared = |(name, path): &(Vec<u8>, PathBuf)| {
            *path == opened.path && !lookup::is_same_name(name, &listed.name)
        };
        if self.found.iter().any(is_shared) {
            let name = lookup::shown(&listed.name);
            return Err(ImageError::SharedFile { path: sheet.to_owned(), name });
        }
        self.found.push((listed.name.clone(), opened.path.clone()));
        Ok(())
    }

    fn take_audio(&mut self, listed: &ListedFile, opened: Result<(Opened, bool), ImageError>) {
        let AudioFile { tracks, has_stated_length, problem, warning } = match &opened {
            Ok((opened, _)) => AudioFile::new(listed, opened),
            Err(error) => AudioFile::absent(listed, error),
        };
        let follows_cut = self.data_end == DataEnd::Short;
        let problem = problem.or(follows_cut.then(|| "they follow data that is cut off".into()));
        let places_later_data = has_stated_length && matches!(opened, Ok((_, false)));
        for (index, (first_frame, content)) in tracks.into_iter().enumerate() {
            self.push(listed, index, first_frame, content).places_later_data = places_later_data;
        }
        self.audio_problem = self.audio_problem.take().or(problem);
        self.disc.warnings.extend(warning);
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
        let mut has_subchannels = false;
        for (index, track) in listed.tracks.iter().enumerate() {
            let Some(first_frame) = track.first_frame else {
                self.push(listed, index, 0, Content::Unread { sectors: None });
                continue;
            };
            let first = if self.disc.tracks.is_empty() { 0 } else { first_frame };
            let start = track.start_frame.unwrap_or(first_frame);
            let next = listed.tracks[index + 1..].iter().find_map(|next| next.first_frame);
            let offset_of = |later: u64, stride| offset + later.saturating_sub(frame) * stride;
            let stretch = |encoding: Encoding, stride: u64, from: u64| {
                let end = next.map_or(u64::MAX, |next| offset_of(next, stride));
                Stretch::new(file.clone(), encoding, offset_of(from, stride)..end)
                    .with_stride(stride)
            };
            let verdict = opened.check(track, |encoding, stride| stretch(encoding, stride, start));
            let Verdict { encoding, stride_bytes, disagreement, is_readable } =
                verdict.map_err(ImageError::io(path))?;
            if let Some(how) = disagreement {
                if !is_readable && self.unreadable.is_none() {
                    let mismatch =
                        ImageError::Mismatch { path: sheet.to_owned(), how: how.clone() };
                    let container = encoding.and_then(|_| identify::refusal_of(path, file));
                    self.unreadable = container.or(Some(mismatch));
                }
                self.disc.warnings.push(how);
            }
            let (size_bytes, number) = (file.size_bytes(), track.number);
            // Sheets say `AUDIO` whether or not the file keeps subchannels.
            let stride = match encoding {
                None if has_subchannels => SUBCHANNEL_FRAME_BYTES,
                _ => stride_bytes,
            };
            has_subchannels = stride == SUBCHANNEL_FRAME_BYTES
                && (has_subchannels || encoding.is_some())
                && size_bytes.is_multiple_of(stride);
            if offset_of(start, stride) >= size_bytes && track.start_frame.is_some() {
                let how = format!(
                    "track {number} is said to start at {}, which is byte {}, but '{name}' has \
                     only {size_bytes} bytes",
                    sheet_time(start),
                    offset_of(start, stride)
                );
                match encoding {
                    Some(_) => {
                        return Err(ImageError::CutOff { path: path.clone(), track: number, how });
                    }
                    // Once is enough: the audio tracks after this one are missing too.
                    None if !is_past_end => self.disc.warnings.push(how),
                    None => {}
                }
                is_past_end = true;
            }
            let end = next.map_or(size_bytes, |next| offset_of(next, stride));
            let stored_bytes = end.saturating_sub(offset_of(first, stride));
            if encoding.is_some() && is_readable && !stored_bytes.is_multiple_of(stride) {
                self.disc.warnings.push(format!(
                    "'{name}' ends {} bytes into a sector of track {number}, which has {stride} \
                     bytes a sector",
                    stored_bytes % stride
                ));
            }
            let follows_data = index > 0 && listed.tracks[index - 1].encoding.is_some();
            let is_early = track.encoding.is_none()
                && follows_data
                && opened.has_data_at(offset_of(start, stride));
            if is_early {
                self.data_end = DataEnd::Early;
                self.disc.warnings.push(format!(
                    "track {number} is said to be audio from {} on, but '{name}' holds data there",
                    sheet_time(start)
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
                    Content::Data(stretch(encoding, stride, first))
                }
                None if is_readable && !is_early && !is_past_end && end <= size_bytes => {
                    Content::Audio(Samples {
                        stretch: stretch(Encoding::Raw, stride, first),
                        byte_order: listed.bare.unwrap_or(ByteOrder::Little),
                    })
                }
                None => {
                    Content::Unread { sectors: is_readable.then(|| stored_bytes.div_ceil(stride)) }
                }
            };
            self.push(listed, index, first, content);
            (offset, frame) = (end, next.unwrap_or(frame));
        }
        Ok(())
    }

    /// `first_frame` is where the track's stored sectors start in its file.
    fn push(
        &mut self,
        listed: &ListedFile,
        index: usize,
        first_frame: u64,
        content: Content,
    ) -> &mut StoredTrack {
        let track = &listed.tracks[index];
        let pregap_sectors = match track.start_frame {
            Some(start) => start.saturating_sub(first_frame),
            None => content.sectors().unwrap_or(0),
        };
        let before = self.disc.tracks.last().map(|last| last.session);
        let session = before.map_or(1, |before| before + u8::from(track.gap.opens_session));
        self.disc.tracks.push_mut(StoredTrack {
            session,
            gap: gaps::before(track, before, index > 0, pregap_sectors),
            pregap_sectors,
            is_mode2: !track.mode.starts_with("MODE1"),
            flags: track.flags,
            is_continuation: track.is_continuation,
            ..StoredTrack::new(track.number, content)
        })
    }
}

/// A sheet without data tracks may be wrong. Data would be its first track or its last, and looking
/// at the others would take a seek each.
fn refuse_data_as_audio(
    path: &Path,
    sheet: &CueSheet,
    listed: &ListedFile,
    opened: &Opened,
) -> Result<(), ImageError> {
    let ends = [sheet.tracks().next(), sheet.tracks().next_back()].map(|it| Some(it?.number));
    let mut tracks = listed.tracks.iter().filter(|track| ends.contains(&Some(track.number)));
    let Some(track) = tracks.find(|track| listed.bare.is_some() && opened.holds_data(track)) else {
        return Ok(());
    };
    let (number, name) = (track.number, &opened.name);
    let how = format!("it lists an audio CD, but track {number} of '{name}' holds data");
    Err(ImageError::Mismatch { path: path.to_owned(), how })
}

/// The data tracks of a file by the sheet's word alone.
fn legacy_tracks(listed: &ListedFile, file: &Arc<DataFile>) -> Vec<LegacyTrack> {
    let mut tracks = Vec::new();
    let (mut offset, mut frame) = (0, 0);
    for (index, track) in listed.tracks.iter().enumerate() {
        let offset_of = |later: u64| offset + later.saturating_sub(frame) * track.stored_bytes;
        let next_frame = listed.tracks.get(index + 1).and_then(|next| next.first_frame);
        let end_offset = next_frame.map(offset_of);
        if let Some((encoding, start)) = track.encoding.zip(track.start_frame.or(track.first_frame))
        {
            let bytes = offset_of(start)..end_offset.unwrap_or(u64::MAX);
            tracks.push(LegacyTrack {
                number: track.number,
                stretch: Stretch::new(file.clone(), encoding, bytes)
                    .with_stride(track.stored_bytes),
            });
        }
        (offset, frame) = end_offset.zip(next_frame).unwrap_or((offset, frame));
    }
    tracks
}
