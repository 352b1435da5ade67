//! A CHD's map: where each hunk is stored, in which way, and with which checksum.

use std::io::Cursor;

use bytes::Bytes;
use chd::map::{CompressionTypeV5 as Compression, MapEntry};

use super::header::{HEADER_BYTES, Header};
use super::huffman;
use crate::medium::image::containers::fault::{Fault, damaged, read_part};
use crate::medium::image::stored::source::Source;
use crate::units::fields::big_endian;

const COMPRESSED_HEADER_BYTES: u64 = 16;
const OLD_ENTRY_BYTES: usize = 16;
/// chdman refers only to hunks that it has stored, so one step is the rule.
const MOST_REFERENCES: usize = 8;

pub struct Map {
    entries: Entries,
    hunk_bytes: u32,
}

enum Entries {
    Compressed(chd::map::Map),
    /// Each is an offset, counted in hunks.
    Uncompressed(Bytes),
    /// Of versions 3 and 4.
    Old(Bytes),
}

/// What a hunk is made from. Hunks with equal contents have the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    pub offset: u64,
    /// At most that of a hunk.
    pub length: u32,
    pub packing: Packing,
    pub checksum: Checksum,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Packing {
    /// By one of the header's codecs.
    Codec(u8),
    Verbatim,
    /// These bytes over and over. Nothing is stored.
    Pattern([u8; 8]),
}

/// Of the decoded hunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Checksum {
    None,
    Crc16(u16),
    Crc32(u32),
}

enum Entry {
    At(Place),
    SameAs(u64),
}

impl Place {
    pub fn is_followed_by(&self, next: &Self) -> bool {
        self.offset.checked_add(self.length.into()) == Some(next.offset)
    }
}

impl Map {
    pub fn read(file: &dyn Source, header: &Header) -> Result<Self, Fault> {
        let table = |entry_bytes| {
            read_part(file, header.map_offset, header.hunks() * entry_bytes, "its map")
        };
        let entries = match header.version {
            5 if header.is_compressed() => Entries::Compressed(decompress(file, header)?),
            5 => Entries::Uncompressed(table(4)?),
            _ => Entries::Old(table(OLD_ENTRY_BYTES as u64)?),
        };
        Ok(Self { entries, hunk_bytes: header.hunk_bytes })
    }

    /// `None` if the hunk's entry makes no sense.
    pub fn place(&self, mut hunk: u64) -> Option<Place> {
        for _ in 0..=MOST_REFERENCES {
            match self.entry(hunk.try_into().ok()?)? {
                Entry::At(place) => return (place.length <= self.hunk_bytes).then_some(place),
                Entry::SameAs(other) => hunk = other,
            }
        }
        None
    }

    fn entry(&self, hunk: usize) -> Option<Entry> {
        match &self.entries {
            Entries::Compressed(map) => compressed_entry(map.get_entry(hunk)?),
            Entries::Uncompressed(table) => {
                let offset_hunks = u32::from_be_bytes(*table.as_chunks().0.get(hunk)?);
                let (length, packing) = match offset_hunks {
                    0 => (0, Packing::Pattern([0; 8])),
                    _ => (self.hunk_bytes, Packing::Verbatim),
                };
                let offset = u64::from(offset_hunks) * u64::from(self.hunk_bytes);
                Some(Entry::At(Place { offset, length, packing, checksum: Checksum::None }))
            }
            Entries::Old(table) => old_entry(table.as_chunks().0.get(hunk)?),
        }
    }
}

fn compressed_entry(entry: MapEntry) -> Option<Entry> {
    let MapEntry::V5Compressed(entry) = entry else { return None };
    let packing = match entry.hunk_type().ok()? {
        Compression::CompressionType0 => Packing::Codec(0),
        Compression::CompressionType1 => Packing::Codec(1),
        Compression::CompressionType2 => Packing::Codec(2),
        Compression::CompressionType3 => Packing::Codec(3),
        Compression::CompressionNone => Packing::Verbatim,
        Compression::CompressionSelf => return Some(Entry::SameAs(entry.block_offset())),
        _ => return None,
    };
    let (offset, length) = (entry.block_offset(), entry.block_size());
    Some(Entry::At(Place { offset, length, packing, checksum: Checksum::Crc16(entry.hunk_crc()) }))
}

fn old_entry(entry: &[u8; OLD_ENTRY_BYTES]) -> Option<Entry> {
    const HAS_NO_CRC: u8 = 0x10;
    let [first @ .., crc_0, crc_1, crc_2, crc_3, middle, low, high, flags] = *entry;
    let checksum = match flags & HAS_NO_CRC {
        0 => Checksum::Crc32(u32::from_be_bytes([crc_0, crc_1, crc_2, crc_3])),
        _ => Checksum::None,
    };
    let stored = (u64::from_be_bytes(first), u32::from_be_bytes([0, high, middle, low]));
    let ((offset, length), packing) = match flags & 0x0f {
        1 => (stored, Packing::Codec(0)),
        2 => (stored, Packing::Verbatim),
        3 => ((0, 0), Packing::Pattern(first)),
        4 => return Some(Entry::SameAs(stored.0)),
        _ => return None,
    };
    Some(Entry::At(Place { offset, length, packing, checksum }))
}

/// The crate checks the map's own CRC, but allocates whatever length is given for it.
fn decompress(file: &dyn Source, header: &Header) -> Result<chd::map::Map, Fault> {
    let unsound = || damaged("its map of hunks does not match its checksum");
    let start = read_part(file, header.map_offset, COMPRESSED_HEADER_BYTES, "its map")?;
    let length = big_endian(&start[..4]);
    // The table of codes, and entries that are smaller than they are once decoded.
    if length > 64 + 12 * header.hunks() {
        return Err(damaged("its map is longer than its hunks need"));
    }
    let stored = read_part(file, header.map_offset + COMPRESSED_HEADER_BYTES, length, "its map")?;
    // The widths of a length and of two kinds of reference. The crate overflows on absurd ones.
    if start[12..15].iter().any(|&bits| bits > 32) || !huffman::is_sound_map_table(&stored) {
        return Err(unsound());
    }
    let for_crate = chd::header::Header::V5Header(chd::header::HeaderV5 {
        version: chd::header::Version::ChdV5,
        length: HEADER_BYTES as u32,
        compression: header.codecs.map(u32::from_be_bytes),
        logical_bytes: header.size_bytes,
        map_offset: 0,
        meta_offset: 0,
        hunk_bytes: header.hunk_bytes,
        hunk_count: header.hunks() as u32,
        // Only references to a parent need the units.
        unit_bytes: header.hunk_bytes,
        unit_count: header.hunks(),
        map_entry_bytes: 12,
        sha1: Default::default(),
        parent_sha1: Default::default(),
        raw_sha1: Default::default(),
    });
    chd::map::Map::try_read_map(&for_crate, Cursor::new([start, stored].concat()))
        .map_err(|_| unsound())
}
