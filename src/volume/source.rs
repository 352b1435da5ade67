//! What the user named as the source, opened before anything covers it.

use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use super::disc::DiscVolume;
use super::fixed::FixedVolume;
use super::{Volume, VolumeOptions, Writable, writable};
use crate::cache::Cache;
use crate::library::Error;
use crate::library::directory::Root;
use crate::medium::{Absence, Drive, ImageTray, Tray};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SourceKind {
    Directory,
    Drive,
    Image,
}

pub struct Source {
    path: PathBuf,
    opened: Opened,
}

enum Opened {
    Directory(Box<Root>),
    Drive(Arc<Drive>),
    Image(Arc<ImageTray>),
}

impl Source {
    pub fn open(path: &Path) -> Result<Self, Error> {
        let failed = |source: io::Error| match source.kind() {
            io::ErrorKind::NotFound => Error::Missing(path.to_owned()),
            io::ErrorKind::PermissionDenied => Error::Forbidden(path.to_owned()),
            _ => Error::Unreadable { path: path.to_owned(), source },
        };
        // A daemon leaves its working directory. A cue sheet's files lie beside the name given,
        // so symlinks stay as they are.
        let absolute = std::path::absolute(path).map_err(failed)?;
        let kind = fs::metadata(path).map_err(failed)?.file_type();
        let opened = if kind.is_dir() {
            Opened::Directory(Box::new(Root::open(path).map_err(failed)?))
        } else if kind.is_block_device() {
            Opened::Drive(Drive::open(&absolute).map_err(failed)?)
        } else if kind.is_file() {
            let tray = ImageTray::new(&absolute);
            if let Err(Absence::Unusable(problem)) = Arc::clone(&tray).load() {
                return Err(Error::Unusable(problem));
            }
            Opened::Image(tray)
        } else {
            return Err(Error::WrongKind(path.to_owned()));
        };
        Ok(Self { path: absolute, opened })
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

    pub(super) fn into_volume(
        self,
        options: VolumeOptions,
        cache: Arc<Cache>,
    ) -> Result<Arc<dyn Volume>, Error> {
        let unreadable = |source| Error::Unreadable { path: self.path.clone(), source };
        Ok(match self.opened {
            Opened::Directory(root) if root.is_fixed() || options.immutable => {
                FixedVolume::open(*root, &options, cache).map_err(unreadable)?
            }
            Opened::Directory(root) => Arc::new(writable::WritableVolume(
                Writable::open(*root, &options, cache).map_err(unreadable)?,
            )),
            Opened::Drive(drive) => {
                drive.set_speed(options.speed);
                DiscVolume::open(&self.path, drive.clone(), Some(drive), options, cache)?
            }
            Opened::Image(tray) => DiscVolume::open(&self.path, tray, None, options, cache)?,
        })
    }
}
