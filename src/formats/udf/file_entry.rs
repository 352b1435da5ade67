//! File entries (ECMA-167 4/14.9 and 14.17): a file's attributes, and where its data lies.

use std::collections::HashSet;

use bytes::Bytes;

use super::names;
use super::partition::Partitions;
use super::tag::{self, Address};
use crate::formats::budget::Budget;
use crate::formats::error::Optional;
use crate::formats::extent::ExtentList;
use crate::formats::listing::{device_number, enterable};
use crate::formats::{Content, Directory, Entry, Error, Fault, Image, Options, limits, time};
use crate::units::fields::Fields;
use crate::units::{Attributes, Kind, Timestamp};

const INVALID: Fault = Fault::Invalid("UDF file entry");
/// Linux's owner for files that the disc gives none.
const NOBODY: u32 = 65_534;
/// Write-once media follow each entry with a block that may later point to a newer one.
const CHAINED_STRATEGY: u16 = 4096;
/// A target's characters take up to two bytes each, and its components four more.
const STORED_LINK_BYTES: u64 = 4 * limits::LINK_BYTES as u64;

pub struct FileEntry {
    bytes: Bytes,
    /// The one in which it lies, to which its short allocation descriptors refer.
    partition: u16,
}

impl FileEntry {
    pub fn read(
        image: &dyn Image,
        partitions: &Partitions,
        address: Address,
        budget: &mut Budget,
    ) -> Result<Self, Error> {
        Self::newest(image, partitions, address, partitions.read_block(image, address)?, budget)
    }

    /// The newest version of the entry whose first, read from `address`, is `bytes`.
    pub fn newest(
        image: &dyn Image,
        partitions: &Partitions,
        mut address: Address,
        mut bytes: Bytes,
        budget: &mut Budget,
    ) -> Result<Self, Error> {
        for _ in 0..limits::CHAIN_LINKS {
            if tag::recorded_location(&bytes) != address.block {
                return Err(INVALID.into());
            }
            let entry = Self::anywhere(bytes, address.partition)?;
            if entry.bytes.le16(20) != CHAINED_STRATEGY {
                return Ok(entry);
            }
            let after = Address { block: address.block.wrapping_add(1), ..address };
            let pointer = partitions.read_block(image, after).optional()?.unwrap_or_default();
            if tag::kind(&pointer, after.block.into()) != Some(tag::INDIRECT_ENTRY)
                || pointer.le32(36) == 0
            {
                return Ok(entry);
            }
            budget.spend(2 * pointer.len())?;
            address = Address::long(&pointer, 36);
            bytes = partitions.read_block(image, address)?;
        }
        Err(Fault::ChainTooLong("UDF file entries").into())
    }

    /// For an entry that was found by a search, and so has no address to be checked against.
    pub fn anywhere(bytes: Bytes, partition: u16) -> Result<Self, Fault> {
        match tag::kind_anywhere(&bytes) {
            Some(tag::FILE_ENTRY | tag::EXTENDED_FILE_ENTRY) => Ok(Self { bytes, partition }),
            _ => Err(INVALID),
        }
    }

    pub fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    pub fn size(&self) -> u64 {
        self.bytes.le64(56)
    }

    /// Whether it still has a name, and is the file that had `unique_id`. Identifiers from before
    /// UDF 2.00 have zero there.
    pub fn is_still(&self, unique_id: u32) -> bool {
        let own_id = self.bytes.le32(if self.is_extended() { 200 } else { 160 });
        self.bytes.le16(48) > 0 && (unique_id == 0 || unique_id == own_id)
    }

    pub fn is_new_vat(&self) -> bool {
        self.file_type() == 248
    }

    /// Before UDF 2.00 the table had the type "unspecified".
    pub fn may_be_vat(&self) -> bool {
        self.is_new_vat() || self.file_type() == 0
    }

    /// What a listing shows of this file. A fault in its data leaves the attributes standing.
    pub fn describe(
        &self,
        image: &dyn Image,
        partitions: &Partitions,
        options: &Options,
        budget: &mut Budget,
    ) -> Result<Entry, Error> {
        let mut attributes = self.attributes(partitions.block_bytes, options)?;
        let content = match attributes.kind {
            Kind::File => self.data(image, partitions, budget),
            Kind::Directory => self.data(image, partitions, budget).map(Directory::content),
            Kind::Symlink if self.size() > STORED_LINK_BYTES => Err(Fault::LinkTooLong.into()),
            Kind::Symlink => self.data(image, partitions, budget).and_then(|data| {
                budget.spend(self.size() as usize)?;
                let stored = data.read(image, self.size(), 0, self.size() as usize)?;
                let target = names::link_target(&stored, options.iocharset.unwrap_or_default())?;
                attributes.size = target.len() as u64;
                Ok(Content::Link(target))
            }),
            _ => Ok(Content::None),
        };
        let content = content.or_else(|error| error.into_fault().map(Content::Broken))?;
        // Embedded data counts as no block, and some recorders count none at all.
        if attributes.blocks == 0 && attributes.kind == Kind::File {
            attributes.blocks = stored_bytes(&content).div_ceil(512);
        }
        Ok(Entry { name: Vec::new(), identity: None, attributes, content })
    }

    pub fn data(
        &self,
        image: &dyn Image,
        partitions: &Partitions,
        budget: &mut Budget,
    ) -> Result<Content, Error> {
        let (_, descriptors) = self.variable_parts()?;
        let descriptor_bytes = match self.bytes.le16(34) & 7 {
            0 => 8,
            1 => 16,
            3 if self.size() <= descriptors.len() as u64 => {
                budget.spend(self.size() as usize)?;
                return Ok(Content::Embedded(Bytes::copy_from_slice(
                    descriptors.part(0, self.size() as usize),
                )));
            }
            _ => return Err(INVALID.into()),
        };
        let mut extents = ExtentList::default();
        let mut followed = HashSet::new();
        let mut rest = self.bytes.slice_ref(descriptors);
        while extents.total_bytes() < self.size() {
            let descriptor = rest.split_to(descriptor_bytes.min(rest.len()));
            let (usage, length) =
                (descriptor.le32(0) >> 30, u64::from(descriptor.le32(0) & 0x3fff_ffff));
            if descriptor.len() < descriptor_bytes || length == 0 {
                return Err(Fault::Invalid("file size").into());
            }
            let partition =
                if descriptor_bytes == 16 { descriptor.le16(8) } else { self.partition };
            let address = Address { partition, block: descriptor.le32(4) };
            let length = length.min(self.size() - extents.total_bytes());
            match usage {
                0 => partitions.add_extents(address, length, &mut extents, budget)?,
                // Not recorded, whether or not room was set aside.
                1 | 2 => extents.push(None, length, budget)?,
                _ if followed.len() < limits::CHAIN_LINKS && followed.insert(address) => {
                    budget.spend(partitions.block_bytes as usize)?;
                    rest = further_descriptors(image, partitions, address)?;
                }
                _ => return Err(Fault::ChainTooLong("UDF allocation descriptors").into()),
            }
        }
        Ok(Content::Extents(extents.finish()))
    }

    fn file_type(&self) -> u8 {
        self.bytes.byte(27)
    }

    fn is_extended(&self) -> bool {
        self.bytes.le16(0) == tag::EXTENDED_FILE_ENTRY
    }

    /// The extended attributes, and the allocation descriptors.
    fn variable_parts(&self) -> Result<(&[u8], &[u8]), Fault> {
        let lengths = self.bytes.rest(if self.is_extended() { 208 } else { 168 });
        let (attributes, rest) =
            lengths.rest(8).split_at_checked(lengths.le32(0) as usize).ok_or(INVALID)?;
        Ok((attributes, rest.get(..lengths.le32(4) as usize).ok_or(INVALID)?))
    }

    fn attributes(&self, block_bytes: u64, options: &Options) -> Result<Attributes, Fault> {
        let kind = match self.file_type() {
            4 => Kind::Directory,
            // The last is a real-time file, such as a recorded programme.
            0 | 5 | 249 => Kind::File,
            6 => Kind::BlockDevice,
            7 => Kind::CharDevice,
            9 => Kind::Fifo,
            10 => Kind::Socket,
            12 => Kind::Symlink,
            _ => return Err(Fault::Invalid("UDF file type")),
        };
        let permissions = match kind {
            Kind::Symlink => 0o777,
            Kind::Directory => {
                options.masked(options.dmode.unwrap_or(enterable(self.permissions())))
            }
            _ => options.masked(options.mode.unwrap_or(self.permissions())),
        };
        let owner = |at| Some(self.bytes.le32(at)).filter(|&id| id != u32::MAX).unwrap_or(NOBODY);
        let [blocks, accessed, modified, changed] =
            if self.is_extended() { [72, 80, 92, 116] } else { [64, 72, 84, 96] };
        Ok(Attributes {
            kind,
            permissions: permissions & 0o7777,
            // UDF has no entry for `.` to count.
            links: u32::from(self.bytes.le16(48).max(1)) + u32::from(kind == Kind::Directory),
            uid: options.uid.unwrap_or(owner(36)),
            gid: options.gid.unwrap_or(owner(40)),
            device: if matches!(kind, Kind::BlockDevice | Kind::CharDevice) {
                self.device()?
            } else {
                0
            },
            size: self.size().min(i64::MAX as u64),
            blocks: self.bytes.le64(blocks).saturating_mul(block_bytes / 512),
            accessed: timestamp(self.bytes.rest(accessed)),
            modified: timestamp(self.bytes.rest(modified)),
            changed: timestamp(self.bytes.rest(changed)),
        })
    }

    /// UDF has five bits for each class of user, of which Unix knows three.
    fn permissions(&self) -> u16 {
        let (recorded, flags) = (self.bytes.le16(44), self.bytes.le16(34));
        let special = [(0x40, 0o4000), (0x80, 0o2000), (0x100, 0o1000)]
            .map(|(flag, bit)| if flags & flag == 0 { 0 } else { bit });
        recorded & 0o7 | recorded >> 2 & 0o70 | recorded >> 4 & 0o700 | special.iter().sum::<u16>()
    }

    fn device(&self) -> Result<u32, Fault> {
        const HEADER_BYTES: usize = 24;
        const DEVICE_SPECIFICATION: u32 = 12;
        let mut rest = self.variable_parts()?.0.rest(HEADER_BYTES);
        while rest.le32(0) != DEVICE_SPECIFICATION {
            match rest.le32(8) {
                0 => return Err(Fault::Missing("device number")),
                length => rest = rest.rest(length as usize),
            }
        }
        Ok(device_number(rest.le32(16), rest.le32(20)))
    }
}

fn stored_bytes(content: &Content) -> u64 {
    let recorded = content.extents().iter().filter(|extent| extent.offset.is_some());
    match content {
        Content::Embedded(bytes) => bytes.len() as u64,
        _ => recorded.map(|extent| extent.length).sum(),
    }
}

fn further_descriptors(
    image: &dyn Image,
    partitions: &Partitions,
    address: Address,
) -> Result<Bytes, Error> {
    let block = partitions.read_block(image, address)?;
    let sound = tag::kind(&block, address.block.into()) == Some(tag::ALLOCATION_EXTENT);
    let descriptors = block.rest(24).get(..block.le32(20) as usize).filter(|_| sound);
    Ok(block.slice_ref(descriptors.ok_or(Fault::Invalid("UDF allocation extent"))?))
}

/// ECMA-167 1/7.3. A time without a zone is taken as UTC.
pub fn timestamp(field: &[u8]) -> Timestamp {
    const NO_ZONE: i16 = -2047;
    let zone_minutes = match (field.le16(0) >> 12, (field.le16(0) << 4).cast_signed() >> 4) {
        (1, minutes) if minutes != NO_ZONE => i64::from(minutes),
        _ => 0,
    };
    let digit_pairs = field.array::<3>(9).map(u32::from);
    let microseconds =
        digit_pairs.iter().try_fold(0, |sum, &pair| (pair < 100).then_some(sum * 100 + pair));
    Timestamp {
        seconds: time::seconds(field.le16(2).into(), field.array(4)) - zone_minutes * 60,
        nanoseconds: microseconds.unwrap_or(0) * 1000,
    }
}
