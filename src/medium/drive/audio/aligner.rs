//! Reading from a drive that jitters: after each seek, its samples are shifted by an unknown amount.
//!
//! An *anchor* is a frame's worth of samples whose true place is known. Each reading takes in an
//! anchor and the wanted frames without a seek in between, so the anchor's shift is theirs too.
//! The first anchor comes from a calibration, and the others from frames that have been settled.

use std::collections::BTreeMap;
use std::io;

use nix::errno::Errno;

use super::calibration::{Calibration, calibrate};
use super::reading::{
    AudioDrive, FRAME_SAMPLES, Reading, Snippet, frames_of, middle_of, position_of, repeats_after,
    unless_unreadable, widened,
};
use crate::units::toc::FRAMES_PER_SECOND;
use crate::units::{Sector, Span};

const ANCHOR_INTERVAL_FRAMES: u64 = FRAMES_PER_SECOND;
/// Reading all the way from an anchor that is further off takes longer than a new calibration.
const LONGEST_APPROACH_FRAMES: u64 = 60 * FRAMES_PER_SECOND;
/// What lies between an anchor and the wanted frames is read in such steps, and dropped.
const APPROACH_STEP_FRAMES: u64 = 4 * FRAMES_PER_SECOND;
const DISTINCT_ANCHORS_TRIED: usize = 3;

pub(super) struct Aligner {
    /// By position.
    anchors: BTreeMap<i64, Anchor>,
    reach: i64,
    /// Whether calibrations agree, so that the anchors from two of them may be mixed.
    is_exact: bool,
}

struct Anchor {
    snippet: Snippet,
    /// Whether it fits in only one place, as silence and steady tones do not.
    is_distinct: bool,
}

/// What the readings for one request have found out about the way to its frames.
pub(super) struct Route {
    run: Span,
    /// The part of the run that is not behind unreadable frames.
    open: Span,
    failed_anchors: usize,
    has_calibrated: bool,
}

impl Route {
    pub fn within(run: Span) -> Self {
        Self { run, open: run, failed_anchors: 0, has_calibrated: false }
    }
}

/// Where to try a calibration for `span`: close to it, then at `landmarks`, then anywhere.
pub(super) fn places_for(span: Span, run: Span, landmarks: &[Sector]) -> Vec<Sector> {
    const SPREAD: u64 = 16;
    let mut far = landmarks.to_vec();
    far.extend((1..SPREAD).map(|part| run.start.plus(run.sectors() * part / SPREAD)));
    far.sort_by_key(|place| place.0.abs_diff(span.start.0));
    [&places_near(span)[..], &far].concat()
}

/// They lie further apart than the usual pause between tracks is long.
fn places_near(span: Span) -> [Sector; 5] {
    let middle = middle_of(span);
    [middle, middle.plus(200), middle.minus(200), middle.plus(800), middle.minus(800)]
}

impl Aligner {
    pub fn new(calibration: Calibration) -> Self {
        let mut aligner =
            Self { anchors: BTreeMap::new(), reach: 0, is_exact: calibration.is_exact };
        aligner.adopt(calibration);
        aligner
    }

    /// One reading of `span`, in its true place. Frames that could not be placed are flagged.
    pub fn read(
        &mut self,
        drive: &mut impl AudioDrive,
        route: &mut Route,
        span: Span,
        landmarks: &[Sector],
    ) -> io::Result<Reading> {
        self.find_anchor(drive, route, span, landmarks)?;
        let anchor = self.choose_anchor(route, span).ok_or(Errno::EIO)?;
        let around_anchor = anchor.surroundings(self.reach);
        let around_span = widened(span, self.reach).intersection(route.run);
        let Some((at_anchor, at_span)) = read_both(drive, around_anchor, around_span)? else {
            if around_anchor.start < around_span.start {
                route.open.start = around_span.start;
            } else {
                route.open.end = around_span.end;
            }
            route.has_calibrated = false;
            return Ok(Reading::blank(span));
        };
        let at_anchor = at_anchor.as_ref().unwrap_or(&at_span);
        // The true shift must be among them, and a flag could hide it.
        let is_clean = at_anchor
            .samples(position_of(around_anchor.start)..position_of(around_anchor.end))
            .is_some();
        let shifts: Vec<i64> =
            at_anchor.shifts_of(anchor, self.reach).filter(|_| is_clean).collect();
        let placed = place(&at_span, span, &shifts);
        if shifts.len() != 1 && placed.flagged.contains(&true) {
            route.failed_anchors += 1;
        }
        Ok(placed)
    }

    /// Takes anchors from the unflagged frames of `settled`.
    pub fn learn(&mut self, settled: &Reading) {
        let frames = frames_of(settled.span()).filter(|at| at.0 % ANCHOR_INTERVAL_FRAMES == 0);
        for snippet in frames.filter_map(|frame| settled.snippet_at(position_of(frame))) {
            let (position, reach) = (snippet.position, 2 * self.reach);
            let is_distinct =
                settled.samples(position - reach..position + FRAME_SAMPLES + reach).is_some()
                    && settled.shifts_of(&snippet, reach).nth(1).is_none();
            self.anchors.entry(position).or_insert(Anchor { snippet, is_distinct }).is_distinct |=
                is_distinct;
        }
    }

    fn adopt(&mut self, Calibration { snippet, reach, .. }: Calibration) {
        self.reach = self.reach.max(reach);
        self.anchors.insert(snippet.position, Anchor { snippet, is_distinct: true });
    }

    /// Calibrates anew if no anchor is within easy reach.
    fn find_anchor(
        &mut self,
        drive: &mut impl AudioDrive,
        route: &mut Route,
        span: Span,
        landmarks: &[Sector],
    ) -> io::Result<()> {
        if std::mem::replace(&mut route.has_calibrated, true) {
            return Ok(());
        }
        // Runs do not touch, so their anchors need not agree.
        let is_first_in_run = self.anchors_within(route.run).next().is_none();
        let nearest = self.anchors_within(route.open).map(|anchor| anchor.distance(span)).min();
        let places = match nearest {
            _ if !self.is_exact && !is_first_in_run => return Ok(()),
            Some(..=LONGEST_APPROACH_FRAMES) => return Ok(()),
            Some(_) => places_near(span).to_vec(),
            None => places_for(span, route.open, landmarks),
        };
        let calibration = calibrate(drive, route.open, places)?;
        if let Some(calibration) = calibration.filter(|found| found.is_exact || is_first_in_run) {
            self.is_exact &= calibration.is_exact;
            self.adopt(calibration);
        }
        Ok(())
    }

    /// Those that can be found at any shift without reading outside `span`.
    fn anchors_within(&self, span: Span) -> impl Iterator<Item = &Anchor> {
        let (first, end) = (position_of(span.start), position_of(span.end) - FRAME_SAMPLES);
        let anchors = self.anchors.range(first + self.reach..).map(|(_, anchor)| anchor);
        anchors.take_while(move |anchor| anchor.snippet.position + self.reach <= end)
    }

    /// The nearest, which serves even in silence for as long as that lasts. After it has failed,
    /// the nearest distinct ones in turn.
    fn choose_anchor(&self, route: &Route, span: Span) -> Option<&Snippet> {
        let mut anchors: Vec<_> = self.anchors_within(route.open).collect();
        anchors.sort_by_key(|anchor| anchor.distance(span));
        let (nearest, others) = anchors.split_first()?;
        let distinct = others.iter().filter(|anchor| anchor.is_distinct);
        let choices = [nearest].into_iter().chain(distinct.take(DISTINCT_ANCHORS_TRIED));
        choices.cycle().nth(route.failed_anchors).map(|anchor| &anchor.snippet)
    }
}

impl Anchor {
    fn distance(&self, span: Span) -> u64 {
        let frame = self.snippet.frame();
        Span::new(frame, span.start).sectors().max(Span::new(span.end, frame).sectors())
    }
}

/// Reads `anchor`, `wanted` and all between them without a seek. If the two touch, the second
/// reading holds both. `None` if something other than `wanted` is unreadable.
fn read_both(
    drive: &mut impl AudioDrive,
    anchor: Span,
    wanted: Span,
) -> io::Result<Option<(Option<Reading>, Reading)>> {
    let between = Span::new(anchor.end.min(wanted.end), anchor.start.max(wanted.start));
    if between.is_empty() {
        let both = anchor.hull(wanted);
        return Ok(Some((None, drive.read(both)?)));
    }
    let (first, last) = if anchor < wanted { (anchor, wanted) } else { (wanted, anchor) };
    let (mut at_anchor, mut at_wanted) = (None, None);
    for part in [first].into_iter().chain(between.slices(APPROACH_STEP_FRAMES)).chain([last]) {
        if part == wanted {
            at_wanted = Some(drive.read(part)?);
            continue;
        }
        let Some(reading) = unless_unreadable(drive.read(part))? else { return Ok(None) };
        at_anchor = at_anchor.or((part == anchor).then_some(reading));
    }
    Ok(at_wanted.map(|at_wanted| (at_anchor, at_wanted)))
}

/// The frames of `span` that come out the same whichever of `shifts` is the true one.
fn place(reading: &Reading, span: Span, shifts: &[i64]) -> Reading {
    let mut placed = Reading::blank(span);
    let (Some(&least), Some(&greatest)) = (shifts.iter().min(), shifts.iter().max()) else {
        return placed;
    };
    let period =
        shifts.iter().fold(0, |period, shift| greatest_common_divisor(period, shift - least));
    for frame in frames_of(span) {
        let start = position_of(frame);
        let all = reading.samples(start + least..start + greatest + FRAME_SAMPLES);
        if let Some(bytes) = reading.frame_at(start + least)
            && all.is_some_and(|all| repeats_after(all, period))
        {
            placed.set(frame, bytes);
        }
    }
    placed
}

fn greatest_common_divisor(first: i64, second: i64) -> i64 {
    if second == 0 { first } else { greatest_common_divisor(second, first % second) }
}
