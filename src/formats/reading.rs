//! An image, and reads of it that stay within it, and that are few because each may be a seek.

use std::io;
use std::sync::Arc;

use bytes::Bytes;

use super::budget::Budget;
use super::error::Optional;
use super::{Error, Fault};
use crate::units::toc::Toc;
use crate::units::{SECTOR_BYTES, Slices, Span};

/// A drive reads through a gap of this size in less time than it needs for a second command.
const GAP_BYTES: u64 = 32 << 10;
const BATCH_BYTES: u64 = 1 << 20;

/// The bytes of a disc.
pub trait Image {
    /// Exactly `length` bytes, or an error. Nothing past [`Image::size_bytes`] is asked for.
    ///
    /// Errors of kind `WouldBlock` or `TimedOut`, and `ENOMEDIUM`, end the call that met them. Any
    /// other means an unreadable sector, which a reader works around where it can.
    fn read_at(&self, offset: u64, length: usize) -> io::Result<Bytes>;

    /// The same, for a caller who does not need them in one buffer.
    fn read_slices(&self, offset: u64, length: usize) -> io::Result<Slices> {
        self.read_at(offset, length).map(Slices::from)
    }

    fn size_bytes(&self) -> u64;

    /// `None` unless it is a CD whose frames can be read.
    fn toc(&self) -> Option<Arc<Toc>> {
        None
    }

    /// Whether the user has pinned `sectors` as an ordinary file's, and may have no other copy.
    fn is_pinned_as_sectors(&self, _sectors: Span) -> bool {
        false
    }

    /// Bytes of one track, with `offset` counting 2,352 for each frame of the disc.
    fn read_frames(&self, _offset: u64, _length: usize) -> io::Result<Slices> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Whether it could be a copy that lacks its end.
    fn may_be_cut_off(&self) -> bool {
        true
    }

    /// Whether a cue sheet starts an audio track amid the data.
    fn has_early_audio(&self) -> bool {
        false
    }

    /// Whether audio tracks follow the bytes that its size counts.
    fn ends_with_audio(&self) -> bool {
        false
    }
}

impl Image for Bytes {
    fn read_at(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        let rest = usize::try_from(offset).ok().and_then(|offset| self.get(offset..));
        let part = rest.and_then(|rest| rest.get(..length)).ok_or(io::ErrorKind::UnexpectedEof)?;
        Ok(self.slice_ref(part))
    }

    fn size_bytes(&self) -> u64 {
        self.len() as u64
    }
}

pub(super) fn read(image: &dyn Image, offset: u64, length: usize) -> Result<Bytes, Error> {
    Ok(read_slices(image, offset, length)?.join())
}

pub(super) fn read_slices(image: &dyn Image, offset: u64, length: usize) -> Result<Slices, Error> {
    match offset.checked_add(length as u64) {
        _ if length == 0 => Ok(Slices::default()),
        Some(end) if end <= image.size_bytes() => Ok(image.read_slices(offset, length)?),
        _ => Err(Fault::PastEnd.into()),
    }
}

/// Up to `length` bytes, fewer at the end of the image.
pub(super) fn read_clipped(image: &dyn Image, offset: u64, length: u64) -> Result<Bytes, Error> {
    read(image, offset, length.min(image.size_bytes().saturating_sub(offset)) as usize)
}

/// Reads `length` bytes at each offset, in the disc's order and neighbours together, and hands
/// them to `visit` with the offset's item. An unreadable sector fails only the items in it.
pub(super) fn read_scattered<T: Copy + Ord>(
    image: &dyn Image,
    mut places: Vec<(u64, T)>,
    length: usize,
    mut visit: impl FnMut(T, Result<Bytes, Error>) -> Result<(), Error>,
) -> Result<(), Error> {
    places.sort_unstable();
    let mut rest = &places[..];
    while let Some(&(start, _)) = rest.first() {
        let joins = |pair: &&[(u64, T)]| {
            pair[1].0 - pair[0].0 <= GAP_BYTES + length as u64 && pair[1].0 - start < BATCH_BYTES
        };
        let batch;
        (batch, rest) = rest.split_at(1 + rest.windows(2).take_while(joins).count());
        let whole = match batch {
            [_, .., (last, _)] => {
                read(image, start, (last - start) as usize + length).optional()?
            }
            _ => None,
        };
        for &(offset, item) in batch {
            visit(
                item,
                whole.as_ref().map_or_else(
                    || read(image, offset, length),
                    |w| read(w, offset - start, length),
                ),
            )?;
        }
    }
    Ok(())
}

/// Serves small reads that mostly follow one another, reading further ahead while they do.
#[derive(Default)]
pub(super) struct Window {
    offset: u64,
    data: Bytes,
    least_bytes: u64,
}

impl Window {
    pub fn reading_at_least(least_bytes: u64) -> Self {
        Self { least_bytes, ..Self::default() }
    }

    pub fn read(
        &mut self,
        image: &dyn Image,
        offset: u64,
        length: usize,
        budget: &mut Budget,
    ) -> Result<Bytes, Error> {
        if let Some(within) = offset.checked_sub(self.offset)
            && let Ok(bytes) = read(&self.data, within, length)
        {
            return Ok(bytes);
        }
        let start = offset - offset % SECTOR_BYTES;
        let needed = (offset - start + length as u64).next_multiple_of(SECTOR_BYTES);
        let held = self.data.len() as u64;
        let ahead = if start == self.offset + held { (held * 4).min(BATCH_BYTES / 4) } else { 0 };
        let ahead = ahead.max(self.least_bytes);
        budget.spend(needed.max(ahead) as usize)?;
        let generous =
            if ahead > needed { read_clipped(image, start, ahead).optional()? } else { None };
        (self.offset, self.data) =
            (start, generous.map_or_else(|| read_clipped(image, start, needed), Ok)?);
        read(&self.data, offset - start, length)
    }
}
