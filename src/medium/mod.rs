//! The slow thing: a drive, an image or a source file; media changes; the request queue.

mod block_device;
mod cost;
mod depth;
mod drive;
pub mod image;
mod image_tray;
mod queue;
mod schedule;
mod scratches;
pub mod source_file;

use std::io;
use std::sync::Arc;

use bytes::Bytes;

pub use block_device::BlockDevice;
pub use cost::Cost;
pub use depth::Depth;
pub use drive::{Drive, eject};
pub use image_tray::ImageTray;
pub use queue::{Job, Queue};
pub use schedule::{Lane, Ticket, Urgency};
pub use scratches::{Failure, Salvage, Scratches};

use crate::units::Span;

/// The sectors of one object.
pub trait Reader: Send + Sync {
    /// All of `span` or an error: `ENOMEDIUM` if the medium has left, even during the read.
    fn read(&self, span: Span) -> io::Result<Bytes>;
}

/// One stay of a disc in a tray. It ends with the first media change.
pub trait Disc: Reader {
    fn size_bytes(&self) -> u64;
    /// Where the drive says the last session starts.
    fn session_start(&self) -> Option<u64>;
    /// What vouches for the contents from outside: an image file's size and times.
    fn stamp(&self) -> Option<Vec<u8>>;
    fn is_present(&self) -> bool;
    /// Why the disc has no sectors to offer, and what to do about it.
    fn defect(&self) -> Option<&'static str>;
}

/// A place where discs come and go.
pub trait Tray: Send + Sync {
    fn load(self: Arc<Self>) -> Result<Arc<dyn Disc>, Absence>;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Absence {
    Empty,
    NotReady,
    Unusable(String),
}
