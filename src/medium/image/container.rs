//! Telling from its contents how an image keeps its sectors, and naming the containers that are
//! not read.

use std::path::Path;

use super::ImageError;
use super::data_file::DataFile;
use super::encoding::{Encoding, RAW_SECTOR_BYTES, SYNC};
use crate::units::SECTOR_BYTES;

/// The sector that holds a disc's first volume descriptor.
const DESCRIPTOR_SECTOR: u64 = 16;
const HEAD_BYTES: u64 = (DESCRIPTOR_SECTOR + 1) * RAW_SECTOR_BYTES;
const TAIL_BYTES: u64 = 512;
/// A raw sector followed by its subchannels.
const SUBCHANNEL_SECTOR_BYTES: usize = 2448;

/// What it is, and what to do with it.
type Refusal = (&'static str, &'static str);

const NRG: Refusal = ("a Nero NRG image", "convert it with iat or nrg2iso");
const MDF: Refusal = ("an Alcohol MDF/MDS image", "convert the .mdf file with mdf2iso or iat");
const ARCHIVE: Refusal = ("a compressed archive", "unpack it and mount the image inside");

const BY_START: &[(&[u8], Refusal)] = &[
    (b"MComprHD", ("a CHD image", "convert it with chdman extractcd or chdman extractdvd")),
    (b"MEDIA DESCRIPTOR", MDF),
    (b"[CloneCD]", ("a CloneCD control file", "mount the .img file beside it")),
    (b"CISO", ("a compressed CSO image", "convert it with maxcso --decompress")),
    (b"ECM\0", ("an ECM-packed image", "unpack it with unecm")),
    (b"\x1f\x8b\x08", ARCHIVE),
    (b"\xfd7zXZ\0", ARCHIVE),
    (b"\x28\xb5\x2f\xfd", ARCHIVE),
    (b"BZh", ARCHIVE),
    (b"PK\x03\x04", ARCHIVE),
    (b"7z\xbc\xaf\x27\x1c", ARCHIVE),
    (b"Rar!\x1a\x07", ARCHIVE),
];

/// With the distance of each mark from the end of the file.
const BY_END: &[(usize, &[u8], Refusal)] = &[
    (12, b"NER5", NRG),
    (8, b"NERO", NRG),
    (512, b"koly", ("an Apple DMG image", "convert it with dmg2img")),
];

pub fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|actual| actual.eq_ignore_ascii_case(extension))
}

/// A file that is nothing known counts as plain: it may hold a filesystem for `--raw`.
pub fn identify(path: &Path, file: &DataFile) -> Result<Encoding, ImageError> {
    let head = file.read_clipped(0, HEAD_BYTES as usize).map_err(ImageError::io(path))?;
    let tail = file
        .read_clipped(file.size_bytes().saturating_sub(TAIL_BYTES), TAIL_BYTES as usize)
        .map_err(ImageError::io(path))?;
    let encodings = [Encoding::Plain, Encoding::Raw, Encoding::Mode2];
    let encoding = encodings.into_iter().find(|&encoding| has_descriptor(&head, encoding));
    match (encoding, refusal(path, &head, &tail)) {
        // Nero's tracks differ in their encoding, so the first one says nothing about the rest.
        (None, Some(refusal)) | (_, Some(refusal @ NRG)) => {
            let (kind, remedy) = refusal;
            return Err(ImageError::Container { path: path.to_owned(), kind, remedy });
        }
        (Some(encoding), _) => return Ok(encoding),
        (None, None) => {}
    }
    if head.starts_with(SYNC) {
        return Ok(Encoding::Raw);
    }
    // Audio has no mark of its own, only the size of its sectors.
    let size = file.size_bytes();
    let may_be_plain = size.is_multiple_of(SECTOR_BYTES) && !has_extension(path, "bin");
    if size > 0 && size.is_multiple_of(RAW_SECTOR_BYTES) && !may_be_plain {
        return Err(ImageError::StartsAsAudio { path: path.to_owned() });
    }
    Ok(Encoding::Plain)
}

fn has_descriptor(head: &[u8], encoding: Encoding) -> bool {
    let sector = head.get((DESCRIPTOR_SECTOR * encoding.stored_bytes()) as usize..);
    let data = sector.and_then(|sector| encoding.user_data(sector)).unwrap_or_default();
    matches!(data.get(1..6), Some(b"CD001" | b"BEA01")) || data.get(9..14) == Some(b"CDROM")
}

fn refusal(path: &Path, head: &[u8], tail: &[u8]) -> Option<Refusal> {
    let ends_with = |back: usize, mark| {
        tail.len().checked_sub(back).is_some_and(|at| tail[at..].starts_with(mark))
    };
    let by_start =
        BY_START.iter().find(|(mark, _)| head.starts_with(mark)).map(|&(_, refusal)| refusal);
    let by_end =
        BY_END.iter().find(|&&(back, mark, _)| ends_with(back, mark)).map(|&(.., refusal)| refusal);
    let has_subchannels = head.starts_with(SYNC)
        && head.get(SUBCHANNEL_SECTOR_BYTES..).is_some_and(|next| next.starts_with(SYNC));
    let by_name = [("nrg", NRG), ("mdf", MDF)]
        .into_iter()
        .find(|(extension, _)| has_extension(path, extension));
    by_start.or(by_end).or(by_name.map(|(_, refusal)| refusal)).or(has_subchannels.then_some(MDF))
}
