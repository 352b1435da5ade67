//! From a drive's answers to READ TOC to the tracks of a CD.
//!
//! A table of contents gives only where tracks start. Where they end follows from the rules for
//! CDs, and agrees with what cdparanoia and cdrdao take.

use std::collections::BTreeMap;

use crate::units::toc::{
    FIRST_SESSION_GAP, Flags, LATER_SESSION_GAP, PREGAP_SECTORS, Text, Toc, Track, TrackKind,
    frames_in,
};
use crate::units::{Sector, Span};

const HEADER_BYTES: usize = 4;
/// Bits of a track's control field.
const DATA: u8 = 4;
const INCREMENTAL: u8 = 1;
/// What stands for a track's number in the entries of lead-outs.
const LEAD_OUT: u8 = 0xaa;
const SESSION_LEAD_OUT: u8 = 0xa2;

/// What a drive has said about a disc.
pub struct LeadIn<'a> {
    /// Format 0, with sectors for addresses: the tracks, and the last lead-out.
    pub tracks: &'a [u8],
    /// Format 2, which adds the sessions. It is empty if the drive has none to give.
    pub full: &'a [u8],
    /// It stands in for the sessions if `full` is missing or contradicts `tracks`.
    pub last_session_start: Option<Sector>,
}

/// Each track's session and that session's lead-out.
type Sessions = Vec<(u8, Sector)>;

impl LeadIn<'_> {
    /// `None` for a table that is not sound, and for a disc written in packets, which has link
    /// blocks amid its frames. Data tracks pass for Mode 1, since only their frames tell.
    pub fn parse(&self) -> Option<Toc> {
        let (last, entries) = entries::<8>(self.tracks)?.split_last()?;
        let address = |entry: &[u8; 8]| {
            Sector(u32::from_be_bytes([entry[4], entry[5], entry[6], entry[7]]).into())
        };
        let track = |entry: &[u8; 8]| {
            let (control, start) = (entry[1] & 15, address(entry));
            (control & (DATA | INCREMENTAL) != DATA | INCREMENTAL).then(|| Track {
                number: entry[2],
                session: 1,
                kind: if control & DATA == 0 { TrackKind::Audio } else { TrackKind::Mode1 },
                flags: Flags::of_control(control),
                start,
                frames: Span::at(start, 0),
                text: Text::default(),
            })
        };
        let mut tracks: Vec<Track> = entries.iter().map(track).collect::<Option<_>>()?;
        let lead_out = (last[2] == LEAD_OUT).then(|| address(last))?;

        let sessions = self
            .stated_sessions(&tracks)
            .unwrap_or_else(|| self.implied_sessions(&tracks, lead_out));
        let mut next: Option<&Track> = None;
        for (track, (session, session_end)) in tracks.iter_mut().zip(sessions).rev() {
            track.session = session;
            track.frames.end = match next.filter(|next| next.session == session) {
                Some(next) if next.is_audio() == track.is_audio() => next.start,
                // Drives often cannot read the pause in which audio turns to data, or data to audio.
                Some(next) => next.start.minus(PREGAP_SECTORS),
                None => session_end,
            };
            next = Some(track);
        }
        Some(Toc { tracks, lead_out, ..Toc::default() }).filter(Toc::is_sound)
    }

    /// Old drives give this table in BCD, and so do not agree with themselves.
    fn stated_sessions(&self, tracks: &[Track]) -> Option<Sessions> {
        const POSITION: u8 = 1;
        let (mut starts, mut lead_outs) = (BTreeMap::new(), BTreeMap::new());
        for &[session, kind, _, point, .., minutes, seconds, frames] in entries::<11>(self.full)? {
            let at =
                Sector(frames_in([minutes, seconds, frames].map(u64::from))).minus(PREGAP_SECTORS);
            match (kind >> 4, point) {
                (POSITION, SESSION_LEAD_OUT) => drop(lead_outs.insert(session, at)),
                (POSITION, 1..=99) if session > 0 => drop(starts.insert(point, (session, at))),
                _ => {}
            }
        }
        let session_of = |track: &Track| {
            let &(session, _) = starts.get(&track.number).filter(|found| found.1 == track.start)?;
            Some((session, *lead_outs.get(&session)?))
        };
        tracks.iter().map(session_of).collect()
    }

    /// All sessions before the last count as one.
    fn implied_sessions(&self, tracks: &[Track], lead_out: Sector) -> Sessions {
        let is_first_of_last = |track: &Track| Some(track.start) == self.last_session_start;
        let earlier = &tracks[..tracks.iter().position(is_first_of_last).unwrap_or(0)];
        let gap = match earlier {
            [] => return vec![(1, lead_out); tracks.len()],
            [_] => FIRST_SESSION_GAP,
            // Players see only the first session, so no later one has audio.
            [.., last] if last.is_audio() => FIRST_SESSION_GAP,
            _ => LATER_SESSION_GAP,
        };
        let mut sessions = vec![(1, tracks[earlier.len()].start.minus(gap)); earlier.len()];
        sessions.resize(tracks.len(), (2, lead_out));
        sessions
    }
}

/// An answer without what lies beyond the length that it states. `None` if it is shorter than that.
pub(super) fn stated_part(answer: &[u8]) -> Option<&[u8]> {
    answer.get(..2 + usize::from(u16::from_be_bytes(*answer.first_chunk()?)))
}

fn entries<const BYTES: usize>(answer: &[u8]) -> Option<&[[u8; BYTES]]> {
    Some(stated_part(answer)?.get(HEADER_BYTES..)?.as_chunks().0)
}

#[cfg(test)]
mod tests {
    use super::*;

    const AUDIO: u8 = 0;

    fn answer(entries: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
        let body: Vec<u8> = entries.into_iter().flatten().collect();
        [&(body.len() as u16 + 2).to_be_bytes()[..], &[1, 1], &body].concat()
    }

    fn tracks(starts: &[(u8, u32)], lead_out: u32) -> Vec<u8> {
        let entries = (1..).zip(starts.iter().copied()).chain([(LEAD_OUT, (0, lead_out))]);
        answer(entries.map(|(number, (control, start))| {
            [[0, 0x10 | control, number, 0], start.to_be_bytes()].concat()
        }))
    }

    fn full(points: &[(u8, u8, u32)]) -> Vec<u8> {
        answer(points.iter().map(|&(session, point, sector)| {
            let time = sector + 150;
            let time = [time / 4500, time / 75 % 60, time % 75].map(|part| part as u8);
            [&[session, 0x10, 0, point, 0, 0, 0, 0][..], &time].concat()
        }))
    }

    /// Each track's session, first frame and end.
    fn layout(tracks: &[u8], full: &[u8], last_session: u64) -> Option<Vec<(u8, u64, u64)>> {
        let toc =
            LeadIn { tracks, full, last_session_start: Some(Sector(last_session)) }.parse()?;
        Some(toc.tracks.iter().map(|it| (it.session, it.frames.start.0, it.frames.end.0)).collect())
    }

    #[test]
    fn pause_is_left_out_only_between_audio_and_data() {
        let disc =
            tracks(&[(DATA, 0), (DATA, 500), (AUDIO, 1000), (AUDIO, 1500), (DATA, 2000)], 2500);
        let expected =
            [(1, 0, 500), (1, 500, 850), (1, 1000, 1500), (1, 1500, 1850), (1, 2000, 2500)];
        assert_eq!(layout(&disc, &[], 0).unwrap(), expected);
    }

    #[test]
    fn session_ends_where_the_full_table_says_or_else_at_the_usual_distance() {
        let disc = tracks(&[(AUDIO, 0), (AUDIO, 500), (DATA, 12_500)], 13_000);
        let mut points =
            [(1, 0xa2, 1000), (1, 1, 0), (1, 2, 500), (2, 0xa2, 13_000), (2, 3, 12_500)];
        let with_audio_until = |end| Some(vec![(1, 0, 500), (1, 500, end), (2, 12_500, 13_000)]);
        assert_eq!(layout(&disc, &full(&points), 12_500), with_audio_until(1000));
        assert_eq!(layout(&disc, &[], 12_500), with_audio_until(1100));
        points[2].2 += 6;
        assert_eq!(layout(&disc, &full(&points), 12_500), with_audio_until(1100));
    }

    #[test]
    fn flags_come_from_the_control_field() {
        let tracks = &tracks(&[(3, 0), (8, 500)], 1000);
        let toc = LeadIn { tracks, full: &[], last_session_start: None }.parse().unwrap();
        let flags = toc.tracks.iter().map(|track| track.flags);
        assert!(flags.eq([Flags::of_control(3), Flags::of_control(8)]));
    }

    #[test]
    fn packets_disorder_and_cut_off_answers_give_nothing() {
        let good = tracks(&[(DATA, 0), (AUDIO, 500)], 1000);
        assert!(layout(&good, &[], 0).is_some());
        for bad in [
            tracks(&[(DATA | INCREMENTAL, 0)], 1000),
            tracks(&[(AUDIO, 500), (AUDIO, 400)], 1000),
            tracks(&[(DATA, 0), (AUDIO, 150)], 1000),
            tracks(&[(AUDIO, 0)], u32::MAX),
            tracks(&[], 1000),
            good[..good.len() - 1].to_vec(),
        ] {
            assert_eq!(layout(&bad, &[], 0), None, "{bad:?}");
        }
    }
}
