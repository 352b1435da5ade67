//! A disc's tracks as an image stores them, before they have their addresses.

use super::samples::Samples;
use super::stretch::Stretch;
use crate::units::Sector;
use crate::units::toc::{Flags, Text};

/// What a cue sheet or a container says of a CD.
///
/// The image then watches the sources of its tracks for changes, and is known by their stamps and by
/// where their bytes lie on the disc.
#[derive(Default)]
pub struct StoredDisc {
    /// In the disc's order.
    pub tracks: Vec<StoredTrack>,
    /// What follows the last track but is not stored.
    pub last_postgap_sectors: u64,
    pub text: Text,
    /// What is amiss, and how it is read all the same.
    pub warnings: Vec<String>,
}

/// What a container says of a track, or of the part of it that one file holds.
pub struct StoredTrack {
    pub number: u8,
    /// Counted from 1.
    pub session: u8,
    pub gap: Gap,
    /// How many of the stored sectors come before the track's start.
    pub pregap_sectors: u64,
    pub content: Content,
    /// Data is said to be in Mode 2. It decides which frames are built of 2,048-byte sectors.
    pub is_mode2: bool,
    pub flags: Flags,
    pub text: Text,
    /// Whether a later data track may be placed by this one's length. Not by one that a release
    /// could not tell: it left such a data track out, and knows the image's cached sectors by that.
    pub places_later_data: bool,
    /// It is the rest of the track before it.
    pub is_continuation: bool,
}

/// What lies before a track on the disc but is not stored. A data track's own volume or headers
/// overrule it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gap {
    /// After the track before. The first track has none: its stored sectors start at 0 if it is
    /// audio, and its `INDEX 01` is at 0 if it is data.
    Sectors(u64),
    /// As much as puts the track's `INDEX 01` here. Stored sectors before sector 0 are dropped.
    UpTo(Sector),
}

/// A track's stored sectors, its stored pregap first.
pub enum Content {
    Data(Stretch),
    Audio(Samples),
    /// Its file is missing, or of a kind that is not read. The image has no table of contents then.
    Unread {
        sectors: Option<u64>,
    },
}

impl Content {
    pub fn sectors(&self) -> Option<u64> {
        match self {
            Self::Data(stretch) => Some(stretch.sectors()),
            Self::Audio(samples) => Some(samples.frames()),
            Self::Unread { sectors } => *sectors,
        }
    }

    pub fn stretch(&self) -> Option<&Stretch> {
        match self {
            Self::Data(stretch) | Self::Audio(Samples { stretch, .. }) => Some(stretch),
            Self::Unread { .. } => None,
        }
    }
}

impl StoredTrack {
    /// In the first session, right after the track before, and with no pregap, flags or text.
    pub fn new(number: u8, content: Content) -> Self {
        Self {
            number,
            session: 1,
            gap: Gap::Sectors(0),
            pregap_sectors: 0,
            content,
            is_mode2: false,
            flags: Flags::default(),
            text: Text::default(),
            places_later_data: true,
            is_continuation: false,
        }
    }

    pub fn only(stretch: Stretch) -> Self {
        Self::new(1, Content::Data(stretch))
    }

    pub fn data(&self) -> Option<&Stretch> {
        match &self.content {
            Content::Data(stretch) => Some(stretch),
            _ => None,
        }
    }
}
