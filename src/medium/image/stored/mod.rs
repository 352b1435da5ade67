//! What an image stores: sources of bytes, the stretches of sectors in them, and the tracks that those
//! make up. Where any of it lies on the disc is for `layout` to find out.

pub mod data_file;
pub mod encoding;
pub mod samples;
pub mod source;
pub mod stretch;
pub mod track;
