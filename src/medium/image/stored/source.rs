//! Where an image's bytes come from: a file as it is, or a decoder in front of one.

use std::io;

use bytes::Bytes;

/// Bytes that can be read in any order, by several threads at once.
pub trait Source: Send + Sync {
    /// When it was opened.
    fn size_bytes(&self) -> u64;

    /// Exactly `length` bytes, or an error. A decoder that meets bad input gives a [`Damage`].
    fn read(&self, offset: u64, length: usize) -> io::Result<Bytes>;

    /// What vouches for the bytes from outside: the file's size and times as they are now, and the
    /// name of the decoder if there is one. Caches know an image by it.
    fn stamp(&self) -> io::Result<Vec<u8>>;

    /// Whether its file has not been written since it was opened.
    fn is_unchanged(&self) -> io::Result<bool>;

    /// Up to `length` bytes, fewer at the end.
    fn read_clipped(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        self.read(offset, self.size_bytes().saturating_sub(offset).min(length as u64) as usize)
    }
}

/// A file could be read, but not decoded. The log shows the text after the image's path, so it says
/// what is damaged and what to do.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Damage(pub String);

impl From<Damage> for io::Error {
    fn from(damage: Damage) -> Self {
        Self::new(io::ErrorKind::InvalidData, damage)
    }
}
