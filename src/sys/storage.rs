//! What the cache file needs of its filesystem, beyond `std`.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

use bytes::Bytes;

use super::aligned::ALIGNMENT_BYTES;

/// Reads exactly `length` bytes into memory that `O_DIRECT` accepts, without clearing it first.
pub fn read_aligned(file: &File, offset: u64, length: usize) -> io::Result<Bytes> {
    let mut buffer = Vec::<u8>::with_capacity(length + ALIGNMENT_BYTES);
    let address = buffer.as_ptr().addr();
    let start = address.next_multiple_of(ALIGNMENT_BYTES) - address;
    buffer.resize(start, 0);
    while buffer.len() < start + length {
        let done = buffer.len() - start;
        let position = libc::off_t::try_from(offset + done as u64).map_err(io::Error::other)?;
        let spare = &mut buffer.spare_capacity_mut()[..length - done];
        // SAFETY: the kernel writes at most `spare.len()` bytes to `spare`, which we own.
        let result = unsafe {
            libc::pread(file.as_raw_fd(), spare.as_mut_ptr().cast(), spare.len(), position)
        };
        match usize::try_from(result).map_err(|_| io::Error::last_os_error()) {
            Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
            // SAFETY: the kernel has just filled the first `count` bytes of the spare capacity.
            Ok(count) => unsafe { buffer.set_len(buffer.len() + count) },
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(Bytes::from(buffer).slice(start..))
}

/// Asks btrfs to overwrite an empty file's future blocks in place. Other filesystems refuse.
pub fn forbid_copy_on_write(file: &File) -> io::Result<()> {
    const FS_NOCOW_FL: libc::c_long = 0x0080_0000;
    let mut flags: libc::c_long = 0;
    // SAFETY: the request writes at most a long, and `flags` is one.
    if unsafe { libc::ioctl(file.as_raw_fd(), libc::FS_IOC_GETFLAGS, &raw mut flags) } < 0 {
        return Err(io::Error::last_os_error());
    }
    flags |= FS_NOCOW_FL;
    // SAFETY: the request reads at most a long, and `flags` is one.
    if unsafe { libc::ioctl(file.as_raw_fd(), libc::FS_IOC_SETFLAGS, &raw const flags) } < 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(())
}
