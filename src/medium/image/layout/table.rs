//! An image's table of contents, and what lies behind each of its frames.
//!
//! Data has the addresses that `placement` gave it, so that a frame and a sector with one address are
//! the same. An image has a table only if every track can be read and has a place of its own: a part
//! of one would give wrong ids and an incomplete copy.

use std::io;
use std::sync::Arc;

use super::placement::{Layout, Place};
use super::sessions::LEAST_SESSION_GAP_SECTORS;
use crate::medium::frame;
use crate::medium::image::stored::encoding::Encoding;
use crate::medium::image::stored::samples::Samples;
use crate::medium::image::stored::source::Source;
use crate::medium::image::stored::stretch::Stretch;
use crate::medium::image::stored::track::{Content, StoredDisc, StoredTrack};
use crate::units::toc::{Toc, Track, TrackKind};
use crate::units::{Sector, Span};

pub struct Table {
    pub toc: Arc<Toc>,
    /// In the disc's order.
    parts: Vec<Part>,
}

/// A track, or as much of it as one file holds.
pub struct Part {
    pub frames: Span,
    pub holds: Holds,
}

pub enum Holds {
    /// With the position of the part's first frame.
    Audio(Samples, u64),
    /// It is read through the runs. Outside `body` lie gaps, which may hold anything.
    Data { body: Span, is_mode2: bool },
}

impl Table {
    /// `layout` is that of `disc`.
    pub fn of(disc: &StoredDisc, layout: &Layout) -> io::Result<Option<Self>> {
        let placed = disc.tracks.iter().zip(&layout.places);
        let placed: Option<Vec<_>> = placed.map(|(it, place)| Some((it, (*place)?))).collect();
        let Some(placed) = placed else { return Ok(None) };
        let (mut tracks, mut parts) = (Vec::new(), Vec::new());
        for (own, laid) in placed.chunk_by(|_, next| next.0.is_continuation).zip(&layout.tracks) {
            let Some((track, own)) = laid.span.and_then(|span| track_of(own, span.start)) else {
                return Ok(None);
            };
            tracks.push(track);
            parts.extend(own);
        }
        count_unmarked_sessions(&mut tracks, layout);
        let end = tracks.last().map_or(Sector(0), |last| last.frames.end);
        let lead_out = end.plus(disc.last_postgap_sectors);
        let audio_stamp = audio_stamp(&parts)?;
        let toc = Toc { tracks, lead_out, text: disc.text.clone(), audio_stamp };
        Ok(toc.is_sound().then(|| Self { toc: Arc::new(toc), parts }))
    }

    pub fn part_with(&self, frame: Sector) -> Option<&Part> {
        let part = self.parts.get(self.parts.partition_point(|part| part.frames.end <= frame));
        part.filter(|part| part.frames.contains(frame))
    }

    pub fn audio_sources(&self, frames: Span) -> impl Iterator<Item = &Arc<dyn Source>> {
        let parts = self.parts.iter().filter(move |part| part.frames.overlaps(frames));
        parts.filter_map(|part| match &part.holds {
            Holds::Audio(samples, _) => Some(&samples.stretch.source),
            Holds::Data { .. } => None,
        })
    }
}

fn track_of(placed: &[(&StoredTrack, Place)], start: Sector) -> Option<(Track, Vec<Part>)> {
    let mut parts: Vec<Part> = Vec::new();
    let mut kind = TrackKind::Audio;
    for (stored, place) in placed {
        let holds = match &stored.content {
            Content::Unread { .. } => return None,
            Content::Audio(samples) => Holds::Audio(samples.clone(), place.first_position),
            Content::Data(stretch) => {
                let body = place.data.intersection(Span::new(start, Sector(u64::MAX)));
                let is_mode2 = is_mode2(stretch, place, body.start).unwrap_or(stored.is_mode2);
                kind = if is_mode2 { TrackKind::Mode2 } else { TrackKind::Mode1 };
                Holds::Data { body, is_mode2 }
            }
        };
        if parts.last().is_some_and(|last| last.frames.end != place.frames.start) {
            return None;
        }
        parts.push(Part { frames: place.frames, holds });
    }
    let frames = Span::new(parts.first()?.frames.start, parts.last()?.frames.end);
    let StoredTrack { number, session, flags, ref text, .. } = *placed.first()?.0;
    Some((Track { number, session, kind, flags, start, frames, text: text.clone() }, parts))
}

/// What the sectors themselves say, if they do.
fn is_mode2(stretch: &Stretch, place: &Place, sector: Sector) -> Option<bool> {
    let position = place.first_position + Span::new(place.frames.start, sector).sectors();
    match stretch.encoding {
        Encoding::Plain => None,
        Encoding::Mode2 => Some(true),
        Encoding::Raw => match frame::mode(&stretch.read_header(position).ok()?)? {
            mode @ (1 | 2) => Some(mode == 2),
            _ => None,
        },
    }
}

/// Many sheets mark no sessions. A volume far after the track before it starts one all the same.
fn count_unmarked_sessions(tracks: &mut [Track], layout: &Layout) {
    for index in 1..tracks.len() {
        let (before, track) = (&tracks[index - 1], &tracks[index]);
        if before.session == track.session
            && before.frames.end.plus(LEAST_SESSION_GAP_SECTORS) <= track.frames.start
            && layout.sessions.iter().any(|session| session.start == track.start)
        {
            for later in &mut tracks[index..] {
                later.session = later.session.saturating_add(1);
            }
        }
    }
}

/// Which bytes of which file lie at which address, and how they are read.
fn audio_stamp(parts: &[Part]) -> io::Result<Vec<u8>> {
    let mut stamp = Vec::new();
    for Part { frames, holds } in parts {
        let Holds::Audio(Samples { stretch, byte_order }, first_position) = holds else { continue };
        let bytes = &stretch.bytes;
        let fields =
            [frames.start.0, *first_position, bytes.start, bytes.end, stretch.stride_bytes()];
        stamp.extend(stretch.source.stamp()?);
        stamp.extend(fields.into_iter().flat_map(u64::to_le_bytes));
        stamp.push(*byte_order as u8);
    }
    Ok(stamp)
}
