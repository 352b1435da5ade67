//! How each of a known disc's objects is read from the drive, and samples of what that has brought.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

use super::cd::are_alike;
use super::track::CachedTrack;
use crate::cache::Origin;
use crate::library::samples::{SAMPLE_LIMIT, Sample};
use crate::medium::{Depth, Disc, Queue, Reader};
use crate::units::toc::{FRAME_BYTES, Toc};
use crate::units::{NameKey, Piece, SECTOR_BYTES, Sector, Span};

/// The stays of one known disc in a drive.
pub trait Stays: Send + Sync {
    /// Does `read` on the present one, or fails with `ENOMEDIUM`.
    fn read(&self, read: &dyn Fn(&dyn Disc) -> io::Result<Bytes>) -> io::Result<Bytes>;
}

pub struct Readers {
    stays: Box<dyn Stays>,
    queue: Arc<Queue>,
    safe_ahead: Span,
    pub(super) toc: Option<Arc<Toc>>,
    pub(super) is_image: bool,
    data_samples: Mutex<ReadSamples>,
    audio_samples: Mutex<ReadSamples>,
}

/// Sectors spread over all that was read. The kernel may still hold pages that the cache has
/// dropped, and a candidate must not inherit those either.
#[derive(Default)]
struct ReadSamples {
    samples: Vec<Sample>,
    reads: u64,
    thinnings: u32,
}

struct SectorReader {
    readers: Arc<Readers>,
    key: NameKey,
}

struct TrackReader {
    readers: Arc<Readers>,
    track: CachedTrack,
    /// Two reads that follow each other mostly share a frame, to which the drive must not go back.
    last_frame: Mutex<Option<(Sector, Bytes)>>,
}

impl Readers {
    /// `disc` is the first of the `stays`.
    pub fn new(stays: impl Stays + 'static, disc: &dyn Disc) -> Arc<Self> {
        Arc::new(Self {
            stays: Box::new(stays),
            queue: Queue::new(Depth::Fixed(1)),
            safe_ahead: disc.safe_ahead(Span::ALL),
            toc: disc.toc(),
            is_image: disc.is_image(),
            data_samples: Mutex::default(),
            audio_samples: Mutex::default(),
        })
    }

    /// Whether `disc` has the tracks that the first stay had. The cache may have lost their table.
    pub fn suit(&self, disc: &dyn Disc) -> bool {
        match [self.toc.clone(), disc.toc()].map(|toc| toc.filter(|toc| !toc.is_plain())) {
            [Some(first), Some(now)] => are_alike(&first, &now, self.is_image),
            [first, now] => first.is_none() && now.is_none(),
        }
    }

    pub fn samples(&self) -> Vec<Sample> {
        [&self.data_samples, &self.audio_samples].map(|kind| kind.lock().samples.clone()).concat()
    }

    pub(super) fn of_sectors(self: &Arc<Self>, key: NameKey) -> Origin {
        let reader = Arc::new(SectorReader { readers: Arc::clone(self), key });
        Origin { reader, queue: Arc::clone(&self.queue), position: 0 }
    }

    pub(super) fn of_track(self: &Arc<Self>, track: CachedTrack) -> Origin {
        let reader = TrackReader { readers: Arc::clone(self), track, last_frame: Mutex::default() };
        let queue = Arc::clone(&self.queue);
        Origin { reader: Arc::new(reader), queue, position: track.position() }
    }
}

impl Reader for SectorReader {
    fn read(&self, span: Span) -> io::Result<Bytes> {
        let data = self.readers.stays.read(&|disc| disc.read(span))?;
        self.readers.data_samples.lock().note(self.key, span.start, &data);
        Ok(data)
    }

    fn safe_ahead(&self, span: Span) -> Span {
        span.intersection(self.readers.safe_ahead)
    }
}

impl TrackReader {
    fn read_frames(&self, frames: Span) -> io::Result<Bytes> {
        let held = self.last_frame.lock().clone();
        let held = held.filter(|(frame, _)| *frame == frames.start && frames.sectors() > 1);
        let rest = Span::new(frames.start.plus(held.is_some().into()), frames.end);
        let data = self.readers.stays.read(&|disc| disc.read_frames(rest))?;
        let last = Bytes::copy_from_slice(&data[data.len() - FRAME_BYTES as usize..]);
        *self.last_frame.lock() = Some((frames.end.minus(1), last));
        Ok(held.map_or(data.clone(), |(_, first)| [first, data].concat().into()))
    }
}

impl Reader for TrackReader {
    fn read(&self, span: Span) -> io::Result<Bytes> {
        let data = self.track.read(span, |frames| self.read_frames(frames))?;
        let Readers { data_samples, audio_samples, .. } = &*self.readers;
        let samples = if self.track.is_audio() { audio_samples } else { data_samples };
        samples.lock().note(self.track.key, span.start, &data);
        Ok(data)
    }

    /// Only a data track can end in run-out blocks that the table of contents still counts.
    fn safe_ahead(&self, span: Span) -> Span {
        let safe_bytes = self.track.bytes_of(self.readers.safe_ahead).end;
        match self.track.is_audio() || safe_bytes == self.track.size_bytes() {
            true => span,
            false => span.intersection(Span::new(Sector(0), Sector::containing(safe_bytes))),
        }
    }
}

impl ReadSamples {
    fn note(&mut self, key: NameKey, sector: Sector, data: &[u8]) {
        if self.reads.is_multiple_of(1 << self.thinnings) {
            if self.samples.len() >= SAMPLE_LIMIT {
                self.samples = self.samples.iter().step_by(2).cloned().collect();
                self.thinnings += 1;
            }
            let data = Bytes::copy_from_slice(&data[..SECTOR_BYTES as usize]);
            self.samples.push(Sample::of_disc(key, Piece { start: sector, data }));
        }
        self.reads += 1;
    }
}
