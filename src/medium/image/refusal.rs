//! Knowing the kinds of image that are not read, so that the user is told what to do with them.

use std::path::Path;

use super::error::ImageError;

/// A DMG's trailer.
pub const TAIL_BYTES: u64 = 512;

/// What it is, and what to do with it.
pub type Refusal = (&'static str, &'static str);

pub const NRG: Refusal =
    ("a Nero NRG image without the list of tracks at its end", "copy it again");
pub const MDF: Refusal = ("an Alcohol MDF file without its MDS", "put the .mds file beside it");
const DMG: Refusal = ("an Apple DMG image", "convert it with dmg2img");
pub const IN_SHEET: Refusal =
    ("a container with its own list of tracks, inside a cue sheet", "mount that file itself");
const GDI: Refusal = (
    "a Dreamcast GDI track list",
    "mount a cue sheet of the disc, or the file of track 3 if that is its last",
);
const TOC: Refusal =
    ("a cdrdao TOC file", "convert it with toc2cue, or mount the data file that it names");
const ARCHIVE: Refusal = ("a compressed archive", "unpack it and mount the image inside");

const BY_START: &[(&[u8], Refusal)] = &[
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

pub fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|actual| actual.eq_ignore_ascii_case(extension))
}

pub fn refuse(path: &Path, (kind, remedy): Refusal) -> ImageError {
    ImageError::Container { path: path.to_owned(), kind, remedy }
}

pub fn refusal(path: &Path, head: &[u8], tail: &[u8]) -> Option<Refusal> {
    let by_start =
        BY_START.iter().find(|(mark, _)| head.starts_with(mark)).map(|&(_, refusal)| refusal);
    let by_end = (tail.len() == TAIL_BYTES as usize && tail.starts_with(b"koly")).then_some(DMG);
    let by_name = [("nrg", NRG), ("mdf", MDF)]
        .into_iter()
        .find(|(extension, _)| has_extension(path, extension));
    (by_start.or(by_end).or(by_name.map(|(_, refusal)| refusal))).or_else(|| track_list(head))
}

/// The texts that describe a disc's tracks as a cue sheet does, but in another language.
fn track_list(head: &[u8]) -> Option<Refusal> {
    if head.contains(&0) {
        return None;
    }
    let text = String::from_utf8_lossy(head);
    let lines = text.trim_start_matches('\u{feff}').lines().map(str::split_whitespace);
    let lines: Vec<Vec<&str>> = lines.map(Vec::from_iter).filter(|it| !it.is_empty()).collect();
    let is_number = |word: &&str| word.parse::<u32>().is_ok();
    let is_disc_type = |word: &&str| ["CD_DA", "CD_ROM", "CD_ROM_XA", "CD_I"].contains(word);
    match &lines[..] {
        // A count, and then each track's number, address, type, sector size, file and offset.
        [count, track, ..]
            if count.len() == 1
                && track.len() > 4
                && count.iter().chain(&track[..4]).all(is_number) =>
        {
            Some(GDI)
        }
        _ => lines.iter().any(|words| words.first().is_some_and(is_disc_type)).then_some(TOC),
    }
}
