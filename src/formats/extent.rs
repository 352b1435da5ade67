//! The runs of an image that hold a file: gathering them, and reading across them.

use bytes::BytesMut;
use smallvec::SmallVec;

use super::budget::Budget;
use super::reading::{read, read_slices};
use super::{Error, Fault, Image, limits};
use crate::units::{Slices, Span};

/// Consecutive bytes of a file. They need not start or end at a sector's edge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    /// The byte offset in the image; `None` for a hole, which reads as zeros.
    pub offset: Option<u64>,
    pub length: u64,
}

impl Extent {
    /// The sectors that hold it, unless it is a hole.
    pub fn span(&self) -> Option<Span> {
        Some(Span::covering(self.offset?, self.length))
    }
}

/// Nearly every file has one extent, which then needs no allocation.
pub type Extents = SmallVec<[Extent; 1]>;

/// The parts of `extents` that hold `length` bytes from `offset` into them, as far as they reach.
pub(super) fn parts_within(
    extents: &[Extent],
    offset: u64,
    length: usize,
) -> impl Iterator<Item = Extent> {
    let (mut to_skip, mut to_take) = (offset, length as u64);
    let parts = extents.iter().map_while(move |extent| {
        if to_take == 0 {
            return None;
        }
        let skipped = to_skip.min(extent.length);
        let length = to_take.min(extent.length - skipped);
        (to_skip, to_take) = (to_skip - skipped, to_take - length);
        Some(Extent { offset: extent.offset.map(|start| start.saturating_add(skipped)), length })
    });
    parts.filter(|part| part.length > 0)
}

/// Exactly `length` bytes, from `offset` into the extents. If one extent has them all, they stay in
/// the image's own buffers.
pub(super) fn read_extents(
    image: &dyn Image,
    extents: &[Extent],
    offset: u64,
    length: usize,
) -> Result<Slices, Error> {
    let mut joined = BytesMut::new();
    for part in parts_within(extents, offset, length) {
        let part_bytes = part.length as usize;
        match part.offset {
            Some(start) if part_bytes == length => return read_slices(image, start, length),
            Some(start) => joined.extend_from_slice(&read(image, start, part_bytes)?),
            None => joined.resize(joined.len() + part_bytes, 0),
        }
    }
    if joined.len() < length {
        return Err(Fault::Invalid("file size").into());
    }
    Ok(joined.freeze().into())
}

/// Gathers a file's extents, joining those that touch.
#[derive(Default)]
pub(super) struct ExtentList {
    extents: Extents,
    total_bytes: u64,
}

impl ExtentList {
    pub fn push(
        &mut self,
        offset: Option<u64>,
        length: u64,
        budget: &mut Budget,
    ) -> Result<(), Fault> {
        budget.spend(size_of::<Extent>())?;
        self.total_bytes += length;
        let full = self.extents.len() == limits::EXTENTS;
        match self.extents.last_mut() {
            _ if length == 0 => {}
            Some(last) if last.offset.map(|start| start + last.length) == offset => {
                last.length += length
            }
            Some(_) if full => return Err(Fault::TooManyExtents),
            _ => self.extents.push(Extent { offset, length }),
        }
        Ok(())
    }

    pub fn total_bytes(&self) -> u64 {
        self.total_bytes
    }

    pub fn finish(self) -> Extents {
        self.extents
    }
}
