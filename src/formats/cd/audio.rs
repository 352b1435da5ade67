//! Audio tracks as WAV files: on their own on an audio CD, and beside the files of any other.

use std::sync::Arc;

use super::frames::{Frames, Gaps};
use super::riff;
use super::sheet::one_line;
use crate::formats::listing::add_extras;
use crate::formats::{Content, Entry, Error, Filesystem, Image, Options, Summary};
use crate::units::toc::{FRAME_BYTES, PREGAP_SECTORS, Toc, Track, time_of};
use crate::units::{Attributes, Kind, Span, Timestamp};

const FORMAT: &str = "audio";
const UNTITLED: &str = "Audio CD";

struct AudioCd {
    summary: Summary,
    root: Entry,
    tracks: Vec<Entry>,
}

struct WithTracks {
    files: Box<dyn Filesystem>,
    tracks: Vec<Entry>,
}

pub fn open_audio_cd(toc: &Toc, options: &Options) -> Box<dyn Filesystem> {
    let summary = Summary {
        label: label(toc),
        format: FORMAT.to_owned(),
        serial: serial(toc),
        unix_names: false,
        size_bytes: toc.lead_out.0 * FRAME_BYTES,
    };
    let mut attributes = Attributes::blank(Kind::Directory, Timestamp::default());
    options.impose_access(&mut attributes);
    let root = Entry { name: Vec::new(), identity: None, attributes, content: Content::None };
    Box::new(AudioCd { summary, root, tracks: track_files(toc, options) })
}

/// Adds the audio tracks to the root of `files`, if `options` ask for that.
pub fn with_tracks(
    files: Box<dyn Filesystem>,
    toc: Option<Arc<Toc>>,
    options: &Options,
) -> Box<dyn Filesystem> {
    match toc.filter(|_| options.tracks) {
        Some(toc) => Box::new(WithTracks { files, tracks: track_files(&toc, options) }),
        None => files,
    }
}

pub(super) fn track_files(toc: &Toc, options: &Options) -> Vec<Entry> {
    let audio = toc.tracks.iter().enumerate().filter(|(_, track)| track.is_audio());
    let file = |((index, track), place): ((usize, &Track), u8)| {
        // As rippers have it, the pause before a track ends the one before it.
        let next = toc.tracks.get(index + 1);
        let next = next.filter(|next| next.is_audio() && next.session == track.session);
        let span = Span::new(track.start, next.map_or(track.frames.end, |next| next.start));
        // Pins go by name, so no name may stand for two tracks. ScummVM looks for both forms.
        let name = match options.renumber {
            true => format!("track_{place:02}.wav"),
            false => format!("track{:02}.wav", track.number),
        };
        let frames = Frames::new(toc, [span], Gaps::Silent)
            .after(|data_bytes| tagged_header(toc, track, data_bytes));
        Entry::of_frames(&name, frames, options)
    };
    audio.zip(1..).map(file).collect()
}

fn tagged_header(toc: &Toc, track: &Track, data_bytes: u64) -> Vec<u8> {
    let performer = if track.text.performer.is_empty() { &toc.text } else { &track.text };
    let texts = [&track.text.title, &performer.performer, &toc.text.title].map(|it| one_line(it));
    let mut tags: Vec<_> = [b"INAM", b"IART", b"IPRD"]
        .into_iter()
        .zip(texts.iter().map(String::as_str))
        .filter(|(_, text)| !text.is_empty())
        .collect();
    let number = track.number.to_string();
    if !tags.is_empty() {
        tags.push((b"ITRK", &number));
    }
    riff::wave(&tags, data_bytes)
}

fn label(toc: &Toc) -> String {
    let mut parts = vec![one_line(&toc.text.performer), one_line(&toc.text.title)];
    parts.retain(|part| !part.is_empty());
    if parts.is_empty() { UNTITLED.to_owned() } else { parts.join(" - ") }
}

/// As Windows and Wine compute it: the sum of the tracks' times, and on a disc of one or two its length.
fn serial(toc: &Toc) -> u32 {
    let time = |track: &Track| {
        let [minutes, seconds, frames] = time_of(track.start.0 + PREGAP_SECTORS);
        minutes << 16 | seconds << 8 | frames
    };
    let length = match &toc.tracks[..] {
        [first] | [first, _] => Span::new(first.start, toc.lead_out).sectors(),
        _ => 0,
    };
    (toc.tracks.iter().map(time).sum::<u64>() + length) as u32
}

impl Filesystem for AudioCd {
    fn summary(&self) -> &Summary {
        &self.summary
    }

    fn root(&self) -> Entry {
        self.root.clone()
    }

    fn list(&self, _image: &dyn Image, _root: &Entry) -> Result<Vec<Entry>, Error> {
        Ok(self.tracks.clone())
    }
}

impl Filesystem for WithTracks {
    fn summary(&self) -> &Summary {
        self.files.summary()
    }

    fn root(&self) -> Entry {
        self.files.root()
    }

    fn list(&self, image: &dyn Image, directory: &Entry) -> Result<Vec<Entry>, Error> {
        let mut entries = self.files.list(image, directory)?;
        if directory.identity == self.files.root().identity {
            add_extras(&mut entries, &self.tracks);
        }
        Ok(entries)
    }
}
