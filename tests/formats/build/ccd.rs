//! CloneCD's control file. Its `.img` is `Cd::bin`.

use super::cd::{Cd, time_of};

pub fn control_file(cd: &Cd) -> String {
    let mut entries = Vec::new();
    for (first, tracks) in cd.sessions() {
        let (session, end) = (tracks[0].session, tracks[tracks.len() - 1].end() as i64);
        let as_time = |number: usize| number as i64 * 4500 - 150;
        entries.push((session, 0xa0, 1, 0, as_time(first.into())));
        entries.push((session, 0xa1, 1, 0, as_time(usize::from(first) + tracks.len() - 1)));
        entries.push((session, 0xa2, 1, 0, end));
        for (number, track) in (first..).zip(tracks) {
            entries.push((session, number, 1, track.control, track.start as i64));
        }
        // Where the next session may start, and a stretch to skip, whose point is a track's.
        entries.extend([(session, 0xb0, 5, 0, 359_849), (session, 1, 5, 0, -150)]);
    }
    let packs = cd.text_packs();
    let mut text = format!(
        "[CloneCD]\nVersion=3\n[Disc]\nTocEntries={}\nSessions={}\nDataTracksScrambled=0\n\
         CDTextLength={}\n[CDText]\nEntries={}\n",
        entries.len(),
        cd.sessions().len(),
        packs.len() * 18,
        packs.len()
    );
    for (index, pack) in packs.iter().enumerate() {
        text += &format!("Entry {index}={}\n", pack.map(|byte| format!("{byte:02x}")).join(" "));
    }
    for (index, (session, point, adr, control, address)) in entries.into_iter().enumerate() {
        let [minutes, seconds, frames] = time_of(address);
        text += &format!(
            "[Entry {index}]\nSession={session}\nPoint={point:#04x}\nADR={adr:#04x}\n\
             Control={control:#04x}\nTrackNo=0\nAMin=0\nASec=0\nAFrame=0\nALBA=-150\nZero=0\n\
             PMin={minutes}\nPSec={seconds}\nPFrame={frames}\nPLBA={address}\n"
        );
    }
    for (first, tracks) in cd.sessions() {
        let base = tracks[0].first();
        for (number, track) in (first..).zip(tracks) {
            text += &format!("[TRACK {number}]\nMODE={}\n", track.mode);
            if track.pregap > 0 {
                text += &format!("INDEX 0={}\n", track.first() - base);
            }
            let start = track.start - base;
            text += &format!("INDEX 1={start}\nINDEX 2={}\n", start + 1);
        }
    }
    text.replace('\n', "\r\n")
}
