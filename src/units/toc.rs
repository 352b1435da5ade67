//! A CD's table of contents, as a drive or an image gives it.
//!
//! A *frame* is all 2,352 bytes of a CD's sector: 588 stereo samples of 16 bits, little-endian, or
//! data with its header and error codes. Frames have the same addresses as sectors.

use serde::{Deserialize, Serialize};

use super::{Sector, Span};

pub const FRAME_BYTES: u64 = 2352;
/// Both channels of one instant.
pub const SAMPLE_BYTES: u64 = 4;
pub const FRAMES_PER_SECOND: u64 = 75;
/// A time on the disc counts from a pause of two seconds before sector 0.
pub const PREGAP_SECTORS: u64 = 2 * FRAMES_PER_SECOND;
pub const FIRST_LEAD_OUT_SECTORS: u64 = 6750;
pub const LATER_LEAD_OUT_SECTORS: u64 = 2250;
pub const LEAD_IN_SECTORS: u64 = 4500;
/// From a session's end to the first track of the next: after the first session, and after any other.
pub const FIRST_SESSION_GAP: u64 = FIRST_LEAD_OUT_SECTORS + LEAD_IN_SECTORS + PREGAP_SECTORS;
pub const LATER_SESSION_GAP: u64 = LATER_LEAD_OUT_SECTORS + LEAD_IN_SECTORS + PREGAP_SECTORS;

/// From minutes, seconds and frames.
pub fn frames_in([minutes, seconds, frames]: [u64; 3]) -> u64 {
    (minutes * 60 + seconds) * FRAMES_PER_SECOND + frames
}

/// In minutes, seconds and frames.
pub fn time_of(frames: u64) -> [u64; 3] {
    let seconds = frames / FRAMES_PER_SECOND;
    [seconds / 60, seconds % 60, frames % FRAMES_PER_SECOND]
}

/// As a cue sheet writes it.
pub fn sheet_time(frames: u64) -> String {
    time_of(frames).map(|part| format!("{part:02}")).join(":")
}

/// The cache keeps it for the shelf, so its layout is part of the cache file's format.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Toc {
    pub tracks: Vec<Track>,
    /// Of the last session.
    pub lead_out: Sector,
    pub text: Text,
    /// What vouches for an image's audio from outside: its files' sizes and times, and how they are
    /// decoded. Empty for a drive.
    pub audio_stamp: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Track {
    pub number: u8,
    /// Counted from 1.
    pub session: u8,
    pub kind: TrackKind,
    pub flags: Flags,
    /// Where a player starts it: INDEX 01.
    pub start: Sector,
    /// What can be read of it. That begins before `start` if an image stores its pregap.
    pub frames: Span,
    pub text: Text,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum TrackKind {
    Audio,
    Mode1,
    Mode2,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Flags {
    pub has_pre_emphasis: bool,
    pub may_be_copied: bool,
    pub has_four_channels: bool,
}

/// From CD-TEXT or a cue sheet, and empty if there is none. It may hold any character.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Text {
    pub title: String,
    pub performer: String,
}

impl Toc {
    /// Whether it has from 1 to 99 tracks, in order, apart, and each with its start among its frames.
    /// Nothing else is handed out or believed.
    pub fn is_sound(&self) -> bool {
        /// Twice what the largest CD holds, which leaves room for a Dreamcast's.
        const LAST_LEAD_OUT: Sector = Sector(1 << 20);
        let is_whole =
            |track: &Track| (1..=99).contains(&track.number) && track.frames.contains(track.start);
        let follows = |before: &Track, track: &Track| {
            before.number < track.number
                && before.session <= track.session
                && before.frames.end <= track.frames.start
        };
        self.tracks.last().is_some_and(|last| last.frames.end <= self.lead_out)
            && self.lead_out <= LAST_LEAD_OUT
            && self.tracks.iter().all(is_whole)
            && self.tracks.is_sorted_by(follows)
    }

    pub fn has_audio(&self) -> bool {
        self.tracks.iter().any(Track::is_audio)
    }

    pub fn has_data(&self) -> bool {
        !self.tracks.iter().all(Track::is_audio)
    }

    /// Whether it is one track of Mode 1, whose 2,048-byte sectors are all that there is to it.
    pub fn is_plain(&self) -> bool {
        matches!(&self.tracks[..], [only] if only.kind == TrackKind::Mode1)
    }

    /// The frames of the audio tracks, joined where they touch.
    pub fn audio_runs(&self) -> Vec<Span> {
        let audio = self.tracks.iter().filter(|track| track.is_audio());
        Span::ALL.without(Span::ALL.without(audio.map(|track| track.frames)))
    }

    /// `span` in parts, each within one track or between two.
    pub fn split(&self, span: Span) -> Vec<(Span, Option<&Track>)> {
        let tracks = self.tracks.iter().filter(|track| track.frames.overlaps(span));
        let mut parts: Vec<_> = tracks.map(|it| (it.frames.intersection(span), Some(it))).collect();
        let gaps = span.without(parts.iter().map(|(part, _)| *part));
        parts.extend(gaps.into_iter().map(|gap| (gap, None)));
        parts.sort_by_key(|(part, _)| *part);
        parts
    }

    /// An audio CD whose tracks start at `edges`, the last of which is its lead-out.
    #[cfg(test)]
    pub fn of_audio(edges: &[u64]) -> Self {
        let track = |(pair, number): (&[u64], u8)| Track {
            number,
            session: 1,
            kind: TrackKind::Audio,
            flags: Flags::default(),
            start: Sector(pair[0]),
            frames: Span::new(Sector(pair[0]), Sector(pair[1])),
            text: Text::default(),
        };
        let tracks = edges.windows(2).zip(1..).map(track).collect();
        Self { tracks, lead_out: Sector(edges[edges.len() - 1]), ..Self::default() }
    }

    pub fn track_with(&self, frame: Sector) -> Option<&Track> {
        self.tracks.iter().find(|track| track.frames.contains(frame))
    }
}

impl Track {
    pub fn is_audio(&self) -> bool {
        self.kind == TrackKind::Audio
    }
}

impl Flags {
    /// From the control field of a track's entry in the lead-in.
    pub fn of_control(control: u8) -> Self {
        let is_audio = control & 4 == 0;
        Self {
            has_pre_emphasis: is_audio && control & 1 != 0,
            may_be_copied: control & 2 != 0,
            has_four_channels: is_audio && control & 8 != 0,
        }
    }
}
