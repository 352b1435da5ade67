//! The sectors before a track of a cue sheet that no file holds: pregaps, postgaps, and what lies
//! between sessions.

use super::cue::ListedTrack;
use crate::medium::image::stored::track::Gap;
use crate::units::Sector;
use crate::units::toc::{
    FIRST_LEAD_OUT_SECTORS, LATER_LEAD_OUT_SECTORS, LEAD_IN_SECTORS, PREGAP_SECTORS,
};

const HIGH_DENSITY_AREA: Sector = Sector(45_000);

/// `session_before` is that of the track before, if there is one, and `shares_file` tells whether
/// that track is in the same file.
pub fn before(
    track: &ListedTrack,
    session_before: Option<u8>,
    shares_file: bool,
    stored_pregap: u64,
) -> Gap {
    match (session_before, track.gap.pregap) {
        _ if track.gap.opens_high_density_area => Gap::UpTo(HIGH_DENSITY_AREA),
        (Some(session), _) if track.gap.opens_session => {
            Gap::Sectors(between_sessions(track, session, shares_file, stored_pregap))
        }
        // Rippers note a first track that starts late, but leave out what comes before it.
        (None, Some(pregap)) if track.encoding.is_none() => {
            Gap::UpTo(Sector(pregap + stored_pregap))
        }
        (_, pregap) => Gap::Sectors(track.gap.postgap + pregap.unwrap_or(0)),
    }
}

/// Between the end of session `before` and `track`.
fn between_sessions(track: &ListedTrack, before: u8, shares_file: bool, stored_pregap: u64) -> u64 {
    let gap = track.gap;
    let usual = if before == 1 { FIRST_LEAD_OUT_SECTORS } else { LATER_LEAD_OUT_SECTORS };
    let pregap = gap.pregap.unwrap_or_else(|| {
        gap.session_pregap.unwrap_or(PREGAP_SECTORS).saturating_sub(stored_pregap)
    });
    let after_lead_out = gap.postgap + gap.lead_in.unwrap_or(LEAD_IN_SECTORS) + pregap;
    match gap.lead_out {
        // Within one file, some programs give the lead-out's place and not its length. What
        // follows that place is as much of the gap as they have stored.
        Some(place) if shares_file && place != usual && gap.lead_in.is_none() => {
            let stored = track.first_frame.unwrap_or(0).saturating_sub(place);
            (usual + after_lead_out).saturating_sub(stored)
        }
        length => length.unwrap_or(usual) + after_lead_out,
    }
}
