//! Reading a file on the source's own filesystem.

use std::fs::File;
use std::io;

use bytes::Bytes;
use nix::errno::Errno;
use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};

use crate::sys::storage::{append_from, read_padded};
use crate::units::Span;

/// Reads until `buffer` is full or the file ends, and gives the count.
pub fn read_fully(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    let mut bytes = Vec::new();
    let filled = append_from(file, offset, buffer.len()..=buffer.len(), &mut bytes)?;
    buffer[..filled].copy_from_slice(&bytes);
    Ok(filled)
}

/// Reads sectors of a file of `size_bytes`, padding the last with zeros. Fails with `ESTALE` if
/// the file is shorter than that.
pub fn read_sectors(file: &File, size_bytes: u64, span: Span) -> io::Result<Bytes> {
    let offset = span.start.offset();
    let expected = size_bytes.saturating_sub(offset).min(span.bytes()) as usize;
    // The queue decides what is read ahead, and the cache keeps the only copy worth having.
    let advise =
        |advice| posix_fadvise(file, offset as libc::off_t, span.bytes() as libc::off_t, advice);
    let _ = advise(PosixFadviseAdvice::POSIX_FADV_RANDOM);
    let data = read_padded(file, offset, expected, span.bytes() as usize)?;
    let _ = advise(PosixFadviseAdvice::POSIX_FADV_DONTNEED);
    data.ok_or_else(|| Errno::ESTALE.into())
}
