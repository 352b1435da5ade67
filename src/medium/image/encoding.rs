//! The user data within an image's sectors (ECMA-130 section 14).

use std::io;

use crate::units::{SECTOR_BYTES, Sector};

pub const RAW_SECTOR_BYTES: u64 = 2352;
pub const SYNC: &[u8] = b"\x00\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\x00";

/// How much of each sector an image keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// Only the user data.
    Plain,
    /// Everything, in Mode 1 or Mode 2: each sector's header says which.
    Raw,
    /// Mode 2, without the sync pattern and the header.
    Mode2,
}

impl Encoding {
    pub fn stored_bytes(self) -> u64 {
        match self {
            Self::Plain => SECTOR_BYTES,
            Self::Raw => RAW_SECTOR_BYTES,
            Self::Mode2 => 2336,
        }
    }

    /// `None` for audio, and for Form 2, whose sectors hold 2,324 bytes of sound or video. The
    /// error codes are not checked: patched games and copy protections leave them wrong.
    pub fn user_data(self, stored: &[u8]) -> Option<&[u8]> {
        const FORM_2: u8 = 0x20;
        let data = match (self, stored.strip_prefix(SYNC)) {
            (Self::Plain, _) => stored,
            (Self::Raw, Some([_, _, _, 0 | 1, data @ ..])) => data,
            (Self::Raw, Some([_, _, _, 2, rest @ ..])) => return Self::Mode2.user_data(rest),
            (Self::Mode2, _) if stored.get(2)? & FORM_2 == 0 => stored.get(8..)?,
            _ => return None,
        };
        data.get(..SECTOR_BYTES as usize)
    }

    pub fn not_data(sector: Sector) -> io::Error {
        io::Error::new(
            io::ErrorKind::InvalidData,
            format!("sector {} of the image is not a data sector", sector.0),
        )
    }
}
