//! Lining up a drive's audio with what another drive has left in the cache.
//!
//! Each model of drive delivers audio a fixed number of samples early or late, and does not say how
//! many. So cached pieces are looked for around their place on the disc. Where they are found gives
//! the *shift* by which the rest is then read, and if they are not found it is another disc.

use std::io;

use bytes::Bytes;
use nix::errno::Errno;

use super::track::CachedTrack;
use crate::library::samples::{Sample, Verdict};
use crate::medium::Disc;
use crate::medium::toc::{FRAME_BYTES, SAMPLE_BYTES, Toc};
use crate::units::{Sector, Span};

/// Known drives lie within five frames of each other.
const REACH_BYTES: i64 = 6 * FRAME_BYTES as i64;
/// Once this many pieces have been found, and at one shift only, more would just cost seeks.
const ENOUGH_PIECES: usize = 6;
/// Each failure may take the drive many seconds.
const FAILURE_LIMIT: usize = 4;

/// How many bytes later than the cache a drive has the same sound.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Shift(i64);

pub(super) struct Search<'a> {
    disc: &'a dyn Disc,
    /// All that fit the pieces so far. Silence and pure tones leave several.
    shifts: Vec<Shift>,
    found: usize,
    failures: usize,
}

impl<'a> Search<'a> {
    pub fn new(disc: &'a dyn Disc) -> Self {
        // An image is exact, and who names the drive's offset wants the disc's own samples.
        let is_exact = disc.stamp().is_some() || disc.read_offset().is_some();
        let reach = if is_exact { 0 } else { REACH_BYTES };
        let shifts = (-reach..=reach).step_by(SAMPLE_BYTES as usize).map(Shift).collect();
        Self { disc, shifts, found: 0, failures: 0 }
    }

    /// Looks for one sector of an audio track's object.
    pub fn test(&mut self, track: &CachedTrack, sample: &Sample) -> Verdict {
        let is_settled = self.found >= ENOUGH_PIECES && self.shifts.len() == 1;
        let (Some(&first), Some(&last)) = (self.shifts.first(), self.shifts.last()) else {
            return Verdict::Different;
        };
        if is_settled || self.failures >= FAILURE_LIMIT {
            return Verdict::Unknown;
        }
        let unpadded = track.size_bytes().saturating_sub(sample.sector.offset());
        let piece = &sample.data[..sample.data.len().min(unpadded as usize)];
        let position = (track.position() + sample.sector.offset()).cast_signed();
        let around = || {
            let run = run_with(&*self.disc.toc()?, track.frames_of(sample.span()))?;
            let length = piece.len() + (last.0 - first.0) as usize;
            Some((run, read_padded(self.disc, run, position + first.0, length).ok()?))
        };
        let Some((run, present)) = around() else {
            self.failures += 1;
            return Verdict::Unknown;
        };
        let [start, end] = [run.start, run.end].map(position_of);
        let is_at_edge =
            position < start + REACH_BYTES || position + piece.len() as i64 > end - REACH_BYTES;
        self.shifts.retain(|shift| {
            let present = &present[(shift.0 - first.0) as usize..][..piece.len()];
            piece == present || is_at_edge && agree_but_for_zeros(piece, present)
        });
        self.found += 1;
        if self.shifts.is_empty() { Verdict::Different } else { Verdict::Same }
    }

    /// The smallest that fits. `None` if the drive could read none of the places.
    pub fn shift(&self) -> Option<Shift> {
        let smallest = self.shifts.iter().copied().min_by_key(|shift| shift.0.abs());
        smallest.filter(|_| self.found > 0 || self.failures == 0)
    }
}

/// At the ends of the audio, each drive gives zeros for what its offset puts out of its reach.
fn agree_but_for_zeros(one: &[u8], other: &[u8]) -> bool {
    const SILENCE: [u8; SAMPLE_BYTES as usize] = [0; _];
    let mut pairs = one.as_chunks().0.iter().zip(other.as_chunks().0);
    pairs.all(|(one, other)| one == other || *one == SILENCE || *other == SILENCE)
}

/// Audio frames as the cache counts them.
pub(super) fn read_shifted(disc: &dyn Disc, frames: Span, shift: Shift) -> io::Result<Bytes> {
    if shift == Shift::default() {
        return disc.read_frames(frames);
    }
    let run = disc.toc().and_then(|toc| run_with(&toc, frames)).ok_or(Errno::EIO)?;
    let length = (frames.sectors() * FRAME_BYTES) as usize;
    read_padded(disc, run, position_of(frames.start) + shift.0, length)
}

/// The frames of the audio tracks that touch each other and hold all of `frames`.
fn run_with(toc: &Toc, frames: Span) -> Option<Span> {
    let audio = toc.tracks.iter().filter(|track| track.is_audio()).map(|track| track.frames);
    let runs = Span::ALL.without(Span::ALL.without(audio));
    runs.into_iter().find(|run| run.intersection(frames) == frames)
}

fn position_of(frame: Sector) -> i64 {
    (frame.0 * FRAME_BYTES).cast_signed()
}

/// Any bytes of the audio, with zeros for those outside `run`.
fn read_padded(disc: &dyn Disc, run: Span, start: i64, length: usize) -> io::Result<Bytes> {
    let mut data = vec![0; length];
    let from = start.max(position_of(run.start));
    let to = (start + length as i64).min(position_of(run.end));
    if from < to {
        let (first, end) = (from as u64 / FRAME_BYTES, (to as u64).div_ceil(FRAME_BYTES));
        let frames = disc.read_frames(Span::new(Sector(first), Sector(end)))?;
        let present = &frames[(from as u64 % FRAME_BYTES) as usize..][..(to - from) as usize];
        data[(from - start) as usize..][..present.len()].copy_from_slice(present);
    }
    Ok(data.into())
}
