//! Just enough of ISO 9660 and UDF to tell where a volume starts in a track, and at which address
//! it was made to lie. Error-detection codes are not checked here: a damaged session must be found
//! and reported, not passed over for an older one.

use std::io;
use std::ops::Range;

use bytes::Bytes;

use super::headers::Segment;
use crate::medium::frame;
use crate::medium::image::stored::stretch::Stretch;
use crate::units::fields::Fields;
use crate::units::{FIRST_DESCRIPTOR_SECTOR, SECTOR_BYTES};

/// The sectors of a volume that say what is on it.
pub const HEAD_SECTORS: u64 = 32;
const UDF_ANCHOR_SECTOR: u64 = 256;
/// Covers the longest usual pregap, of 225 sectors, or a post-gap with padding.
const SEARCHED_SECTORS: u64 = 320;
/// Recorders put the path table or the root directory soon after the descriptors.
const ROOT_WITHIN_SECTORS: u64 = 1024;
const SECTORS_AT_ONCE: u64 = 64;

pub struct Volume {
    pub position: u64,
    pub has_udf: bool,
    primary: Option<Primary>,
}

/// From ISO 9660's primary descriptor.
#[derive(Clone, Copy)]
struct Primary {
    root_block: u32,
    root_sector: u64,
    path_table_sector: u64,
    sectors: u64,
}

/// The user data of one segment, by position.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub stretch: &'a Stretch,
    pub segment: &'a Segment,
}

pub fn is_descriptor(data: &[u8]) -> bool {
    data.has(1, b"CD001") || data.has(1, b"BEA01") || data.has(9, b"CDROM")
}

/// Whether a volume starts at `position`.
pub fn starts_at(stretch: &Stretch, position: u64) -> io::Result<bool> {
    let stored =
        stretch.read(position + FIRST_DESCRIPTOR_SECTOR..position + FIRST_DESCRIPTOR_SECTOR + 1)?;
    Ok(stretch.encoding.user_data(&stored).is_some_and(is_descriptor))
}

/// Whether the volume of a plain image of `sectors` may have been made for a later address, judged by
/// the `head` of the file alone. Otherwise its root or its path table lies near its start.
pub fn may_start_later(head: &[u8], sectors: u64) -> bool {
    Primary::in_plain_head(head).is_some_and(|primary| {
        primary.root_sector >= sectors
            || primary.root_sector.min(primary.path_table_sector) >= ROOT_WITHIN_SECTORS
    })
}

/// Whether a plain image that starts with `head` holds one ISO 9660 volume and nothing after it.
pub fn fills_file(head: &[u8], size_bytes: u64) -> bool {
    Primary::in_plain_head(head).is_some_and(|it| it.sectors * SECTOR_BYTES == size_bytes)
}

/// The kind and the recorded address of a UDF descriptor (ECMA-167 3/7.2).
fn udf_tag(data: &[u8]) -> Option<(u16, u64)> {
    let tag = data.get(..16)?;
    let sum = tag.iter().fold(0_u8, |sum, &byte| sum.wrapping_add(byte)).wrapping_sub(tag[4]);
    (sum == tag[4] && tag[0] != 0).then(|| (tag.le16(0), tag.le32(12).into()))
}

impl Primary {
    fn in_plain_head(head: &[u8]) -> Option<Self> {
        head.chunks(SECTOR_BYTES as usize)
            .skip(FIRST_DESCRIPTOR_SECTOR as usize)
            .find_map(Self::parse)
    }

    fn parse(data: &[u8]) -> Option<Self> {
        let (fields, path_table, root) = if data.has(0, b"\x01CD001") {
            (0, 140, 156)
        } else if data.has(8, b"\x01CDROM") {
            (8, 148, 180)
        } else {
            return None;
        };
        let block_bytes = u64::from(data.le16(fields + 128));
        let in_sectors = |blocks: u32| u64::from(blocks) * block_bytes / SECTOR_BYTES;
        let root_block = data.le32(root + 2);
        let sectors = in_sectors(data.le32(fields + 80));
        let path_table_sector = in_sectors(data.le32(path_table));
        Some(Self { root_block, root_sector: in_sectors(root_block), path_table_sector, sectors })
    }

    /// The address of a sector that holds `data`, if it may be the root or the path table, whose
    /// first record is the root's.
    fn address_of(self, data: &[u8]) -> Option<u64> {
        let is_path_table = data.starts_with(&[1, 0]) && data.le32(2) == self.root_block;
        self.is_root(data)
            .then_some(self.root_sector)
            .or(is_path_table.then_some(self.path_table_sector))
    }

    /// A directory starts with a record of itself, named by one zero byte.
    fn is_root(self, data: &[u8]) -> bool {
        data.le32(2) == self.root_block && data.has(32, &[1, 0])
    }
}

impl View<'_> {
    /// Those of `positions` that hold data, and are not out of place.
    fn read(self, positions: Range<u64>) -> io::Result<Vec<(u64, Bytes)>> {
        let within = &self.segment.positions;
        let positions = positions.start.max(within.start)..positions.end.min(within.end);
        let sectors = self.stretch.read_each(positions)?.into_iter();
        let data = sectors.filter_map(|(position, stored)| {
            let is_in_place = self
                .segment
                .shift
                .is_none_or(|shift| frame::has_address(&stored, position.cast_signed() + shift));
            let data = self.stretch.encoding.user_data(&stored).filter(|_| is_in_place)?;
            Some((position, stored.slice_ref(data)))
        });
        Ok(data.collect())
    }

    /// Empty if there is none.
    fn sector(self, position: u64) -> io::Result<Bytes> {
        Ok(self.read(position..position + 1)?.pop().unwrap_or_default().1)
    }

    pub fn volume_at(self, position: u64) -> io::Result<Option<Volume>> {
        if !self.segment.positions.contains(&(position + FIRST_DESCRIPTOR_SECTOR))
            || !starts_at(self.stretch, position)?
        {
            return Ok(None);
        }
        let head = self.read(position + FIRST_DESCRIPTOR_SECTOR..position + HEAD_SECTORS)?;
        let primary = head.iter().find_map(|(_, data)| Primary::parse(data));
        let has_udf = head.iter().any(|(_, data)| data.has(1, b"BEA01"));
        Ok(Some(Volume { position, has_udf, primary }))
    }

    /// The first volume that starts at `position`, or after a gap there.
    pub fn volume_from(self, position: u64) -> io::Result<Option<Volume>> {
        let first = position + FIRST_DESCRIPTOR_SECTOR;
        for start in (first..first + SEARCHED_SECTORS).step_by(SECTORS_AT_ONCE as usize) {
            let sectors = self.read(start..(start + SECTORS_AT_ONCE).min(self.segment.data.end))?;
            let Some((position, _)) = sectors.iter().find(|(_, data)| is_descriptor(data)) else {
                continue;
            };
            // If a volume's first descriptor is damaged, its second must not pass for a start.
            return Ok(match self.volume_at(position - FIRST_DESCRIPTOR_SECTOR)? {
                Some(volume) if volume.primary.is_some() || volume.udf_origin(self)?.is_some() => {
                    Some(volume)
                }
                _ => None,
            });
        }
        Ok(None)
    }
}

impl Volume {
    /// The address at which the volume must start for its own structures to be where they say.
    /// It is 0 for a first session, and for an unrelated image. `likely` saves a search.
    pub fn origin(&self, view: View, likely: Option<i64>) -> io::Result<Option<i64>> {
        let Some(primary) = self.primary else { return self.udf_origin(view) };
        let root = primary.root_sector.cast_signed();
        // Some recorders count a volume's size from the start of the disc.
        let sectors = view.segment.data.end.saturating_sub(self.position);
        let by_size = primary.sectors.cast_signed() - sectors.cast_signed();
        let fits = |origin: i64| -> io::Result<bool> {
            Ok((0..root).contains(&origin)
                && primary.is_root(&view.sector(self.position + root.abs_diff(origin))?))
        };
        for origin in likely.into_iter().chain([0, by_size]) {
            if fits(origin)? {
                return Ok(Some(origin));
            }
        }
        let end = self.position + ROOT_WITHIN_SECTORS.min(primary.root_sector);
        for start in (self.position..end).step_by(SECTORS_AT_ONCE as usize) {
            for (position, data) in view.read(start..(start + SECTORS_AT_ONCE).min(end))? {
                let Some(address) = primary.address_of(&data) else { continue };
                let origin = address.cast_signed() - (position - self.position).cast_signed();
                if fits(origin)? {
                    return Ok(Some(origin));
                }
            }
        }
        self.udf_origin(view)
    }

    /// The anchor knows its own address. The descriptor that it points to must agree, since with
    /// smaller blocks another anchor could lie in its place.
    fn udf_origin(&self, view: View) -> io::Result<Option<i64>> {
        const ANCHOR: u16 = 2;
        let anchor = view.sector(self.position + UDF_ANCHOR_SECTOR)?;
        let Some((ANCHOR, address @ UDF_ANCHOR_SECTOR..)) = udf_tag(&anchor) else {
            return Ok(None);
        };
        let (origin, descriptors) = (address - UDF_ANCHOR_SECTOR, u64::from(anchor.le32(20)));
        let first = view.sector(self.position + descriptors.saturating_sub(origin))?;
        let agrees = udf_tag(&first).is_some_and(|(_, address)| address == descriptors);
        Ok(agrees.then_some(origin.cast_signed()))
    }

    /// Whether its root directory would lie within it if it started at `address`.
    pub fn could_start_at(&self, address: i64) -> bool {
        address >= 0
            && self.primary.is_none_or(|primary| primary.root_sector.cast_signed() > address)
    }

    /// The positions at which it may end: a size counts from the start of the disc or of the volume.
    pub fn ends(&self, address: u64) -> Vec<u64> {
        let Some(Primary { sectors, .. }) = self.primary else { return Vec::new() };
        let lengths = [sectors.saturating_sub(address), sectors];
        let lengths = lengths.into_iter().filter(|&length| length > FIRST_DESCRIPTOR_SECTOR);
        let mut ends: Vec<u64> = lengths.map(|length| self.position + length).collect();
        ends.dedup();
        ends
    }
}
