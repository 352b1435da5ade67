//! The volume recognition area: the descriptors, 16 sectors into a session, that say which
//! filesystems it holds (ECMA-119 section 8, ECMA-167 part 2).

use bytes::Bytes;

use super::error::Optional;
use super::reading::{read, read_clipped};
use super::{Error, Image};
use crate::units::fields::Fields;
use crate::units::{FIRST_DESCRIPTOR_SECTOR, SECTOR_BYTES, Sector};

const SECTORS_AT_ONCE: u64 = 16;
/// Linux looks as far as sector 100.
const MOST_SECTORS: u64 = 96;
/// Far enough to meet the superblock of any common filesystem.
const BLANK_PROBE_BYTES: u64 = 128 << 10;

pub(super) struct Recognition {
    pub session_start: Sector,
    /// Whether empty sectors lie between the descriptors, as they do with blocks of 4,096 bytes.
    pub is_spaced: bool,
    descriptors: Vec<Bytes>,
}

impl Recognition {
    pub fn empty(session_start: Sector) -> Self {
        Self { session_start, is_spaced: false, descriptors: Vec::new() }
    }

    /// Fails unless the session holds ISO 9660 or UDF.
    pub fn read(image: &dyn Image, session_start: Sector) -> Result<Self, Error> {
        let mut found = Self::empty(session_start);
        let mut unreadable = None;
        let mut strangers_in_a_row = 0;
        let mut batch = None;
        for index in 0..MOST_SECTORS {
            let offset = session_start.plus(FIRST_DESCRIPTOR_SECTOR + index).offset();
            let within = index % SECTORS_AT_ONCE * SECTOR_BYTES;
            if within == 0 {
                batch = read_clipped(image, offset, SECTORS_AT_ONCE * SECTOR_BYTES).optional()?;
            }
            let sector = match &batch {
                Some(batch) => read(batch, within, SECTOR_BYTES as usize),
                None => read(image, offset, SECTOR_BYTES as usize),
            };
            strangers_in_a_row += 1;
            match sector {
                Ok(sector) if is_descriptor(&sector) => {
                    found.is_spaced |= strangers_in_a_row == 2 && sector.has(1, b"NSR");
                    strangers_in_a_row = 0;
                    found.descriptors.push(sector);
                }
                Err(error) if !error.is_damage() => return Err(error),
                Err(error @ Error::Io(_)) => unreadable = Some(error),
                _ => {}
            }

            if strangers_in_a_row > 2 {
                break;
            }
        }
        if found.has_iso9660() || found.has_udf() {
            return Ok(found);
        }
        Err(unreadable.map_or_else(|| found.diagnose(image), Ok)?)
    }

    pub fn descriptors(&self) -> impl Iterator<Item = &Bytes> {
        self.descriptors.iter()
    }

    /// ISO 9660's, or High Sierra's.
    pub fn primary_descriptor(&self) -> Option<&Bytes> {
        self.descriptors().find(|sector| sector.has(0, b"\x01CD001") || sector.has(8, b"\x01CDROM"))
    }

    pub fn has_iso9660(&self) -> bool {
        self.primary_descriptor().is_some()
    }

    pub fn has_udf(&self) -> bool {
        self.descriptors().any(|sector| sector.has(1, b"NSR02") || sector.has(1, b"NSR03"))
    }

    fn diagnose(&self, image: &dyn Image) -> Result<Error, Error> {
        if self.session_start != Sector(0) {
            return Ok(Error::NoSession(self.session_start.0));
        }
        let size_bytes = image.size_bytes();
        let start = read_clipped(image, 0, BLANK_PROBE_BYTES)
            .optional()?
            .unwrap_or(Bytes::from_static(b"?"));
        let is_zeros = |bytes: &[u8]| bytes.iter().all(|&byte| byte == 0);
        // An image may end among its descriptors, or in the empty sectors before them.
        let [first, expected_bytes] =
            [0, 2].map(|more| Sector(FIRST_DESCRIPTOR_SECTOR + more).offset());
        let starts_as_disc =
            is_zeros(start.part(0, first as usize)) || is_descriptor(start.rest(first as usize));
        Ok(if (1..expected_bytes).contains(&size_bytes) && starts_as_disc {
            Error::CutOff { size_bytes, expected_bytes }
        } else if is_zeros(&start) {
            Error::Blank
        } else {
            Error::Unknown
        })
    }
}

fn is_descriptor(sector: &[u8]) -> bool {
    matches!(
        sector.part(1, 5),
        b"CD001" | b"CDW02" | b"BEA01" | b"BOOT2" | b"NSR02" | b"NSR03" | b"TEA01"
    ) || sector.has(9, b"CDROM")
}
