//! Turning a partition's block numbers into offsets in the image, for each kind of partition
//! (UDF 2.60 sections 2.2.8 to 2.2.13).

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;

use super::tag::{Address, Blocks};
use crate::formats::budget::Budget;
use crate::formats::extent::ExtentList;
use crate::formats::reading::read;
use crate::formats::{Error, Extent, Fault, Image};
use crate::units::fields::Fields;

const OUTSIDE: Fault = Fault::Invalid("UDF block address");

#[derive(Clone)]
pub struct Partition {
    pub blocks: Blocks,
    pub mapping: Mapping,
}

#[derive(Clone)]
pub enum Mapping {
    Physical,
    /// Rewritable discs move worn packets: from a packet's first block to its place on the disc.
    Sparable {
        packet_blocks: u64,
        moved: Arc<BTreeMap<u64, u64>>,
    },
    /// Write-once discs put each new version of a block elsewhere, and keep a table of where.
    Virtual {
        table: Bytes,
    },
    /// The blocks are those of a file, whose extents are listed by their position in it.
    Metadata {
        extents: Arc<BTreeMap<u64, Extent>>,
    },
}

impl Mapping {
    pub fn metadata(extents: &[Extent]) -> Self {
        let positions = extents
            .iter()
            .scan(0, |next, extent| Some(std::mem::replace(next, *next + extent.length)));
        Self::Metadata { extents: Arc::new(positions.zip(extents.iter().copied()).collect()) }
    }
}

/// The logical volume's partitions, in the order by which addresses refer to them.
#[derive(Clone)]
pub struct Partitions {
    pub block_bytes: u64,
    pub all: Vec<Partition>,
}

impl Partitions {
    pub fn offset(&self, address: Address) -> Result<u64, Fault> {
        Ok(self.locate(address.partition, address.block.into())?.0)
    }

    pub fn read_block(&self, image: &dyn Image, address: Address) -> Result<Bytes, Error> {
        read(image, self.offset(address)?, self.block_bytes as usize)
    }

    /// Adds the places of `length` bytes that follow one another in a partition.
    pub fn add_extents(
        &self,
        start: Address,
        length: u64,
        list: &mut ExtentList,
        budget: &mut Budget,
    ) -> Result<(), Fault> {
        let (mut block, mut left) = (u64::from(start.block), length);
        while left > 0 {
            let (offset, blocks) = self.locate(start.partition, block)?;
            let taken = left.min(blocks * self.block_bytes);
            list.push(Some(offset), taken, budget)?;
            (block, left) = (block + blocks, left - taken);
        }
        Ok(())
    }

    /// A block's offset, and how many blocks from it on lie together: at least one.
    fn locate(&self, partition: u16, block: u64) -> Result<(u64, u64), Fault> {
        let Partition { blocks, mapping } = self.all.get(usize::from(partition)).ok_or(OUTSIDE)?;
        let in_place = |block: u64| match blocks.start + block {
            place if place < blocks.end => Ok((place, blocks.end - place)),
            _ => Err(OUTSIDE),
        };
        let (place, together) = match mapping {
            Mapping::Physical => in_place(block)?,
            Mapping::Sparable { packet_blocks, moved } => {
                let (place, together) = in_place(block)?;
                let within = block % packet_blocks;
                match moved.range(block - within..).next() {
                    Some((&first, &spare)) if first <= block => {
                        (spare + within, packet_blocks - within)
                    }
                    Some((&first, _)) => (place, together.min(first - block)),
                    None => (place, together),
                }
            }
            Mapping::Virtual { table } if block < table.len() as u64 / 4 => {
                (in_place(table.le32(block as usize * 4).into())?.0, 1)
            }
            Mapping::Virtual { .. } => return Err(OUTSIDE),
            Mapping::Metadata { extents } => {
                let position = block * self.block_bytes;
                let (start, extent) = extents.range(..=position).next_back().ok_or(OUTSIDE)?;
                let together = (start + extent.length).saturating_sub(position) / self.block_bytes;
                let offset = extent.offset.filter(|_| together > 0).ok_or(OUTSIDE)?;
                return Ok((offset + position - start, together));
            }
        };
        Ok((place * self.block_bytes, together))
    }
}
