//! A table of checksummed records, kept in two copies.
//!
//! Most records are far shorter than their limit. So each is cut at 256, 512, 1,024 and 2,048 bytes,
//! and the table stores all first parts together, then all second parts, and so on. Reading it then
//! takes a few long reads, of little more than what it holds.

use std::io;
use std::ops::Range;

use super::group::FileId;
use crate::store::disk::readers::read_patiently;
use crate::store::disk::{Access, Disk};

/// A checksum of four bytes and a length of two precede the payload.
pub const FRAME_BYTES: usize = 6;
const PARTS: [Range<usize>; 5] = [0..256, 256..512, 512..1024, 1024..2048, 2048..4096];
const FIRST_PART_BYTES: usize = PARTS[0].end;
const BLANK: [u8; FIRST_PART_BYTES] = [0; FIRST_PART_BYTES];
/// Bounds the memory of a scan.
const BATCH_RECORDS: u32 = 2048;
/// Reading this much that is not needed is cheaper than another request.
const MAX_GAP_BYTES: usize = 128 << 10;

#[derive(Clone, Copy, Debug)]
pub enum Side {
    First,
    Second,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Record {
    Blank,
    Damaged,
    /// The disk gave an error, so the record may well be intact.
    Unreadable,
    Valid(Vec<u8>),
}

/// Both copies of a record.
#[derive(Debug, PartialEq, Eq)]
pub struct Pair(pub [Record; 2]);

impl Pair {
    /// The first copy is written first, so it is never the older.
    pub fn payload(&self) -> Option<&[u8]> {
        self.0.iter().find_map(|record| match record {
            Record::Valid(payload) => Some(&payload[..]),
            _ => None,
        })
    }

    pub fn is_damaged(&self) -> bool {
        self.0.contains(&Record::Damaged) || self.0.contains(&Record::Unreadable)
    }

    /// Whether a read error hides all that the record says.
    pub fn is_unreadable(&self) -> bool {
        use Record::{Damaged, Unreadable};
        matches!(self.0, [Unreadable, Unreadable | Damaged] | [Damaged, Unreadable])
    }

    /// Whether the last write was seen through to both copies.
    pub fn is_settled(&self) -> bool {
        self.0[0] == self.0[1] && !self.is_damaged()
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Table {
    pub id: FileId,
    pub offsets: [u64; 2],
    pub records: u32,
    pub record_bytes: usize,
}

impl Table {
    fn offset(&self, side: Side, part: &Range<usize>, number: u32) -> u64 {
        self.offsets[side as usize]
            + u64::from(self.records) * part.start as u64
            + u64::from(number) * part.len() as u64
    }

    /// Covers the record's place as well, so that it is valid nowhere else.
    fn checksum(&self, number: u32, framed: &[u8]) -> [u8; 4] {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(&self.id.0);
        hasher.update(&self.offsets[0].to_le_bytes());
        hasher.update(&number.to_le_bytes());
        hasher.update(framed);
        hasher.finalize().to_le_bytes()
    }

    /// An empty payload blanks the record.
    pub fn write(
        &self,
        disk: &dyn Disk,
        side: Side,
        number: u32,
        payload: &[u8],
    ) -> io::Result<()> {
        if FRAME_BYTES + payload.len() > self.record_bytes {
            return Err(io::Error::other("a record is too long for its table"));
        }
        let mut bytes = Vec::new();
        if !payload.is_empty() {
            let framed = [&(payload.len() as u16).to_le_bytes(), payload].concat();
            bytes = [&self.checksum(number, &framed), &framed[..]].concat();
        }
        bytes.resize(bytes.len().next_power_of_two().max(FIRST_PART_BYTES), 0);
        // The first part goes last: until then, a killed process leaves no new length over old parts.
        for part in PARTS.iter().rev().filter(|part| part.end <= bytes.len()) {
            disk.write(self.offset(side, part, number), &bytes[part.clone()])?;
        }
        Ok(())
    }

    /// Blanks every record, on a disk that may hold anything.
    pub fn clear(&self, disk: &dyn Disk) -> io::Result<()> {
        for first in (0..self.records).step_by(BATCH_RECORDS as usize) {
            let zeros =
                vec![0; BATCH_RECORDS.min(self.records - first) as usize * FIRST_PART_BYTES];
            for side in [Side::First, Side::Second] {
                disk.write(self.offset(side, &PARTS[0], first), &zeros)?;
            }
        }
        Ok(())
    }

    /// The records with these numbers. What cannot be read counts as damaged.
    pub fn scan(&self, disk: &dyn Disk, numbers: Range<u32>) -> impl Iterator<Item = (u32, Pair)> {
        numbers.clone().step_by(BATCH_RECORDS as usize).flat_map(move |start| {
            let batch = start..numbers.end.min(start + BATCH_RECORDS);
            let first = self.read_side(disk, Side::First, batch.clone());
            let second = self.read_side(disk, Side::Second, batch.clone());
            batch.zip(first.into_iter().zip(second).map(|copies| Pair(copies.into())))
        })
    }

    pub fn read(&self, disk: &dyn Disk, number: u32) -> Pair {
        let pair = self.scan(disk, number..number + 1).next();
        pair.map_or(Pair([Record::Damaged, Record::Damaged]), |(_, pair)| pair)
    }

    fn read_side(&self, disk: &dyn Disk, side: Side, numbers: Range<u32>) -> Vec<Record> {
        let mut records = vec![Record::Blank; numbers.len()];
        // Those that go on in the next part, by their place among `numbers`, with their bytes so far.
        let mut begun: Vec<(usize, Vec<u8>)> =
            (0..numbers.len()).map(|at| (at, Vec::new())).collect();
        for part in PARTS.iter().filter(|part| part.end <= self.record_bytes) {
            let mut wanted = std::mem::take(&mut begun);
            for near in
                wanted.chunk_by_mut(|left, right| (right.0 - left.0) * part.len() <= MAX_GAP_BYTES)
            {
                let (first, last) = (near[0].0, near[near.len() - 1].0);
                let offset = self.offset(side, part, numbers.start + first as u32);
                let length = (last + 1 - first) * part.len();
                let read = read_patiently(disk, offset, length, Access::Buffered);
                for (at, bytes) in near {
                    records[*at] = match &read {
                        Ok(read) => {
                            let read = &read[(*at - first) * part.len()..][..part.len()];
                            if part.start == 0 && read == BLANK {
                                continue;
                            }
                            bytes.extend_from_slice(read);
                            if stated_length(bytes) > part.end {
                                begun.push((*at, std::mem::take(bytes)));
                                continue;
                            }
                            self.verify(numbers.start + *at as u32, bytes)
                        }
                        // What lay beyond the end of the file is gone for good.
                        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                            Record::Damaged
                        }
                        Err(_) => Record::Unreadable,
                    };
                }
            }
        }
        // These claim to be longer than a record can be.
        begun.into_iter().for_each(|(at, _)| records[at] = Record::Damaged);
        records
    }

    fn verify(&self, number: u32, bytes: &[u8]) -> Record {
        match bytes.get(..stated_length(bytes)).and_then(<[u8]>::split_first_chunk) {
            Some((checksum, framed)) if *checksum == self.checksum(number, framed) => {
                Record::Valid(framed[FRAME_BYTES - checksum.len()..].to_vec())
            }
            _ => Record::Damaged,
        }
    }
}

/// The length of a record that starts with these bytes, frame included.
fn stated_length(bytes: &[u8]) -> usize {
    match bytes {
        [_, _, _, _, low, high, ..] => FRAME_BYTES + usize::from(u16::from_le_bytes([*low, *high])),
        _ => FRAME_BYTES,
    }
}
