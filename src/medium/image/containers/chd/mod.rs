//! MAME's CHD: a disc cut into *hunks* of equal size, each compressed on its own and with its own
//! checksum.
//!
//! The `chd` crate decodes the map and the hunks. It believes every size and offset in a file, so
//! it is given only what has been checked here, and never the file itself.

mod ahead;
mod codecs;
mod header;
mod huffman;
mod hunks;
mod map;
mod metadata;
mod tracks;

use std::sync::Arc;

use super::fault::{Fault, damaged};
use super::track_list::{self, Held};
use crate::medium::cd_text::CdText;
use crate::medium::image::stored::samples::ByteOrder;
use crate::medium::image::stored::source::Source;
use crate::units::SECTOR_BYTES;
use header::{HARD_DISK, HEADER_BYTES, Header};
use hunks::Hunks;

pub const MARK: &[u8] = b"MComprHD";

const LASERDISC: Fault =
    Fault::Unread("a CHD of a laserdisc", "make a film of it with chdman extractld");
const OLD_TRACKS: Fault =
    Fault::Unread("a CHD with an early form of track list", "renew it with chdman copy");
const NO_DISC: Fault = Fault::Unread(
    "a CHD that lists no tracks and has no DVD's sectors",
    "unless it is damaged, unpack it with chdman extractraw",
);

pub fn open(file: Arc<dyn Source>) -> Result<Held, Fault> {
    let header = Header::parse(&file.read_clipped(0, HEADER_BYTES)?)?;
    if header.codecs.contains(b"avhu") {
        return Err(LASERDISC);
    }
    let entries = metadata::read(&*file, &header)?;
    let has = |tags: &[&[u8; 4]]| entries.iter().any(|entry| tags.contains(&&entry.tag));
    let hunks = || Ok::<Arc<dyn Source>, Fault>(Arc::new(Hunks::open(file, &header)?));
    if has(&tracks::TRACK_TAGS) {
        track_list::cd(&tracks::list(&entries, &hunks()?)?, ByteOrder::Big, &CdText::default())
    } else if has(&[b"GDDD"]) {
        Err(HARD_DISK)
    } else if has(&[b"AVAV"]) {
        Err(LASERDISC)
    } else if has(&[b"CHCD", b"CHGT"]) {
        Err(OLD_TRACKS)
    // Before chdman had createdvd, DVDs were packed with createraw, which leaves no tag.
    } else if has(&[b"DVD "]) || header.unit_bytes == Some(SECTOR_BYTES as u32) {
        match header.size_bytes.is_multiple_of(SECTOR_BYTES) {
            true => Ok(Held::Sectors(hunks()?)),
            false => Err(damaged("its size is not that of whole sectors")),
        }
    } else {
        Err(NO_DISC)
    }
}
