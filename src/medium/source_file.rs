//! Reading a file on the source's own filesystem.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use bytes::Bytes;
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, PosixFadviseAdvice, fcntl, posix_fadvise};

use crate::sys::storage::{append_from, read_padded};
use crate::units::Span;

/// Short only at the end of the file.
pub fn read_up_to(file: &File, offset: u64, length: usize) -> io::Result<Bytes> {
    let mut bytes = Vec::new();
    append_from(file, offset, length..=length, &mut bytes)?;
    Ok(bytes.into())
}

/// Has all further reads and writes of `file` go to its filesystem, unless they would then have to be
/// aligned.
pub fn bypass_page_cache(file: &File) {
    let flags = fcntl(file, FcntlArg::F_GETFL).map(OFlag::from_bits_retain);
    if let Ok(flags) = flags
        && !flags.contains(OFlag::O_DIRECT)
        && fcntl(file, FcntlArg::F_SETFL(flags | OFlag::O_DIRECT)).is_ok()
        && file.read_at(&mut [0], 1).is_err()
    {
        let _ = fcntl(file, FcntlArg::F_SETFL(flags));
    }
}

/// Has the kernel drop those pages of the file that it need not write first.
pub fn drop_pages(file: &File) {
    let _ = posix_fadvise(file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED);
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
