//! What drives and images have in common: a tray, the discs in it, and their sectors.

use std::io;
use std::sync::Arc;

use bytes::Bytes;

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
