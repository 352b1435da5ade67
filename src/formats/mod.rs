//! Readers of the disc filesystems, ISO 9660 and UDF, and of a CD's tracks. They know nothing of the
//! cache: each call is given an [`Image`], keeps no state, and makes the same reads every time. So a
//! call that once worked from the disc works again from its cached sectors.

mod budget;
mod case;
mod cd;
mod charset;
mod content;
mod error;
mod extent;
mod filesystem;
mod iso9660;
pub mod limits;
mod listing;
mod name_index;
mod open;
mod options;
mod reading;
mod recognition;
mod time;
mod truncation;
mod udf;
mod zisofs;

pub use case::LetterCase;
pub use cd::{Frames, cddb_id, musicbrainz_id, raw_files};
pub use charset::Charset;
pub use content::{Content, Directory};
pub use error::{Error, Fault};
pub use extent::{Extent, Extents};
pub use filesystem::{Filesystem, Summary};
pub use listing::Entry;
pub use name_index::NameIndex;
pub use open::{description, fingerprint, open};
pub use options::{Check, Format, NameMap, Options};
pub use reading::Image;
pub use zisofs::Zisofs;
