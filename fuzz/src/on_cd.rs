//! An image as the first track of an XA disc, so that its records can name streams and music.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use opticache::formats::Image;
use opticache::units::toc::{FRAME_BYTES, Toc, Track, TrackKind};
use opticache::units::{Sector, Slices, Span};

pub struct OnCd {
    sectors: Bytes,
    toc: Option<Arc<Toc>>,
}

impl OnCd {
    pub fn new(sectors: Bytes, has_toc: bool) -> Self {
        let track = |number, kind, start, end| Track {
            number,
            session: 1,
            kind,
            flags: Default::default(),
            start: Sector(start),
            frames: Span::new(Sector(start), Sector(end)),
            text: Default::default(),
        };
        let tracks = vec![
            track(1, TrackKind::Mode2, 0, 256),
            track(2, TrackKind::Mode2, 260, 4096),
            track(3, TrackKind::Audio, 4200, 65_536),
        ];
        let toc = Toc { tracks, lead_out: Sector(65_536), ..Toc::default() };
        Self { sectors, toc: has_toc.then(|| toc.into()) }
    }

    /// A CD with no filesystem, whose frames are all zeros.
    pub fn blank(toc: &Toc) -> Self {
        Self { sectors: Bytes::new(), toc: Some(toc.clone().into()) }
    }
}

impl Image for OnCd {
    fn read_at(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        self.sectors.read_at(offset, length)
    }

    fn size_bytes(&self) -> u64 {
        self.sectors.size_bytes()
    }

    fn toc(&self) -> Option<Arc<Toc>> {
        self.toc.clone()
    }

    fn read_frames(&self, offset: u64, length: usize) -> io::Result<Slices> {
        let track = |byte| self.toc.as_ref()?.track_with(Sector(byte / FRAME_BYTES));
        assert_eq!(track(offset), track(offset + length as u64 - 1), "a read spans two tracks");
        track(offset).ok_or(io::ErrorKind::NotFound)?;
        Ok(Bytes::from(vec![0; length]).into())
    }
}
