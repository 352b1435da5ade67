//! Why a container cannot be opened, and taking fields from one whose offsets cannot be trusted.

use std::io;
use std::path::Path;

use bytes::Bytes;

use crate::medium::image::error::ImageError;
use crate::medium::image::stored::source::Source;

#[derive(Debug)]
pub enum Fault {
    Io(io::Error),
    /// It contradicts itself or its file, in this way.
    Damaged(String),
    /// It may be sound, but is not read: what it is, and what to do with it.
    Unread(&'static str, &'static str),
    /// With a file that it names.
    Elsewhere(ImageError),
}

pub fn damaged(how: impl Into<String>) -> Fault {
    Fault::Damaged(how.into())
}

/// The caller has bounded `length`. `what` names the part in an error.
pub fn read_part(file: &dyn Source, offset: u64, length: u64, what: &str) -> Result<Bytes, Fault> {
    match offset.checked_add(length) {
        Some(end) if end <= file.size_bytes() => Ok(file.read(offset, length as usize)?),
        _ => Err(damaged(format!("the file ends before {what}"))),
    }
}

impl Fault {
    /// `kind` names the container.
    pub fn at(self, path: &Path, kind: &'static str) -> ImageError {
        let path = path.to_owned();
        match self {
            Self::Io(source) => ImageError::Io { path, source },
            Self::Damaged(how) => ImageError::Damaged { path, kind, how },
            Self::Unread(kind, remedy) => ImageError::Container { path, kind, remedy },
            Self::Elsewhere(error) => error,
        }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}
