//! What the user named as the source, opened before anything covers it.

use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use super::Error;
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
    Directory(Box<Root>),
    Drive(Arc<Drive>),
    Image(Box<InspectedImage>),
}

impl Source {
    pub fn open(path: &Path) -> Result<Self, Error> {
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
            Opened::Directory(Box::new(Root::open(path).map_err(failed)?))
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

    pub fn is_empty_directory(&self) -> bool {
        matches!(&self.opened, Opened::Directory(root) if root.is_empty())
    }
}
