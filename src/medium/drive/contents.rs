//! Making out the tracks of a CD in a drive: its table of contents, and what only frames can tell.
//!
//! Each frame that is tried costs a seek, and seconds if it is unreadable. So a plain data disc
//! gets only one, next to its volume descriptors.

use super::cd_commands::{
    Content, Link, Table, is_unsupported, read_cd, read_table, track_information,
};
use super::lead_in::LeadIn;
use crate::medium::cd_text::CdText;
use crate::medium::frame;
use crate::units::toc::{FRAMES_PER_SECOND, PREGAP_SECTORS, Toc, Track, TrackKind};
use crate::units::{FIRST_DESCRIPTOR_SECTOR, Sector, Span};

/// What a recorder puts after a track that it writes by itself.
const RUN_OUT_FRAMES: u64 = 2;
/// How much longer than the usual two seconds the pause after a data track is taken to be at most.
const LONGER_PAUSE_FRAMES: u64 = 8 * FRAMES_PER_SECOND;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Found {
    Data(TrackKind),
    /// The drive answers, but not with this data frame: it is audio, or READ CD does not work.
    Other,
    Unreadable,
}

/// `None` if the disc's frames cannot be had. The result is worthless if the disc left meanwhile.
pub(super) fn read(link: &impl Link, last_session_start: Option<Sector>) -> Option<Toc> {
    /// A header, a track and the lead-out.
    const ONE_TRACK_BYTES: usize = 20;
    let tracks = &read_table(link, Table::Tracks).ok()?;
    // For the full table, some drives go back to each session's lead-in.
    let full = (tracks.len() > ONE_TRACK_BYTES).then(|| read_table(link, Table::Full).ok());
    let full = &full.flatten().unwrap_or_default();
    let mut toc = LeadIn { tracks, full, last_session_start }.parse()?;

    if toc.has_audio() {
        examine_audio_disc(link, &mut toc)?;
    } else {
        examine_data_disc(link, &mut toc)?;
    }
    Some(toc).filter(Toc::is_sound)
}

/// The mode of the last session stands for all.
fn examine_data_disc(link: &impl Link, toc: &mut Toc) -> Option<()> {
    let last = toc.tracks.last_mut()?;
    if let Ok(information) = track_information(link, last.number) {
        if information.is_in_packets {
            return None;
        }
        // The lead-out comes after any run-out blocks, which some drives leave out here.
        let beyond = Span::new(information.end, last.frames.end).sectors();
        if beyond <= FRAMES_PER_SECOND {
            last.frames.end = last.frames.end.minus(beyond);
        }
    }
    let session = last.session;
    let kind = kind_of(link, toc.tracks.iter().find(|track| track.session == session)?)?;
    toc.tracks.iter_mut().for_each(|track| track.kind = kind);
    Some(())
}

fn examine_audio_disc(link: &impl Link, toc: &mut Toc) -> Option<()> {
    if let Ok(packs) = read_table(link, Table::CdText) {
        CdText::parse(&packs).apply_to(toc);
    }
    let is_audio = |frame| read_cd(link, Span::at(frame, 1), Content::Audio);
    let first = toc.tracks.iter().find(|track| track.is_audio())?;
    if is_audio(first.start).is_err_and(|error| is_unsupported(&error)) {
        return None;
    }
    // Not every drive reads what is hidden before the first track.
    let first = toc.tracks.first_mut()?;
    if first.is_audio() && first.start > Sector(0) && is_audio(Sector(0)).is_ok() {
        first.frames.start = Sector(0);
    }

    for track in toc.tracks.iter_mut().filter(|track| !track.is_audio()) {
        // Copy protection marks tracks as data that are none. That need not cost the music.
        track.kind = kind_of(link, track).unwrap_or(track.kind);
        track.frames.end = end_of_data(link, track.frames);
    }
    for index in 1..toc.tracks.len() {
        let (kind, start) = (toc.tracks[index].kind, toc.tracks[index].start);
        let before = &mut toc.tracks[index - 1];
        // A change of mode has the same pause as one between audio and data.
        if before.kind != kind {
            before.frames.end = before.frames.end.min(start.minus(PREGAP_SECTORS));
        }
    }
    Some(())
}

fn kind_of(link: &impl Link, track: &Track) -> Option<TrackKind> {
    let frames = [track.start.plus(FIRST_DESCRIPTOR_SECTOR), track.start];
    let mut findings =
        frames.into_iter().filter(|&at| track.frames.contains(at)).map(|at| look_at(link, at));
    match findings.find(|&found| found != Found::Unreadable)? {
        Found::Data(kind) => Some(kind),
        Found::Other | Found::Unreadable => None,
    }
}

/// Before run-out blocks, and before the audio of a pause that is longer than usual. Where a
/// scratch might be the cause, the frames stay.
fn end_of_data(link: &impl Link, frames: Span) -> Sector {
    let is_data = |frame| matches!(look_at(link, frame), Found::Data(_));
    let last = frames.end.minus(1);
    match look_at(link, last) {
        Found::Data(_) => frames.end,
        Found::Unreadable => {
            let end = frames.end.minus(RUN_OUT_FRAMES);
            let is_run_out = end > frames.start && !is_data(end) && is_data(end.minus(1));
            if is_run_out { end } else { frames.end }
        }
        Found::Other => {
            let (mut data, mut audio) = (last.minus(LONGER_PAUSE_FRAMES).max(frames.start), last);
            if !is_data(data) {
                return frames.end;
            }
            while data.plus(1) < audio {
                let middle = Sector(data.0.midpoint(audio.0));
                *(if look_at(link, middle) == Found::Other { &mut audio } else { &mut data }) =
                    middle;
            }
            audio
        }
    }
}

fn look_at(link: &impl Link, sector: Sector) -> Found {
    match read_cd(link, Span::at(sector, 1), Content::AnyFrame) {
        Ok(bytes) if !frame::has_address(&bytes, sector.0.cast_signed()) => Found::Other,
        Ok(bytes) if frame::mode(&bytes) == Some(2) => Found::Data(TrackKind::Mode2),
        Ok(_) => Found::Data(TrackKind::Mode1),
        Err(error) if is_unsupported(&error) => Found::Other,
        Err(_) => Found::Unreadable,
    }
}
