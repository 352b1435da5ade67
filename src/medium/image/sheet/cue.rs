//! The text of a cue sheet: which files hold a disc's tracks, where in them, and the gaps that
//! they leave out.
//!
//! They are parsed as bytes, because nothing says in which code page their file names are. No
//! common one uses a quote, a space or a line end inside a longer character.

use std::borrow::Cow;

use encoding_rs::{UTF_16BE, UTF_16LE};

use crate::medium::frame::SUBCHANNEL_FRAME_BYTES;
use crate::medium::image::stored::encoding::Encoding;
use crate::medium::image::stored::samples::ByteOrder;
use crate::units::toc::{FRAME_BYTES, Flags, frames_in};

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
    pub(super) text: ListedText,
    pub(super) cd_text_file: Option<Vec<u8>>,
    /// What has been said since the latest track of the gap before the next.
    pub(super) pending: ListedGap,
}

/// In the sheet's code page.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct ListedText {
    pub title: Vec<u8>,
    pub performer: Vec<u8>,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct ListedFile {
    pub name: Vec<u8>,
    /// That of its audio, if its type is `BINARY` or `MOTOROLA` and so it holds nothing but sectors.
    pub bare: Option<ByteOrder>,
    pub tracks: Vec<ListedTrack>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct ListedTrack {
    pub number: u8,
    /// As in `MODE1/2352`.
    pub mode: String,
    /// `None` for audio.
    pub encoding: Option<Encoding>,
    pub stored_bytes: u64,
    /// Frames into the file: of the first index, which may be a pregap's, and of `INDEX 01`.
    pub first_frame: Option<u64>,
    pub start_frame: Option<u64>,
    pub gap: ListedGap,
    pub flags: Flags,
    pub text: ListedText,
    /// Some rippers leave a track's pregap in one file and go on with its `INDEX 01` in the next.
    pub is_continuation: bool,
    line: usize,
}

/// What a sheet says of the sectors before a track that no file holds. All are in frames.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct ListedGap {
    /// Of the track before.
    pub postgap: u64,
    pub pregap: Option<u64>,
    /// The rest come from remarks, since the format itself knows no sessions.
    pub opens_session: bool,
    pub lead_out: Option<u64>,
    pub lead_in: Option<u64>,
    pub session_pregap: Option<u64>,
    /// The second area of a Dreamcast disc.
    pub opens_high_density_area: bool,
}

impl CueSheet {
    pub fn parse(stored: &[u8]) -> Result<Self, CueError> {
        let mut sheet = Self::default();
        for (line, command) in (1..).zip(lines(&without_unicode_framing(stored))) {
            sheet.take(command, line).map_err(|problem| CueError::Line { line, problem })?;
        }
        let tracks: Vec<&ListedTrack> = sheet.tracks().collect();
        for parts in tracks.chunk_by(|_, next| next.is_continuation) {
            if parts[0].encoding.is_some() && parts.iter().all(|part| part.start_frame.is_none()) {
                let problem = "the track has no INDEX 01".into();
                return Err(CueError::Line { line: parts[0].line, problem });
            }
        }
        if tracks.is_empty() {
            return Err(CueError::NoTracks);
        }
        Ok(sheet)
    }

    /// Whether `stored` is meant as a sheet, though perhaps a faulty one: it is nothing but text,
    /// and names a file and a track. An image or an archive that holds a sheet is not one.
    pub fn is_meant(stored: &[u8]) -> bool {
        let text = without_unicode_framing(stored);
        let end = text.iter().rposition(|byte| !is_space(byte)).map_or(0, |last| last + 1);
        let has = |wanted: &[u8], starts_well: fn(&u8) -> bool| {
            lines(&text).map(split_word).any(|(keyword, arguments)| {
                keyword.eq_ignore_ascii_case(wanted)
                    && split_word(arguments).0.first().is_some_and(starts_well)
            })
        };
        !text[..end].contains(&0) && has(b"FILE", |_| true) && has(b"TRACK", u8::is_ascii_digit)
    }

    pub(in crate::medium::image) fn has_data(&self) -> bool {
        self.files.iter().any(ListedFile::has_data)
    }

    pub(super) fn tracks(&self) -> impl DoubleEndedIterator<Item = &ListedTrack> {
        self.files.iter().flat_map(|file| &file.tracks)
    }

    fn take(&mut self, command: &[u8], line: usize) -> Result<(), String> {
        let (keyword, arguments) = split_word(command);
        let (first, rest) = split_word(arguments);
        let (first, second) =
            (String::from_utf8_lossy(first), String::from_utf8_lossy(split_word(rest).0));
        let is_full =
            || self.tracks().filter(|track| !track.is_continuation).count() == MOST_TRACKS;
        // A track that has not started may go on in the next file, even if it is the last.
        let has_last_started =
            || self.tracks().next_back().is_some_and(|last| last.start_frame.is_some());
        let too_many = || Err(format!("a disc has no more than {MOST_TRACKS} tracks"));
        match &keyword.to_ascii_uppercase()[..] {
            b"FILE" | b"TRACK" if self.files.len() > 2 * MOST_TRACKS => return too_many(),
            b"FILE" if is_full() && has_last_started() => return too_many(),
            b"TRACK" if is_full() => return too_many(),
            b"FILE" => {
                let kind = arguments.trim_ascii().to_ascii_uppercase();
                let bare = (kind.ends_with(b"BINARY").then_some(ByteOrder::Little))
                    .or(kind.ends_with(b"MOTOROLA").then_some(ByteOrder::Big));
                let name = file_name(arguments)?.to_vec();
                self.files.push(ListedFile { name, bare, tracks: Vec::new() });
            }
            b"TRACK" => {
                let number =
                    first.parse().map_err(|_| format!("{first:?} is not a track number"))?;
                let (encoding, stored_bytes) = track_mode(&second)?;
                let track = ListedTrack {
                    number,
                    mode: second.to_ascii_uppercase(),
                    encoding,
                    stored_bytes,
                    first_frame: None,
                    start_frame: None,
                    gap: std::mem::take(&mut self.pending),
                    flags: Flags::default(),
                    text: ListedText::default(),
                    is_continuation: false,
                    line,
                };
                self.files.last_mut().ok_or("TRACK comes before any FILE")?.tracks.push(track);
            }
            b"INDEX" => {
                let index: u8 =
                    first.parse().map_err(|_| format!("{first:?} is not an index number"))?;
                let frame = frames(&second)
                    .ok_or_else(|| format!("{second:?} is not a time such as 00:02:00"))?;
                self.take_index(index, frame)?;
            }
            b"PREGAP" => self.last_gap().pregap = frames(&first),
            b"POSTGAP" => self.pending.postgap = frames(&first).unwrap_or(0),
            b"TITLE" => self.last_text().title = string(arguments).to_vec(),
            b"PERFORMER" => self.last_text().performer = string(arguments).to_vec(),
            b"CDTEXTFILE" => self.cd_text_file = Some(string(arguments).to_vec()),
            b"FLAGS" => self.take_flags(arguments),
            b"REM" => self.take_remark(&first.to_ascii_uppercase(), frames(&second)),
            _ => {}
        }
        Ok(())
    }

    /// Where it was listed, and not where it goes on in another file.
    fn last_track(files: &mut [ListedFile]) -> Option<&mut ListedTrack> {
        files.iter_mut().flat_map(|file| &mut file.tracks).rfind(|track| !track.is_continuation)
    }

    /// That of the latest track, or before the first one, of the disc.
    fn last_text(&mut self) -> &mut ListedText {
        Self::last_track(&mut self.files).map_or(&mut self.text, |track| &mut track.text)
    }

    fn take_flags(&mut self, words: &[u8]) {
        let Some(track) = Self::last_track(&mut self.files) else { return };
        let has = |flag: &[u8]| words.split(is_space).any(|word| word.eq_ignore_ascii_case(flag));
        let is_audio = track.encoding.is_none();
        track.flags = Flags {
            has_pre_emphasis: is_audio && has(b"PRE"),
            may_be_copied: has(b"DCP"),
            has_four_channels: is_audio && has(b"4CH"),
        };
    }

    /// That of the latest track if its indexes are still to come, or else that of the next.
    fn last_gap(&mut self) -> &mut ListedGap {
        let last = self.files.last_mut().and_then(|file| file.tracks.last_mut());
        last.filter(|track| track.start_frame.is_none())
            .map_or(&mut self.pending, |track| &mut track.gap)
    }

    fn take_remark(&mut self, subject: &str, frames: Option<u64>) {
        let gap = self.last_gap();
        match subject {
            "SESSION" => gap.opens_session = true,
            "HIGH-DENSITY" => (gap.opens_session, gap.opens_high_density_area) = (true, true),
            "LEAD-OUT" => gap.lead_out = frames,
            "LEAD-IN" => gap.lead_in = frames,
            "PREGAP" => gap.session_pregap = frames,
            _ => {}
        }
    }

    fn take_index(&mut self, index: u8, frame: u64) -> Result<(), &'static str> {
        let unstarted = self.tracks().next_back().filter(|track| track.start_frame.is_none());
        let continuation = unstarted.map(|track| ListedTrack {
            first_frame: Some(0),
            gap: ListedGap::default(),
            is_continuation: true,
            ..track.clone()
        });
        let tracks = &mut self.files.last_mut().ok_or("INDEX comes before any FILE")?.tracks;
        if tracks.is_empty() {
            tracks.extend(continuation);
        }
        if tracks.iter().any(|track| track.start_frame.max(track.first_frame) > Some(frame)) {
            return Err("the index lies before an earlier one");
        }
        if let Some(track) = tracks.last_mut() {
            track.first_frame.get_or_insert(frame);
            if index == 1 {
                track.start_frame = Some(frame);
            }
        }
        Ok(())
    }
}

impl ListedFile {
    pub fn has_data(&self) -> bool {
        self.tracks.iter().any(|track| track.encoding.is_some())
    }
}

fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let line_end = if text.contains(&b'\n') { b'\n' } else { b'\r' };
    text.split(move |&byte| byte == line_end)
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

/// With or without quotes. A title may hold further ones, since nothing escapes them.
fn string(arguments: &[u8]) -> &[u8] {
    /// Ample for a path, and for any title in any code page.
    const MOST_BYTES: usize = 4096;
    let string = match arguments.trim_ascii() {
        [b'"', rest @ ..] => &rest[..rest.iter().rposition(|&it| it == b'"').unwrap_or(rest.len())],
        bare => bare,
    };
    &string[..string.len().min(MOST_BYTES)]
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
        "AUDIO" => return Ok((None, FRAME_BYTES)),
        "CDG" | "AUDIO/2448" => return Ok((None, SUBCHANNEL_FRAME_BYTES)),
        "MODE1/2448" | "MODE2/2448" | "CDI/2448" => {
            return Ok((Some(Encoding::Raw), SUBCHANNEL_FRAME_BYTES));
        }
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
        [minutes, seconds @ 0..60, frames @ 0..75] => {
            Some(frames_in([minutes, seconds, frames].map(u64::from)))
        }
        _ => None,
    }
}
