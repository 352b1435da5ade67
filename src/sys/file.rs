//! Calls on open files that the standard library and nix lack.

use std::fs::{File, Metadata};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};

pub fn is_same_file(left: &Metadata, right: &Metadata) -> bool {
    (left.dev(), left.ino()) == (right.dev(), right.ino())
}

/// Whether it was opened for reading, for writing or for both.
pub fn access_of(file: &File) -> io::Result<OFlag> {
    Ok(flags_of(file)? & OFlag::O_ACCMODE)
}

pub fn flags_of(file: &File) -> io::Result<OFlag> {
    Ok(OFlag::from_bits_truncate(fcntl(file, FcntlArg::F_GETFL)?))
}

/// Unlike dropping it, this reports what a share could not write.
pub fn close(file: File) -> io::Result<()> {
    Ok(nix::unistd::close(file)?)
}

/// Describes a record lock of `kind`, such as `F_WRLCK`. A length of 0 reaches to the end.
pub fn lock_request(kind: i32, start: i64, length: i64) -> libc::flock {
    let (l_type, l_whence) = (kind as libc::c_short, libc::SEEK_SET as libc::c_short);
    libc::flock { l_type, l_whence, l_start: start as _, l_len: length as _, l_pid: 0 }
}

/// Writes at the end of the file in one step, like `O_APPEND`.
pub fn append(file: &File, data: &[u8]) -> io::Result<usize> {
    let vector = libc::iovec { iov_base: data.as_ptr().cast_mut().cast(), iov_len: data.len() };
    // SAFETY: the one vector describes `data`, which the kernel only reads.
    Ok(Errno::result(unsafe { libc::pwritev2(file.as_raw_fd(), &vector, 1, 0, libc::RWF_APPEND) })?
        as usize)
}

/// Makes the kernel fetch the file's attributes anew, whatever it remembers of them.
pub fn refresh_status(file: &File) -> io::Result<()> {
    const AT_STATX_FORCE_SYNC: libc::c_int = 0x2000;
    const STATX_BASIC_STATS: libc::c_uint = 0x7ff;
    let (flags, mut status) = (libc::AT_EMPTY_PATH | AT_STATX_FORCE_SYNC, [0_u64; 32]);
    let (descriptor, path) = (file.as_raw_fd(), c"".as_ptr());
    // SAFETY: the path ends with a NUL, and `status` has the size and alignment of a `statx`.
    let result = unsafe {
        libc::syscall(libc::SYS_statx, descriptor, path, flags, STATX_BASIC_STATS, &raw mut status)
    };
    Ok(Errno::result(result).map(drop)?)
}

/// Where the file starts on its device, in bytes, if its filesystem tells.
pub fn physical_position(file: &File) -> Option<u64> {
    #[repr(C)]
    #[derive(Default)]
    struct ExtentMap {
        start: u64,
        length: u64,
        flags: u32,
        mapped_extents: u32,
        extent_limit: u32,
        reserved: u32,
        logical: u64,
        physical: u64,
        rest_of_extent: [u64; 5],
    }
    const FS_IOC_FIEMAP: u32 = 0xC020_660B;
    let descriptor = file.as_raw_fd();

    let mut map = ExtentMap { length: 1, extent_limit: 1, ..ExtentMap::default() };
    // SAFETY: `ExtentMap` is laid out as `fiemap` followed by the one `fiemap_extent` that it announces.
    if unsafe { libc::ioctl(descriptor, FS_IOC_FIEMAP as _, &raw mut map) } == 0
        && map.mapped_extents == 1
    {
        return Some(map.physical);
    }
    block_position(file, 0)
}

/// Where the byte at `offset` lies on the device. Only root may ask this.
pub fn block_position(file: &File, offset: u64) -> Option<u64> {
    const FIBMAP: u32 = 1;
    const FIGETBSZ: u32 = 2;
    let ask = |request: u32, mut value: u32| {
        // SAFETY: both requests read or write one 32-bit integer.
        let result = unsafe { libc::ioctl(file.as_raw_fd(), request as _, &raw mut value) };
        (result == 0 && value > 0).then_some(u64::from(value))
    };
    let block_bytes = ask(FIGETBSZ, 0)?;
    Some(ask(FIBMAP, (offset / block_bytes).try_into().ok()?)? * block_bytes + offset % block_bytes)
}

/// The serial number of the FAT volume that holds `file`.
pub fn fat_serial(file: &File) -> Option<u32> {
    nix::ioctl_read!(get_volume_id, b'r', 0x13, u32);
    let mut serial = 0;
    // SAFETY: the request writes one 32-bit integer.
    unsafe { get_volume_id(file.as_raw_fd(), &raw mut serial) }.ok().map(|_| serial)
}
