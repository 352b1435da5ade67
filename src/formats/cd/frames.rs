//! A file made of a CD's whole frames, after a header that is on no disc.

use bytes::Bytes;

use crate::formats::extent::parts_within;
use crate::formats::{Error, Extent, Extents, Image};
use crate::units::toc::{FRAME_BYTES, Toc};
use crate::units::{Slices, Span};

#[derive(Clone, Debug)]
pub struct Frames {
    header: Bytes,
    /// Their offsets count 2,352 bytes for each frame of the disc. Each lies within one track.
    extents: Extents,
}

/// What stands for frames that belong to no track.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Gaps {
    /// An image need not store a silent pause.
    Silent,
    Unreadable,
}

impl Frames {
    pub(super) fn new(toc: &Toc, spans: impl IntoIterator<Item = Span>, gaps: Gaps) -> Self {
        let parts = spans.into_iter().flat_map(|span| toc.split(span));
        let extents = parts.map(|(span, track)| Extent {
            offset: (track.is_some() || gaps == Gaps::Unreadable)
                .then(|| span.start.0 * FRAME_BYTES),
            length: span.sectors() * FRAME_BYTES,
        });
        Self { header: Bytes::new(), extents: extents.collect() }
    }

    /// `header` is given the size of what follows it.
    pub(super) fn after(self, header: impl FnOnce(u64) -> Vec<u8>) -> Self {
        Self { header: header(self.size_bytes()).into(), ..self }
    }

    pub fn extents(&self) -> &[Extent] {
        &self.extents
    }

    pub(in crate::formats) fn size_bytes(&self) -> u64 {
        self.header.len() as u64 + self.extents.iter().map(|extent| extent.length).sum::<u64>()
    }

    /// The range must lie within the file.
    pub(in crate::formats) fn read(
        &self,
        image: &dyn Image,
        offset: u64,
        length: usize,
    ) -> Result<Slices, Error> {
        let mut slices = Slices::from(self.header.clone()).range(offset as usize, length);
        let past_header = offset.saturating_sub(self.header.len() as u64);
        for part in parts_within(&self.extents, past_header, length - slices.len()) {
            slices.append(match part.offset {
                Some(start) => image.read_frames(start, part.length as usize)?,
                None => Bytes::from(vec![0; part.length as usize]).into(),
            });
        }
        Ok(slices)
    }
}
