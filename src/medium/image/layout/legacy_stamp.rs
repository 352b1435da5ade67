//! Whether sectors that version 0.1 cached of an image are still good.
//!
//! That version laid the data tracks end to end, and asked only the first header of a later track
//! for its address. Its cache files know an image by the sizes and times of its files. An image that
//! it placed rightly keeps that stamp, and with it its pins; any other gets a new one. So the rules
//! here are part of the cache file's format, and must not be improved.

use std::io;

use super::run::Run;
use crate::medium::frame::SYNC;
use crate::medium::image::stored::encoding::Encoding;
use crate::medium::image::stored::stretch::Stretch;
use crate::units::Sector;
use crate::units::toc::{PREGAP_SECTORS, frames_in};

/// A data track from its `INDEX 01` on, taking the sheet at its word.
pub struct LegacyTrack {
    pub number: u8,
    pub stretch: Stretch,
}

/// What to add to the image's stamp: nothing if `runs` agree with the tracks laid end to end.
/// `head` is the sector that is repeated at address 0.
pub fn stamp_suffix(tracks: &[LegacyTrack], runs: &[Run], head: Sector) -> io::Result<Vec<u8>> {
    Ok(if agrees(tracks, runs, head)? { Vec::new() } else { stamp_of(runs, head) })
}

/// Which bytes lie at which address.
pub fn stamp_of(runs: &[Run], head: Sector) -> Vec<u8> {
    let fields = runs.iter().flat_map(|Run { stretch, start, .. }| {
        [start.0, stretch.bytes.start, stretch.bytes.end, stretch.encoding.stored_bytes()]
    });
    fields.chain([head.0]).flat_map(u64::to_le_bytes).collect()
}

fn agrees(tracks: &[LegacyTrack], runs: &[Run], head: Sector) -> io::Result<bool> {
    let mut end = Sector(0);
    for (index, LegacyTrack { number, stretch }) in tracks.iter().enumerate() {
        let is_raw = stretch.encoding == Encoding::Raw;
        let header =
            if is_raw || *number > 1 { stretch.read_header(0)? } else { [].as_slice().into() };
        let start = match header.strip_prefix(SYNC) {
            Some(&[minutes, seconds, frames, ..]) if *number > 1 => {
                let time =
                    [minutes, seconds, frames].map(|bcd| u64::from((bcd >> 4) * 10 + (bcd & 15)));
                Sector(frames_in(time)).minus(PREGAP_SECTORS).max(end)
            }
            _ => end,
        };
        end = start.plus(stretch.sectors());

        let mut own: Vec<&Run> = runs.iter().filter(|run| run.stretch.overlaps(stretch)).collect();
        // Of a track that was wrongly called raw, nothing could be read.
        let was_unreadable = is_raw && !header.starts_with(SYNC);
        own.retain(|run| !was_unreadable || run.stretch.encoding == Encoding::Raw);
        let is_in_line = |run: &&Run| {
            let stride = stretch.stride_bytes();
            (run.stretch.encoding, run.stretch.stride_bytes()) == (stretch.encoding, stride)
                && run.stretch.bytes.start + start.0 * stride
                    == stretch.bytes.start + run.start.0 * stride
        };
        let is_left_out = own.is_empty() && !was_unreadable && stretch.sectors() > 0;
        if is_left_out || !own.iter().all(is_in_line) || index == 0 && start != head {
            return Ok(false);
        }
    }
    Ok(true)
}
