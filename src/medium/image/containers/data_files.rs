//! Finding the files that belong together, such as `game.ccd` and `game.img`, as leniently as those
//! that a cue sheet names.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::fault::{Fault, damaged, read_part};
use crate::medium::image::error::ImageError;
use crate::medium::image::lookup::{self, Lookup};
use crate::medium::image::stored::data_file::DataFile;
use crate::medium::image::stored::source::Source;

/// Far above 99 tracks with their text, or with Alcohol's measurements of a disc's density.
const MOST_DESCRIPTOR_BYTES: u64 = 4 << 20;

/// All of a file that describes others.
pub fn read_descriptor(file: &dyn Source) -> Result<bytes::Bytes, Fault> {
    match file.size_bytes() {
        size if size <= MOST_DESCRIPTOR_BYTES => read_part(file, 0, size, "its end"),
        _ => Err(damaged("it is too large for a list of tracks")),
    }
}

/// The name of the file at `path`, with another extension.
pub fn namesake(path: &Path, extension: &[u8]) -> Vec<u8> {
    [path.file_stem().unwrap_or_default().as_bytes(), b".", extension].concat()
}

pub fn find(lookup: &mut Lookup, name: &[u8]) -> Result<PathBuf, Fault> {
    lookup.find(name).map_err(|error| {
        Fault::Elsewhere(match error {
            ImageError::MissingFile { path, .. } | ImageError::AmbiguousFile { path, .. } => {
                ImageError::MissingData { path, name: lookup::shown(name) }
            }
            error => error,
        })
    })
}

pub fn open(path: &Path) -> Result<Arc<dyn Source>, Fault> {
    let file = DataFile::open(path).map_err(ImageError::io(path)).map_err(Fault::Elsewhere)?;
    Ok(Arc::new(file))
}
