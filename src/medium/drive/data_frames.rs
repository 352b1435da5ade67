//! Whole frames of a data track. Many drives neither check nor correct those, so we do.

use std::io;

use nix::errno::Errno;

use super::cd_commands::{Content, Link, read_cd};
use crate::medium::frame::{self, DATA_BYTES, HEADER_BYTES, SUBHEADER_BYTES};
use crate::units::toc::{FRAME_BYTES, TrackKind};
use crate::units::{Sector, Span};

/// Form 2 has no error correction of its own, so another reading is all that can help it.
const REREADS: usize = 2;

pub(super) fn read(link: &impl Link, kind: TrackKind, span: Span) -> io::Result<Vec<u8>> {
    let mut bytes = read_cd(link, span, Content::AnyFrame)?;
    for (index, raw) in (0..).zip(bytes.chunks_mut(FRAME_BYTES as usize)) {
        let sector = span.start.plus(index);
        if frame::check(raw, sector).is_err() {
            raw.copy_from_slice(&repair(link, kind, sector, raw)?);
        }
    }
    Ok(bytes)
}

fn repair(link: &impl Link, kind: TrackKind, sector: Sector, raw: &[u8]) -> io::Result<Vec<u8>> {
    let mut data = [0; DATA_BYTES];
    // The drive refuses Form 2 here.
    if link.read_sectors(sector, &mut data).is_ok() {
        // A track's kind can be a guess.
        if kind == TrackKind::Mode1 && frame::mode(raw) != Some(2) {
            return Ok(frame::build_mode1(sector, &data).to_vec());
        } else if let Some(rebuilt) = rebuild_form1(sector, raw, &data) {
            return Ok(rebuilt);
        }
    }
    for _ in 0..REREADS {
        let again = read_cd(link, Span::at(sector, 1), Content::AnyFrame)?;
        if frame::check(&again, sector).is_ok() {
            return Ok(again);
        }
    }
    Err(Errno::EIO.into())
}

/// READ(10) leaves out the subheader, so that has to come from `raw`.
fn rebuild_form1(sector: Sector, raw: &[u8], data: &[u8; DATA_BYTES]) -> Option<Vec<u8>> {
    const DATA_START: usize = HEADER_BYTES + SUBHEADER_BYTES;
    let plain = frame::build_form1(sector, data);
    if plain[..DATA_START] == raw[..DATA_START] {
        return Some(plain.to_vec());
    }
    let mended = [&raw[..DATA_START], data, &raw[DATA_START + DATA_BYTES..]].concat();
    frame::check(&mended, sector).is_ok().then_some(mended)
}
