//! Images and cue sheets in a scratch folder, and what is asserted of them.

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use bytes::Bytes;

use crate::disc::Medium;
use crate::support::{Scratch, Tree, assert_bytes, contents, shell};
use opticache::medium::image::{ImageFile, SectorError};
use opticache::units::{Sector, Span};

pub fn write(scratch: &Scratch, name: impl AsRef<Path>, bytes: impl AsRef<[u8]>) -> PathBuf {
    let path = scratch.root().join(name);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(&path, bytes).unwrap();
    path
}

pub fn sheet(file: &str, mode: &str) -> String {
    entry(file, 1, mode)
}

/// A file that holds one track.
pub fn entry(file: &str, number: u8, mode: &str) -> String {
    format!("FILE \"{file}\" BINARY\n  TRACK {number:02} {mode}\n    INDEX 01 00:00:00\n")
}

/// User data that differs in every sector, and so tells where it came from.
pub fn numbered(sectors: Range<usize>) -> Vec<u8> {
    contents(5, sectors.end as u64 * 2048).split_off(sectors.start * 2048)
}

#[track_caller]
pub fn open(path: &Path) -> ImageFile {
    ImageFile::open(path).unwrap_or_else(|error| panic!("{error}"))
}

#[track_caller]
pub fn assert_at(image: &ImageFile, start: usize, expected: &[u8]) {
    let span = Span::at(Sector(start as u64), expected.len() as u64 / 2048);
    assert_bytes(&image.read(span).unwrap(), expected, span);
}

/// Those of `sectors` that cannot be read, and why.
pub fn failures(image: &ImageFile, sectors: Range<u64>) -> Vec<SectorError> {
    let errors = sectors.filter_map(|sector| image.read(Span::at(Sector(sector), 1)).err());
    errors.map(|error| error.downcast().unwrap()).collect()
}

#[track_caller]
pub fn assert_warns(image: &ImageFile, expected: &str) {
    let warnings = image.warnings();
    assert!(warnings.iter().any(|warning| warning.contains(expected)), "{warnings:?}");
}

#[track_caller]
pub fn assert_refused(path: &Path, expected: &str) {
    let message = ImageFile::open(path).err().expect("a refusal").to_string();
    assert!(message.contains(expected) && !message.contains('\n'), "{message}");
}

/// A first session with one file, and later ones that add another.
pub struct Sessions {
    pub scratch: Scratch,
    pub first: Vec<u8>,
}

impl Sessions {
    pub fn new() -> Self {
        let scratch = Scratch::new();
        Tree::new(&scratch, "first").file("old", 1, 50_000);
        Tree::new(&scratch, "added").file("new", 2, 70_000);
        Tree::new(&scratch, "both").file("old", 1, 50_000).file("new", 2, 70_000);
        shell(scratch.root(), "genisoimage -quiet -R -no-pad -o first.iso first");
        Self { first: fs::read(scratch.path("first.iso")).unwrap(), scratch }
    }

    pub fn first_sectors(&self) -> usize {
        self.first.len() / 2048
    }

    /// One that has both files.
    pub fn second(&self, start: usize) -> Vec<u8> {
        self.master(start, "-R -M first.iso")
    }

    /// One that has only the added file.
    pub fn alone(&self, start: usize) -> Vec<u8> {
        self.master(start, "-R")
    }

    pub fn master(&self, start: usize, options: &str) -> Vec<u8> {
        let command =
            format!("genisoimage -quiet -no-pad -C 0,{start} {options} -o later.iso added");
        shell(self.scratch.root(), &command);
        fs::read(self.scratch.path("later.iso")).unwrap()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        write(&self.scratch, name, bytes)
    }

    /// Writes an image or a sheet, which must show the folder `tree`.
    #[track_caller]
    pub fn assert_shows(&self, name: &str, bytes: impl AsRef<[u8]>, tree: &str) -> ImageFile {
        let path = self.write(name, bytes);
        Medium::at(&path).open().assert_holds(&self.scratch.path(tree));
        open(&path)
    }
}

/// Each track's start, and its frames.
#[track_caller]
pub fn extents(image: &ImageFile) -> Vec<(u64, Range<u64>)> {
    let toc = image.toc().unwrap_or_else(|| panic!("no table: {:?}", image.warnings()));
    toc.tracks.iter().map(|it| (it.start.0, it.frames.start.0..it.frames.end.0)).collect()
}

pub fn frames(image: &ImageFile, frames: Range<u64>) -> std::io::Result<Bytes> {
    image.read_frames(Span::new(Sector(frames.start), Sector(frames.end)))
}

/// The frames of all its tracks, one after the other, are `expected`.
#[track_caller]
pub fn assert_frames(image: &ImageFile, expected: &[u8]) {
    let tracks = extents(image).into_iter().map(|(_, own)| frames(image, own).unwrap());
    assert_bytes(&Vec::from_iter(tracks).concat(), expected, "the frames");
}
