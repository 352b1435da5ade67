//! A disc's sessions, and finding those that a raw image stores together with the gaps between
//! them, so that neither a track nor a jump in the addresses shows where they start.

use super::headers;
use super::volume::{HEAD_SECTORS, View, Volume};
use crate::medium::image::stored::encoding::Encoding;
use crate::units::Sector;
use crate::units::toc::{FIRST_SESSION_GAP, LATER_LEAD_OUT_SECTORS, LATER_SESSION_GAP};

/// No pregap is as long, and no gap between a CD's sessions is shorter.
pub const LEAST_SESSION_GAP_SECTORS: u64 = LATER_LEAD_OUT_SECTORS;
const MOST_SESSIONS: usize = 99;

/// One that holds a volume.
#[derive(Clone, Copy, Debug)]
pub struct Session {
    pub start: Sector,
    pub has_udf: bool,
}

/// The session of `volume`, and those that follow it in the same segment.
pub fn starting_with(volume: Volume, view: View, shift: i64) -> Vec<Session> {
    let volumes = std::iter::successors(Some(volume), |volume| next(volume, view, shift));
    let session = |volume: Volume| Session {
        start: Sector(volume.position.saturating_add_signed(shift)),
        has_udf: volume.has_udf,
    };
    volumes.take(MOST_SESSIONS).map(session).collect()
}

fn next(volume: &Volume, view: View, shift: i64) -> Option<Volume> {
    if view.stretch.encoding != Encoding::Raw {
        return None;
    }
    let data_end = view.segment.data.end;
    let mut ends = volume.ends(volume.position.saturating_add_signed(shift));
    ends.retain(|end| end + HEAD_SECTORS < data_end);
    let gaps = [FIRST_SESSION_GAP, LATER_SESSION_GAP];
    let after_gaps =
        gaps.into_iter().chain([0]).flat_map(|gap| ends.iter().map(move |end| end + gap));
    // Audio tracks between the sessions make the gap any length.
    let after_audio = ends
        .first()
        .into_iter()
        .filter(|&end| end + LEAST_SESSION_GAP_SECTORS < data_end)
        .filter_map(|&end| headers::start_of_last_data(view.stretch, end..data_end));
    after_gaps.chain(after_audio).find_map(|position| {
        let found = view.volume_from(position).ok()??;
        let address = found.position.cast_signed() + shift;
        (found.origin(view, Some(address)).ok()? == Some(address)).then_some(found)
    })
}
