//! A cache file of the least size with an input's records in it, under valid checksums. A fuzzer
//! could not find those by itself. Each slot of its ring is full of its own place.

use std::sync::{Arc, LazyLock};

use bytes::Bytes;

use super::disk::PatchedDisk;
use crate::store::cache_file::CacheFile;
use crate::store::format::group::{
    Entry, FileId, GroupNumber, SLOT_BYTES, SLOTS, Seal, byte_range,
};
use crate::store::format::header::establish;
use crate::store::format::layout::{Layout, MIN_SIZE_BYTES};
use crate::store::format::record::{
    decode_disc, decode_group_in_use, encode_disc, encode_group_with,
};
use crate::store::format::table::{Side, Table};
use crate::store::index::state::State;
use crate::store::recovery::{Tables, recover};
use crate::store::{Access, Disk, MemoryDisk, StoreOptions};
use crate::units::{NameKey, Piece, Sector};

pub(super) const LAYOUT: Layout = Layout { id: FileId([0; 16]), size_bytes: MIN_SIZE_BYTES };
/// The records of the disc directory that an image uses.
const DISCS: u32 = 2;

static EMPTY: LazyLock<Bytes> = LazyLock::new(|| {
    let disk = MemoryDisk::new(vec![0; MIN_SIZE_BYTES as usize]);
    establish(&disk, LAYOUT).expect("a disk in RAM takes a header");
    for number in (0..LAYOUT.groups()).map(GroupNumber) {
        let slots = (0..SLOTS).map(|slot| [number.0 as u8, slot].repeat(SLOT_BYTES / 2));
        let data = Vec::from_iter(slots).concat();
        disk.write(LAYOUT.group_offset(number), &data).expect("a disk in RAM takes data");
    }
    disk.image().into()
});

pub struct Image {
    pub(super) disk: Arc<PatchedDisk>,
    /// Outlasts an input, and so does the thread that reads it.
    pub(super) file: Arc<CacheFile>,
    /// Of all records that were written, also of those that others have replaced.
    entries: Vec<(GroupNumber, Entry)>,
    /// Some data may fail its checksum.
    pub(super) is_damaged: bool,
    /// A header or a record may say anything, even under a valid checksum.
    pub(super) is_forged: bool,
}

impl Default for Image {
    fn default() -> Self {
        let disk = Arc::new(PatchedDisk::new(EMPTY.clone()));
        let file = CacheFile::new("memory".into(), disk.clone(), LAYOUT);
        Self { disk, file, entries: Vec::new(), is_damaged: false, is_forged: false }
    }
}

fn data_of(group: GroupNumber) -> &'static [u8] {
    &EMPTY[LAYOUT.group_offset(group) as usize..]
}

impl Image {
    /// Replaces all that it holds. Each part starts with a letter that says what it is:
    ///
    /// | Letter | Followed by |
    /// | --- | --- |
    /// | `D` | A place, and a disc's record |
    /// | `G` | A place, and a group's record. Even block checksums are made right. |
    /// | `H` | The size that the first header states (8) |
    /// | `X` | An offset in the file (4), and bits to flip there |
    ///
    /// A place is a byte with the record's number in its lower half. Bit 4 leaves out the first
    /// copy, and bit 5 the second.
    pub fn fill(&mut self, parts: &[&[u8]]) {
        self.disk.reset();
        self.entries.clear();
        (self.is_damaged, self.is_forged) = (false, false);
        for part in parts {
            match part {
                [b'D', place, payload @ ..] => self.add_disc(*place, payload),
                [b'G', place, payload @ ..] => self.add_group(*place, payload),
                [b'H', size @ ..] => self.state_size(size),
                [b'X', a, b, c, d, bits @ ..] => {
                    self.flip(u32::from_le_bytes([*a, *b, *c, *d]).into(), bits);
                }
                _ => {}
            }
        }
    }

    fn add_disc(&self, place: u8, payload: &[u8]) {
        if let Some(info) = decode_disc(payload) {
            assert_eq!(decode_disc(&encode_disc(&info)), Some(info));
        }
        self.write(LAYOUT.disc_directory(), u32::from(place & 15) % DISCS, place, payload);
    }

    fn add_group(&mut self, place: u8, payload: &[u8]) {
        let number = GroupNumber(u32::from(place & 15) % LAYOUT.groups());
        let Some(mut group) = decode_group_in_use(payload) else {
            return self.write(LAYOUT.marker_table(), number.0, place, payload);
        };
        let mut seal = Seal::new(LAYOUT.id, number, group.marker);
        seal.cover(group.seal().covered, data_of(number), 0);
        for (checksum, right) in group.checksums.iter_mut().zip(seal.checksums) {
            self.is_damaged |= *checksum & 1 == 1;
            *checksum = right ^ *checksum & 1;
        }
        self.entries.extend(group.entries.iter().map(|entry| (number, *entry)));
        self.write(LAYOUT.marker_table(), number.0, place, &encode_group_with(&group, |_| true));
    }

    fn write(&self, table: Table, number: u32, place: u8, payload: &[u8]) {
        for (side, bit) in [(Side::First, 0x10), (Side::Second, 0x20)] {
            if place & bit == 0 {
                // One that is too long is left out.
                let _ = table.write(&*self.disk, side, number, payload);
            }
        }
    }

    fn state_size(&mut self, size: &[u8]) {
        let Some(&size) = size.first_chunk() else { return };
        self.is_forged = true;
        // The first header is written before the disk refuses to grow.
        let _ = establish(&*self.disk, Layout { size_bytes: u64::from_le_bytes(size), ..LAYOUT });
    }

    fn flip(&mut self, offset: u64, bits: &[u8]) {
        let offset = offset % MIN_SIZE_BYTES;
        let Ok(old) = self.disk.read(offset, bits.len(), Access::Buffered) else { return };
        let new = Vec::from_iter(old.iter().zip(bits).map(|(old, bits)| old ^ bits));
        self.disk.write(offset, &new).expect("what was read can be written");
        self.is_damaged = true;
        self.is_forged |= offset < LAYOUT.ring_offset();
    }

    pub(super) fn recover(&self) -> State {
        let tables = Tables::read_with_discs(Arc::clone(&self.file), MIN_SIZE_BYTES, DISCS);
        let queue_limit_bytes = StoreOptions::default().queue_bytes;
        State { is_writable: true, queue_limit_bytes, ..recover(vec![tables]) }
    }

    /// Each sector must be the undamaged data of a slot that a record gives that name.
    pub(super) fn check_served(&self, key: NameKey, piece: &Piece) {
        if self.is_forged {
            return;
        }
        for (data, sector) in piece.data.chunks(SLOT_BYTES).zip(piece.start.0..) {
            let (group, slot) = (GroupNumber(data[0].into()), data[1]);
            let names_it = |(number, entry): &(GroupNumber, Entry)| {
                *number == group
                    && entry.slots().contains(&slot)
                    && entry.start.plus((slot - entry.slot).into()) == Sector(sector)
                    && entry.key == key
            };
            assert!(self.entries.iter().any(names_it), "a sector from a slot of another name");
            assert!(*data == data_of(group)[byte_range(slot..slot + 1, 0)], "a damaged sector");
        }
    }
}
