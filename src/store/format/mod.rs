//! The bytes of a cache file, as `docs/format.md` describes them.

pub mod group;
pub mod header;
pub mod layout;
pub mod record;
pub mod table;
