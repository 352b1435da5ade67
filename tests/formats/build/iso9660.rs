//! ISO 9660 images, record by record. Children are written before their parents.

use super::{append, put};

pub const DIRECTORY: u8 = 0x02;
pub const CONTINUES: u8 = 0x80;
const SECTOR: usize = 2048;

/// A first sector and a size in bytes.
pub type Place = (u32, u32);

pub struct Builder {
    image: Vec<u8>,
}

pub fn both_endian(number: u32) -> Vec<u8> {
    [number.to_le_bytes(), number.to_be_bytes()].concat()
}

/// Dated 2001-09-09 03:46:40, two hours east of Greenwich: second 1,000,000,000.
pub fn record(
    name: impl AsRef<[u8]>,
    (sector, size): Place,
    flags: u8,
    system_use: &[u8],
) -> Vec<u8> {
    let name = name.as_ref();
    let mut bytes =
        [&[0, 0][..], &both_endian(sector), &both_endian(size), &[101, 9, 9, 3, 46, 40, 8, flags]]
            .concat();
    put(&mut bytes, 28, [1, 0, 0, 1, name.len() as u8]);
    bytes.extend(name);
    put(&mut bytes, (33 + name.len()).next_multiple_of(2), system_use);
    bytes.resize(bytes.len().next_multiple_of(2), 0);
    bytes[0] = bytes.len().try_into().unwrap();
    bytes
}

/// One entry of a system use area.
pub fn entry(signature: &str, data: &[u8]) -> Vec<u8> {
    [signature.as_bytes(), &[4 + data.len() as u8, 1], data].concat()
}

pub fn name(name: impl AsRef<[u8]>) -> Vec<u8> {
    entry("NM", &[&[0], name.as_ref()].concat())
}

pub fn mode(mode: u32) -> Vec<u8> {
    entry("PX", &[mode, 1, 1000, 100].map(both_endian).concat())
}

pub fn continuation(sector: u32, offset: u32, length: u32) -> Vec<u8> {
    entry("CE", &[sector, offset, length].map(both_endian).concat())
}

impl Builder {
    pub fn new() -> Self {
        Self { image: vec![0; 20 * SECTOR] }
    }

    pub fn next_sector(&self) -> u32 {
        (self.image.len() / SECTOR) as u32
    }

    pub fn data(&mut self, bytes: impl AsRef<[u8]>) -> Place {
        (append(&mut self.image, SECTOR, bytes.as_ref()), bytes.as_ref().len() as u32)
    }

    /// Any directory can be the root, since each announces Rock Ridge.
    pub fn directory(&mut self, records: &[Vec<u8>]) -> Place {
        let announcement =
            [entry("SP", b"\xbe\xef\0"), entry("ER", b"\x0a\0\0\x01RRIP_1991A")].concat();
        let own = |place| {
            [record([0], place, DIRECTORY, &announcement), record([1], place, DIRECTORY, &[])]
                .concat()
        };
        let mut bytes = own((0, 0));
        for record in records {
            if bytes.len() % SECTOR + record.len() > SECTOR {
                bytes.resize(bytes.len().next_multiple_of(SECTOR), 0);
            }
            bytes.extend_from_slice(record);
        }
        let place = (self.next_sector(), bytes.len().next_multiple_of(SECTOR) as u32);
        put(&mut bytes, 0, own(place));
        self.data(bytes);
        place
    }

    pub fn finish(mut self, records: &[Vec<u8>]) -> Vec<u8> {
        let root = self.directory(records);
        self.finish_with_trees(root, None)
    }

    pub fn finish_with_trees(mut self, primary: Place, joliet: Option<Place>) -> Vec<u8> {
        let descriptor = |kind: u8, root: Place| {
            let mut bytes = [&[kind][..], b"CD001\x01"].concat();
            put(&mut bytes, 40, if kind == 1 { &b"BUILT"[..] } else { b"\0B\0u\0i\0l\0t" });
            put(&mut bytes, 80, both_endian(self.next_sector()));
            put(&mut bytes, 88, if kind == 1 { b"\0\0\0" } else { b"%/E" });
            put(&mut bytes, 128, [0, 8, 8, 0]);
            put(&mut bytes, 156, record([0], root, DIRECTORY, &[]));
            bytes
        };
        let descriptors = [
            Some(descriptor(1, primary)),
            joliet.map(|root| descriptor(2, root)),
            Some(b"\xffCD001\x01".into()),
        ];
        for (sector, descriptor) in (16..).zip(descriptors.into_iter().flatten()) {
            put(&mut self.image, sector * SECTOR, descriptor);
        }
        self.image
    }
}
