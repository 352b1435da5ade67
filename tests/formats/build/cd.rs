//! A CD as the containers' writers take it, and its cue sheet.

use super::raw::{RAW, time};

#[derive(Clone, Default)]
pub struct Cd {
    /// Numbered from 1.
    pub tracks: Vec<Track>,
    /// That of the disc, and then those of its tracks.
    pub titles: Vec<&'static str>,
}

#[derive(Clone)]
pub struct Track {
    pub session: u8,
    /// 0 for audio.
    pub mode: u8,
    pub control: u8,
    /// The address of INDEX 01.
    pub start: usize,
    /// How many of its frames come before that.
    pub pregap: usize,
    pub frames: Vec<u8>,
}

impl Track {
    pub fn first(&self) -> usize {
        self.start - self.pregap
    }

    pub fn end(&self) -> usize {
        self.first() + self.frames.len() / RAW
    }

    /// With `stored_bytes` for each sector: only its data, all of it, or its subchannels too.
    pub fn stored(&self, stored_bytes: usize) -> Vec<u8> {
        let sector = |frame: &[u8]| match (stored_bytes, self.mode) {
            (2048, 1) | (2336, _) => frame[16..][..stored_bytes].to_vec(),
            (2048, _) => frame[24..][..2048].to_vec(),
            _ => [frame, &[0x3c; 96][..stored_bytes - RAW]].concat(),
        };
        Vec::from_iter(self.frames.chunks(RAW).map(sector)).concat()
    }

    /// Audio cannot be cut down as data can.
    pub fn stored_bytes(&self, of_data: usize) -> usize {
        if self.mode == 0 { of_data.max(RAW) } else { of_data }
    }
}

impl Cd {
    /// Each with the number of its first track.
    pub fn sessions(&self) -> Vec<(u8, &[Track])> {
        let mut next = 1;
        let sessions = self.tracks.chunk_by(|one, other| one.session == other.session);
        let numbered = sessions.map(|tracks| {
            next += tracks.len() as u8;
            (next - tracks.len() as u8, tracks)
        });
        numbered.collect()
    }

    pub fn bin(&self) -> Vec<u8> {
        Vec::from_iter(self.tracks.iter().map(|track| &track.frames[..])).concat()
    }

    /// The same disc in an image that lacks the pregaps.
    pub fn without_pregaps(&self) -> Self {
        let cut = |track: &Track| {
            let frames = track.frames[track.pregap * RAW..].to_vec();
            Track { pregap: 0, frames, ..track.clone() }
        };
        Self { tracks: self.tracks.iter().map(cut).collect(), ..self.clone() }
    }

    /// For [`Self::bin`] under the name `file`. It marks no sessions.
    pub fn cue(&self, file: &str) -> String {
        let (mut text, mut position) = (format!("FILE \"{file}\" BINARY\n"), 0);
        for (index, track) in self.tracks.iter().enumerate() {
            let mode = ["AUDIO", "MODE1/2352", "MODE2/2352"][usize::from(track.mode)];
            text += &format!("TRACK {:02} {mode}\n", index + 1);
            let before = self.tracks[..index].last().filter(|it| it.session == track.session);
            if let Some(gap @ 1..) = before.map(|before| track.first() - before.end()) {
                text += &format!("PREGAP {}\n", time(gap));
            }
            if track.pregap > 0 {
                text += &format!("INDEX 00 {}\n", time(position));
            }
            text += &format!("INDEX 01 {}\n", time(position + track.pregap));
            position += track.frames.len() / RAW;
        }
        text
    }

    /// CD-TEXT's packs without their CRCs. Each title fills one, so it is under 12 bytes long.
    pub fn text_packs(&self) -> Vec<[u8; 16]> {
        let text = self.titles.iter().flat_map(|title| format!("{title:<11}\0").into_bytes());
        let pack =
            |(index, text): (u8, &[u8])| [&[0x80, index, index, 0], text].concat().try_into();
        (0..).zip(Vec::from_iter(text).chunks(12)).map(|it| pack(it).unwrap()).collect()
    }
}

/// Minutes, seconds and frames.
pub fn time_of(address: i64) -> [u8; 3] {
    let frames = address + 150;
    [frames / 4500, frames / 75 % 60, frames % 75].map(|part| part as u8)
}
