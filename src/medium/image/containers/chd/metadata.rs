//! A CHD's metadata: a chain of tagged entries, which say what kind of disc it is and list its tracks.

use bytes::Bytes;
use sha1::{Digest, Sha1};

use super::header::Header;
use crate::medium::image::containers::fault::{Fault, damaged, read_part};
use crate::medium::image::stored::source::Source;
use crate::units::fields::big_endian;

/// A tag, flags, a length of three bytes, and the next entry's offset.
const ENTRY_HEADER_BYTES: u64 = 16;
/// Room for 99 tracks, each in a session of its own. It also ends a chain that loops.
const MOST_ENTRIES: usize = 256;
/// Of all entries. A laserdisc has the largest.
const MOST_BYTES: u64 = 4 << 20;
/// The entries usually lie together, so one read of this size gets them all.
const USUAL_BYTES: usize = 16 << 10;
const IS_IN_DIGEST: u8 = 1;

pub struct Entry {
    pub tag: [u8; 4],
    pub value: Bytes,
    flags: u8,
}

pub fn read(file: &dyn Source, header: &Header) -> Result<Vec<Entry>, Fault> {
    let first = header.metadata_offset;
    let usual = file.read_clipped(first.min(file.size_bytes()), USUAL_BYTES)?;
    let part = |offset: u64, length: u64| match offset.checked_sub(first) {
        Some(skipped) if skipped.saturating_add(length) <= usual.len() as u64 => {
            Ok(usual.slice(skipped as usize..(skipped + length) as usize))
        }
        _ => read_part(file, offset, length, "its metadata"),
    };
    let (mut entries, mut offset, mut total_bytes) = (Vec::new(), first, 0);
    while offset != 0 {
        let start = part(offset, ENTRY_HEADER_BYTES)?;
        let length = big_endian(&start[5..8]);
        total_bytes += length;
        if entries.len() == MOST_ENTRIES || total_bytes > MOST_BYTES {
            return Err(damaged("its metadata has no end"));
        }
        let value = part(offset + ENTRY_HEADER_BYTES, length)?;
        entries.push(Entry { tag: [0, 1, 2, 3].map(|at| start[at]), value, flags: start[4] });
        offset = big_endian(&start[8..]);
    }
    match header.digests {
        Some((of_data, of_all)) if digest(of_data, &entries) != of_all => {
            Err(damaged("its metadata does not match its checksum"))
        }
        _ => Ok(entries),
    }
}

/// It is all that vouches for the tracks' lengths, and checking it takes no look at the data.
fn digest(of_data: [u8; 20], entries: &[Entry]) -> [u8; 20] {
    let counted = entries.iter().filter(|entry| entry.flags & IS_IN_DIGEST != 0);
    let mut digests: Vec<_> =
        counted.map(|entry| [&entry.tag[..], &Sha1::digest(&entry.value)].concat()).collect();
    digests.sort();
    Sha1::digest([&of_data[..], &digests.concat()].concat()).into()
}
