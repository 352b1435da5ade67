//! What the fuzz targets share.

pub mod containers;
pub mod disc;
pub mod input;
mod on_cd;
pub mod server;
pub mod sound;
