//! Cue sheets: which files hold a disc's tracks, and where in them.
//!
//! They are parsed as bytes, because nothing says in which code page their file names are. No
//! common one uses a quote, a space or a line end inside a longer character.

use std::borrow::Cow;

use encoding_rs::{UTF_16BE, UTF_16LE};

use super::encoding::{Encoding, RAW_SECTOR_BYTES};

pub const FRAMES_PER_SECOND: u64 = 75;
const MOST_TRACKS: usize = 99;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum CueError {
    #[error("line {line}: {problem}; correct it, or mount the .bin file itself")]
    Line { line: usize, problem: String },
    #[error("it lists no tracks; mount the .bin file itself")]
    NoTracks,
    #[error("it is too large to be one; if it is an image, give it another extension")]
    TooLarge,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct CueSheet {
    pub(super) files: Vec<ListedFile>,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct ListedFile {
    pub name: Vec<u8>,
    tracks: Vec<ListedTrack>,
}

#[derive(Debug, PartialEq, Eq)]
struct ListedTrack {
    number: u8,
    /// `None` for audio.
    encoding: Option<Encoding>,
    stored_bytes: u64,
    /// Frames into the file: of the first index, which may be a pregap's, and of `INDEX 01`.
    first_frame: Option<u64>,
    start_frame: Option<u64>,
    line: usize,
}

/// Where a data track lies in its file.
pub(super) struct TrackPlace {
    pub number: u8,
    pub encoding: Encoding,
    pub offset: u64,
    /// `None` if it runs to the end of the file.
    pub end_offset: Option<u64>,
}

impl CueSheet {
    pub fn parse(stored: &[u8]) -> Result<Self, CueError> {
        let text = without_unicode_framing(stored);
        let line_end = if text.contains(&b'\n') { b'\n' } else { b'\r' };
        let mut sheet = Self::default();
        for (line, command) in (1..).zip(text.split(|&byte| byte == line_end)) {
            sheet.take(command, line).map_err(|problem| CueError::Line { line, problem })?;
        }
        if let Some(track) =
            sheet.tracks().find(|track| track.encoding.is_some() && track.start_frame.is_none())
        {
            return Err(CueError::Line {
                line: track.line,
                problem: "the track has no INDEX 01".into(),
            });
        }
        if sheet.tracks().next().is_none() {
            return Err(CueError::NoTracks);
        }
        Ok(sheet)
    }

    fn tracks(&self) -> impl Iterator<Item = &ListedTrack> {
        self.files.iter().flat_map(|file| &file.tracks)
    }

    /// Titles, flags, remarks and gaps that the file does not hold have no bearing on the data.
    fn take(&mut self, command: &[u8], line: usize) -> Result<(), String> {
        let (keyword, arguments) = split_word(command);
        let (first, rest) = split_word(arguments);
        let (first, second) =
            (String::from_utf8_lossy(first), String::from_utf8_lossy(split_word(rest).0));
        match &keyword.to_ascii_uppercase()[..] {
            b"FILE" | b"TRACK"
                if self.files.len() > 2 * MOST_TRACKS || self.tracks().count() == MOST_TRACKS =>
            {
                return Err(format!("a disc has no more than {MOST_TRACKS} tracks"));
            }
            b"FILE" => self
                .files
                .push(ListedFile { name: file_name(arguments)?.to_vec(), tracks: Vec::new() }),
            b"TRACK" => {
                let number =
                    first.parse().map_err(|_| format!("{first:?} is not a track number"))?;
                let (encoding, stored_bytes) = track_mode(&second)?;
                let track = ListedTrack {
                    number,
                    encoding,
                    stored_bytes,
                    first_frame: None,
                    start_frame: None,
                    line,
                };
                self.files.last_mut().ok_or("TRACK comes before any FILE")?.tracks.push(track);
            }
            b"INDEX" => {
                let index: u8 =
                    first.parse().map_err(|_| format!("{first:?} is not an index number"))?;
                let frame = frames(&second)
                    .ok_or_else(|| format!("{second:?} is not a time such as 00:02:00"))?;
                self.files
                    .last_mut()
                    .ok_or("INDEX comes before any FILE")?
                    .take_index(index, frame)?;
            }
            _ => {}
        }
        Ok(())
    }
}

impl ListedFile {
    pub fn has_data(&self) -> bool {
        self.tracks.iter().any(|track| track.encoding.is_some())
    }

    pub fn data_tracks(&self) -> Vec<TrackPlace> {
        let mut places = Vec::new();
        let (mut offset, mut frame) = (0, 0);
        for (index, track) in self.tracks.iter().enumerate() {
            let offset_of = |later: u64| offset + later.saturating_sub(frame) * track.stored_bytes;
            let next_frame = self.tracks.get(index + 1).and_then(|next| next.first_frame);
            let end_offset = next_frame.map(offset_of);
            if let (Some(encoding), Some(start)) = (track.encoding, track.start_frame) {
                places.push(TrackPlace {
                    number: track.number,
                    encoding,
                    offset: offset_of(start),
                    end_offset,
                });
            }
            (offset, frame) = end_offset.zip(next_frame).unwrap_or((offset, frame));
        }
        places
    }

    fn take_index(&mut self, index: u8, frame: u64) -> Result<(), &'static str> {
        if self.tracks.iter().any(|track| track.start_frame.max(track.first_frame) > Some(frame)) {
            return Err("the index lies before an earlier one");
        }
        // Some rippers leave a track's pregap in one file and go on with its INDEX 01 in the next.
        if let Some(track) = self.tracks.last_mut() {
            track.first_frame.get_or_insert(frame);
            if index == 1 {
                track.start_frame = Some(frame);
            }
        }
        Ok(())
    }
}

/// Drops a byte-order mark, and turns UTF-16, with or without one, into UTF-8.
fn without_unicode_framing(stored: &[u8]) -> Cow<'_, [u8]> {
    let encoding = match stored {
        [0xef, 0xbb, 0xbf, text @ ..] => return text.into(),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => UTF_16LE,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => UTF_16BE,
        _ => return stored.into(),
    };
    encoding.decode(stored).0.into_owned().into_bytes().into()
}

/// Control characters count as space: old editors end a file with Ctrl-Z or NUL.
fn is_space(byte: &u8) -> bool {
    *byte <= b' '
}

fn split_word(text: &[u8]) -> (&[u8], &[u8]) {
    let text = &text[text.iter().take_while(|byte| is_space(byte)).count()..];
    text.split_at(text.iter().position(is_space).unwrap_or(text.len()))
}

/// The name is in quotes, or else is all that comes before the file's type.
fn file_name(arguments: &[u8]) -> Result<&[u8], &'static str> {
    let name = match arguments.trim_ascii() {
        [b'"', rest @ ..] => {
            &rest[..rest
                .iter()
                .rposition(|&byte| byte == b'"')
                .ok_or("the file name lacks its closing quote")?]
        }
        bare => bare[..bare.iter().rposition(is_space).unwrap_or(bare.len())].trim_ascii(),
    };
    if name.is_empty() { Err("FILE names no file") } else { Ok(name) }
}

fn track_mode(mode: &str) -> Result<(Option<Encoding>, u64), String> {
    let encoding = match mode.to_ascii_uppercase().as_str() {
        "AUDIO" => return Ok((None, RAW_SECTOR_BYTES)),
        "CDG" => return Ok((None, 2448)),
        "MODE1/2048" | "MODE2/2048" => Encoding::Plain,
        "MODE1/2352" | "MODE2/2352" | "CDI/2352" => Encoding::Raw,
        "MODE2/2336" | "CDI/2336" => Encoding::Mode2,
        _ => {
            return Err(format!(
                "the track mode {mode:?} is not one that is read, such as MODE1/2352"
            ));
        }
    };
    Ok((Some(encoding), encoding.stored_bytes()))
}

/// From minutes, seconds and frames.
fn frames(time: &str) -> Option<u64> {
    let parts: Option<Vec<u16>> = time.split(':').map(|part| part.parse().ok()).collect();
    match parts?[..] {
        [minutes, seconds @ 0..60, frames @ 0..75] => Some(
            (u64::from(minutes) * 60 + u64::from(seconds)) * FRAMES_PER_SECOND + u64::from(frames),
        ),
        _ => None,
    }
}
