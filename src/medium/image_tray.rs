//! An image file seen as a drive: rewriting the file is a disc swap.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use nix::errno::Errno;

use super::image::ImageFile;
use super::{Absence, Disc, Reader, Tray};
use crate::units::Span;

pub struct ImageTray(PathBuf);

struct Loaded {
    image: ImageFile,
    stamp: Vec<u8>,
    written: (u64, SystemTime),
}

impl ImageTray {
    pub fn new(path: &Path) -> Arc<Self> {
        Arc::new(Self(path.to_owned()))
    }
}

/// Leaves out the change time, so that renaming or deleting a mounted image does it no harm.
fn last_written(image: &ImageFile) -> io::Result<(u64, SystemTime)> {
    let metadata = image.file().metadata()?;
    Ok((metadata.len(), metadata.modified()?))
}

impl Tray for ImageTray {
    fn load(self: Arc<Self>) -> Result<Arc<dyn Disc>, Absence> {
        let image =
            ImageFile::open(&self.0).map_err(|error| Absence::Unusable(error.to_string()))?;
        let unreadable =
            |error| Absence::Unusable(format!("cannot read {}: {error}", self.0.display()));
        let written = last_written(&image).map_err(unreadable)?;
        let stamp = image.stamp().map_err(unreadable)?;
        Ok(Arc::new(Loaded { image, stamp, written }))
    }
}

impl Reader for Loaded {
    fn read(&self, span: Span) -> io::Result<Bytes> {
        let result = self.image.read(span);
        if last_written(&self.image)? == self.written {
            result
        } else {
            Err(Errno::ENOMEDIUM.into())
        }
    }
}

impl Disc for Loaded {
    fn size_bytes(&self) -> u64 {
        self.image.size_bytes()
    }

    fn session_start(&self) -> Option<u64> {
        None
    }

    fn stamp(&self) -> Option<Vec<u8>> {
        Some(self.stamp.clone())
    }

    /// An image that cannot be reached has not changed, and what is cached of it is still good.
    fn is_present(&self) -> bool {
        last_written(&self.image).map_or(true, |written| written == self.written)
    }

    fn defect(&self) -> Option<&'static str> {
        None
    }
}
