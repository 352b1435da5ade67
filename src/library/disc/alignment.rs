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
use crate::units::toc::{FRAME_BYTES, SAMPLE_BYTES, Toc};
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

impl Shift {
    pub(super) fn samples(self) -> i64 {
        self.0 / SAMPLE_BYTES as i64
    }
}

pub(super) struct Search<'a> {
    disc: &'a dyn Disc,
    /// All that fit the pieces so far. Silence and pure tones leave several.
    shifts: Vec<Shift>,
    found: usize,
    failures: usize,
    has_heard_sound: bool,
}

impl<'a> Search<'a> {
    pub fn new(disc: &'a dyn Disc) -> Self {
        // An image is exact, and who names the drive's offset wants the disc's own samples.
        let is_exact = disc.is_image() || disc.read_offset().is_some();
        let reach = if is_exact { 0 } else { REACH_BYTES };
        let shifts = (-reach..=reach).step_by(SAMPLE_BYTES as usize).map(Shift).collect();
        Self { disc, shifts, found: 0, failures: 0, has_heard_sound: false }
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
        self.has_heard_sound |= piece.iter().any(|byte| *byte != 0);
        if self.shifts.is_empty() { Verdict::Different } else { Verdict::Same }
    }

    /// Whether cached sound has been found, and in one place only.
    pub fn is_certain(&self) -> bool {
        self.has_heard_sound && self.shifts.len() == 1
    }

    /// The smallest that fits. `None` if the drive could read none of the places, so that it may as
    /// well hold another disc.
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
    toc.audio_runs().into_iter().find(|run| run.intersection(frames) == frames)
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

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::library::identity::Identity;
    use crate::medium::Reader;

    const FRAMES: u64 = 100;
    const SAMPLES: i64 = FRAMES as i64 * 588;

    /// It has `sound(n)` as sample `n - offset`, and cannot read beyond the disc.
    struct Drive {
        sound: fn(i64) -> u32,
        offset: i64,
        read_offset: Option<i32>,
        is_scratched: bool,
    }

    impl Reader for Drive {
        fn read(&self, _: Span) -> io::Result<Bytes> {
            Err(Errno::EIO.into())
        }
    }

    impl Disc for Drive {
        fn size_bytes(&self) -> u64 {
            0
        }

        fn session_start(&self) -> Option<u64> {
            None
        }

        fn stamp(&self) -> Option<Vec<u8>> {
            None
        }

        fn is_present(&self) -> bool {
            true
        }

        fn defect(&self) -> Option<&'static str> {
            None
        }

        fn toc(&self) -> Option<Arc<Toc>> {
            Some(Arc::new(Toc::of_audio(&[0, FRAMES])))
        }

        fn read_offset(&self) -> Option<i32> {
            self.read_offset
        }

        fn read_frames(&self, span: Span) -> io::Result<Bytes> {
            assert!(span.end.0 <= FRAMES);
            let samples = (span.start.0 as i64 * 588..span.end.0 as i64 * 588).map(|at| {
                let at = at + self.offset;
                if (0..SAMPLES).contains(&at) { (self.sound)(at) } else { 0 }
            });
            let data = samples.flat_map(u32::to_le_bytes).collect();
            if self.is_scratched { Err(Errno::EIO.into()) } else { Ok(data) }
        }
    }

    fn noise(at: i64) -> u32 {
        (at as u32).wrapping_mul(0x9e37_79b9) | 1
    }

    fn drive(sound: fn(i64) -> u32, offset: i64) -> Drive {
        Drive { sound, offset, read_offset: None, is_scratched: false }
    }

    /// `None` if `second` has another disc than the one of which `first` has cached `sectors`.
    fn search(first: &Drive, sectors: &[u64], second: &Drive) -> Option<Option<Shift>> {
        let (identity, toc) = (Identity::new(None), first.toc().unwrap());
        let track = CachedTrack::all(&identity, &toc).next().unwrap();
        let mut search = Search::new(second);
        for sector in sectors.iter().copied().map(Sector) {
            let data = track.read(Span::at(sector, 1), |it| first.read_frames(it)).unwrap();
            let sample = Sample { path: "".into(), key: track.key, sector, data };
            if search.test(&track, &sample) == Verdict::Different {
                return None;
            }
        }
        Some(search.shift())
    }

    #[test]
    fn second_drive_goes_on_with_the_very_samples_of_the_first() {
        let inner = Span::new(Sector(6), Sector(FRAMES - 6));
        for (one, other) in [(0, 0), (6, 667), (667, 6), (-1164, 1776), (1776, -1164)] {
            let (first, second) = (drive(noise, one), drive(noise, other));
            // The first and the last sector have zeros that differ from drive to drive.
            let shift = search(&first, &[0, 114, 50], &second).unwrap().unwrap();
            assert_eq!(shift, Shift((one - other) * 4));
            let read = read_shifted(&second, inner, shift).unwrap();
            assert!(read == first.read_frames(inner).unwrap());
            let whole = read_shifted(&second, Span::at(Sector(0), FRAMES), shift).unwrap();
            assert!(whole[6 * 2352..].starts_with(&read));
        }
    }

    #[test]
    fn tone_and_silence_leave_the_shift_to_the_piece_that_tells() {
        let sound = |at| match at / 588 {
            0..40 => 0,
            40..80 => 1 + (at % 100) as u32,
            _ => noise(at),
        };
        let (first, second) = (drive(sound, 0), drive(sound, 667));
        assert_eq!(search(&first, &[20], &second), Some(Some(Shift(0))));
        assert_eq!(search(&first, &[20, 60], &second), Some(Some(Shift(33 * 4))));
        let many = [20, 21, 22, 60, 61, 62, 63, 64, 100];
        assert_eq!(search(&first, &many, &second), Some(Some(Shift(-667 * 4))));
    }

    #[test]
    fn other_music_is_another_disc_and_so_is_another_offset_for_who_names_theirs() {
        let first = drive(noise, 0);
        assert_eq!(search(&first, &[50], &drive(|at| noise(at) ^ 2, 0)), None);
        let named = |offset| Drive { read_offset: Some(6), ..drive(noise, offset) };
        assert_eq!(search(&first, &[50], &named(6)), None);
        assert_eq!(search(&first, &[50], &named(0)), Some(Some(Shift(0))));
    }

    #[test]
    fn drive_that_finds_nothing_of_what_is_cached_gets_no_shift() {
        let scratched = Drive { is_scratched: true, ..drive(noise, 0) };
        assert_eq!(search(&drive(noise, 0), &[50], &scratched), Some(None));
        assert_eq!(search(&drive(noise, 0), &[], &scratched), Some(Some(Shift(0))));
    }
}
