//! Where the stored tracks lie on the disc.
//!
//! `placement` gives them their addresses, going by their `headers`, `volume`s and `sessions`. Data then
//! lies in `run`s, which check each sector as it is read, and `table` makes the table of contents.

mod headers;
pub mod holes;
pub mod legacy_stamp;
pub mod placement;
pub mod run;
mod sessions;
pub mod table;
pub mod volume;
