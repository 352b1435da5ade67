//! Disc images, seen as 2,048-byte sectors: plain ones, raw ones, and those that a cue sheet
//! describes.

mod container;
mod cue;
mod data_file;
mod encoding;
mod error;
mod lookup;
mod track;

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;

use bytes::{Bytes, BytesMut};

pub use cue::{CueError, CueSheet};
pub use error::ImageError;

use crate::units::{Sector, Span};
use data_file::DataFile;
use encoding::Encoding;
use track::Track;

/// Far above 99 tracks with every text field filled.
const CUE_SHEET_BYTES: u64 = 1 << 20;
/// The sectors of a session that say what is on it.
const SESSION_HEAD_SECTORS: u64 = 32;

pub struct ImageFile {
    first: Track,
    /// Further data tracks, in the disc's order.
    later: Vec<Track>,
}

impl ImageFile {
    pub fn open(path: &Path) -> Result<Self, ImageError> {
        let file = DataFile::open(path).map_err(ImageError::io(path))?;
        if container::has_extension(path, "cue") {
            return Self::open_cue_sheet(path, &file);
        }
        let encoding = container::identify(path, &file)?;
        Ok(Self { first: Track::whole(Arc::new(file), encoding), later: Vec::new() })
    }

    fn open_cue_sheet(path: &Path, file: &DataFile) -> Result<Self, ImageError> {
        let refuse = |source| ImageError::Cue { path: path.to_owned(), source };
        if file.size_bytes() > CUE_SHEET_BYTES {
            return Err(refuse(CueError::TooLarge));
        }
        let text = file.read(0, file.size_bytes() as usize).map_err(ImageError::io(path))?;
        let mut tracks: Vec<Track> = Vec::new();
        for listed in
            CueSheet::parse(&text).map_err(refuse)?.files.iter().filter(|file| file.has_data())
        {
            let data_path = lookup::find(path, &listed.name)?;
            let data = Arc::new(DataFile::open(&data_path).map_err(ImageError::io(&data_path))?);
            for place in listed.data_tracks() {
                if place.offset >= data.size_bytes() {
                    return Err(ImageError::CutOff { path: data_path, track: place.number });
                }
                let earliest = tracks.last().map_or(Sector(0), |last| last.span().end);
                tracks.push(
                    Track::placed(data.clone(), &place, earliest)
                        .map_err(ImageError::io(&data_path))?,
                );
            }
        }
        let mut tracks = tracks.into_iter();
        let first = tracks.next().ok_or_else(|| ImageError::Audio { path: path.to_owned() })?;
        Ok(Self { first, later: tracks.collect() })
    }

    /// Of the 2,048-byte view. A plain image may end within a sector.
    pub fn size_bytes(&self) -> u64 {
        self.later.last().unwrap_or(&self.first).end_offset()
    }

    /// The file that holds the first data track.
    pub fn file(&self) -> &File {
        self.first.file().file()
    }

    /// Whole sectors, a partial last one padded with zeros. As on a drive, audio and Mode 2 Form 2
    /// sectors cannot be read.
    pub fn read(&self, span: Span) -> io::Result<Bytes> {
        let mut joined = BytesMut::new();
        let mut rest = span;
        while !rest.is_empty() {
            let part = self.read_start(rest)?;
            if part.len() as u64 == span.bytes() {
                return Ok(part);
            }
            rest.start = rest.start.plus(Sector::containing(part.len() as u64).0);
            joined.extend_from_slice(&part);
        }
        Ok(joined.freeze())
    }

    /// The sizes and times of the data files as they are now. It changes when they do.
    pub fn stamp(&self) -> io::Result<Vec<u8>> {
        let stamps: io::Result<Vec<_>> = self.tracks().map(|track| track.file().stamp()).collect();
        Ok(stamps?.concat())
    }

    fn tracks(&self) -> impl Iterator<Item = &Track> {
        std::iter::once(&self.first).chain(&self.later)
    }

    /// As many of the first sectors of `span` as lie in one track.
    fn read_start(&self, span: Span) -> io::Result<Bytes> {
        if let Some(track) = self.tracks().find(|track| track.span().contains(span.start)) {
            return track.read(span.intersection(track.span()));
        }
        // On an Enhanced CD the data follows the music. Its descriptors are repeated where readers
        // look for them, as burners do on overwritable media.
        let data = self.first.span();
        let head = span.intersection(Span::at(
            Sector(0),
            SESSION_HEAD_SECTORS.min(data.start.0).min(data.sectors()),
        ));
        if head.contains(span.start) {
            return self.first.read(Span::at(data.start.plus(head.start.0), head.sectors()));
        }
        Err(Encoding::not_data(span.start))
    }
}
