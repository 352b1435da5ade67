//! Reading files, and what the cache file needs of its filesystem, beyond `std`.

use std::fs::File;
use std::io;
use std::ops::RangeInclusive;
use std::os::fd::AsRawFd;

use bytes::Bytes;
use nix::errno::Errno;

/// What `O_DIRECT` demands of memory, on every device with sectors of up to 4 KiB.
pub const ALIGNMENT_BYTES: usize = 4096;

/// Appends what `file` has at `offset`, without clearing the memory first, and gives the count. It
/// asks for the longest of `lengths`, and settles for less than the shortest only at the file's end.
pub fn append_from(
    file: &File,
    offset: u64,
    lengths: RangeInclusive<usize>,
    buffer: &mut Vec<u8>,
) -> io::Result<usize> {
    buffer.reserve_exact(*lengths.end());
    let mut done = 0;
    while done < *lengths.start() {
        let position = offset.saturating_add(done as u64).try_into().map_err(|_| Errno::EINVAL)?;
        let spare = &mut buffer.spare_capacity_mut()[..lengths.end().saturating_sub(done)];
        // SAFETY: the kernel writes at most `spare.len()` bytes to `spare`, which we own.
        let result = unsafe {
            libc::pread(file.as_raw_fd(), spare.as_mut_ptr().cast(), spare.len(), position)
        };
        match Errno::result(result).map(isize::cast_unsigned) {
            Ok(0) => break,
            Ok(count) => {
                // SAFETY: the kernel has just filled the first `count` bytes of the spare capacity.
                unsafe { buffer.set_len(buffer.len() + count) };
                done += count;
            }
            Err(Errno::EINTR) => {}
            Err(errno) => return Err(errno.into()),
        }
    }
    Ok(done)
}

/// Reads one of `lengths` into memory that `O_DIRECT` accepts, or fails.
pub fn read_aligned(file: &File, offset: u64, lengths: RangeInclusive<usize>) -> io::Result<Bytes> {
    let mut buffer = Vec::<u8>::with_capacity(lengths.end() + ALIGNMENT_BYTES);
    let address = buffer.as_ptr().addr();
    let start = address.next_multiple_of(ALIGNMENT_BYTES) - address;
    buffer.resize(start, 0);
    if append_from(file, offset, lengths.clone(), &mut buffer)? < *lengths.start() {
        return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the file has become shorter"));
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
