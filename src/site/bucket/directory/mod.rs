//! A directory as a store, usually on a share that several machines and users write to.
//!
//! Each object is a file, and its name is its path. The share may hang, so only worker threads
//! touch it. Anyone may have put anything there, so no symlink is followed and only regular files
//! count.

mod calls;
mod operations;
mod root;
mod scan;
mod writing;

pub use operations::Directory;
