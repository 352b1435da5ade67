//! Loading what the partition maps call for: sparing tables, the VAT and the metadata files.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::file_entry::FileEntry;
use super::layout::{Layout, partition_blocks};
use super::maps::{self, INVALID, Kind, Map};
use super::partition::{Mapping, Partition, Partitions};
use super::session::find_vat;
use super::tag::{self, Address};
use crate::formats::budget::Budget;
use crate::formats::error::Optional;
use crate::formats::reading::read;
use crate::formats::{Error, Fault, Image, limits};
use crate::units::fields::Fields;

const SPARING_HEADER_BYTES: usize = 56;
/// UDF 1.50 ends its table with an identifier and a pointer; later versions have a header.
const OLD_VAT_TRAILER_BYTES: usize = 36;

/// One of the two files that hold a metadata partition.
#[derive(Clone, Copy)]
pub struct MetadataFile {
    partition: usize,
    entry: Address,
}

impl MetadataFile {
    /// The partitions as they are when metadata is read from this file.
    pub fn load(self, image: &dyn Image, partitions: &Partitions) -> Result<Partitions, Error> {
        let budget = &mut Budget::new();
        let content = FileEntry::read(image, partitions, self.entry, budget)?
            .data(image, partitions, budget)?;
        let mut loaded = partitions.clone();
        loaded.all.get_mut(self.partition).ok_or(INVALID)?.mapping =
            Mapping::metadata(content.extents());
        Ok(loaded)
    }
}

/// The partitions, and the mirror of their metadata. That lies at the far end of the disc, and is
/// loaded only when something is damaged.
pub fn load(
    image: &dyn Image,
    layout: &Layout,
) -> Result<(Partitions, Option<MetadataFile>), Error> {
    let maps = maps::parse(layout)?;
    let mut partitions = Partitions { block_bytes: layout.block_bytes, all: Vec::new() };
    for map in &maps {
        let mapping = match map.kind {
            Kind::Sparable => sparing_table(image, layout, map.bytes)?,
            _ => Mapping::Physical,
        };
        partitions.all.push(Partition { blocks: partition_blocks(map.descriptor), mapping });
    }
    let mut mirror = None;
    for (index, map) in maps.iter().enumerate() {
        let is_beneath = |other: &Map| {
            other.descriptor == map.descriptor
                && matches!(other.kind, Kind::Physical | Kind::Sparable)
        };
        let beneath = maps.iter().position(is_beneath).ok_or(INVALID)? as u16;
        if map.kind == Kind::Virtual {
            let vat = find_vat(image, layout, partition_blocks(map.descriptor).start)?;
            let table =
                allocation_table(image, &partitions, &FileEntry::anywhere(vat.bytes, beneath)?)?;
            partitions.all[index].mapping = Mapping::Virtual { table };
        } else if map.kind == Kind::Metadata {
            let entry = |at| Address { partition: beneath, block: map.bytes.le32(at) };
            let [main, copy] =
                [40, 44].map(|at| MetadataFile { partition: index, entry: entry(at) });
            partitions = main
                .load(image, &partitions)
                .optional()?
                .map_or_else(|| copy.load(image, &partitions), Ok)?;
            mirror = Some(copy);
        }
    }
    Ok((partitions, mirror))
}

/// The first of the table's copies that is intact.
fn sparing_table(image: &dyn Image, layout: &Layout, map: &[u8]) -> Result<Mapping, Error> {
    let packet_blocks = u64::from(map.le16(40));
    if packet_blocks == 0 {
        return Err(INVALID.into());
    }
    for copy in 0..usize::from(map.byte(42)).min(4) {
        let block = u64::from(map.le32(48 + 4 * copy));
        let offset = block * layout.block_bytes;
        let header = read(image, offset, SPARING_HEADER_BYTES).optional()?.unwrap_or_default();
        let length = SPARING_HEADER_BYTES + 8 * usize::from(header.le16(48));
        let whole_blocks = length.next_multiple_of(layout.block_bytes as usize);
        if header.has(17, b"*UDF Sparing Table")
            && let Some(table) = read(image, offset, whole_blocks).optional()?
            && tag::kind(&table, block) == Some(tag::SPARING_TABLE)
        {
            // Spares that are free or worn out have addresses from 0xfffffff0 up.
            let pairs = table
                .part(0, length)
                .rest(SPARING_HEADER_BYTES)
                .chunks(8)
                .filter(|pair| pair.le32(0) < 0xffff_fff0);
            let moved: BTreeMap<u64, u64> =
                pairs.map(|pair| (pair.le32(0).into(), pair.le32(4).into())).collect();
            if moved.keys().all(|first| first % packet_blocks == 0) {
                return Ok(Mapping::Sparable { packet_blocks, moved: moved.into() });
            }
        }
    }
    Err(Fault::Missing("intact UDF sparing table").into())
}

fn allocation_table(
    image: &dyn Image,
    partitions: &Partitions,
    entry: &FileEntry,
) -> Result<Bytes, Error> {
    let invalid = Fault::Invalid("UDF virtual allocation table");
    if entry.size() > limits::TABLE_BYTES {
        return Err(invalid.into());
    }
    let content = entry.data(image, partitions, &mut Budget::new())?;
    let file = content.read(image, entry.size(), 0, entry.size() as usize)?;
    let table = if entry.is_new_vat() {
        file.get(file.le16(0).into()..)
    } else {
        let (table, trailer) = file.split_at(file.len().saturating_sub(OLD_VAT_TRAILER_BYTES));
        trailer.has(1, b"*UDF Virtual Alloc Tbl").then_some(table)
    };
    Ok(file.slice_ref(table.ok_or(invalid)?))
}
