//! A disc's cached objects, as the image that a format reader reads.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use nix::errno::Errno;

use super::objects::{Objects, Purpose, placed};
use crate::cache::{Region, Wait};
use crate::formats::{Content, Image};
use crate::library::Item;
use crate::units::toc::Toc;
use crate::units::{Slices, Span};

/// Lasts for one call.
pub(super) struct CachedImage<'a> {
    pub objects: &'a Objects,
    /// The file being read, or else it is structure.
    pub file: Option<&'a Item>,
    pub wait: Wait,
}

impl Image for CachedImage<'_> {
    fn read_at(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        Ok(self.read_slices(offset, length)?.join())
    }

    fn read_slices(&self, offset: u64, length: usize) -> io::Result<Slices> {
        let (objects, range) = (self.objects, (offset, length));
        if offset.saturating_add(length as u64) > self.size_bytes() {
            return Err(Errno::EIO.into());
        }
        let Some(file) = self.file else { return objects.read_structure(range, self.wait) };
        let span = Span::covering(offset, length as u64);
        let region = regions(file).find(|region| region.span.intersection(span) == span);
        let region = region.unwrap_or(Region::whole(self.size_bytes()));
        objects.read_sectors(region, range, Purpose::File { size_bytes: file.size() }, self.wait)
    }

    fn size_bytes(&self) -> u64 {
        self.objects.size_bytes
    }

    fn toc(&self) -> Option<Arc<Toc>> {
        self.objects.toc().cloned()
    }

    fn is_pinned_as_sectors(&self, sectors: Span) -> bool {
        self.objects.is_pinned_as_sectors(sectors)
    }

    fn read_frames(&self, offset: u64, length: usize) -> io::Result<Slices> {
        let file = self.file.ok_or(Errno::EIO)?;
        let Content::Frames(frames) = &file.entry.content else { return Err(Errno::EIO.into()) };
        let purpose = Purpose::File { size_bytes: file.size() };
        self.objects.read_frames(frames.extents(), (offset, length), purpose, self.wait)
    }

    /// That was settled on the bare disc, when it was first met.
    fn may_be_cut_off(&self) -> bool {
        false
    }
}

/// An absent disc while its filesystem is opened. Opening probes sectors that the drive may never
/// have delivered, so one that is not cached passes for unreadable.
pub(super) struct AbsentImage<'a>(pub CachedImage<'a>);

impl Image for AbsentImage<'_> {
    fn read_at(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        self.0.read_at(offset, length).map_err(|error| match error.kind() {
            // A site may have it.
            io::ErrorKind::WouldBlock => error,
            _ => Errno::EIO.into(),
        })
    }

    fn size_bytes(&self) -> u64 {
        self.0.size_bytes()
    }

    fn toc(&self) -> Option<Arc<Toc>> {
        self.0.toc()
    }

    fn may_be_cut_off(&self) -> bool {
        self.0.may_be_cut_off()
    }
}

/// The regions of the 2,048-byte sectors that hold a file's extents.
pub(super) fn regions(file: &Item) -> impl Iterator<Item = Region> {
    placed(file.entry.content.extents()).map(|(bytes, preceding_sectors)| Region {
        span: Span::covering(bytes.start, bytes.end - bytes.start),
        preceding_sectors,
    })
}
