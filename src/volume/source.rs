//! What the user named as the source, opened before anything covers it.

use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use super::Error;
use super::location::Location;
use crate::library::directory::Root;
use crate::medium::{Drive, InspectedImage};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SourceKind {
    Directory,
    Drive,
    Image,
}

pub struct Source {
    pub(super) path: PathBuf,
    pub(super) opened: Opened,
    /// What is amiss with it, though it can be used.
    pub warnings: Vec<String>,
}

pub(super) enum Opened {
    Directory(Box<Directory>),
    Drive(Arc<Drive>),
    Image(Box<InspectedImage>),
}

pub(super) struct Directory {
    pub root: Root,
    pub location: Location,
    /// Its path will not lead to it, so no other can be found there.
    pub is_hidden: bool,
}

impl Source {
    /// `mountpoint` is the real path at which it will be shown.
    pub fn open(path: &Path, mountpoint: &Path) -> Result<Self, Error> {
        let failed = |source: io::Error| match source.kind() {
            io::ErrorKind::NotFound => Error::Missing(path.to_owned()),
            io::ErrorKind::PermissionDenied => Error::Forbidden(path.to_owned()),
            _ => Error::unreadable(path.to_owned(), source),
        };
        // A daemon leaves its working directory. A cue sheet's files lie beside the name given,
        // so symlinks stay as they are.
        let absolute = std::path::absolute(path).map_err(failed)?;
        let kind = fs::metadata(path).map_err(failed)?.file_type();
        let mut warnings = Vec::new();
        let opened = if kind.is_dir() {
            Opened::Directory(Box::new(Directory::open(path, mountpoint).map_err(failed)?))
        } else if kind.is_block_device() {
            Opened::Drive(Drive::open(&absolute).map_err(failed)?)
        } else if kind.is_file() {
            let image = InspectedImage::open(&absolute).map_err(Error::Unusable)?;
            warnings = image.warnings();
            Opened::Image(Box::new(image))
        } else {
            return Err(Error::WrongKind(path.to_owned()));
        };
        Ok(Self { path: absolute, opened, warnings })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn kind(&self) -> SourceKind {
        match self.opened {
            Opened::Directory(_) => SourceKind::Directory,
            Opened::Drive(_) => SourceKind::Drive,
            Opened::Image(_) => SourceKind::Image,
        }
    }

    /// A mount point that is known to be one gets a warning of its own.
    pub fn is_empty_directory(&self) -> bool {
        matches!(&self.opened, Opened::Directory(it) if it.obstacle().is_none() && it.root.is_empty())
    }
}

impl Directory {
    fn open(path: &Path, mountpoint: &Path) -> io::Result<Self> {
        let root = Root::open(path)?;
        let is_covered = root.path.starts_with(mountpoint);
        if is_covered {
            root.prepare_to_be_hidden();
        }
        let location = Location::of(&root, is_covered);
        // One that was named through another process's view of the mounts, for example.
        let is_hidden = is_covered || !location.leads_onto(root.mount.as_ref());
        Ok(Self { root, location, is_hidden })
    }

    /// Why it is only the bare folder under a mount point, if it is.
    pub fn obstacle(&self) -> Option<String> {
        let obstacle =
            self.location.obstacle().filter(|_| self.location.leads_onto(self.root.mount.as_ref()));
        let advice =
            if self.is_hidden { ", but unmount opticache first, and cover it again" } else { "" };
        obstacle.map(|obstacle| obstacle + advice)
    }
}
