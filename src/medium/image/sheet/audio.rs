//! The audio tracks of a file that a cue sheet names, when it holds no data.

use std::sync::Arc;

use super::check::Opened;
use super::cue::ListedFile;
use crate::medium::image::error::ImageError;
use crate::medium::image::lookup::{self, Lookup};
use crate::medium::image::sound::{self, Bare, Sound};
use crate::medium::image::stored::samples::Samples;
use crate::medium::image::stored::track::Content;
use crate::units::toc::{FRAME_BYTES, sheet_time};

pub struct AudioFile {
    /// For each track, the frame of the file at which its stored frames start, and those frames.
    pub tracks: Vec<(u64, Content)>,
    /// Whether its size or a plain WAVE header gives its length.
    pub has_stated_length: bool,
    /// Why some tracks are not read.
    pub problem: Option<String>,
    pub warning: Option<String>,
}

/// Rips are often compressed after their sheet was written, so `x.flac` stands in for `x.wav`.
/// Also tells whether it did.
pub fn open(lookup: &mut Lookup, listed: &ListedFile) -> Result<(Opened, bool), ImageError> {
    let dot = listed.name.iter().rposition(|&byte| byte == b'.');
    match (Opened::new(lookup, &listed.name), dot) {
        (Err(missing @ ImageError::MissingFile { .. }), Some(dot)) if listed.bare.is_none() => {
            let name = [&listed.name[..dot], b".flac"].concat();
            Ok((Opened::new(lookup, &name).or(Err(missing))?, true))
        }
        (opened, _) => Ok((opened?, false)),
    }
}

impl AudioFile {
    pub fn absent(listed: &ListedFile, error: &ImageError) -> Self {
        let name = lookup::shown(&listed.name);
        let problem = match error {
            ImageError::MissingFile { .. } => {
                format!("'{name}' is missing; put it beside the cue sheet or correct the FILE line")
            }
            ImageError::AmbiguousFile { .. } => {
                format!("'{name}' fits several files; correct the FILE line")
            }
            ImageError::SharedFile { .. } => {
                format!("one file fits both '{name}' and another name; correct the FILE lines")
            }
            error => error.to_string(),
        };
        let tracks = split(listed, None, None);
        Self { tracks, has_stated_length: false, problem: Some(problem), warning: None }
    }

    pub fn new(listed: &ListedFile, Opened { name, file, .. }: &Opened) -> Self {
        let stride_bytes = listed.tracks.first().map_or(FRAME_BYTES, |first| first.stored_bytes);
        let bare = listed.bare.map(|byte_order| Bare { byte_order, stride_bytes });
        // If this fails, so will the read that needs it.
        let _ = file.read_head(sound::HEAD_BYTES);
        let Sound { samples, stated_length, is_bare } =
            Sound::open(Arc::clone(file) as _, name, bare);
        let samples = samples.map_err(|why| format!("'{name}' {why}")).and_then(|samples| {
            if is_bare && listed.tracks.iter().any(|track| track.stored_bytes != stride_bytes) {
                return Err(format!("'{name}' mixes AUDIO and CDG tracks; correct the sheet"));
            }
            holding_all_tracks(listed, name, samples)
        });
        let samples = match listed.tracks.is_empty() {
            true => Err(format!("'{name}' has no track of its own; correct the sheet")),
            false => samples,
        };
        let length = samples.as_ref().map(Samples::frames).ok().or(stated_length);
        let rest = samples.as_ref().map_or(0, |it| it.stretch.bytes.end % stride_bytes);
        Self {
            tracks: split(listed, samples.as_ref().ok(), length),
            has_stated_length: stated_length.is_some(),
            problem: samples.err(),
            warning: (is_bare && rest > 0)
                .then(|| format!("'{name}' ends {rest} bytes into a frame, so it may be cut off")),
        }
    }
}

fn holding_all_tracks(listed: &ListedFile, name: &str, all: Samples) -> Result<Samples, String> {
    let mut starts = listed.tracks.iter().filter_map(|it| Some((it.number, it.start_frame?)));
    match starts.find(|&(_, start)| start >= all.frames()) {
        None => Ok(all),
        Some((number, start)) => Err(format!(
            "track {number} is said to start at {}, but '{name}' ends at {}; copy it again, or \
             correct the INDEX line",
            sheet_time(start),
            sheet_time(all.frames())
        )),
    }
}

fn split(listed: &ListedFile, all: Option<&Samples>, length: Option<u64>) -> Vec<(u64, Content)> {
    let tracks = listed.tracks.iter().enumerate().map(|(index, track)| {
        let first = if index == 0 { Some(0) } else { track.first_frame };
        let end = listed.tracks.get(index + 1).map_or(length, |next| next.first_frame);
        let sectors = end.zip(first).and_then(|(end, first)| end.checked_sub(first));
        let first = first.unwrap_or(0);
        match all.zip(sectors) {
            Some((all, sectors)) => (first, Content::Audio(all.part(first..first + sectors))),
            None => (first, Content::Unread { sectors }),
        }
    });
    tracks.collect()
}
