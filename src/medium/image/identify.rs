//! Telling from its contents whether a file is a cue sheet or a container, or how it keeps its sectors.

use std::io;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

use super::containers::{self, Held, Kind};
use super::error::ImageError;
use super::layout::placement::Layout;
use super::layout::volume::{fills_file, is_descriptor, may_start_later};
use super::refusal::{IN_SHEET, MDF, NRG, TAIL_BYTES, has_extension, refusal, refuse};
use super::sheet::cue::{CueError, CueSheet};
use super::stored::data_file::DataFile;
use super::stored::encoding::Encoding;
use super::stored::source::Source;
use super::stored::stretch::Stretch;
use super::stored::track::StoredTrack;
use crate::medium::frame::{SUBCHANNEL_FRAME_BYTES, SYNC};
use crate::units::toc::FRAME_BYTES;
use crate::units::{FIRST_DESCRIPTOR_SECTOR, SECTOR_BYTES};

/// Whole sectors, so that the next read starts where this one ends.
const HEAD_BYTES: u64 =
    ((FIRST_DESCRIPTOR_SECTOR + 1) * FRAME_BYTES).next_multiple_of(SECTOR_BYTES);
/// Far above 99 tracks with every text field filled.
const CUE_SHEET_BYTES: u64 = 1 << 20;

pub enum FileKind {
    CueSheet(Bytes),
    Sectors(Encoding),
    /// Plain sectors that may not be the first of their disc.
    PerhapsLaterTrack,
    /// Raw sectors, each followed by its subchannels.
    Subchannels,
    Container(Held),
}

/// A file that is nothing known counts as plain: it may hold a filesystem for `--raw`.
pub fn identify(path: &Path, file: &Arc<DataFile>) -> Result<FileKind, ImageError> {
    let (head, tail) = ends(file).map_err(ImageError::io(path))?;
    let encoding = Encoding::ALL.into_iter().find(|&encoding| has_descriptor(&head, encoding));
    match (encoding, Kind::of(&head, &tail)) {
        // Nero's tracks differ in their encoding, so the first one says nothing about the rest.
        (None, Some(kind)) | (_, Some(kind @ Kind::Nero { .. })) => {
            return kind.open(path, file.clone()).map(FileKind::Container);
        }
        (None, None) if needs_descriptor(path, file) => {
            if let Some(held) = containers::open_by_descriptor(path)? {
                return Ok(FileKind::Container(held));
            }
        }
        _ => {}
    }
    match (encoding, refusal(path, &head, &tail)) {
        (None, None | Some(MDF)) if has_subchannels(&head) => return Ok(FileKind::Subchannels),
        (None, Some(refusal)) | (_, Some(refusal @ NRG)) => return Err(refuse(path, refusal)),
        (Some(Encoding::Plain), _) if may_start_later(&head, file.size_bytes() / SECTOR_BYTES) => {
            return Ok(FileKind::PerhapsLaterTrack);
        }
        (Some(encoding), _) => return Ok(FileKind::Sectors(encoding)),
        (None, None) => {}
    }
    if head.starts_with(SYNC) {
        return Ok(FileKind::Sectors(Encoding::Raw));
    }
    let (size, is_named_sheet) = (file.size_bytes(), has_extension(path, "cue"));
    if size <= CUE_SHEET_BYTES {
        let text = match size <= HEAD_BYTES {
            true => head,
            false => file.read(0, size as usize).map_err(ImageError::io(path))?,
        };
        if is_named_sheet || CueSheet::is_meant(&text) {
            return Ok(FileKind::CueSheet(text));
        }
    } else if is_named_sheet {
        return Err(ImageError::Cue { path: path.to_owned(), source: CueError::TooLarge });
    }
    // Audio and an empty pregap have no mark of their own, only the size of their sectors.
    let has_raw_size = size > 0 && size.is_multiple_of(FRAME_BYTES);
    let may_be_plain = size.is_multiple_of(SECTOR_BYTES) && !has_extension(path, "bin");
    let may_be_raw = has_raw_size || !may_be_plain;
    let is_raw = has_raw_size && !may_be_plain || may_be_raw && has_raw_volume(file);
    Ok(FileKind::Sectors(if is_raw { Encoding::Raw } else { Encoding::Plain }))
}

/// Why a file that a cue sheet names holds no sectors, if it is a container.
pub fn refusal_of(path: &Path, file: &DataFile) -> Option<ImageError> {
    let (head, tail) = ends(file).ok()?;
    let in_sheet = Kind::of(&head, &tail).map(|_| IN_SHEET);
    Some(refuse(path, in_sheet.or(refusal(path, &head, &tail))?))
}

fn ends(file: &DataFile) -> io::Result<(Bytes, Bytes)> {
    let head = file.read_head(HEAD_BYTES as usize)?;
    // Its end is the longest seek away, and has no room for a container's mark.
    if fills_file(&head, file.size_bytes()) {
        return Ok((head, Bytes::new()));
    }
    let tail = file.size_bytes().saturating_sub(TAIL_BYTES);
    Ok((head, file.read_clipped(tail, TAIL_BYTES as usize)?))
}

fn has_descriptor(head: &[u8], encoding: Encoding) -> bool {
    let sector = head.get((FIRST_DESCRIPTOR_SECTOR * encoding.stored_bytes()) as usize..);
    sector.and_then(|sector| encoding.user_data(sector)).is_some_and(is_descriptor)
}

fn has_subchannels(head: &[u8]) -> bool {
    head.starts_with(SYNC)
        && head.get(SUBCHANNEL_FRAME_BYTES as usize..).is_some_and(|next| next.starts_with(SYNC))
}

fn has_raw_volume(file: &Arc<DataFile>) -> bool {
    as_raw(file).is_ok_and(|layout| !layout.sessions.is_empty())
}

/// Of a file that does not start with a volume. One that can be read alone is, so that it is the same
/// disc whatever lies beside it.
fn needs_descriptor(path: &Path, file: &Arc<DataFile>) -> bool {
    has_extension(path, "mdf")
        || has_extension(path, "img")
            && file.size_bytes().is_multiple_of(FRAME_BYTES)
            && as_raw(file).is_ok_and(|layout| layout.runs.is_empty())
}

fn as_raw(file: &Arc<DataFile>) -> io::Result<Layout> {
    Layout::of(&[StoredTrack::only(Stretch::whole(file.clone(), Encoding::Raw))])
}
