//! The numbers by which music databases know a CD. Both come from its table of contents alone.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sha1::{Digest, Sha1};

use crate::units::Sector;
use crate::units::toc::{FIRST_SESSION_GAP, FRAMES_PER_SECOND, PREGAP_SECTORS, Toc, Track};

/// `None` for a disc without audio. Data tracks after the music do not count.
pub fn musicbrainz_id(toc: &Toc) -> Option<String> {
    let last = toc.tracks.iter().rposition(Track::is_audio)?;
    let (counted, data) = toc.tracks.split_at(last + 1);
    let lead_out = data.first().map_or(toc.lead_out, |it| it.start.minus(FIRST_SESSION_GAP));
    let offset = |number: u8| {
        let track = counted.iter().find(|track| track.number == number);
        track.map_or(0, |track| track.start.0 + PREGAP_SECTORS)
    };
    let offsets = [lead_out.0 + PREGAP_SECTORS].into_iter().chain((1..=99).map(offset));
    let mut text = format!("{:02X}{:02X}", counted[0].number, counted[last].number);
    text.extend(offsets.map(|offset| format!("{offset:08X}")));
    Some(STANDARD.encode(Sha1::digest(text)).replace('+', ".").replace('/', "_").replace('=', "-"))
}

/// `None` for a disc without audio. Every track counts.
pub fn cddb_id(toc: &Toc) -> Option<String> {
    let first = toc.tracks.first().filter(|_| toc.has_audio())?;
    let seconds = |sector: Sector| (sector.0 + PREGAP_SECTORS) / FRAMES_PER_SECOND;
    let digits = toc.tracks.iter().flat_map(|track| seconds(track.start).to_string().into_bytes());
    let checksum = digits.map(|digit| u64::from(digit - b'0')).sum::<u64>() % 255;
    let length = seconds(toc.lead_out).saturating_sub(seconds(first.start));
    Some(format!("{checksum:02x}{length:04x}{:02x}", toc.tracks.len()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::toc::TrackKind;

    /// From the tests of libdiscid, by the MusicBrainz project.
    const OFFSETS: [u64; 23] = [
        150, 9700, 25887, 39297, 53795, 63735, 77517, 94877, 107270, 123552, 135522, 148422,
        161197, 174790, 192022, 205545, 218010, 228700, 239590, 255470, 266932, 288750, 303602,
    ];
    const ID: &str = "xUp1F2NkfP8s8jaeFn_Av3jNEI4-";

    fn album() -> Toc {
        Toc::of_audio(&OFFSETS.map(|offset| offset - PREGAP_SECTORS))
    }

    #[test]
    fn ids_are_those_of_libdiscid() {
        assert_eq!(musicbrainz_id(&album()).as_deref(), Some(ID));
        assert_eq!(cddb_id(&album()).as_deref(), Some("370fce16"));
    }

    #[test]
    fn data_after_the_music_counts_for_cddb_alone() {
        let mut enhanced = album();
        let start = enhanced.lead_out.plus(FIRST_SESSION_GAP);
        let data = Track { number: 23, kind: TrackKind::Mode2, start, ..album().tracks.remove(0) };
        enhanced.tracks.push(data);
        enhanced.lead_out = start.plus(750);
        assert_eq!(musicbrainz_id(&enhanced).as_deref(), Some(ID));
        assert_eq!(cddb_id(&enhanced).as_deref(), Some("3d107017"));

        enhanced.tracks.drain(..22);
        assert_eq!((musicbrainz_id(&enhanced), cddb_id(&enhanced)), (None, None));
    }
}
