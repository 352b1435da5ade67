//! One track's frames as an object of the cache: end to end, in sectors of 2,048 bytes like any other
//! bytes, with the last one padded.

use std::io;
use std::ops::Range;

use bytes::Bytes;

use crate::library::identity::Identity;
use crate::units::toc::{FRAME_BYTES, Toc, Track, TrackKind};
use crate::units::{NameKey, Span};

#[derive(Clone, Copy, Debug)]
pub(super) struct CachedTrack {
    pub key: NameKey,
    pub frames: Span,
    kind: TrackKind,
}

impl CachedTrack {
    pub fn all<'a>(identity: &'a Identity, toc: &'a Toc) -> impl Iterator<Item = Self> + 'a {
        // The key says all that gives the bytes their meaning, since the table may be lost before them.
        toc.tracks.iter().map(|track @ &Track { frames, kind, .. }| {
            let [start, end] = [frames.start, frames.end].map(|frame| frame.0.to_le_bytes());
            let stamp = if track.is_audio() { &toc.audio_stamp[..] } else { &[] };
            Self { key: identity.key(&[b"frames", &start, &end, stamp]), frames, kind }
        })
    }

    pub fn is_audio(&self) -> bool {
        self.kind == TrackKind::Audio
    }

    /// Where the object starts among the bytes of all the disc's frames.
    pub fn position(&self) -> u64 {
        self.frames.start.0 * FRAME_BYTES
    }

    pub fn size_bytes(&self) -> u64 {
        self.frames.sectors() * FRAME_BYTES
    }

    /// The bytes of the object that hold the track's share of `frames`.
    pub fn bytes_of(&self, frames: Span) -> Range<u64> {
        let frames = frames.intersection(self.frames);
        let start = Span::new(self.frames.start, frames.start).sectors() * FRAME_BYTES;
        start..start + frames.sectors() * FRAME_BYTES
    }

    /// The frames of which the object's `sectors` hold any part.
    pub fn frames_of(&self, sectors: Span) -> Span {
        let (start, end) = (sectors.start.offset(), sectors.end.offset());
        let first = self.frames.start;
        Span::new(first.plus(start / FRAME_BYTES), first.plus(end.div_ceil(FRAME_BYTES)))
            .intersection(self.frames)
    }

    /// Makes the object's `sectors` out of frames from the medium.
    pub fn read(
        &self,
        sectors: Span,
        read_frames: impl FnOnce(Span) -> io::Result<Bytes>,
    ) -> io::Result<Bytes> {
        let frames = self.frames_of(sectors);
        if frames.is_empty() {
            return Err(nix::errno::Errno::EIO.into());
        }
        let skipped = (sectors.start.offset() % FRAME_BYTES) as usize;
        let (data, length) = (read_frames(frames)?.slice(skipped..), sectors.bytes() as usize);
        Ok(match length.checked_sub(data.len()) {
            None | Some(0) => data.slice(..length),
            Some(missing) => [&data[..], &vec![0; missing]].concat().into(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::Sector;

    #[test]
    fn every_span_of_sectors_is_that_of_the_frames_end_to_end() {
        let (identity, toc) = (Identity::new(None), Toc::of_audio(&[0, 5, 14]));
        let track = CachedTrack::all(&identity, &toc).last().unwrap();
        let disc: Bytes = (0..14 * 2352_u32).map(|at| (at % 251) as u8 | 1).collect();
        let mut object = disc[5 * 2352..].to_vec();
        object.resize(11 * 2048, 0);
        for (start, end) in (0..11).flat_map(|start| (start + 1..=11).map(move |it| (start, it))) {
            let read = track.read(Span::new(Sector(start), Sector(end)), |frames| {
                Ok(disc.slice(frames.start.0 as usize * 2352..frames.end.0 as usize * 2352))
            });
            assert_eq!(read.unwrap(), object[start as usize * 2048..end as usize * 2048]);
        }
        assert!(track.read(Span::at(Sector(11), 1), |_| unreachable!()).is_err());
    }
}
