//! The runs of an image that hold a file: gathering them, and reading across them.

use bytes::{Bytes, BytesMut};
use smallvec::SmallVec;

use super::budget::Budget;
use super::reading::read;
use super::{Error, Fault, Image, limits};
use crate::units::Span;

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

/// Exactly `length` bytes, from `offset` into the extents.
pub(super) fn read_extents(
    image: &dyn Image,
    extents: &[Extent],
    offset: u64,
    length: usize,
) -> Result<Bytes, Error> {
    let mut joined = BytesMut::new();
    let mut skip = offset;
    for extent in extents {
        if skip >= extent.length {
            skip -= extent.length;
            continue;
        }
        let take = (extent.length - skip).min((length - joined.len()) as u64) as usize;
        match extent.offset {
            Some(start) if take == length => return read(image, start.saturating_add(skip), take),
            Some(start) => {
                joined.extend_from_slice(&read(image, start.saturating_add(skip), take)?)
            }
            None => joined.resize(joined.len() + take, 0),
        }
        if joined.len() == length {
            return Ok(joined.freeze());
        }
        skip = 0;
    }
    Err(Fault::Invalid("file size").into())
}

/// Where `length` bytes from `offset` into the extents lie in the image, if one extent has them all.
pub(super) fn place_of(extents: &[Extent], mut offset: u64, length: usize) -> Option<u64> {
    for extent in extents {
        if offset < extent.length {
            let start = extent.offset.filter(|_| length as u64 <= extent.length - offset)?;
            return start.checked_add(offset);
        }
        offset -= extent.length;
    }
    None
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
