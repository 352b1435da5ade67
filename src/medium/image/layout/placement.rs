//! Giving a disc's stored tracks their addresses, and finding its last session.
//!
//! Three things may say where a data track belongs. The first that has an answer decides:
//!
//! 1. A volume in it, since the files are found by that volume's addresses.
//! 2. The headers of its sectors.
//! 3. The lengths of the tracks and gaps before it.
//!
//! A track that none of them places is left out, so its sectors fail.

use std::io;
use std::ops::Range;

use super::headers::{self, Probes, Segment};
use super::run::{Codes, Run};
use super::sessions::{self, LEAST_SESSION_GAP_SECTORS, Session};
use super::volume::{View, Volume};
use crate::medium::image::stored::encoding::Encoding;
use crate::medium::image::stored::stretch::Stretch;
use crate::medium::image::stored::track::{Content, Gap, StoredTrack};
use crate::units::toc::PREGAP_SECTORS;
use crate::units::{Sector, Span};

#[derive(Default)]
pub struct Layout {
    pub tracks: Vec<Track>,
    /// For each stored track. `None` unless all of it lies in one piece, at a known address.
    pub places: Vec<Option<Place>>,
    /// In the disc's order. No two overlap.
    pub runs: Vec<Run>,
    /// In the disc's order.
    pub sessions: Vec<Session>,
    pub warnings: Vec<String>,
    /// The last data track goes on with audio that is not listed as a track.
    pub has_trailing_audio: bool,
}

/// A track on the disc. An image without a cue sheet counts as one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Track {
    pub number: u8,
    /// Counted from 1, as the cue sheet marks them.
    pub session: u8,
    /// `None` for audio.
    pub encoding: Option<Encoding>,
    /// Without its pregap. `None` if that is not known, as for audio in a file that was not opened.
    pub span: Option<Span>,
}

/// Where a stored track lies on the disc.
#[derive(Clone, Copy)]
pub struct Place {
    pub frames: Span,
    /// Of the first of them. What is stored before it lies before sector 0.
    pub first_position: u64,
    /// From the first to the last frame that was seen to hold data.
    pub data: Span,
}

/// Where the first data track lies if neither a volume nor its headers say so.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum FirstData {
    /// Released versions put it there, and know an image's cached sectors by that.
    #[default]
    AtZero,
    ByLengths,
}

#[derive(Default)]
struct Placer {
    first_data: FirstData,
    layout: Layout,
    probes: Probes,
    /// Pregaps and audio around the data. They get the addresses that no data claims.
    margins: Vec<Run>,
    /// The address after the latest track, if that is known.
    end: Option<i64>,
    /// A length went into `end` by which no data may be placed.
    is_end_only_for_audio: bool,
    /// By how much the latest headers were wrong.
    header_error: i64,
    has_session_marks: bool,
    /// Of the latest track that had a volume.
    session_with_volume: Option<u8>,
}

/// What is known of where a segment belongs. Each is a shift: an address less its position.
struct Evidence {
    by_lengths: Option<i64>,
    by_headers: Option<i64>,
    /// With the address at which it says that it starts.
    volume: Option<(Volume, Option<i64>)>,
}

impl Layout {
    /// A plain image is the disc, whatever it holds.
    pub fn plain(stretch: Stretch) -> Self {
        let run = Run { stretch, start: Sector(0), first_header: None, codes: Codes::Blank };
        let (encoding, span) = (Some(Encoding::Plain), Some(run.span()));
        let tracks = vec![Track { number: 1, session: 1, encoding, span }];
        Self { tracks, runs: vec![run], ..Self::default() }
    }

    /// Like [`Self::plain`], unless its volume proves to have been made for a later address.
    pub fn plain_by_volume(stretch: Stretch) -> Self {
        let placed = Self::of(&[StoredTrack::only(stretch.clone())]).ok();
        let starts_later =
            |layout: &Self| layout.sessions.first().is_some_and(|first| first.start > Sector(0));
        placed.filter(starts_later).unwrap_or_else(|| Self::plain(stretch))
    }

    pub fn of(stored: &[StoredTrack]) -> io::Result<Self> {
        Self::with(stored, FirstData::AtZero)
    }

    pub fn with(stored: &[StoredTrack], first_data: FirstData) -> io::Result<Self> {
        let has_session_marks = stored.iter().any(|track| track.session > 1);
        let mut placer =
            Placer { first_data, end: Some(0), has_session_marks, ..Placer::default() };
        for track in stored {
            placer.place(track)?;
        }
        for margin in std::mem::take(&mut placer.margins) {
            placer.claim(&margin);
        }
        placer.layout.runs.sort_by_key(|run| run.start);
        placer.layout.sessions.sort_by_key(|session| session.start);
        Ok(placer.layout)
    }
}

/// The addresses of `positions`, without those before sector 0.
fn span_of(positions: &Range<u64>, shift: i64) -> Span {
    let [start, end] = [positions.start, positions.end.max(positions.start)];
    Span::new(Sector(start.saturating_add_signed(shift)), Sector(end.saturating_add_signed(shift)))
}

impl Place {
    fn new(Segment { positions, data, .. }: &Segment, shift: i64) -> Self {
        let first_position = positions.start.max(0_u64.saturating_sub_signed(shift));
        Self { frames: span_of(positions, shift), first_position, data: span_of(data, shift) }
    }
}

impl Placer {
    fn place(&mut self, track: &StoredTrack) -> io::Result<()> {
        let pregap = track.pregap_sectors.cast_signed();
        if track.data().is_some() && std::mem::take(&mut self.is_end_only_for_audio) {
            self.end = None;
        }
        self.is_end_only_for_audio |= !track.places_later_data;
        let by_lengths = match track.gap {
            Gap::UpTo(start) => Some(start.0.cast_signed() - pregap),
            _ if self.layout.tracks.is_empty() && track.data().is_some() => Some(-pregap),
            _ if self.layout.tracks.is_empty() => Some(0),
            Gap::Sectors(gap) => self.end.map(|end| end + gap.cast_signed()),
        };
        let (span, place) = match &track.content {
            Content::Data(stretch) => self.place_data(track, stretch, by_lengths)?,
            audio => (audio.sectors().zip(by_lengths))
                .map(|(sectors, shift)| {
                    let all = Segment { positions: 0..sectors, data: 0..0, shift: None };
                    let own = track.pregap_sectors.min(sectors)..sectors;
                    (span_of(&own, shift), Place::new(&all, shift))
                })
                .unzip(),
        };
        self.layout.places.push(place);
        self.end = span.map(|span| span.end.0.cast_signed());
        match self.layout.tracks.last_mut().filter(|_| track.is_continuation) {
            Some(last) => {
                let start = last.span.filter(|span| !span.is_empty()).map(|span| span.start);
                last.span = span.map(|span| Span::new(start.unwrap_or(span.start), span.end));
            }
            None => {
                let encoding = track.data().map(|stretch| stretch.encoding);
                let (number, session) = (track.number, track.session);
                self.layout.tracks.push(Track { number, session, encoding, span });
            }
        }
        Ok(())
    }

    fn place_data(
        &mut self,
        track: &StoredTrack,
        stretch: &Stretch,
        by_lengths: Option<i64>,
    ) -> io::Result<(Option<Span>, Option<Place>)> {
        let segments = match stretch.encoding {
            Encoding::Raw => headers::segments(stretch, &mut self.probes),
            _ => vec![Segment::unaddressed(stretch)],
        };
        let Some((first, later)) = segments.split_first() else { return Ok((None, None)) };
        let last = later.last().unwrap_or(first);
        self.layout.has_trailing_audio = last.data.end + PREGAP_SECTORS <= last.positions.end;
        let view = View { stretch, segment: first };
        let (evidence, is_far) = self.examine(track, view, by_lengths)?;
        let Some(shift) = self.decide(track, view, &evidence) else { return Ok((None, None)) };
        self.header_error = first.shift.map_or(0, |by_headers| by_headers - shift);

        let start = evidence.volume.as_ref().map(|(volume, _)| volume.position);
        let start = start.unwrap_or(track.pregap_sectors).min(first.positions.end);
        // A drive shows the first volume of a session, whatever its other tracks hold.
        let is_further_volume =
            self.has_session_marks && !is_far && self.session_with_volume == Some(track.session);
        self.take(track, view, shift, evidence.volume.filter(|_| !is_further_volume));
        let mut span = span_of(&(start..first.positions.end), shift);

        for (index, segment) in later.iter().enumerate() {
            let view = View { stretch, segment };
            let shift = segment.shift.unwrap_or(0) - self.header_error;
            let own = span_of(&segment.positions, shift);
            let is_far = own.start >= span.end.plus(LEAST_SESSION_GAP_SECTORS);
            let volume = match is_far || index + 1 == later.len() {
                true => view.volume_from(segment.data.start)?,
                false => view.volume_at(segment.data.start)?,
            };
            self.take(track, view, shift, with_origin(volume, view, Some(shift))?);
            span.end = span.end.max(own.end);
        }
        Ok((Some(span), later.is_empty().then(|| Place::new(first, shift))))
    }

    /// Also tells whether the headers put the track a session's gap away from the one before.
    fn examine(
        &mut self,
        track: &StoredTrack,
        view: View,
        by_lengths: Option<i64>,
    ) -> io::Result<(Evidence, bool)> {
        let by_headers = view.segment.shift.map(|shift| {
            let corrected = shift - self.header_error;
            if by_lengths == Some(corrected) { corrected } else { shift }
        });
        let data_end = self.layout.runs.iter().map(|run| run.span().end).max();
        let known_end = self.end.or(data_end.map(|end| end.0.cast_signed())).unwrap_or(0);
        let is_far =
            by_headers.is_some_and(|shift| shift >= known_end + LEAST_SESSION_GAP_SECTORS as i64);
        let opens_session = data_end.is_none()
            || is_far
            || self.layout.tracks.last().is_some_and(|last| last.session != track.session);
        let likely = by_headers.or(by_lengths);
        let search = || match view.volume_at(track.pregap_sectors)? {
            // A sheet may omit a pregap that the file holds, or claim one that it lacks.
            None if opens_session => {
                let volume = with_origin(view.volume_from(view.segment.data.start)?, view, likely)?;
                // Anywhere else, a volume that counts from its own start is a file in the track.
                Ok(volume.filter(|(Volume { position, .. }, origin)| {
                    [0, PREGAP_SECTORS].contains(position)
                        || origin.is_some_and(|origin| origin > 0)
                        || by_headers.is_some_and(|shift| {
                            origin.is_none_or(|origin| origin == shift + position.cast_signed())
                        })
                }))
            }
            volume => with_origin(volume, view, likely),
        };
        let volume = match search() {
            // The first track has a place without it, and most of a damaged image is still good.
            Err(_) if data_end.is_none() => None,
            volume => volume?,
        };
        if opens_session && volume.is_none() && !self.layout.sessions.is_empty() {
            self.warn(track, "starts a session but holds no volume");
        }
        Ok((Evidence { by_lengths, by_headers, volume }, is_far))
    }

    /// The shift of a track's first segment.
    fn decide(&mut self, track: &StoredTrack, view: View, evidence: &Evidence) -> Option<i64> {
        let Evidence { by_lengths, by_headers, ref volume } = *evidence;
        let is_first = self.layout.runs.is_empty();
        let starts_again = by_headers.is_some_and(|shift| {
            let own = span_of(&view.segment.data, shift);
            own.start.0 <= track.pregap_sectors && self.is_taken(own)
        });
        let at = |volume: &Volume, origin: i64| Some(origin - volume.position.cast_signed());
        let shift = match volume {
            Some((volume, Some(origin))) if is_first || *origin > 0 => at(volume, *origin),
            Some((volume, None)) if is_first => by_headers
                .filter(|shift| volume.could_start_at(shift + volume.position.cast_signed()))
                .or(at(volume, 0)),
            Some(_) if starts_again => {
                self.warn(track, "is left out: it is the start of another disc");
                return None;
            }
            None if is_first => by_headers
                .or(by_lengths.filter(|_| self.first_data == FirstData::ByLengths))
                .or(Some(-track.pregap_sectors.cast_signed())),
            // It was made raw on its own, by a program that counts every file from 0.
            None if starts_again => by_lengths,
            _ => by_headers.or(by_lengths),
        };
        match (shift, view.segment.shift) {
            (None, _) => self.warn(
                track,
                "is left out: its place depends on the length of a track before it, whose file \
                 is missing, compressed or unreadable",
            ),
            (Some(shift), Some(by_headers)) if shift != by_headers => {
                let error = by_headers - shift;
                self.warn(track, format!("has headers whose addresses are off by {error} sectors"));
            }
            (_, None) if view.stretch.encoding == Encoding::Raw => {
                self.warn(track, "records no addresses, so a sector out of place goes unnoticed");
            }
            _ => {}
        }
        shift
    }

    /// Puts a segment on the disc.
    fn take(
        &mut self,
        track: &StoredTrack,
        view: View,
        shift: i64,
        volume: Option<(Volume, Option<i64>)>,
    ) {
        let View { stretch, segment } = view;
        let start = volume.as_ref().map_or(track.pregap_sectors, |(volume, _)| volume.position);
        let body = start.clamp(segment.data.start, segment.data.end)..segment.data.end;
        let codes = Codes::of(&stretch.part(body.clone()));
        if codes == Codes::Filler {
            self.warn(track, "has no valid error-detection codes, so damage goes unnoticed");
        }
        let Place { frames, first_position: first, .. } = Place::new(segment, shift);
        let whole = Run {
            stretch: stretch.part(first..segment.positions.end),
            start: frames.start,
            first_header: segment.shift.map(|by_headers| by_headers + first.cast_signed()),
            codes,
        };
        let body = span_of(&body, shift);
        if self.is_taken(body) {
            self.warn(track, format!("has addresses from {} on that are taken", body.start.0));
        }
        if let Some((volume, origin)) = volume {
            let address = volume.position.cast_signed() + shift;
            if origin.map_or(volume.could_start_at(address), |origin| origin == address) {
                // What an older session has in the place of a newer one can only be padding.
                let runs = std::mem::take(&mut self.layout.runs);
                self.layout.runs = runs.iter().flat_map(|run| outside(run, [body])).collect();
                self.layout.sessions.extend(sessions::starting_with(volume, view, shift));
                self.session_with_volume = Some(track.session);
            }
        }
        if !body.is_empty() {
            self.claim(&whole.part(body));
        }
        self.margins.extend(outside(&whole, [body]));
    }

    fn is_taken(&self, span: Span) -> bool {
        self.layout.runs.iter().any(|run| run.span().overlaps(span))
    }

    fn claim(&mut self, run: &Run) {
        let free = outside(run, self.layout.runs.iter().map(Run::span));
        self.layout.runs.extend(free);
    }

    fn warn(&mut self, track: &StoredTrack, problem: impl AsRef<str>) {
        let warning = format!("track {} {}", track.number, problem.as_ref());
        if !self.layout.warnings.contains(&warning) {
            self.layout.warnings.push(warning);
        }
    }
}

fn outside(run: &Run, taken: impl IntoIterator<Item = Span>) -> Vec<Run> {
    run.span().without(taken).into_iter().map(|free| run.part(free)).collect()
}

fn with_origin(
    volume: Option<Volume>,
    view: View,
    likely_shift: Option<i64>,
) -> io::Result<Option<(Volume, Option<i64>)>> {
    let Some(volume) = volume else { return Ok(None) };
    let likely = likely_shift.map(|shift| shift + volume.position.cast_signed());
    let origin = volume.origin(view, likely)?;
    Ok(Some((volume, origin)))
}
