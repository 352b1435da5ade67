//! The objects in which the cache holds a disc, and which of them has what.
//!
//! A plain disc has two: its sectors as files have them, and as the structure that describes the
//! files. Any other CD also has one for each track, and every view of it is cut out of those.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::BytesMut;
use nix::errno::Errno;

use super::cd::{Cd, ON_DISC, data_key, structure_key};
use super::readers::Readers;
use super::track::CachedTrack;
use crate::cache::{Cache, Moment, Neighbourhood, Object, Region, Subject, Wait};
use crate::formats::Extent;
use crate::library::identity::Identity;
use crate::medium::frame;
use crate::medium::image::HEAD_SECTORS;
use crate::units::toc::{FRAME_BYTES, Toc};
use crate::units::{NameKey, Piece, SECTOR_BYTES, Sector, Slices, Span, SpanList};

/// Directories lie together, and this much more costs little beside the seek.
const STRUCTURE_AHEAD_SECTORS: u64 = 64;
/// Six seconds of music.
const NEXT_TRACK_AHEAD_BYTES: u64 = 1 << 20;

pub(super) struct Objects {
    cache: Arc<Cache>,
    pub size_bytes: u64,
    pub cd: Option<Cd>,
    data: Part,
    pub structure: Object,
    tracks: Vec<(CachedTrack, Part)>,
    /// As at the start, since a file must not change its form while it is shown.
    pinned_sectors: Vec<Span>,
    neighbourhood: Neighbourhood,
}

/// An object, and some or all of its sectors.
pub(super) type Part = (Object, Region);

/// What a read is for, which decides what is read along with it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Structure,
    File { size_bytes: u64 },
}

impl Objects {
    /// Without `readers`, the disc is on the shelf.
    pub fn new(
        cache: &Arc<Cache>,
        identity: &Identity,
        readers: Option<&Arc<Readers>>,
        cd: Option<Cd>,
    ) -> Self {
        let object = |key, origin, subject| Object {
            disc: identity.info.id,
            key,
            is_structure: false,
            as_of: Moment::ALWAYS,
            origin,
            subject: Some(Arc::new(subject)),
        };
        let sectors = || Subject::Sectors { size_bytes: identity.info.size_bytes };
        let key = data_key(identity);
        let data = object(key, readers.map(|readers| readers.of_sectors(key)), sectors());
        let origin = data.origin.clone().filter(|_| !cd.as_ref().is_some_and(|cd| cd.keeps_frames));
        let structure =
            Object { is_structure: true, ..object(structure_key(identity), origin, sectors()) };
        let with_object = |track: CachedTrack| {
            let subject = Subject::Track { frames: track.frames, is_audio: track.is_audio() };
            let object = object(track.key, readers.map(|readers| readers.of_track(track)), subject);
            (track, (object, Region::whole(track.size_bytes())))
        };
        let tracks = cd.iter().flat_map(|cd| CachedTrack::all(identity, &cd.toc));
        Self {
            cache: Arc::clone(cache),
            size_bytes: identity.info.size_bytes,
            data: (data, Region::whole(identity.info.size_bytes)),
            structure,
            tracks: tracks.map(with_object).collect(),
            pinned_sectors: cd.iter().flat_map(|cd| cd.pinned_sectors(cache, identity)).collect(),
            cd,
            neighbourhood: Neighbourhood::default(),
        }
    }

    pub fn read_structure(&self, (offset, length): (u64, usize), wait: Wait) -> io::Result<Slices> {
        let whole = self.data.1;
        let ahead = |span| self.prefetch_around(&self.structure, whole, span, Purpose::Structure);
        let read = self.cache.read_slices(&self.structure, whole, (offset, length), wait, &ahead);
        if read.is_ok() || self.structure.origin.is_some() {
            return read;
        }
        // It is among the frames, or among the data of a disc that was pinned as one file.
        let span = Span::covering(offset, length as u64);
        let range = (span.start.offset(), span.bytes() as usize);
        let data = self.read_sectors(whole, range, Purpose::Structure, wait)?.join();
        if self.cache.can_fetch(&self.data.0) {
            let piece = Piece { start: span.start, data: data.clone() };
            self.cache.keep_structure(&self.structure, whole, &piece);
        }
        Ok(Slices::from(data).range((offset - range.0) as usize, length))
    }

    /// Bytes of the 2,048-byte sectors, within `region` of them.
    pub fn read_sectors(
        &self,
        region: Region,
        (offset, length): (u64, usize),
        purpose: Purpose,
        wait: Wait,
    ) -> io::Result<Slices> {
        let region = Region { span: region.span.intersection(self.data.1.span), ..region };
        let plain = |range| self.read(&self.data, region, range, purpose, wait);
        if !self.keeps_frames() {
            return plain((offset, length));
        }
        let (span, mut slices) = (Span::covering(offset, length as u64), Slices::default());
        for (sectors, track) in self.holders(span) {
            let plain = || plain((sectors.start.offset(), sectors.bytes() as usize));
            let frames = track.map(|(track, whole)| {
                let bytes = track.bytes_of(sectors);
                let range = (bytes.start, (bytes.end - bytes.start) as usize);
                self.read(whole, in_frames(track, region), range, purpose, wait)
            });
            slices.append(match frames {
                // A damaged frame takes its neighbours' ends with it, which a plain read does not.
                Some(Err(error)) if may_be_plain(&error) => plain()?,
                Some(frames) => user_data(&frames?.join())?,
                // Sessions are looked for between the tracks, which must not count as bad sectors.
                None if purpose == Purpose::Structure && sectors.start.0 >= HEAD_SECTORS => {
                    return Err(Errno::EIO.into());
                }
                None => plain()?,
            });
        }
        Ok(slices.range((offset - span.start.offset()) as usize, length))
    }

    /// Bytes of one of `extents`, which are those of a file that is made of frames.
    pub fn read_frames(
        &self,
        extents: &[Extent],
        (offset, length): (u64, usize),
        purpose: Purpose,
        wait: Wait,
    ) -> io::Result<Slices> {
        let holds = |(bytes, _): &(Range<u64>, u64)| bytes.contains(&offset);
        let (bytes, preceding_sectors) = placed(extents).find(holds).ok_or(Errno::EIO)?;
        let (track, whole) = self.track_at(offset).ok_or(Errno::EIO)?;
        let region = Region { span: sectors_of(track, bytes), preceding_sectors };
        let read = self.read(whole, region, (offset - track.position(), length), purpose, wait)?;
        let left_bytes = (track.position() + track.size_bytes()) - (offset + length as u64);
        if track.is_audio() && left_bytes < NEXT_TRACK_AHEAD_BYTES && wait != Wait::InBackground {
            self.prefetch_next_track(track);
        }
        Ok(read)
    }

    /// Read-ahead ends with its file, but music goes on into the next track without a pause. It
    /// waits until the drive is done with `track`, or the head would have to come back.
    fn prefetch_next_track(&self, track: &CachedTrack) {
        let last = Span::covering(track.size_bytes() - 1, 1);
        if self.cache.peek(track.key, last).is_none() {
            return;
        }
        let next = self.tracks.iter().find(|(next, _)| next.frames.start >= track.frames.end);
        if let Some((_, (object, whole))) = next.filter(|(next, _)| next.is_audio()) {
            let start = Span::covering(0, NEXT_TRACK_AHEAD_BYTES);
            self.cache.prefetch(object, start.intersection(whole.span));
        }
    }

    fn read(
        &self,
        (object, whole): &Part,
        region: Region,
        range: (u64, usize),
        purpose: Purpose,
        wait: Wait,
    ) -> io::Result<Slices> {
        let on_seek = |span| self.prefetch_around(object, *whole, span, purpose);
        self.cache.read_slices(object, region, range, wait, &on_seek)
    }

    /// The drive is about to seek to `span`.
    fn prefetch_around(&self, object: &Object, whole: Region, span: Span, purpose: Purpose) {
        let Some(origin) = &object.origin else { return };
        let wider = match purpose {
            Purpose::Structure => Some(Span::at(span.end, STRUCTURE_AHEAD_SECTORS)),
            Purpose::File { size_bytes } => {
                let worth_bytes = origin.queue.cost().seek_worth_bytes();
                let position = origin.position_of(span.start);
                self.neighbourhood.seek(position, size_bytes, worth_bytes).map(|block| {
                    let start = block.start.max(origin.position);
                    Span::covering(start - origin.position, block.end - start)
                })
            }
        };
        wider.inspect(|wider| self.cache.prefetch(object, wider.intersection(whole.span)));
    }

    /// Where a region of the 2,048-byte sectors is cached.
    pub fn parts_of_sectors(&self, region: Region) -> Vec<Part> {
        if !self.keeps_frames() {
            return vec![(self.data.0.clone(), region)];
        }
        let part = |(span, track): (Span, Option<&(CachedTrack, Part)>)| match track {
            Some((track, (object, _))) => (object.clone(), in_frames(track, region)),
            None => (self.data.0.clone(), narrowed(region, span)),
        };
        self.holders(region.span).into_iter().map(part).collect()
    }

    /// Where a file that is made of frames is cached.
    pub fn parts_of_frames(&self, extents: &[Extent]) -> Vec<Part> {
        let part = |(bytes, preceding_sectors): (Range<u64>, u64)| {
            let (track, (object, _)) = self.track_at(bytes.start)?;
            Some((object.clone(), Region { span: sectors_of(track, bytes), preceding_sectors }))
        };
        placed(extents).filter_map(part).collect()
    }

    /// What is cached of the disc, by address, and how many addresses it has.
    pub fn cached(&self) -> (Vec<Span>, u64) {
        let (key, mut cached) = (self.data.0.key, SpanList::default());
        let sectors = [key, self.structure.key].map(|key| self.cache.cached(key, ON_DISC));
        sectors.into_iter().flatten().for_each(|span| cached.push(key, span));
        for (track, _) in &self.tracks {
            let spans = self.cache.cached(track.key, Span::ALL).into_iter();
            spans.for_each(|span| cached.push(key, track.frames_of(span)));
        }
        let end = self.cd.as_ref().map_or(self.data.1.span.end, |cd| cd.toc.lead_out);
        (cached.into_set().iter().map(|(_, span)| span).collect(), end.0)
    }

    pub fn all(&self) -> Vec<Object> {
        let tracks = self.tracks.iter().map(|(_, (object, _))| object);
        [&self.structure, &self.data.0].into_iter().chain(tracks).cloned().collect()
    }

    /// What is cached of the tracks.
    pub fn cached_frames(&self) -> Vec<(NameKey, Span)> {
        let cached = |key| self.cache.cached(key, Span::ALL).into_iter().map(move |it| (key, it));
        self.tracks.iter().flat_map(|(track, _)| cached(track.key)).collect()
    }

    pub fn is_pinned_as_sectors(&self, span: Span) -> bool {
        span.without(self.pinned_sectors.iter().copied()).is_empty()
    }

    pub fn toc(&self) -> Option<&Arc<Toc>> {
        self.cd.as_ref().map(|cd| &cd.toc)
    }

    pub fn keeps_frames(&self) -> bool {
        self.cd.as_ref().is_some_and(|cd| cd.keeps_frames)
    }

    fn track_at(&self, position: u64) -> Option<&(CachedTrack, Part)> {
        self.tracks.iter().find(|(track, _)| track.frames.contains(Sector(position / FRAME_BYTES)))
    }

    /// `sectors` in parts, each with the data track that holds it, if one does.
    fn holders(&self, sectors: Span) -> Vec<(Span, Option<&(CachedTrack, Part)>)> {
        let parts = self.cd.iter().flat_map(|cd| cd.toc.split(sectors));
        let holder = |span: Span| self.track_at(span.start.0.saturating_mul(FRAME_BYTES));
        parts.map(|(span, _)| (span, holder(span).filter(|(it, _)| !it.is_audio()))).collect()
    }
}

/// Fails if any of `frames` is in Form 2.
fn user_data(frames: &[u8]) -> io::Result<Slices> {
    let mut data = BytesMut::with_capacity(frames.len());
    for frame in frames.chunks(FRAME_BYTES as usize) {
        data.extend_from_slice(frame::user_data(frame).ok_or(Errno::EIO)?);
    }
    Ok(data.freeze().into())
}

fn may_be_plain(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EIO | libc::ENOMEDIUM))
}

/// The bytes of each extent that is no hole, and how many of the file's sectors come before it.
pub(super) fn placed(extents: &[Extent]) -> impl Iterator<Item = (Range<u64>, u64)> {
    let mut preceding_bytes = 0_u64;
    extents.iter().filter_map(move |&Extent { offset, length }| {
        let preceding_sectors = preceding_bytes / SECTOR_BYTES;
        preceding_bytes = preceding_bytes.saturating_add(length);
        Some((offset?..offset?.saturating_add(length), preceding_sectors))
    })
}

/// The part of `region` that lies in `span`.
pub(super) fn narrowed(region: Region, span: Span) -> Region {
    let span = region.span.intersection(span);
    let skipped = Span::new(region.span.start, span.start).sectors();
    Region { span, preceding_sectors: region.preceding_sectors.saturating_add(skipped) }
}

/// The part of a track's object that holds its share of a region of the 2,048-byte sectors.
fn in_frames(track: &CachedTrack, region: Region) -> Region {
    let (region, bytes) = (narrowed(region, track.frames), track.bytes_of(region.span));
    Region { span: Span::covering(bytes.start, bytes.end - bytes.start), ..region }
}

/// The sectors of a track's object that hold `bytes` of the disc's frames.
fn sectors_of(track: &CachedTrack, bytes: Range<u64>) -> Span {
    Span::covering(bytes.start - track.position(), bytes.end - bytes.start)
}
