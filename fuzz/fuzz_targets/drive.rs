//! A drive's answers about a CD. The parts of an input are, in order: where the last session
//! starts (4) and the read offset (2); the table of tracks; the full table; CD-TEXT; the track
//! information; the page of capabilities; the configuration; sense data; and how reads of frames go.
#![no_main]

use std::cell::Cell;
use std::io;

use libfuzzer_sys::fuzz_target;
use opticache::medium::cd_text::CdText;
use opticache::medium::fuzzing::CdInDrive;
use opticache::medium::{LeadIn, frame};
use opticache::sys::fuzzing::sense;
use opticache::units::toc::{FRAME_BYTES, Track};
use opticache::units::{Sector, Span};
use opticache_fuzz::input::parts;

/// After so many the drive fails, as it could keep a reader of audio busy for twenty seconds.
const MOST_FRAMES: u64 = 300;
const EIO: i32 = 5;
const EOPNOTSUPP: i32 = 95;

struct Drive<'a> {
    parts: [&'a [u8]; 9],
    reads: Cell<usize>,
    frames: Cell<u64>,
}

impl Drive<'_> {
    fn answer(&self, command: &[u8], answer: &mut [u8]) -> io::Result<usize> {
        let [_, tracks, full, text, information, page, configuration, ..] = self.parts;
        let given = match *command {
            [0x43, _, 0, ..] => tracks,
            [0x43, _, 2, ..] => full,
            [0x43, ..] => text,
            [0x52, ..] => information,
            [0x5a, ..] => page,
            [0x46, ..] => configuration,
            [0x28, ..] if self.next_outcome() & 1 == 0 => return Ok(answer.len()),
            [0xbe, _, a, b, c, d, _, high, low, ..] => {
                let start = Sector(u32::from_be_bytes([a, b, c, d]).into());
                return self
                    .read_cd(Span::at(start, u16::from_be_bytes([high, low]).into()), answer);
            }
            _ => return Err(io::Error::from_raw_os_error(EIO)),
        };
        let length = given.len().min(answer.len());
        answer[..length].copy_from_slice(&given[..length]);
        Ok(length)
    }

    fn next_outcome(&self) -> u8 {
        let (outcomes, number) = (self.parts[8], self.reads.replace(self.reads.get() + 1));
        outcomes.get(number % outcomes.len().max(1)).copied().unwrap_or(0)
    }

    /// The lowest three bits of an outcome say what is delivered, and the rest how it is off.
    fn read_cd(&self, span: Span, answer: &mut [u8]) -> io::Result<usize> {
        self.frames.set(self.frames.get() + span.sectors());
        let outcome = if self.frames.get() > MOST_FRAMES { 5 } else { self.next_outcome() };
        let (flaw, stride) = (usize::from(outcome >> 3), answer.len() / span.sectors() as usize);
        for (place, sector) in answer.chunks_mut(stride).zip((span.start.0..).map(Sector)) {
            let (frame, flags) = place.split_at_mut(FRAME_BYTES as usize);
            match outcome & 7 {
                0 => frame.copy_from_slice(&frame::build_mode1(sector, &[0; 2048])),
                1 => frame.copy_from_slice(&frame::build_form1(sector, &[0; 2048])),
                2 => fill_with_music(frame, sector, flaw),
                3 => flags.fill(flaw as u8),
                4 => return Ok(flaw),
                5 => return Err(io::Error::from_raw_os_error(EIO)),
                _ => return Err(io::Error::from_raw_os_error(EOPNOTSUPP)),
            }
            if outcome & 7 < 2 && flaw > 0 {
                frame[flaw] ^= 0x22;
            }
        }
        Ok(answer.len())
    }
}

/// Each sample is its own position.
fn fill_with_music(frame: &mut [u8], sector: Sector, jitter: usize) {
    let positions = sector.0 * 588 + jitter as u64..;
    for (sample, position) in frame.as_chunks_mut().0.iter_mut().zip(positions) {
        *sample = (position as u32).to_le_bytes();
    }
}

fuzz_target!(|input: &[u8]| {
    let given = parts(input);
    let parts = std::array::from_fn(|at| given.get(at).copied().unwrap_or_default());
    let [setting, tracks, full, packs, _, _, _, sense_data, _] = parts;
    let [a, b, c, d, high, low] = setting.first_chunk().copied().unwrap_or_default();
    let last_session_start = Some(Sector(u32::from_be_bytes([a, b, c, d]).into()));
    check_lead_in(&LeadIn { tracks, full, last_session_start });
    check_text(packs);
    if let Some(found) = sense_data.first_chunk().and_then(sense) {
        assert!(found.0 < 16, "{found:?}");
    }

    let drive = Drive { parts, reads: Cell::new(0), frames: Cell::new(0) };
    let answers = |command: &[u8], answer: &mut [u8]| drive.answer(command, answer);
    let offset = i32::from(i16::from_be_bytes([high, low])) % 3001;
    let cd = CdInDrive::new(&answers, last_session_start, offset);
    let Some(toc) = cd.toc() else { return };
    let ends = |track: &Track| [track.frames.start, track.frames.end.minus(1)];
    for track in toc.tracks.first().into_iter().chain(toc.tracks.last()) {
        for at in ends(track) {
            let Ok(read) = cd.read_frames(toc, Span::at(at, 1)) else { continue };
            assert_eq!(read.len() as u64, FRAME_BYTES, "a short frame");
            assert!(track.is_audio() || frame::check(&read, at).is_ok(), "a damaged frame");
        }
    }
});

fn check_lead_in(lead_in: &LeadIn) {
    let Some(toc) = lead_in.parse() else { return };
    for track in &toc.tracks {
        assert_eq!(toc.track_with(track.start), Some(track), "tracks overlap");
        assert!(track.frames.end <= toc.lead_out, "a track past the lead-out");
    }
}

fn check_text(packs: &[u8]) {
    let text = CdText::parse(packs);
    for text in (0..=u8::MAX).map(|track| text.of_track(track)) {
        let characters = text.title.chars().count() + text.performer.chars().count();
        assert!(characters <= packs.len(), "more text than the packs hold");
    }
}
