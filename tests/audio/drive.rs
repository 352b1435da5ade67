//! A simulated drive with an audio CD, for the code that reads audio. It keeps a clock of its own,
//! so nothing waits.

use std::collections::BTreeMap;
use std::io;

use opticache::medium::audio::{AudioDrive, Reading};
use opticache::units::toc::{Flags, Text, Toc, Track, TrackKind};
use opticache::units::{Sector, Span};

pub const FRAME_SAMPLES: i64 = 588;
/// 24 times the speed of playing.
pub const FRAME_S: f64 = 1.0 / (24.0 * 75.0);
/// Any seek, however short, with the wait for the disc to come round.
const SEEK_S: f64 = 0.12;
/// 2 MiB. It is scaled down for albums that are shorter than any real one.
const BUFFER_FRAMES: u64 = 890;

#[derive(Clone, Copy, Debug)]
pub enum Sound {
    Noise,
    Silence,
    /// It repeats exactly after this many samples.
    Tone(i64),
}

#[derive(Clone, Copy, Debug)]
pub enum Damage {
    /// Other wrong bytes each time.
    Noisy,
    /// The same wrong bytes each time.
    Interpolated,
    /// Noisy for this many more readings, and right from then on.
    Passing(u32),
    Unreadable,
    /// Reading it takes the disc out.
    Fatal,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Habits {
    pub has_c2: bool,
    pub jitter_samples: i64,
    /// Of a hundred seeks, how many land true whatever the jitter.
    pub true_seeks_percent: u64,
    /// Of a hundred reads that need no seek, how many lose their place as if there was one.
    pub slips_percent: u64,
    pub admits_jitter: bool,
    pub seed: u64,
}

/// Tracks that touch, each with its sound and its length in frames.
#[derive(Clone, Debug)]
pub struct Album(pub Vec<(Sound, u64)>);

pub struct Drive {
    pub album: Album,
    pub habits: Habits,
    pub damage: BTreeMap<u64, Damage>,
    pub frames_read: u64,
    pub seeks: u64,
    draws: u64,
    drift_samples: i64,
    /// The last frames that were read without a seek, with their flags.
    buffer: BTreeMap<u64, (Vec<u8>, bool)>,
}

/// The finaliser of SplitMix64.
pub fn scrambled(number: u64) -> u64 {
    let number = number.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let number = (number ^ number >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let number = (number ^ number >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    number ^ number >> 31
}

impl Album {
    pub fn frames(&self) -> Span {
        Span::at(Sector(0), self.0.iter().map(|track| track.1).sum())
    }

    pub fn toc(&self) -> Toc {
        let mut end = Sector(0);
        let track = |(number, &(_, frames)): (u8, &(Sound, u64))| {
            let frames = Span::at(end, frames);
            end = frames.end;
            let (kind, flags, text) = (TrackKind::Audio, Flags::default(), Text::default());
            Track { number, session: 1, kind, flags, start: frames.start, frames, text }
        };
        let tracks = (1..).zip(&self.0).map(track).collect();
        Toc { tracks, lead_out: end, ..Toc::default() }
    }

    /// The samples of `span`, taken from `shift` further on. There is silence around the tracks.
    pub fn samples(&self, span: Span, shift: i64) -> Vec<u8> {
        let [start, end] = [span.start, span.end].map(|at| at.0 as i64 * FRAME_SAMPLES + shift);
        let mut bytes = vec![0; 4 * (end - start) as usize];
        let mut track_start = 0;
        for &(sound, frames) in &self.0 {
            let track_end = track_start + frames as i64 * FRAME_SAMPLES;
            for at in start.max(track_start)..end.min(track_end) {
                let sample = match sound {
                    Sound::Noise => scrambled(at as u64),
                    Sound::Silence => break,
                    Sound::Tone(period) => scrambled(((period << 32) + at % period) as u64),
                };
                bytes[4 * (at - start) as usize..][..4]
                    .copy_from_slice(&(sample as u32).to_le_bytes());
            }
            track_start = track_end;
        }
        bytes
    }
}

impl Drive {
    pub fn new(album: &Album, habits: Habits) -> Self {
        let (album, (damage, buffer)) = (album.clone(), Default::default());
        let draws = scrambled(habits.seed);
        Self { album, habits, damage, frames_read: 0, seeks: 0, draws, drift_samples: 0, buffer }
    }

    pub fn busy_s(&self) -> f64 {
        self.frames_read as f64 * FRAME_S + self.seeks as f64 * SEEK_S
    }

    fn draw(&mut self, outcomes: u64) -> u64 {
        self.draws = self.draws.wrapping_add(1);
        scrambled(self.draws) % outcomes
    }

    fn lose_place(&mut self) {
        let jitter = self.habits.jitter_samples;
        let is_true = self.draw(100) < self.habits.true_seeks_percent;
        self.drift_samples =
            if is_true { 0 } else { self.draw(2 * jitter as u64 + 1) as i64 - jitter };
    }

    fn read_from_disc(&mut self, frame: u64) -> io::Result<(Vec<u8>, bool)> {
        if self.buffer.last_key_value().is_none_or(|(last, _)| last + 1 != frame) {
            self.buffer.clear();
            self.seeks += 1;
            self.lose_place();
        }
        self.frames_read += 1;
        let mut bytes = self.album.samples(Span::at(Sector(frame), 1), self.drift_samples);
        let noise = self.draw(u64::MAX);
        let error = match self.damage.get_mut(&frame) {
            None | Some(Damage::Passing(0)) => 0,
            Some(Damage::Passing(readings)) => {
                *readings -= 1;
                noise
            }
            Some(Damage::Noisy) => noise,
            Some(Damage::Interpolated) => 1,
            Some(Damage::Fatal) => return Err(io::Error::from_raw_os_error(libc::ENOMEDIUM)),
            Some(Damage::Unreadable) => {
                self.buffer.clear();
                return Err(io::Error::from_raw_os_error(libc::EIO));
            }
        };
        bytes[800..].iter_mut().zip(error.to_le_bytes()).for_each(|(byte, error)| *byte ^= error);
        Ok((bytes, error != 0 && self.habits.has_c2))
    }
}

impl AudioDrive for Drive {
    fn read(&mut self, span: Span) -> io::Result<Reading> {
        assert!(!span.is_empty() && span.end <= self.album.frames().end, "a read of {span:?}");
        if self.draw(100) < self.habits.slips_percent {
            self.lose_place();
        }
        let (mut bytes, mut flagged) = (Vec::new(), Vec::new());
        for frame in span.start.0..span.end.0 {
            if !self.buffer.contains_key(&frame) {
                let new = self.read_from_disc(frame)?;
                self.buffer.insert(frame, new);
            }
            bytes.extend(&self.buffer[&frame].0);
            flagged.push(self.buffer[&frame].1);
            if self.buffer.len() as u64 > BUFFER_FRAMES.min(self.album.frames().sectors() / 2) {
                self.buffer.pop_first();
            }
        }
        Ok(Reading { start: span.start, bytes, flagged, is_checked: self.habits.has_c2 })
    }

    fn admits_jitter(&self) -> bool {
        self.habits.admits_jitter
    }
}

/// The requests of a cache that reads `frames` in order: its groups do not end where frames do.
pub fn requests_in_order(frames: Span) -> impl Iterator<Item = Span> {
    frames
        .slices(110)
        .map(move |part| Span::new(part.start.minus(1), part.end.plus(1)).intersection(frames))
}
