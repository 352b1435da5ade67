//! Finding where the addresses in a raw track's headers jump, without reading all of them.
//!
//! A sector's *shift* is its address less its position. A gap that the file leaves out raises the
//! shift, so nothing lies hidden between two sectors with the same one, and a jump is found by
//! bisection. Audio has no headers, and is sampled. What the search misses fails when it is read.

use std::ops::Range;

use crate::medium::frame::{self, SYNC};
use crate::medium::image::stored::stretch::Stretch;

/// More than twice the ten addresses in a row that look right if written in binary, not in BCD.
const WINDOW_SECTORS: u64 = 24;
/// How finely audio is searched for data: this many samples a track, but no closer than a window.
const SAMPLES: u64 = 32;
/// A header counts if another one this near agrees with it.
const NEIGHBOURS: u64 = 2;
/// Enough to bisect an image of 99 tracks.
const MOST_PROBES: u32 = 4096;
/// A failed read may take seconds, so it counts as many.
const FAILURE_PROBES: u32 = MOST_PROBES / 4;
const MOST_SEGMENTS: usize = 99;
const SYSTEM_AREA_SECTORS: u64 = 16;

/// Positions that have one shift.
#[derive(Clone, Debug)]
pub struct Segment {
    pub positions: Range<u64>,
    /// From the first to the last header that was seen. Around it lies audio, or nothing.
    pub data: Range<u64>,
    /// `None` if there are no addresses to go by.
    pub shift: Option<i64>,
}

/// The reads that one image may still spend on this search.
pub struct Probes(u32);

impl Default for Probes {
    fn default() -> Self {
        Self(MOST_PROBES)
    }
}

#[derive(Clone, Copy)]
struct Sample {
    position: u64,
    shift: Option<i64>,
}

struct Search<'a> {
    stretch: &'a Stretch,
    probes: &'a mut Probes,
    /// In the order of their positions.
    segments: Vec<Segment>,
    has_met_sync: bool,
}

impl Segment {
    pub fn unaddressed(stretch: &Stretch) -> Self {
        Self { positions: 0..stretch.sectors(), data: 0..stretch.sectors(), shift: None }
    }

    fn addresses(&self) -> Range<i64> {
        let shift = self.shift.unwrap_or(0);
        self.data.start.cast_signed() + shift..self.data.end.cast_signed() + shift
    }
}

/// All of `stretch`, in segments; or none if it has no raw sectors.
pub fn segments(stretch: &Stretch, probes: &mut Probes) -> Vec<Segment> {
    let Some(last) = stretch.sectors().checked_sub(1) else { return Vec::new() };
    if !records_addresses(stretch) {
        return vec![Segment::unaddressed(stretch)];
    }
    let mut search = Search { stretch, probes, segments: Vec::new(), has_met_sync: false };
    let first = search.sample(0);
    search.note(first);
    let last = search.sample(last);
    search.between(first, last);
    search.note(last);
    if search.segments.is_empty() && search.has_met_sync {
        return vec![Segment::unaddressed(stretch)];
    }
    let mut segments = without_repeats(search.segments);
    let mut end = stretch.sectors();
    for (index, segment) in segments.iter_mut().enumerate().rev() {
        segment.positions = if index == 0 { 0 } else { segment.data.start }..end;
        end = segment.positions.start;
    }
    segments
}

/// Where the last unbroken data within `positions` starts, if something else comes before it.
pub fn start_of_last_data(stretch: &Stretch, positions: Range<u64>) -> Option<u64> {
    let is_data = |position| stretch.read_header(position).is_ok_and(|head| head.starts_with(SYNC));
    let step = (positions.end.checked_sub(positions.start)? / SAMPLES).max(WINDOW_SECTORS);
    let mut before = positions.clone().rev().step_by(step as usize).find(|&at| !is_data(at))?;
    let mut start = (before + step).min(positions.end);
    while start - before > 1 {
        let middle = before.midpoint(start);
        *(if is_data(middle) { &mut start } else { &mut before }) = middle;
    }
    Some(start)
}

/// Some converters give every sector the same header, or count in their own way.
fn records_addresses(stretch: &Stretch) -> bool {
    let mut verdicts = [0, stretch.sectors() / 2].into_iter().filter_map(|start| {
        let window = stretch.read_each(start..start + WINDOW_SECTORS).ok()?;
        let headers = window.iter().filter(|(_, stored)| stored.starts_with(SYNC));
        let shifts: Vec<_> = headers.map(|(position, stored)| shift(*position, stored)).collect();
        let is_usual = |shift: &Option<i64>| {
            shifts.iter().filter(|&other| other == shift).count() * 2 > shifts.len()
        };
        (!shifts.is_empty()).then(|| shifts.iter().any(|shift| shift.is_some() && is_usual(shift)))
    });
    verdicts.next().is_none_or(|first| first || verdicts.next() == Some(true))
}

fn shift(position: u64, stored: &[u8]) -> Option<i64> {
    Some(frame::address(stored)? - position.cast_signed())
}

/// Sectors that only repeat earlier addresses, or count from the start again, are out of place.
/// They stay in the segment before them, where they fail.
fn without_repeats(mut found: Vec<Segment>) -> Vec<Segment> {
    // A system area may come from a ready-made file, and must not displace the volume after it.
    if found.len() > 1 && found[0].data.end <= SYSTEM_AREA_SECTORS {
        found.remove(0);
    }
    let mut kept: Vec<Segment> = Vec::new();
    for segment in found {
        let own = segment.addresses();
        let is_repeat = kept.iter().map(Segment::addresses).any(|known| {
            let overlaps = own.start < known.end && known.start < own.end;
            overlaps && (own.start <= 0 || known.start <= own.start && own.end <= known.end)
        });
        if !is_repeat && kept.len() < MOST_SEGMENTS {
            kept.push(segment);
        }
    }
    kept
}

impl Search<'_> {
    fn latest_shift(&self) -> Option<i64> {
        self.segments.last()?.shift
    }

    /// Notes what lies between the two, in order. `left` has been noted.
    fn between(&mut self, left: Sample, right: Sample) {
        let distance = right.position - left.position;
        let is_settled = match (left.shift, right.shift) {
            (None, None) => {
                distance <= self.stretch.sectors().div_ceil(SAMPLES).max(WINDOW_SECTORS)
            }
            (_, shift) => shift.is_some() && shift == self.latest_shift(),
        };
        if distance > 1 && !is_settled && self.probes.0 > 0 {
            let middle = self.sample(left.position.midpoint(right.position));
            self.between(left, middle);
            self.note(middle);
            self.between(middle, right);
        }
    }

    fn note(&mut self, Sample { position, shift }: Sample) {
        // When a shift comes back, whatever had another in between was out of place.
        match self.segments.iter().rposition(|segment| segment.shift == shift) {
            Some(index) => {
                self.segments.truncate(index + 1);
                self.segments[index].data.end = position + 1;
            }
            None if shift.is_some() => {
                let data = position..position + 1;
                self.segments.push(Segment { positions: data.clone(), data, shift });
            }
            None => {}
        }
    }

    fn sample(&mut self, position: u64) -> Sample {
        let shift = self.confirmed_shift(position);
        let cost = if shift.is_ok() { 1 } else { FAILURE_PROBES };
        self.probes.0 = self.probes.0.saturating_sub(cost);
        Sample { position, shift: shift.unwrap_or(None) }
    }

    /// One header alone may be damaged.
    fn confirmed_shift(&mut self, position: u64) -> std::io::Result<Option<i64>> {
        let header = self.stretch.read_header(position)?;
        self.has_met_sync |= header.starts_with(SYNC);
        let own = shift(position, &header);
        if own.is_none() || own == self.latest_shift() || self.stretch.sectors() == 1 {
            return Ok(own);
        }
        let near = position.saturating_sub(NEIGHBOURS)..position + NEIGHBOURS + 1;
        let near = self.stretch.read_each(near)?;
        let agreeing = near.iter().filter(|(position, stored)| shift(*position, stored) == own);
        Ok(own.filter(|_| agreeing.count() > 1))
    }
}
