//! How much of each sector an image keeps, and where a sector's fields then lie.

use crate::medium::frame::{
    self, BODY_BYTES, Code, DATA_BYTES, HEADER_BYTES, SUBHEADER_BYTES, mode,
};
use crate::units::SECTOR_BYTES;
use crate::units::toc::FRAME_BYTES;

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
    pub(in crate::medium::image) const ALL: [Self; 3] = [Self::Plain, Self::Raw, Self::Mode2];

    pub fn stored_bytes(self) -> u64 {
        match self {
            Self::Plain => SECTOR_BYTES,
            Self::Raw => FRAME_BYTES,
            Self::Mode2 => BODY_BYTES as u64,
        }
    }

    /// `None` for audio, and for Form 2, whose sectors hold 2,324 bytes of sound or video.
    pub fn user_data(self, stored: &[u8]) -> Option<&[u8]> {
        match self {
            Self::Plain => stored.get(..DATA_BYTES),
            Self::Raw => frame::user_data(stored),
            Self::Mode2 => frame::mode2_user_data(stored),
        }
    }

    /// The byte of a Mode 2 subheader that says what the sector holds.
    pub(in crate::medium::image) fn submode(self, stored: &[u8]) -> Option<u8> {
        match (self, mode(stored)) {
            (Self::Raw, Some(2)) => Self::Mode2.submode(&stored[HEADER_BYTES..]),
            (Self::Mode2, _) => stored.get(2).copied(),
            _ => None,
        }
    }

    /// Whether it has zeros for a subheader and for data, so that no code can vouch for it.
    pub(in crate::medium::image) fn is_empty(self, stored: &[u8]) -> bool {
        let start = match (self, mode(stored)) {
            (Self::Plain, _) | (Self::Raw, Some(1)) => return false,
            (Self::Raw, _) => HEADER_BYTES,
            (Self::Mode2, _) => 0,
        };
        const ZEROS: &[u8] = &[0; SUBHEADER_BYTES + DATA_BYTES];
        stored.get(start..).is_some_and(|body| body.starts_with(ZEROS))
    }

    pub(in crate::medium::image) fn code(self, stored: &[u8]) -> Code {
        match self {
            Self::Plain => Code::Needless,
            Self::Raw => frame::code(stored),
            Self::Mode2 => frame::mode2_code(stored),
        }
    }

    /// Like [`Self::code`], but Form 2 has none that counts.
    pub(in crate::medium::image) fn code_of_user_data(self, stored: &[u8]) -> Code {
        self.user_data(stored).map_or(Code::Needless, |_| self.code(stored))
    }
}
