//! The slow thing: a drive, an image or a source file, and the queue in front of it.

pub mod image;
