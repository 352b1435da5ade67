//! The audio of one stay: reading frames until they are settled, and correcting the read offset.

use std::collections::BTreeMap;
use std::io;
use std::num::NonZeroUsize;

use bytes::Bytes;
use lru::LruCache;
use nix::errno::Errno;

use super::aligner::{Aligner, Route, places_for};
use super::ballot::{Ballot, FrameState};
use super::calibration::{Verdict, WIDEST_SPREAD, calibrate, test_for_jitter};
use super::reading::{
    AudioDrive, Reading, empty_buffer, frames_of, frames_with, position_of, unless_unreadable,
    widened,
};
use crate::units::toc::{FRAME_BYTES, FRAMES_PER_SECOND, SAMPLE_BYTES, Toc};
use crate::units::{Sector, Span};

const MOST_READINGS: usize = 8;
/// At the ends of a run, every other seek lands so that the outermost samples are not delivered.
const MOST_READINGS_WITH_JITTER: usize = 32;
/// A second reading costs two seeks however long it is, so a sequential reader gets this much.
const BATCH_FRAMES: u64 = 5 * FRAMES_PER_SECOND;
/// Enough for the batches of two readers.
const RECENT_FRAMES: NonZeroUsize = NonZeroUsize::new(3 * BATCH_FRAMES as usize).unwrap();

pub struct Ripper {
    runs: Vec<Span>,
    /// Where tracks start. The sound changes there even on a disc of test tones.
    landmarks: Vec<Sector>,
    offset_samples: i64,
    placement: Placement,
    frame_states: Vec<FrameState>,
    /// Settled frames. Neighbouring requests overlap, and going back for that would cost a seek.
    recent: LruCache<Sector, Bytes>,
    /// Whether the drive's last reading could do without a second.
    is_checked: bool,
    /// After a read has failed, nothing is read unasked: a failure can take many seconds.
    has_met_unreadable: bool,
}

/// How samples get to their true place.
enum Placement {
    /// Nothing but silence has been read so far: most lately, these frames.
    Untested(Option<Span>),
    Steady,
    Jittering(Aligner),
}

impl Ripper {
    /// `toc` must be sound. Samples are taken from `offset_samples` further on.
    pub fn new(toc: &Toc, offset_samples: i32) -> Self {
        let (runs, tracks) = (toc.audio_runs(), toc.tracks.iter().filter(|track| track.is_audio()));
        Self {
            frame_states: vec![FrameState::Unread; runs.last().map_or(0, |run| run.end.0 as usize)],
            runs,
            landmarks: tracks.map(|track| track.start).collect(),
            offset_samples: offset_samples.into(),
            placement: Placement::Untested(None),
            recent: LruCache::new(RECENT_FRAMES),
            is_checked: true,
            has_met_unreadable: false,
        }
    }

    /// All of `span`, which lies within one run. `EIO` if any of it stays in doubt.
    pub fn read(&mut self, drive: &mut impl AudioDrive, span: Span) -> io::Result<Bytes> {
        let holds_span = |run: &&Span| run.contains(span.start) && span.end <= run.end;
        let run = *self.runs.iter().find(holds_span).ok_or(Errno::EIO)?;
        let [start, end] = [span.start, span.end].map(|at| position_of(at) + self.offset_samples);
        let frames = frames_with(start..end).intersection(run);
        let settled = self.settled_frames(drive, run, frames)?;

        // What the offset takes from beyond the run stays zero.
        let mut bytes = vec![0; (span.sectors() * FRAME_BYTES) as usize];
        for frame in frames_of(frames) {
            let shift_bytes = (position_of(frame) - start) * SAMPLE_BYTES as i64;
            let source = &settled.get(&frame).ok_or(Errno::EIO)?[(-shift_bytes).max(0) as usize..];
            let target = bytes.get_mut(shift_bytes.max(0) as usize..).unwrap_or_default();
            let length = source.len().min(target.len());
            target[..length].copy_from_slice(&source[..length]);
        }
        Ok(bytes.into())
    }

    /// Those of `span` that are beyond doubt, and perhaps more.
    fn settled_frames(
        &mut self,
        drive: &mut impl AudioDrive,
        run: Span,
        span: Span,
    ) -> io::Result<BTreeMap<Sector, Bytes>> {
        let recent = frames_of(span).filter_map(|at| Some((at, self.recent.get(&at)?.clone())));
        let mut settled: BTreeMap<_, _> = recent.collect();
        let Some(missing) = unsettled(span, &settled) else { return Ok(settled) };
        if self.silence_goes_on(drive, run, missing)? {
            let silence = Reading::silent(missing);
            self.count_votes(&silence, &mut self.ballots(missing), &mut settled);
        } else if !self.is_tested() {
            self.placement = self.examine(drive, run, missing)?;
        }

        let is_sequential = self.recent.contains(&missing.start.minus(1));
        if is_sequential && !self.is_checked && !self.has_met_unreadable && self.is_tested() {
            let batch = Span::at(missing.start, BATCH_FRAMES.max(missing.sectors()));
            let result = self.settle(drive, run, missing, batch.intersection(run), &mut settled);
            if unless_unreadable(result)?.is_some() {
                return Ok(settled);
            }
        }
        self.settle(drive, run, missing, missing, &mut settled)?;
        Ok(settled)
    }

    fn is_tested(&self) -> bool {
        !matches!(self.placement, Placement::Untested(_))
    }

    /// Whether `span` is silent however the drive jitters. That puts off the test without a seek.
    fn silence_goes_on(
        &mut self,
        drive: &mut impl AudioDrive,
        run: Span,
        span: Span,
    ) -> io::Result<bool> {
        let Placement::Untested(Some(silence)) = &mut self.placement else { return Ok(false) };
        let around = widened(span, WIDEST_SPREAD).intersection(run);
        if !silence.contains(around.start) {
            *silence = Span::at(around.start, 0);
        }
        let unseen = Span::new(silence.end, around.end);
        let goes_on = unseen.is_empty() || drive.read(unseen)? == Reading::silent(unseen);
        if goes_on {
            silence.end = silence.end.max(unseen.end);
        }
        Ok(goes_on)
    }

    fn examine(&self, drive: &mut impl AudioDrive, run: Span, span: Span) -> io::Result<Placement> {
        match test_for_jitter(drive, run, span)? {
            Verdict::Undecided => return Ok(Placement::Untested(Some(Span::default()))),
            Verdict::Steady if !drive.admits_jitter() => return Ok(Placement::Steady),
            Verdict::Steady | Verdict::Varying => {}
        }
        let places = places_for(span, run, &self.landmarks);
        let calibration = calibrate(drive, run, places)?.ok_or(Errno::EIO)?;
        if !calibration.has_seen_jitter && !drive.admits_jitter() {
            return Ok(Placement::Steady);
        }
        log::info!("the drive's audio jitters, so all of it is read twice and lined up");
        Ok(Placement::Jittering(Aligner::new(calibration)))
    }

    /// Reads until `wanted` is settled or the tries run out. The first two readings take in all of
    /// `batch`.
    fn settle(
        &mut self,
        drive: &mut impl AudioDrive,
        run: Span,
        wanted: Span,
        batch: Span,
        settled: &mut BTreeMap<Sector, Bytes>,
    ) -> io::Result<()> {
        let mut ballots = self.ballots(batch);
        let mut route = Route::within(run);
        let most_readings = match self.placement {
            Placement::Jittering(_) => MOST_READINGS_WITH_JITTER,
            Placement::Untested(_) | Placement::Steady => MOST_READINGS,
        };
        for readings in 0..most_readings {
            let Some(doubtful) = unsettled(wanted, settled) else { break };
            let span =
                if readings < 2 { unsettled(batch, settled) } else { None }.unwrap_or(doubtful);
            if readings > 0 {
                empty_buffer(drive, run, span)?;
            }
            let reading = match &mut self.placement {
                Placement::Jittering(aligner) => {
                    aligner.read(drive, &mut route, span, &self.landmarks)
                }
                Placement::Untested(_) | Placement::Steady => drive.read(span),
            };
            let reading = reading.inspect_err(|_| self.has_met_unreadable = true)?;
            self.is_checked = reading.is_checked;
            self.count_votes(&reading, &mut ballots, settled);
        }
        Ok(())
    }

    fn ballots(&self, span: Span) -> BTreeMap<Sector, Ballot> {
        frames_of(span)
            .map(|frame| (frame, Ballot::new(self.frame_states[frame.0 as usize])))
            .collect()
    }

    fn count_votes(
        &mut self,
        reading: &Reading,
        ballots: &mut BTreeMap<Sector, Ballot>,
        settled: &mut BTreeMap<Sector, Bytes>,
    ) {
        let mut winners = Reading::blank(reading.span());
        for (&frame, ballot) in ballots.range_mut(reading.start..reading.span().end) {
            if let Some(bytes) =
                ballot.cast(reading.frame_at(position_of(frame)), reading.is_checked)
            {
                winners.set(frame, bytes);
                let bytes = Bytes::copy_from_slice(bytes);
                self.recent.put(frame, bytes.clone());
                settled.insert(frame, bytes);
            }
            self.frame_states[frame.0 as usize] = ballot.state;
        }
        if let Placement::Jittering(aligner) = &mut self.placement {
            aligner.learn(&winners);
        }
    }
}

/// From the first to the last frame of `span` that is not in `settled`.
fn unsettled(span: Span, settled: &BTreeMap<Sector, Bytes>) -> Option<Span> {
    let mut frames = frames_of(span).filter(|frame| !settled.contains_key(frame));
    let first = frames.next()?;
    Some(Span::new(first, frames.next_back().unwrap_or(first).plus(1)))
}
