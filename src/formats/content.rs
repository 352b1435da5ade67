//! Where a file's bytes are, and reading them from there.

use std::sync::Arc;

use bytes::Bytes;

use super::extent::read_extents;
use super::reading::read_slices;
use super::{Error, Extent, Extents, Fault, Frames, Image, Zisofs};
use crate::units::Slices;

#[derive(Clone, Debug)]
pub enum Content {
    /// A device node, a pipe or a socket.
    None,
    /// Their lengths add up to the file's size, and all lie within the image.
    Extents(Extents),
    /// Data that UDF keeps inside the file's entry.
    Embedded(Bytes),
    Zisofs(Box<Zisofs>),
    Frames(Box<Frames>),
    Link(Vec<u8>),
    Directory(Box<Directory>),
    /// Listed, but any use of it fails.
    Broken(Fault),
}

/// What it takes to list a directory.
#[derive(Clone, Debug)]
pub struct Directory {
    pub(super) records: Content,
    pub(super) parent: Option<Arc<Ancestor>>,
}

#[derive(Debug)]
pub(super) struct Ancestor {
    pub identity: Option<u64>,
    pub parent: Option<Arc<Ancestor>>,
}

impl Directory {
    pub(super) fn content(records: Content) -> Content {
        Content::Directory(Box::new(Self { records, parent: None }))
    }
}

impl Content {
    /// Where the stored bytes of a file or a directory lie among the 2,048-byte sectors.
    pub fn extents(&self) -> &[Extent] {
        match self {
            Self::Extents(extents) => extents,
            Self::Zisofs(zisofs) => zisofs.extents(),
            Self::Directory(directory) => directory.records.extents(),
            Self::None | Self::Embedded(_) | Self::Frames(_) | Self::Link(_) | Self::Broken(_) => {
                &[]
            }
        }
    }

    /// Reads from a file of `size` bytes. The result is short only at the file's end.
    pub fn read(
        &self,
        image: &dyn Image,
        size: u64,
        offset: u64,
        length: usize,
    ) -> Result<Bytes, Error> {
        Ok(self.read_slices(image, size, offset, length)?.join())
    }

    /// As [`Self::read`], but what lies in one extent stays in the image's own buffers.
    pub fn read_slices(
        &self,
        image: &dyn Image,
        size: u64,
        offset: u64,
        length: usize,
    ) -> Result<Slices, Error> {
        let length = size.saturating_sub(offset).min(length as u64) as usize;
        match self {
            Self::Broken(fault) => Err((*fault).into()),
            _ if length == 0 => Ok(Slices::default()),
            Self::Extents(extents) => read_extents(image, extents, offset, length),
            Self::Embedded(bytes) => read_slices(bytes, offset, length),
            Self::Zisofs(zisofs) => zisofs.read(image, size, offset, length).map(Slices::from),
            Self::Frames(frames) => frames.read(image, offset, length),
            Self::None | Self::Link(_) | Self::Directory(_) => {
                Err(Fault::Invalid("read of what is not a file").into())
            }
        }
    }
}
