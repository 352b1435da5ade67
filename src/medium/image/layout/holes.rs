//! Telling a Mode 2 sector that a ripper has filled with zeros from one that was recorded empty.
//!
//! The code of such a sector is zero, and so is right. Sound discs have them too, but only before,
//! between and after files. A subheader says whether its sector ends a file, so a stretch of empty
//! sectors is a *hole* if a file is under way before it and data goes on after it.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

use parking_lot::Mutex;

use super::run::Run;
use super::volume::is_descriptor;
use crate::medium::frame::{SUBMODE_DATA as DATA, SUBMODE_FORM_2 as FORM_2};
use crate::units::{FIRST_DESCRIPTOR_SECTOR, Sector, Span};

/// Further bits of a subheader's submode.
const END_OF_RECORD: u8 = 0x01;
/// Streams are interleaved with empty sectors.
const REAL_TIME: u8 = 0x40;
const END_OF_FILE: u8 = 0x80;

const MOST_SECTORS_AT_ONCE: u64 = 512;

/// The empty stretches that have been judged, by their starts, so that none is searched twice.
#[derive(Default)]
pub struct Holes(Mutex<BTreeMap<Sector, Judged>>);

#[derive(Clone, Copy)]
struct Judged {
    /// It starts where the stretch does. It ends there too, unless its start has settled the matter.
    span: Span,
    is_hole: bool,
}

impl Holes {
    /// Whether `sector`, which is empty and lies in `run`, is part of a hole.
    pub fn contain(&self, run: &Run, sector: Sector) -> io::Result<bool> {
        let earlier = self.0.lock().range(run.start..=sector).next_back().map(|(_, it)| *it);
        let judged = match earlier {
            Some(earlier) if earlier.span.contains(sector) => return Ok(earlier.is_hole),
            _ => judge(run, sector, earlier.map_or(Span::at(run.start, 0), |it| it.span))?,
        };
        self.0.lock().insert(judged.span.start, judged);
        Ok(judged.is_hole)
    }
}

/// `earlier` is the nearest stretch before `sector` that has been judged.
fn judge(run: &Run, sector: Sector, earlier: Span) -> io::Result<Judged> {
    let position_of = |sector| Span::new(run.start, sector).sectors();
    let (position, encoding) = (position_of(sector), run.stretch.encoding);
    let sound = |start| Judged { span: Span::new(start, sector.plus(1)), is_hole: false };
    let Some(before) = nearest_filled(run, position_of(earlier.end)..position, true)? else {
        return Ok(sound(earlier.start));
    };
    let start = run.start.plus(before + 1);
    let submode_at = |position| {
        let stored = run.stretch.read(position..position + 1)?;
        io::Result::Ok(encoding.submode(&stored).unwrap_or(0))
    };
    if submode_at(before)? & (DATA | FORM_2 | REAL_TIME | END_OF_RECORD | END_OF_FILE) != DATA {
        return Ok(sound(start));
    }
    let Some(after) = nearest_filled(run, position + 1..run.stretch.sectors(), false)? else {
        return Ok(Judged { span: Span::new(start, run.span().end), is_hole: false });
    };
    let has_descriptor = |positions| {
        let sectors = run.stretch.read_each(positions)?;
        let mut data = sectors.iter().filter_map(|(_, stored)| encoding.user_data(stored));
        io::Result::Ok(data.any(is_descriptor))
    };
    // Many tools mark no ends, so the gap before a session is known by the volume after it.
    let leads_to_volume = has_descriptor(after..after + FIRST_DESCRIPTOR_SECTOR + 1)?
        && !has_descriptor(before..before + 1)?;
    let is_hole = submode_at(after)? & (DATA | FORM_2) == DATA && !leads_to_volume;
    Ok(Judged { span: Span::new(start, run.start.plus(after)), is_hole })
}

/// The first or last of `positions` that is not empty.
fn nearest_filled(run: &Run, mut positions: Range<u64>, from_end: bool) -> io::Result<Option<u64>> {
    let mut step = 1;
    while !positions.is_empty() {
        let Range { start, end } = positions;
        let count = step.min(end - start);
        let (near, far) = match from_end {
            true => (end - count..end, start..end - count),
            false => (start..start + count, start + count..end),
        };
        let sectors = run.stretch.read_each(near)?;
        let mut filled = sectors.iter().filter(|(_, it)| !run.stretch.encoding.is_empty(it));
        if let Some((position, _)) = if from_end { filled.next_back() } else { filled.next() } {
            return Ok(Some(*position));
        }
        (positions, step) = (far, (step * 8).min(MOST_SECTORS_AT_ONCE));
    }
    Ok(None)
}
