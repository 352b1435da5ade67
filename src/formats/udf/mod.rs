//! UDF 1.02 to 2.60 (ECMA-167, as OSTA's specification narrows it).

mod directory;
mod file_entry;
mod identifiers;
mod layout;
mod maps;
mod names;
mod partition;
mod session;
mod tables;
mod tag;
mod volume;

pub use session::last_session;
pub use volume::{fingerprint_parts, open, open_unannounced};
