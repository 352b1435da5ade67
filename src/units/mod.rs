//! The plain values in which every layer speaks: sectors and spans, keys, file attributes, the
//! scopes of tokens, a CD's table of contents, and the fields of structures on discs.

mod attributes;
pub(crate) mod fields;
mod key;
mod scope;
mod sector;
mod slices;
mod span_set;
mod text;
pub mod toc;

pub use attributes::{Attributes, Kind, Timestamp};
pub use key::{DiscId, Fingerprint, NameKey, random_bytes, random_number};
pub use scope::{Change, Duty, Effect, HashedPath, Need, Offer, Scope};
pub use sector::{FIRST_DESCRIPTOR_SECTOR, GROUP_SECTORS, Piece, SECTOR_BYTES, Sector, Span};
pub use slices::Slices;
pub use span_set::{SpanList, SpanSet};
pub use text::can_disturb_terminal;
