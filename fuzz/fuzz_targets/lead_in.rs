//! A drive's answers about a CD: four bytes for where the last session starts, then the table of
//! tracks, then the full table.
#![no_main]

use libfuzzer_sys::fuzz_target;
use opticache::medium::LeadIn;
use opticache::units::Sector;

fuzz_target!(|answers: &[u8]| {
    let Some((&session, tracks)) = answers.split_first_chunk() else { return };
    let length = tracks.first_chunk().map_or(0, |&length| u16::from_be_bytes(length));
    let full = tracks.get(2 + usize::from(length)..).unwrap_or_default();
    let last_session_start = Some(Sector(u32::from_be_bytes(session).into()));
    let Some(toc) = (LeadIn { tracks, full, last_session_start }).parse() else { return };
    for track in &toc.tracks {
        assert_eq!(toc.track_with(track.start), Some(track), "tracks overlap");
        assert!(track.frames.end <= toc.lead_out, "a track past the lead-out");
    }
});
