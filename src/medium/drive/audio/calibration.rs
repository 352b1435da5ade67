//! Finding out whether a drive jitters, and where some samples truly lie if it does.
//!
//! Nothing in the audio tells the true place, so it is taken from many seeks to the same frames:
//! where most of them land, or else the middle between the two extremes.

use std::collections::BTreeMap;
use std::io;
use std::time::{Duration, Instant};

use super::reading::{
    AudioDrive, FRAME_SAMPLES, Reading, Snippet, empty_buffer, frames_of, middle_of, position_of,
    repeats_after, unless_unreadable, widened,
};
use crate::units::{Sector, Span};

/// How far two readings may lie apart: each may be off by four frames.
pub(super) const WIDEST_SPREAD: i64 = 8 * FRAME_SAMPLES;
/// The mildest jitter has three outcomes, and passes this many seeks once in 20,000 times.
const TEST_SEEKS: usize = 10;
const FEWEST_SEEKS: u64 = 32;
/// For each possible shift. An extreme then stays unseen once in 80,000 times.
const SEEKS_PER_SHIFT: u64 = 12;
/// Extremes that are seen less often are outliers, and say little about the middle.
const SIGHTINGS_OF_AN_EXTREME: u64 = 4;
const MOST_SEEKS: u64 = 1 << 14;
/// A reader is waiting meanwhile.
const PATIENCE: Duration = Duration::from_secs(20);
/// For a drive that admits jitter and has shown none.
const SHORTEST_REACH: i64 = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Steady,
    /// The disc may be to blame for that, too.
    Varying,
    /// There is only silence, which reads the same whatever the drive does.
    Undecided,
}

pub(super) struct Calibration {
    pub snippet: Snippet,
    /// The largest shift to reckon with, which is twice the largest that was seen.
    pub reach: i64,
    pub has_seen_jitter: bool,
    /// Whether another calibration would agree. If not, the snippet may be off by a few samples.
    pub is_exact: bool,
}

/// How often a snippet was found at each shift.
#[derive(Default)]
struct Landings(BTreeMap<i64, u64>);

/// Seeks to one frame in or near `span` several times.
pub(super) fn test_for_jitter(
    drive: &mut impl AudioDrive,
    run: Span,
    span: Span,
) -> io::Result<Verdict> {
    let is_silent = |reading: &Reading, frames: Span| {
        let samples = reading.samples(position_of(frames.start)..position_of(frames.end));
        samples.is_some_and(|samples| repeats_after(samples, 1))
    };
    let mut first = drive.read(Span::at(middle_of(span), 1))?;
    if is_silent(&first, first.span()) {
        let all = drive.read(widened(span, WIDEST_SPREAD).intersection(run))?;
        if is_silent(&all, all.span()) {
            return Ok(Verdict::Undecided);
        }
        // In pairs, since the only change may be from one frame to the next.
        let pairs = frames_of(all.span()).map(|frame| Span::at(frame, 2).intersection(all.span()));
        let sound = pairs.into_iter().find(|&pair| !is_silent(&all, pair));
        first = drive.read(sound.unwrap_or(all.span()))?;
    }
    for _ in 1..TEST_SEEKS {
        empty_buffer(drive, run, first.span())?;
        if drive.read(first.span())?.bytes != first.bytes {
            return Ok(Verdict::Varying);
        }
    }
    // Sound that the first look found and these did not has moved.
    let has_sound = !repeats_after(&first.bytes, 1);
    Ok(if has_sound { Verdict::Steady } else { Verdict::Varying })
}

/// At the first of `places` that is readable and has enough of a pattern. Reads only in `run`.
pub(super) fn calibrate(
    drive: &mut impl AudioDrive,
    run: Span,
    places: impl IntoIterator<Item = Sector>,
) -> io::Result<Option<Calibration>> {
    let deadline = Instant::now() + PATIENCE;
    for place in places.into_iter().filter(|&place| run.contains(place)) {
        if let Some(Some(found)) = unless_unreadable(calibrate_at(drive, run, place, deadline))? {
            return Ok(Some(found));
        }
    }
    Ok(None)
}

fn calibrate_at(
    drive: &mut impl AudioDrive,
    run: Span,
    place: Sector,
    deadline: Instant,
) -> io::Result<Option<Calibration>> {
    let first = drive.read(widened(Span::at(place, 1), 2 * WIDEST_SPREAD).intersection(run))?;
    let Some((mut snippet, period)) = most_distinct_snippet(&first) else { return Ok(None) };
    // Seeking elsewhere doubles the cost, and is needless if the drive does not use its buffer.
    let mut is_buffered = true;
    for _ in 0..3 {
        is_buffered &= drive.read(first.span())?.bytes == first.bytes;
    }

    let (mut landings, mut misses) = (Landings::default(), 0);
    loop {
        let (seeks, width) = (landings.count(), landings.width());
        // With a shorter period, a landing could be taken for one a period away.
        if period <= 4 * width.max(1) || misses > 4 + seeks / 4 {
            return Ok(None);
        }
        let is_late = seeks >= MOST_SEEKS || Instant::now() >= deadline;
        if seeks >= FEWEST_SEEKS && (is_late || landings.is_conclusive()) {
            break;
        }
        let reach = if seeks < FEWEST_SEEKS { WIDEST_SPREAD } else { 2 * width + FRAME_SAMPLES };
        let window = snippet.surroundings(reach).intersection(run);
        if is_buffered {
            empty_buffer(drive, run, window)?;
        }
        match drive.read(window)?.shifts_of(&snippet, reach).next() {
            Some(shift) => *landings.0.entry(shift).or_default() += 1,
            None => misses += 1,
        }
    }

    let (centre, (least, greatest)) = (landings.centre(), landings.extremes());
    snippet.position += centre;
    log::debug!("{} seeks landed {least} to {greatest} samples off", landings.count());
    Ok(Some(Calibration {
        snippet,
        reach: (2 * (centre - least).max(greatest - centre)).max(SHORTEST_REACH),
        has_seen_jitter: least != greatest,
        is_exact: landings.is_conclusive(),
    }))
}

/// With the distance at which it comes again. It keeps clear of the reading's ends.
fn most_distinct_snippet(reading: &Reading) -> Option<(Snippet, i64)> {
    let span = reading.span();
    let positions = position_of(span.start) + WIDEST_SPREAD
        ..=position_of(span.end) - WIDEST_SPREAD - FRAME_SAMPLES;
    // In steps of half a frame, so that one of them straddles any change from one tone to another.
    let snippets =
        positions.step_by(FRAME_SAMPLES as usize / 2).filter_map(|at| reading.snippet_at(at));
    let mut best: Option<(Snippet, i64)> = None;
    for snippet in snippets {
        let Some(period) = reading.shifts_of(&snippet, WIDEST_SPREAD).nth(1).map(i64::abs) else {
            return Some((snippet, i64::MAX));
        };
        best = best.filter(|best| best.1 >= period).or(Some((snippet, period)));
    }
    best
}

impl Landings {
    fn count(&self) -> u64 {
        self.0.values().sum()
    }

    fn extremes(&self) -> (i64, i64) {
        let shift = |entry: Option<(&i64, _)>| entry.map_or(0, |(&shift, _)| shift);
        (shift(self.0.first_key_value()), shift(self.0.last_key_value()))
    }

    fn width(&self) -> i64 {
        let (least, greatest) = self.extremes();
        greatest - least
    }

    /// Where at least three seeks in four land.
    fn usual(&self) -> Option<i64> {
        let count = self.count();
        self.0.iter().find(|&(_, times)| 4 * times >= 3 * count).map(|(&shift, _)| shift)
    }

    fn centre(&self) -> i64 {
        let (least, greatest) = self.extremes();
        self.usual().unwrap_or(least.midpoint(greatest))
    }

    fn is_conclusive(&self) -> bool {
        let (least, greatest) = self.extremes();
        let is_common = |shift| self.0.get(&shift) >= Some(&SIGHTINGS_OF_AN_EXTREME);
        let has_seen_all = self.count() >= SEEKS_PER_SHIFT * (self.width() as u64 + 1);
        has_seen_all && is_common(least) && is_common(greatest) || self.usual().is_some()
    }
}
