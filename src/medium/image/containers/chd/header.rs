//! A CHD's header. Nothing guards it, and all else is allocated by its sizes, so they are bounded
//! here.

use crate::medium::image::containers::fault::{Fault, damaged};
use crate::units::fields::Fields;

/// That of version 5, which is the longest.
pub const HEADER_BYTES: usize = 124;
/// The upper limit is chdman's.
const HUNK_BYTES: std::ops::RangeInclusive<u32> = 512..=1 << 20;
/// Enough for a double-layer DVD at one sector a hunk. Their map takes 48 MiB.
const MOST_HUNKS: u64 = 1 << 22;

const PARENT: Fault = Fault::Unread(
    "a CHD that holds only its differences from a parent",
    "make a whole one with chdman copy --inputparent",
);
pub const HARD_DISK: Fault =
    Fault::Unread("a CHD of a hard disk", "unpack it with chdman extracthd");
const NEW: Fault =
    Fault::Unread("a CHD of a version after 5", "convert it with chdman extractcd or extractdvd");
const LARGE: Fault = Fault::Unread(
    "a CHD of more than 4194304 hunks",
    "unless it is damaged, give it larger ones with chdman copy --hunksize",
);

pub type Sha1 = [u8; 20];

pub struct Header {
    pub version: u32,
    /// What the map's entries choose from, by their names in version 5. Zeros mean none.
    pub codecs: [[u8; 4]; 4],
    /// Of all hunks once they are decoded, without the last one's padding.
    pub size_bytes: u64,
    pub hunk_bytes: u32,
    /// Of a sector. Only version 5 records it.
    pub unit_bytes: Option<u32>,
    pub map_offset: u64,
    pub metadata_offset: u64,
    /// That of the data, and that of the former together with the metadata.
    pub digests: Option<(Sha1, Sha1)>,
}

impl Header {
    pub fn parse(head: &[u8]) -> Result<Self, Fault> {
        let head = head.get(..HEADER_BYTES).ok_or_else(|| damaged("its header is cut off"))?;
        let (length, version) = (head.be32(8), head.be32(12));
        let header = match (version, length) {
            // These versions could hold nothing else.
            (1, 76) | (2, 80) => return Err(HARD_DISK),
            (3, 120) | (4, 108) => Self::of_old_version(head, version, length)?,
            (5, 124) => Self::of_version_5(head)?,
            (6.., _) => return Err(NEW),
            _ => return Err(damaged("its header's length does not fit its version")),
        };
        if !HUNK_BYTES.contains(&header.hunk_bytes) {
            return Err(damaged(format!("its hunks are said to have {} bytes", header.hunk_bytes)));
        }
        if header.hunks() > MOST_HUNKS { Err(LARGE) } else { Ok(header) }
    }

    fn of_version_5(head: &[u8]) -> Result<Self, Fault> {
        if head.array(104) != Sha1::default() {
            return Err(PARENT);
        }
        Ok(Self {
            version: 5,
            codecs: [16, 20, 24, 28].map(|offset| head.array(offset)),
            size_bytes: head.be64(32),
            map_offset: head.be64(40),
            metadata_offset: head.be64(48),
            hunk_bytes: head.be32(56),
            unit_bytes: Some(head.be32(60)),
            digests: digests(head, 64, 84),
        })
    }

    fn of_old_version(head: &[u8], version: u32, length: u32) -> Result<Self, Fault> {
        if head.be32(16) & 1 != 0 {
            return Err(PARENT);
        }
        let codec = match head.be32(20) {
            0 => [0; 4],
            1 | 2 => *b"zlib",
            3 => *b"avhu",
            _ => return Err(damaged("its header names no known compression")),
        };
        Ok(Self {
            version,
            codecs: [codec, [0; 4], [0; 4], [0; 4]],
            size_bytes: head.be64(28),
            map_offset: length.into(),
            metadata_offset: head.be64(36),
            hunk_bytes: head.be32(if version == 3 { 76 } else { 44 }),
            unit_bytes: None,
            digests: digests(head, 88, 48).filter(|_| version == 4),
        })
    }

    pub fn hunks(&self) -> u64 {
        self.size_bytes.div_ceil(self.hunk_bytes.into())
    }

    pub fn is_compressed(&self) -> bool {
        self.codecs[0] != [0; 4]
    }
}

/// chdman leaves them zero in an uncompressed file.
fn digests(head: &[u8], of_data: usize, of_all: usize) -> Option<(Sha1, Sha1)> {
    Some((head.array(of_data), head.array(of_all))).filter(|(_, all)| *all != Sha1::default())
}
