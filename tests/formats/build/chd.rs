//! The CHDs that Debian's chdman cannot make: old versions, Zstandard, and those that lie.

use crc::{CRC_16_IBM_3740, Crc};

use super::put;

const CRC16: Crc<u16> = Crc::<u16>::new(&CRC_16_IBM_3740);

pub enum Hunk {
    /// What the first codec made of it.
    Packed {
        stored: Vec<u8>,
        plain: Vec<u8>,
    },
    Verbatim(Vec<u8>),
    SameAs(u16),
    /// Only before version 5.
    Pattern([u8; 8]),
}

pub struct Chd {
    pub codec: [u8; 4],
    pub hunk_bytes: usize,
    pub hunks: Vec<Hunk>,
    pub metadata: Vec<(&'static str, String)>,
}

impl Chd {
    pub fn version_5(&self) -> Vec<u8> {
        let mut file = start(5, 124);
        put(&mut file, 16, self.codec);
        put(&mut file, 32, self.size_bytes());
        put(&mut file, 56, [self.hunk_bytes as u32, 2448].map(u32::to_be_bytes).concat());
        self.add_metadata(&mut file, 48);
        // All 16 codes have four bits, so each stands for itself.
        let (mut kinds, mut fields, mut decoded) = ("0100".repeat(16), String::new(), Vec::new());
        let first = (file.len() as u64).to_be_bytes();
        for hunk in &self.hunks {
            let (kind, stored, offset, crc) = match hunk {
                Hunk::Packed { stored, plain } => {
                    (0, &stored[..], file.len(), CRC16.checksum(plain))
                }
                Hunk::Verbatim(plain) => (4, &plain[..], file.len(), CRC16.checksum(plain)),
                Hunk::SameAs(other) => (5, &[][..], usize::from(*other), 0),
                Hunk::Pattern(_) => panic!("version 5 has no patterns"),
            };
            kinds += &format!("{kind:04b}");
            fields += &match kind {
                0 => format!("{:024b}{crc:016b}", stored.len()),
                4 => format!("{crc:016b}"),
                _ => format!("{offset:016b}"),
            };
            decoded.extend((kind << 24 | stored.len() as u32).to_be_bytes());
            decoded.extend(((offset as u64) << 16 | u64::from(crc)).to_be_bytes());
            file.extend(stored);
        }
        let bits = (kinds + &fields + "0000").into_bytes();
        let byte = |bits: &[u8]| bits.iter().fold(0, |byte, bit| byte << 1 | bit & 1);
        let map = Vec::from_iter(bits.chunks_exact(8).map(byte));
        let map_offset = file.len() as u64;
        put(&mut file, 40, map_offset.to_be_bytes());
        let (length, crc) =
            ((map.len() as u32).to_be_bytes(), CRC16.checksum(&decoded).to_be_bytes());
        [&file[..], &length, &first[2..], &crc, &[24, 16, 0, 0], &map].concat()
    }

    /// 3 or 4. Their only codec is zlib.
    pub fn old_version(&self, version: u32) -> Vec<u8> {
        let (length, hunk_bytes_at) = if version == 3 { (120, 76) } else { (108, 44) };
        let mut file = start(version, length);
        put(&mut file, 20, [2, self.hunks.len() as u32].map(u32::to_be_bytes).concat());
        put(&mut file, 28, self.size_bytes());
        put(&mut file, hunk_bytes_at, (self.hunk_bytes as u32).to_be_bytes());
        put(&mut file, length + 16 * self.hunks.len(), b"EndOfListCookie\0");
        self.add_metadata(&mut file, 36);
        for (index, hunk) in self.hunks.iter().enumerate() {
            let here = (file.len() as u64).to_be_bytes();
            let (kind, first, stored, plain) = match hunk {
                Hunk::Packed { stored, plain } => (1, here, &stored[..], plain.clone()),
                Hunk::Verbatim(plain) => (2, here, &plain[..], plain.clone()),
                Hunk::Pattern(bytes) => (3, *bytes, &[][..], bytes.repeat(self.hunk_bytes / 8)),
                Hunk::SameAs(other) => (4, u64::from(*other).to_be_bytes(), &[][..], Vec::new()),
            };
            let [_, high, middle, low] = (stored.len() as u32).to_be_bytes();
            let crc = crc32fast::hash(&plain).to_be_bytes();
            put(
                &mut file,
                length + 16 * index,
                [&first[..], &crc, &[middle, low, high, kind]].concat(),
            );
            file.extend(stored);
        }
        file
    }

    fn size_bytes(&self) -> [u8; 8] {
        ((self.hunks.len() * self.hunk_bytes) as u64).to_be_bytes()
    }

    /// `link` is where the header has the first entry's offset.
    fn add_metadata(&self, file: &mut Vec<u8>, mut link: usize) {
        for (tag, text) in &self.metadata {
            let offset = file.len();
            put(file, link, (offset as u64).to_be_bytes());
            let length = (text.len() as u32 + 1).to_be_bytes();
            file.extend([tag.as_bytes(), &length, &[0; 8], text.as_bytes(), &[0]].concat());
            link = offset + 8;
        }
    }
}

fn start(version: u32, length: usize) -> Vec<u8> {
    let mut file =
        [&b"MComprHD"[..], &(length as u32).to_be_bytes(), &version.to_be_bytes()].concat();
    file.resize(length, 0);
    file
}
