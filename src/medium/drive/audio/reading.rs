//! What a drive says that some audio frames hold, and finding known samples in that.

use std::io;
use std::ops::Range;

use crate::medium::is_removal;
use crate::units::toc::{FRAME_BYTES, SAMPLE_BYTES};
use crate::units::{Sector, Span};

pub(super) const FRAME_SAMPLES: i64 = (FRAME_BYTES / SAMPLE_BYTES) as i64;
/// More than a drive's buffer of 2 MiB holds.
const BEYOND_BUFFER_FRAMES: u64 = 1200;

pub trait AudioDrive {
    /// A read that starts where the last one ended goes on without a seek.
    fn read(&mut self, span: Span) -> io::Result<Reading>;

    /// Whether it says that it may lose its place. Drives that deny it are tested all the same.
    fn admits_jitter(&self) -> bool;
}

#[derive(PartialEq, Eq)]
pub struct Reading {
    pub start: Sector,
    pub bytes: Vec<u8>,
    /// For each frame, whether it is known to be unreliable.
    pub flagged: Vec<bool>,
    /// Whether a frame would have been flagged if it were wrong.
    pub is_checked: bool,
}

/// A frame's worth of samples, and where they lie.
#[derive(Clone)]
pub(super) struct Snippet {
    pub position: i64,
    pub bytes: Vec<u8>,
}

impl Reading {
    /// A reading in which every frame is flagged until it is `set`.
    pub(super) fn blank(span: Span) -> Self {
        Self {
            start: span.start,
            bytes: vec![0; (span.sectors() * FRAME_BYTES) as usize],
            flagged: vec![true; span.sectors() as usize],
            is_checked: false,
        }
    }

    /// Zeros that the drive vouches for.
    pub(super) fn silent(span: Span) -> Self {
        Self {
            flagged: vec![false; span.sectors() as usize],
            is_checked: true,
            ..Self::blank(span)
        }
    }

    pub(super) fn span(&self) -> Span {
        Span::at(self.start, self.flagged.len() as u64)
    }

    /// `frame` must lie in its span.
    pub(super) fn set(&mut self, frame: Sector, bytes: &[u8]) {
        let index = (frame.0 - self.start.0) as usize;
        self.bytes[index * bytes.len()..][..bytes.len()].copy_from_slice(bytes);
        self.flagged[index] = false;
    }

    /// `None` if any of them is missing or flagged.
    pub(super) fn samples(&self, positions: Range<i64>) -> Option<&[u8]> {
        let byte = |position: i64| {
            usize::try_from((position - position_of(self.start)) * SAMPLE_BYTES as i64).ok()
        };
        let (start, end) = (byte(positions.start)?, byte(positions.end)?);
        let frames = start / FRAME_BYTES as usize..end.div_ceil(FRAME_BYTES as usize);
        self.bytes.get(start..end).filter(|_| !self.flagged[frames].contains(&true))
    }

    pub(super) fn frame_at(&self, position: i64) -> Option<&[u8]> {
        self.samples(position..position + FRAME_SAMPLES)
    }

    pub(super) fn snippet_at(&self, position: i64) -> Option<Snippet> {
        Some(Snippet { position, bytes: self.frame_at(position)?.to_vec() })
    }

    /// By how many samples `snippet` may have moved in this reading, the smallest shift first.
    /// Silence and steady tones fit in several places.
    pub(super) fn shifts_of(&self, snippet: &Snippet, reach: i64) -> impl Iterator<Item = i64> {
        let shifts = [0].into_iter().chain((1..=reach).flat_map(|shift| [shift, -shift]));
        shifts.filter(|shift| self.frame_at(snippet.position + shift) == Some(&snippet.bytes))
    }
}

impl Snippet {
    pub fn frame(&self) -> Sector {
        frame_with(self.position)
    }

    /// The frames that hold it at any shift up to `reach`.
    pub fn surroundings(&self, reach: i64) -> Span {
        frames_with(self.position - reach..self.position + FRAME_SAMPLES + reach)
    }
}

pub(super) fn position_of(frame: Sector) -> i64 {
    frame.0 as i64 * FRAME_SAMPLES
}

fn frame_with(position: i64) -> Sector {
    Sector((position.max(0) / FRAME_SAMPLES) as u64)
}

/// Without those before sector 0.
pub(super) fn frames_with(positions: Range<i64>) -> Span {
    Span::new(frame_with(positions.start), frame_with(positions.end + FRAME_SAMPLES - 1))
}

pub(super) fn frames_of(span: Span) -> impl DoubleEndedIterator<Item = Sector> {
    (span.start.0..span.end.0).map(Sector)
}

pub(super) fn widened(span: Span, samples: i64) -> Span {
    frames_with(position_of(span.start) - samples..position_of(span.end) + samples)
}

pub(super) fn middle_of(span: Span) -> Sector {
    span.start.plus(span.sectors() / 2)
}

/// Whether the samples repeat after `period` of them.
pub(super) fn repeats_after(samples: &[u8], period: i64) -> bool {
    let rest = samples.get(period as usize * SAMPLE_BYTES as usize..);
    rest.is_none_or(|rest| samples.starts_with(rest))
}

/// Turns a failure that only concerns the frames that were read into `None`.
pub(super) fn unless_unreadable<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if is_removal(&error) || error.kind() == io::ErrorKind::ResourceBusy => {
            Err(error)
        }
        result => Ok(result.ok()),
    }
}

/// Makes the drive take `span` from the disc next time. A drive answers a repeated read from its
/// buffer, and drops that when it is sent elsewhere: most surely, backwards.
pub(super) fn empty_buffer(drive: &mut impl AudioDrive, run: Span, span: Span) -> io::Result<()> {
    // The drive has read ahead of `span` by itself.
    let (before, after) =
        (span.start.0.checked_sub(BEYOND_BUFFER_FRAMES), span.end.plus(2 * BEYOND_BUFFER_FRAMES));
    let far = before.map(Sector).into_iter().chain([after]).find(|&frame| run.contains(frame));
    // In a short run, either end may be in the buffer.
    for frame in far.map_or(vec![run.end.minus(1), run.start], |far| vec![far]) {
        unless_unreadable(drive.read(Span::at(frame, 1)))?;
    }
    Ok(())
}
