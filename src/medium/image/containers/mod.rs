//! The containers that list a disc's tracks in a way of their own: CHD, CloneCD, Alcohol and Nero.
//!
//! Each parser yields the same `ListedTrack`s, and `track_list` checks them. From there on the disc
//! is read like one that a cue sheet describes.

mod ccd;
mod chd;
mod data_files;
mod fault;
mod joined;
mod mds;
mod nrg;
mod track_list;

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use track_list::Held;

use super::error::ImageError;
use super::lookup::Lookup;
use super::stored::data_file::DataFile;
use super::stored::source::Source;

#[derive(Clone, Copy)]
pub enum Kind {
    Chd,
    CloneCd,
    Alcohol,
    Nero { chunks_offset: u64 },
}

impl Kind {
    /// By a file's first and last bytes.
    pub fn of(head: &[u8], tail: &[u8]) -> Option<Self> {
        let by_start = [
            (head.starts_with(chd::MARK), Self::Chd),
            (head.starts_with(mds::MARK), Self::Alcohol),
            (ccd::is_meant(head), Self::CloneCd),
        ];
        let by_start = by_start.into_iter().find_map(|(fits, kind)| fits.then_some(kind));
        by_start.or(nrg::chunks_offset(tail).map(|chunks_offset| Self::Nero { chunks_offset }))
    }

    pub fn open(self, path: &Path, file: Arc<dyn Source>) -> Result<Held, ImageError> {
        self.open_naming_files(path, file).map(|(held, _)| held)
    }

    /// Also gives the paths of the other files that it reads.
    fn open_naming_files(
        self,
        path: &Path,
        file: Arc<dyn Source>,
    ) -> Result<(Held, Vec<PathBuf>), ImageError> {
        let alone = |held| (held, Vec::new());
        let (name, opened) = match self {
            Self::Chd => ("CHD image", chd::open(file).map(alone)),
            Self::CloneCd => ("CloneCD image", ccd::open(path, &*file)),
            Self::Alcohol => ("Alcohol MDF/MDS image", mds::open(path, &*file)),
            Self::Nero { chunks_offset } => {
                ("Nero NRG image", nrg::open(file, chunks_offset).map(alone))
            }
        };
        opened.map_err(|fault| fault.at(path, name))
    }
}

/// The disc of an `.img` or `.mdf`, if the `.ccd` or `.mds` of the same name describes it.
pub fn open_by_descriptor(data: &Path) -> Result<Option<Held>, ImageError> {
    let (kind, extension) = match data.extension().unwrap_or_default().to_ascii_lowercase() {
        extension if extension == "img" => (Kind::CloneCd, b"ccd"),
        extension if extension == "mdf" => (Kind::Alcohol, b"mds"),
        _ => return Ok(None),
    };
    let Ok(path) = Lookup::beside(data).find(&data_files::namesake(data, extension)) else {
        return Ok(None);
    };
    let file = DataFile::open(&path).map_err(ImageError::io(&path))?;
    let (held, named) = kind.open_naming_files(&path, Arc::new(file))?;
    Ok(named.iter().any(|path| path.file_name() == data.file_name()).then_some(held))
}
