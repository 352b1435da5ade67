//! From an anchor to the descriptors of the volume and its partitions (ECMA-167 part 3).

use std::collections::BTreeMap;

use bytes::Bytes;

use super::file_entry::timestamp;
use super::tag::{self, Blocks};
use crate::formats::budget::Budget;
use crate::formats::error::Optional;
use crate::formats::reading::{Window, read};
use crate::formats::recognition::Recognition;
use crate::formats::{Error, Fault, Image, Options, limits};
use crate::units::fields::Fields;

pub const ANCHOR_BLOCK: u64 = 256;
/// A descriptor sequence has room for at least this many, and hardly ever holds more.
const SEQUENCE_BLOCKS: u64 = 16;
/// Nothing records the size before the anchor is found. That of optical discs comes first.
const BLOCK_SIZES: [u64; 4] = [2048, 512, 1024, 4096];

pub struct Layout {
    pub block_bytes: u64,
    pub session_start_block: u64,
    /// The block after the volume's last, if the user has said where that is.
    pub given_end_block: Option<u64>,
    pub primary_volume: Bytes,
    pub logical_volume: Bytes,
    /// Partition descriptors, by number.
    pub partitions: BTreeMap<u16, Bytes>,
}

impl Layout {
    pub fn find(image: &dyn Image, recognition: &Recognition) -> Result<Self, Error> {
        Self::find_as_told(image, recognition, &Options::default())
    }

    /// An anchor may be unreadable, or left from an earlier format, so it counts only if it leads
    /// to a volume of its own block size.
    pub fn find_as_told(
        image: &dyn Image,
        recognition: &Recognition,
        options: &Options,
    ) -> Result<Self, Error> {
        let start = recognition.session_start.offset();
        let mut sizes = BLOCK_SIZES.to_vec();
        sizes.rotate_right(recognition.is_spaced.into());
        sizes.retain(|size| options.block_bytes.is_none_or(|given| u64::from(given) == *size));
        let given_end_block = options.last_block.map(|last| u64::from(last) + 1);
        let mut failure = None;
        for attempt in 0..5 {
            for &block_bytes in &sizes {
                let first = start / block_bytes;
                let last =
                    given_end_block.unwrap_or(image.size_bytes() / block_bytes).saturating_sub(1);
                // The final place is for discs that have not been closed.
                let usual =
                    [first + ANCHOR_BLOCK, last.saturating_sub(ANCHOR_BLOCK), last, first + 512];
                let mut places = options.anchor_block.map(u64::from).into_iter().chain(usual);
                let Some(block) = places.nth(attempt) else { continue };
                match Self::through_anchor(image, block_bytes, first, block) {
                    Ok(Some(layout)) => {
                        let is_chosen = sizes.len() == 1 || options.anchor_block.is_some();
                        let layout = if is_chosen {
                            layout
                        } else {
                            layout.or_its_successor(image, start)?
                        };
                        return Ok(Self { given_end_block, ..layout });
                    }
                    Ok(None) => {}
                    Err(error) if error.is_damage() => failure = failure.or(Some(error)),
                    Err(error) => return Err(error),
                }
            }
        }
        let (size_bytes, expected_bytes) =
            (image.size_bytes(), start + (ANCHOR_BLOCK + 1) * BLOCK_SIZES[0]);
        Err(match failure {
            _ if size_bytes < expected_bytes => Error::CutOff { size_bytes, expected_bytes },
            Some(error) => error,
            None if sizes.len() == 1 => Fault::Missing("UDF anchor for the size in bs=").into(),
            None => Fault::Missing("UDF anchor").into(),
        })
    }

    /// Formatting with smaller blocks can leave the whole of an older volume in place.
    fn or_its_successor(mut self, image: &dyn Image, start: u64) -> Result<Self, Error> {
        const REWRITABLE: u32 = 3;
        if self.block_bytes == BLOCK_SIZES[0]
            && self.partitions.values().any(|descriptor| descriptor.le32(184) >= REWRITABLE)
        {
            let formatted = |layout: &Self| timestamp(layout.primary_volume.rest(376));
            for block_bytes in [512, 1024] {
                let first = start / block_bytes;
                let other = Self::through_anchor(image, block_bytes, first, first + ANCHOR_BLOCK)
                    .optional()?
                    .flatten();
                self = other.filter(|other| formatted(other) > formatted(&self)).unwrap_or(self);
            }
        }
        Ok(self)
    }

    fn through_anchor(
        image: &dyn Image,
        block_bytes: u64,
        first: u64,
        block: u64,
    ) -> Result<Option<Self>, Error> {
        if block < first || block >= image.size_bytes() / block_bytes {
            return Ok(None);
        }
        let anchor = read(image, block * block_bytes, block_bytes as usize)?;
        if tag::kind(&anchor, block) != Some(tag::ANCHOR) {
            return Ok(None);
        }
        let [main, reserve] = [16, 24].map(|at| blocks_of_extent(&anchor, at, block_bytes));
        let layout = Self::read_sequence(image, block_bytes, first, main).optional()?;
        layout.map_or_else(|| Self::read_sequence(image, block_bytes, first, reserve), Ok).map(Some)
    }

    fn read_sequence(
        image: &dyn Image,
        block_bytes: u64,
        first: u64,
        mut blocks: Blocks,
    ) -> Result<Self, Error> {
        let (mut primary_volume, mut logical_volume) = (Bytes::new(), Bytes::new());
        let mut partitions = BTreeMap::new();
        let (mut window, mut budget) =
            (Window::reading_at_least(SEQUENCE_BLOCKS * block_bytes), Budget::new());
        for _ in 0..limits::CHAIN_LINKS {
            let Some(block) = blocks.next() else { break };
            let descriptor =
                window.read(image, block * block_bytes, block_bytes as usize, &mut budget)?;
            let kept = match tag::kind(&descriptor, block) {
                Some(tag::PRIMARY_VOLUME) => &mut primary_volume,
                Some(tag::LOGICAL_VOLUME) => &mut logical_volume,
                Some(tag::PARTITION) => partitions.entry(descriptor.le16(22)).or_default(),
                Some(tag::SEQUENCE_POINTER) => {
                    blocks = blocks_of_extent(&descriptor, 20, block_bytes);
                    continue;
                }
                Some(tag::TERMINATOR) | None => break,
                Some(_) => continue,
            };
            // Of several versions, the one with the highest sequence number prevails.
            if descriptor.le32(16) >= kept.le32(16) {
                *kept = Bytes::copy_from_slice(&descriptor);
            }
        }
        if partitions.is_empty() || u64::from(logical_volume.le32(212)) != block_bytes {
            return Err(Fault::Invalid("UDF volume descriptor sequence").into());
        }
        Ok(Self {
            block_bytes,
            session_start_block: first,
            given_end_block: None,
            primary_volume,
            logical_volume,
            partitions,
        })
    }

    /// The newest integrity descriptor, which records every change to a rewritable volume.
    pub fn integrity(&self, image: &dyn Image) -> Result<Bytes, Error> {
        let mut newest = Bytes::new();
        let mut blocks = blocks_of_extent(&self.logical_volume, 432, self.block_bytes);
        for _ in 0..limits::CHAIN_LINKS {
            let Some(block) = blocks.next() else { break };
            let descriptor =
                read(image, block * self.block_bytes, self.block_bytes as usize).optional()?;
            let Some(descriptor) =
                descriptor.filter(|bytes| tag::kind(bytes, block) == Some(tag::INTEGRITY))
            else {
                break;
            };
            if descriptor.le32(32) > 0 {
                blocks = blocks_of_extent(&descriptor, 32, self.block_bytes);
            }
            newest = descriptor;
        }
        Ok(newest)
    }

    /// The block after the last partition.
    pub fn end_block(&self) -> u64 {
        self.partitions
            .values()
            .map(|descriptor| partition_blocks(descriptor).end)
            .max()
            .unwrap_or(0)
    }
}

pub fn partition_blocks(descriptor: &[u8]) -> Blocks {
    let start = u64::from(descriptor.le32(188));
    start..start + u64::from(descriptor.le32(192))
}

pub fn blocks_of_extent(descriptor: &[u8], at: usize, block_bytes: u64) -> Blocks {
    let start = u64::from(descriptor.le32(at + 4));
    start..start + u64::from(descriptor.le32(at)).div_ceil(block_bytes)
}
