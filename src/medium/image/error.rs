//! Why an image cannot be opened, and what to do about it.

use std::io;
use std::path::{Path, PathBuf};

use super::sheet::cue::CueError;

#[derive(Debug, thiserror::Error)]
pub enum ImageError {
    #[error("cannot read {}: {source}", path.display())]
    Io { path: PathBuf, source: io::Error },
    #[error("{} is {kind}, which is not read; {remedy}", path.display())]
    Container { path: PathBuf, kind: &'static str, remedy: &'static str },
    #[error("cannot read the audio CD {}: {why}", path.display())]
    Audio { path: PathBuf, why: String },
    #[error(
        "{} starts as an audio CD, and does not say where its tracks are; mount its .cue instead",
        path.display()
    )]
    StartsAsAudio { path: PathBuf },
    #[error("{} is a damaged {kind}: {how}; copy it again", path.display())]
    Damaged { path: PathBuf, kind: &'static str, how: String },
    #[error("{} needs one file named '{name}' beside it", path.display())]
    MissingData { path: PathBuf, name: String },
    #[error("cannot use the cue sheet {}: {source}", path.display())]
    Cue { path: PathBuf, source: CueError },
    #[error("{} names the file '{name}', which is missing; put it beside the cue sheet or correct the FILE line", path.display())]
    MissingFile { path: PathBuf, name: String },
    #[error("{} names the file '{name}', which fits several files; correct the FILE line", path.display())]
    AmbiguousFile { path: PathBuf, name: String },
    #[error("{} is cut off, or its cue sheet is wrong: {how}; copy it again, or correct the INDEX line", path.display())]
    CutOff { path: PathBuf, track: u8, how: String },
    #[error("{} does not fit its file: {how}; correct the sheet, or mount that file itself", path.display())]
    Mismatch { path: PathBuf, how: String },
    #[error("{} names the file '{name}' and another, but one file fits both; correct the FILE lines", path.display())]
    SharedFile { path: PathBuf, name: String },
}

impl ImageError {
    pub(super) fn io(path: &Path) -> impl Fn(io::Error) -> Self {
        move |source| Self::Io { path: path.to_owned(), source }
    }
}
