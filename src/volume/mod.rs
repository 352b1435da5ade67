//! What identifies a medium, which files it holds and where their bytes are.

mod attributes;
pub mod format;

pub use attributes::{Attributes, Kind, Timestamp};
