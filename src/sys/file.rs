//! Calls on files that the standard library and nix lack.

use std::fs::{File, Metadata};
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use nix::NixPath;
use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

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

/// Waits for one of `events`, and says whether `limit` passed first. A signal ends the wait early.
pub fn poll_times_out(file: impl AsFd, events: PollFlags, limit: Duration) -> bool {
    let limit = PollTimeout::try_from(limit.as_micros().div_ceil(1000));
    poll(&mut [PollFd::new(file.as_fd(), events)], limit.unwrap_or(PollTimeout::MAX)) == Ok(0)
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
    let flags = libc::AT_EMPTY_PATH | libc::AT_STATX_FORCE_SYNC;
    statx(file.as_fd(), Path::new(""), flags, libc::STATX_BASIC_STATS).map(drop)
}

/// Asks only the kernel's memory, since the filesystem may hang, or be our own.
pub(super) fn remembered_device_and_inode(path: &Path) -> Option<(u64, u64)> {
    let status = statx(AT_FDCWD, path, libc::AT_STATX_DONT_SYNC, libc::STATX_INO).ok()?;
    Some((libc::makedev(status.stx_dev_major, status.stx_dev_minor), status.stx_ino))
}

fn statx(
    start: BorrowedFd,
    path: &Path,
    flags: libc::c_int,
    fields: u32,
) -> io::Result<libc::statx> {
    let mut status = MaybeUninit::<libc::statx>::zeroed();
    // SAFETY: the path ends in NUL, and the kernel writes one `statx`.
    Errno::result(path.with_nix_path(|path| unsafe {
        libc::statx(start.as_raw_fd(), path.as_ptr(), flags, fields, status.as_mut_ptr())
    })?)?;
    // SAFETY: it holds integers only, and was zeroed.
    Ok(unsafe { status.assume_init() })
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
