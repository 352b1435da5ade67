//! UDF images with each kind of partition. Children are written before their parents.

use std::collections::HashSet;

use crc::{CRC_16_XMODEM, Crc};

use super::{append, put};

pub const DIRECTORY: u8 = 4;
pub const FILE: u8 = 5;
pub const SYMLINK: u8 = 12;
pub const PARTITION_START: usize = 288;
pub const MAIN_SEQUENCE: usize = 96;
pub const INTEGRITY: usize = 128;
pub const SPARING_TABLES: [usize; 2] = [136, 144];
const PACKET_BLOCKS: usize = 16;
/// From a packet of the partition to its spare. The later packet has the earlier spare.
const MOVED_PACKETS: [(usize, usize); 2] = [(0, 192), (32, 160)];

static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_XMODEM);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Partitioning {
    Physical,
    /// With two packets moved, and rubbish in their old places.
    Sparable,
    /// UDF 1.50's table, with the blocks in reverse order.
    OldVirtual,
    Virtual,
    /// With the metadata file in two pieces, and a mirror in one.
    Metadata,
}

pub enum Data<'a> {
    Embedded(&'a [u8]),
    Short(&'a [u8]),
    Long(&'a [u8]),
}

pub struct Builder {
    partitioning: Partitioning,
    block_bytes: usize,
    physical: Vec<u8>,
    /// The blocks of the virtual or metadata partition.
    mapped: Vec<u8>,
    directories: HashSet<u32>,
}

pub fn tagged(kind: u16, location: u32, mut bytes: Vec<u8>) -> Vec<u8> {
    let (crc, covered) = (CRC.checksum(&bytes[16..]), bytes.len() as u16 - 16);
    put(&mut bytes, 0, [kind, 3, 0, 1, crc, covered].map(u16::to_le_bytes).concat());
    put(&mut bytes, 12, location.to_le_bytes());
    bytes[4] = bytes[..16].iter().fold(0, |sum, &byte| sum.wrapping_add(byte));
    bytes
}

pub fn words(numbers: &[u32]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_le_bytes()).collect()
}

/// A structure of `length` bytes with the given fields.
fn structure(length: usize, fields: &[(usize, &[u8])]) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fields.iter().for_each(|(at, value)| put(&mut bytes, *at, value));
    bytes
}

/// A long allocation descriptor. `usage` is 0 for data, 1 and 2 for holes, 3 for more descriptors.
pub fn long(usage: u32, length: usize, block: u32, partition: u32) -> Vec<u8> {
    words(&[usage << 30 | length as u32, block, partition, 0])
}

pub fn compressed(name: &str) -> Vec<u8> {
    match name.chars().map(u8::try_from).collect::<Result<Vec<u8>, _>>() {
        Ok(narrow) => [vec![8], narrow].concat(),
        Err(_) => [16].into_iter().chain(name.encode_utf16().flat_map(u16::to_be_bytes)).collect(),
    }
}

/// An extended file entry, to be tagged: mode 0754, owned by 1000:100, and dated
/// 2001-09-08 20:46:40.123456, five hours west of Greenwich: second 1,000,000,000.
pub fn file_entry(file_type: u8, size: u64, data: Data) -> Vec<u8> {
    let (allocation, tail) = match data {
        Data::Short(tail) => (0, tail),
        Data::Long(tail) => (1, tail),
        Data::Embedded(tail) => (3, tail),
    };
    let time = [0xd4, 0x1e, 0xd1, 0x07, 9, 8, 20, 46, 40, 12, 34, 56].repeat(4);
    let owner = words(&[1000, 100, 7 << 10 | 5 << 5 | 4, 1]);
    let (size, length) = (size.to_le_bytes().repeat(2), words(&[tail.len() as u32]));
    let icb = [4, 0, 0, 0, 1, 0, 0, file_type];
    structure(
        216,
        &[
            (20, &icb),
            (34, &[allocation]),
            (36, &owner),
            (56, &size),
            (80, &time),
            (212, &length),
            (216, tail),
        ],
    )
}

impl Builder {
    pub fn new(partitioning: Partitioning, block_bytes: usize) -> Self {
        let mut builder = Self {
            partitioning,
            block_bytes,
            physical: vec![],
            mapped: vec![],
            directories: HashSet::new(),
        };
        // Room for the file set descriptor.
        builder.structure(&[0]);
        builder
    }

    /// The partition that holds file entries and directories.
    pub fn partition(&self) -> u32 {
        (!matches!(self.partitioning, Partitioning::Physical | Partitioning::Sparable)).into()
    }

    fn is_virtual(&self) -> bool {
        matches!(self.partitioning, Partitioning::OldVirtual | Partitioning::Virtual)
    }

    fn structures(&mut self) -> &mut Vec<u8> {
        if self.partition() == 0 { &mut self.physical } else { &mut self.mapped }
    }

    pub fn next_block(&mut self) -> u32 {
        (self.structures().len() / self.block_bytes) as u32
    }

    fn structure(&mut self, bytes: &[u8]) -> u32 {
        let block_bytes = self.block_bytes;
        append(self.structures(), block_bytes, bytes)
    }

    pub fn descriptor(&mut self, kind: u16, bytes: Vec<u8>) -> u32 {
        let block = self.next_block();
        self.structure(&tagged(kind, block, bytes))
    }

    pub fn entry(&mut self, file_type: u8, size: u64, data: Data) -> u32 {
        self.descriptor(266, file_entry(file_type, size, data))
    }

    /// Stores file data, and returns the long descriptor for it.
    pub fn data(&mut self, bytes: &[u8]) -> Vec<u8> {
        long(0, bytes.len(), append(&mut self.physical, self.block_bytes, bytes), 0)
    }

    /// Stores further long descriptors in a block of their own, and returns the one that leads there.
    pub fn more_descriptors(&mut self, descriptors: &[u8]) -> Vec<u8> {
        let block = self.descriptor(
            258,
            structure(24, &[(20, &words(&[descriptors.len() as u32])), (24, descriptors)]),
        );
        long(3, self.block_bytes, block, self.partition())
    }

    pub fn file(&mut self, bytes: &[u8]) -> u32 {
        if bytes.len() < 200 {
            return self.entry(FILE, bytes.len() as u64, Data::Embedded(bytes));
        }
        let extent = self.data(bytes);
        self.entry(FILE, bytes.len() as u64, Data::Long(&extent))
    }

    pub fn directory(&mut self, children: &[(&str, u32)]) -> u32 {
        let identifier = |&(name, block): &(&str, u32)| {
            (compressed(name), block, 2 * u8::from(self.directories.contains(&block)))
        };
        let identifiers: Vec<_> = children.iter().map(identifier).collect();
        self.directory_of(&identifiers)
    }

    /// From each child's stored name, block and flags.
    pub fn directory_of(&mut self, children: &[(Vec<u8>, u32, u8)]) -> u32 {
        let first_block = self.next_block();
        let mut bytes = Vec::new();
        for (name, block, flags) in [(vec![], 0, 0x0a)].iter().chain(children) {
            let icb = long(0, self.block_bytes, *block, self.partition());
            let fields = [(16, &[1, 0, *flags, name.len() as u8][..]), (20, &icb), (38, name)];
            let identifier = structure((38 + name.len()).next_multiple_of(4), &fields);
            bytes.extend(tagged(
                257,
                first_block + (bytes.len() / self.block_bytes) as u32,
                identifier,
            ));
        }
        // An extent of a virtual partition is at most one block long.
        let extent_bytes = if self.is_virtual() { self.block_bytes } else { bytes.len() };
        let extent: Vec<u8> = bytes
            .chunks(extent_bytes)
            .flat_map(|part| words(&[part.len() as u32, self.structure(part)]))
            .collect();
        let block = self.entry(DIRECTORY, bytes.len() as u64, Data::Short(&extent));
        self.directories.insert(block);
        block
    }

    pub fn finish(mut self, children: &[(&str, u32)]) -> Vec<u8> {
        let root = self.directory(children);
        self.finish_with_root(root)
    }

    pub fn finish_with_root(mut self, root: u32) -> Vec<u8> {
        let root = long(0, self.block_bytes, root, self.partition());
        let file_set =
            tagged(256, 0, structure(512, &[(400, &root), (417, b"*OSTA UDF Compliant")]));
        put(self.structures(), 0, file_set);

        let mut image = vec![0; PARTITION_START * self.block_bytes];
        let type_1 = [1, 6, 1, 0, 0, 0];
        let type_2 = |name: &str, revision: u16, rest: &[u8]| {
            structure(
                64,
                &[
                    (0, &[2, 64]),
                    (5, name.as_bytes()),
                    (28, &revision.to_le_bytes()),
                    (36, &[1]),
                    (40, rest),
                ],
            )
        };
        let maps = match self.partitioning {
            Partitioning::Physical => vec![type_1.into()],
            Partitioning::Sparable => {
                vec![type_2("*UDF Sparable Partition", 0x201, &self.move_packets(&mut image))]
            }
            Partitioning::OldVirtual => {
                vec![type_1.into(), type_2("*UDF Virtual Partition", 0x150, &self.write_vat())]
            }
            Partitioning::Virtual => {
                vec![type_1.into(), type_2("*UDF Virtual Partition", 0x201, &self.write_vat())]
            }
            Partitioning::Metadata => vec![
                type_1.into(),
                type_2("*UDF Metadata Partition", 0x250, &self.write_metadata()),
            ],
        };
        self.write_volume(&mut image, &maps);
        image.extend_from_slice(&self.physical);
        if !self.is_virtual() {
            let last = image.len() / self.block_bytes;
            append(&mut image, self.block_bytes, &self.anchor(last));
        }
        image
    }

    fn anchor(&self, block: usize) -> Vec<u8> {
        let (length, main) = (16 * self.block_bytes as u32, MAIN_SEQUENCE as u32);
        tagged(2, block as u32, structure(512, &[(16, &words(&[length, main, length, main + 16]))]))
    }

    fn write_volume(&self, image: &mut Vec<u8>, maps: &[Vec<u8>]) {
        let block_bytes = self.block_bytes;
        for (index, name) in ["\0BEA01\x01", "\0NSR03\x01", "\0TEA01\x01"].into_iter().enumerate() {
            put(image, 32_768 + index * block_bytes.max(2048), name);
        }
        put(image, 256 * block_bytes, self.anchor(256));
        let extent =
            words(&[1, PARTITION_START as u32, (self.physical.len() / block_bytes) as u32]);
        let partition = structure(512, &[(20, &[1]), (25, b"+NSR03"), (184, &extent)]);
        let logical = structure(
            440,
            &[
                (84, b"\x08Built"),
                (211, &[6]),
                (212, &words(&[block_bytes as u32])),
                (217, b"*OSTA UDF Compliant"),
                (248, &long(0, block_bytes, 0, self.partition())),
                (264, &words(&[maps.concat().len() as u32, maps.len() as u32])),
                (432, &words(&[block_bytes as u32, INTEGRITY as u32])),
                (440, &maps.concat()),
            ],
        );
        let sequence = [(1, vec![0; 512]), (5, partition), (6, logical), (8, vec![0; 512])];
        for first in [MAIN_SEQUENCE, MAIN_SEQUENCE + 16] {
            for (block, (kind, bytes)) in (first..).zip(sequence.clone()) {
                put(image, block * block_bytes, tagged(kind, block as u32, bytes));
            }
        }
        let counts = words(&[maps.len() as u32, 46]);
        let integrity = structure(126 + 8 * maps.len(), &[(28, &[1]), (72, &counts)]);
        put(image, INTEGRITY * block_bytes, tagged(9, INTEGRITY as u32, integrity));
    }

    /// Each of these three returns the fields of its partition map.
    fn move_packets(&mut self, image: &mut Vec<u8>) -> Vec<u8> {
        let packet_bytes = PACKET_BLOCKS * self.block_bytes;
        self.physical
            .resize(self.physical.len().max(3 * packet_bytes).next_multiple_of(packet_bytes), 0);
        let mut table = structure(56, &[(17, b"*UDF Sparing Table"), (48, &[3])]);
        for (packet, spare) in MOVED_PACKETS {
            let worn = &mut self.physical[packet * self.block_bytes..][..packet_bytes];
            put(image, spare * self.block_bytes, &*worn);
            worn.fill(0xee);
            table.extend(words(&[packet as u32, spare as u32]));
        }
        table.extend(words(&[u32::MAX, 208]));
        for block in SPARING_TABLES {
            put(image, block * self.block_bytes, tagged(0, block as u32, table.clone()));
        }
        let [first, second] = SPARING_TABLES.map(|block| block as u32);
        words(&[2 << 16 | PACKET_BLOCKS as u32, table.len() as u32, first, second])
    }

    fn write_vat(&mut self) -> Vec<u8> {
        let mut places: Vec<u32> = self
            .mapped
            .chunks(self.block_bytes)
            .rev()
            .map(|block| append(&mut self.physical, self.block_bytes, block))
            .collect();
        places.reverse();
        let (file_type, table) = match self.partitioning {
            Partitioning::OldVirtual => (
                0,
                [
                    words(&places),
                    structure(36, &[(1, b"*UDF Virtual Alloc Tbl"), (32, &[0xff; 4])]),
                ],
            ),
            _ => (248, [structure(152, &[(0, &[152]), (132, &[0xff; 4])]), words(&places)]),
        };
        let extent = self.data(&table.concat());
        self.system_file(file_type, table.concat().len(), &extent[..8]);
        Vec::new()
    }

    fn write_metadata(&mut self) -> Vec<u8> {
        let metadata = self.mapped.clone();
        let (front, back) =
            metadata.split_at(metadata.len() / self.block_bytes / 2 * self.block_bytes);
        let [back, front, mirror] = [back, front, &metadata].map(|piece| self.data(piece));
        let main = self.system_file(250, metadata.len(), &[&front[..8], &back[..8]].concat());
        let mirror = self.system_file(251, metadata.len(), &mirror[..8]);
        words(&[main, mirror, u32::MAX, 1, 1 << 16 | 1])
    }

    fn system_file(&mut self, file_type: u8, size: usize, descriptors: &[u8]) -> u32 {
        let block = (self.physical.len() / self.block_bytes) as u32;
        let entry =
            tagged(266, block, file_entry(file_type, size as u64, Data::Short(descriptors)));
        append(&mut self.physical, self.block_bytes, &entry)
    }
}
