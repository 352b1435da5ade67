//! The marks in a site's ledger. They say what they have to say in their names, so that one listing
//! reads them all. These names are part of the format.

use std::fmt;

use super::layout;
use crate::units::{DiscId, random_bytes};

/// Keeps the marks of one publisher, or of one count, apart from all others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Writer(pub [u8; 16]);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    /// Its time is that of the medium's last use.
    Used,
    /// With a keyed hash of who wants it kept.
    Pinned([u8; 16]),
    /// The only one that is not empty.
    Withdrawn,
    /// The bytes that a listing of the medium's objects came to.
    Counted(u64, Writer),
    /// The bytes that a publisher has added in all.
    Added(u64, Writer),
    /// The same for one that is still at work, with what it may yet add.
    Claimed(u64, Writer),
}

impl Writer {
    pub fn random() -> Self {
        Self(random_bytes())
    }
}

impl Mark {
    pub fn name(self, medium: DiscId) -> String {
        layout::mark(medium, &self.to_string())
    }

    /// `None` for any name that [`Mark::name`] does not give, such as a later release's.
    pub fn parse(name: &str) -> Option<(DiscId, Self)> {
        let parts: Vec<&str> = name.strip_prefix(layout::LEDGER)?.split('.').collect();
        let writer = |digits| layout::parse_id(digits).map(Writer);
        let mark = match parts[1..] {
            ["used"] => Self::Used,
            ["pinned", holder] => Self::Pinned(layout::parse_id(holder)?),
            ["withdrawn"] => Self::Withdrawn,
            ["counted", bytes, id] => Self::Counted(bytes.parse().ok()?, writer(id)?),
            ["added", bytes, id] => Self::Added(bytes.parse().ok()?, writer(id)?),
            ["claimed", bytes, id] => Self::Claimed(bytes.parse().ok()?, writer(id)?),
            _ => return None,
        };
        let medium = DiscId(layout::parse_id(parts[0])?);
        (mark.name(medium) == name).then_some((medium, mark))
    }
}

impl fmt::Display for Mark {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (kind, bytes, Writer(writer)) = match self {
            Self::Used => return write!(formatter, "used"),
            Self::Pinned(holder) => return write!(formatter, "pinned.{}", hex::encode(holder)),
            Self::Withdrawn => return write!(formatter, "withdrawn"),
            Self::Counted(bytes, writer) => ("counted", bytes, writer),
            Self::Added(bytes, writer) => ("added", bytes, writer),
            Self::Claimed(bytes, writer) => ("claimed", bytes, writer),
        };
        write!(formatter, "{kind}.{bytes}.{}", hex::encode(writer))
    }
}
