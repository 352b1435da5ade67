//! The ioctls of optical drives and of block devices in general.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::Path;

use libc::{c_int, c_ulong};
use nix::NixPath;
use nix::errno::Errno;

const CDROMEJECT: c_ulong = 0x5309;
const CDROMMULTISESSION: c_ulong = 0x5310;
const CDROM_SELECT_SPEED: c_ulong = 0x5322;
const CDROM_MEDIA_CHANGED: c_ulong = 0x5325;
const CDROM_DRIVE_STATUS: c_ulong = 0x5326;
const CDROM_DISC_STATUS: c_ulong = 0x5327;
const CDROM_LOCKDOOR: c_ulong = 0x5329;
const CDROM_LAST_WRITTEN: c_ulong = 0x5395;
const CDROM_TIMED_MEDIA_CHANGE: c_ulong = 0x5396;
const BLKSECTGET: c_ulong = nix::request_code_none!(0x12, 103) as c_ulong;
const BLKGETDISKSEQ: c_ulong = nix::request_code_read!(0x12, 128, size_of::<u64>()) as c_ulong;
const CURRENT_SLOT: c_ulong = c_int::MAX as c_ulong;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DriveStatus {
    Empty,
    SpinningUp,
    Ready,
}

fn ioctl_by_value(device: &File, request: c_ulong, argument: c_ulong) -> io::Result<c_int> {
    // SAFETY: every request passed here takes its argument by value, so no memory is touched.
    Ok(Errno::result(unsafe { libc::ioctl(device.as_raw_fd(), request as _, argument) })?)
}

/// # Safety
/// `T` must have the layout that the kernel expects for `request`.
unsafe fn ioctl_by_pointer<T>(device: &File, request: c_ulong, mut value: T) -> io::Result<T> {
    // SAFETY: `value` outlives the call, and the caller vouches for its layout.
    Errno::result(unsafe { libc::ioctl(device.as_raw_fd(), request as _, &raw mut value) })?;
    Ok(value)
}

/// Fails on a device that is no optical drive.
pub fn drive_status(device: &File) -> io::Result<DriveStatus> {
    Ok(match ioctl_by_value(device, CDROM_DRIVE_STATUS, CURRENT_SLOT)? {
        1 | 2 => DriveStatus::Empty,
        3 => DriveStatus::SpinningUp,
        _ => DriveStatus::Ready,
    })
}

pub fn holds_only_audio(device: &File) -> bool {
    ioctl_by_value(device, CDROM_DISC_STATUS, 0).is_ok_and(|status| status == 100)
}

/// Asks the drive, and gives the time of its last media change. Needs Linux 5.16.
pub fn last_media_change(device: &File) -> io::Result<i64> {
    // SAFETY: `cdrom_timed_media_change_info` is two 64-bit fields, the time first.
    Ok(unsafe { ioctl_by_pointer(device, CDROM_TIMED_MEDIA_CHANGE, [0_i64; 2]) }?[0])
}

/// Reads and clears a flag that all programs share.
pub fn take_media_changed(device: &File) -> bool {
    ioctl_by_value(device, CDROM_MEDIA_CHANGED, CURRENT_SLOT).is_ok_and(|changed| changed != 0)
}

/// A number that grows whenever the kernel notices another medium in the device.
pub fn disk_sequence(device: &File) -> io::Result<u64> {
    // SAFETY: the request writes one 64-bit integer.
    unsafe { ioctl_by_pointer(device, BLKGETDISKSEQ, 0_u64) }
}

/// The sector at which the last session starts.
pub fn last_session(device: &File) -> io::Result<u64> {
    #[repr(C)]
    struct Multisession {
        address: c_int,
        is_valid: u8,
        address_format: u8,
    }
    const LOGICAL_BLOCKS: u8 = 1;
    let question = Multisession { address: 0, is_valid: 0, address_format: LOGICAL_BLOCKS };
    // SAFETY: `Multisession` is laid out as `cdrom_multisession`.
    let answer = unsafe { ioctl_by_pointer(device, CDROMMULTISESSION, question) }?;
    Ok(if answer.is_valid == 0 { 0 } else { u64::try_from(answer.address).unwrap_or(0) })
}

/// `speed` counts in 177 kB/s; 0 is the drive's fastest.
pub fn select_speed(device: &File, speed: u32) -> io::Result<()> {
    ioctl_by_value(device, CDROM_SELECT_SPEED, speed.into()).map(drop)
}

/// The sector after the last one that was written, which can lie beyond a drive's stated capacity.
pub fn last_written(device: &File) -> io::Result<u64> {
    // SAFETY: the request writes one long.
    let sector: libc::c_long = unsafe { ioctl_by_pointer(device, CDROM_LAST_WRITTEN, 0) }?;
    Ok(sector.try_into().unwrap_or(0))
}

/// The most that one command may transfer.
pub fn transfer_limit_bytes(device: &File) -> io::Result<u64> {
    // SAFETY: on a block device the request writes one 16-bit integer.
    Ok(u64::from(unsafe { ioctl_by_pointer(device, BLKSECTGET, 0_u16) }?) * 512)
}

/// Also lifts the lock that udev puts on a drive with a disc in it.
pub fn unlock_door(device: &File) -> io::Result<()> {
    ioctl_by_value(device, CDROM_LOCKDOOR, 0).map(drop)
}

pub fn eject(device: &File) -> io::Result<()> {
    // The drive's refusal can come back as a positive status.
    if ioctl_by_value(device, CDROMEJECT, 0)? == 0 { Ok(()) } else { Err(Errno::EIO.into()) }
}

/// True if the kernel says that no mount namespace has a filesystem of `device`. Only the quota
/// calls can be asked that.
pub fn is_surely_unmounted(device: &Path) -> bool {
    let mut format = 0_u32;
    let request = libc::QCMD(libc::Q_GETFMT, 0);
    // SAFETY: the path ends in a NUL, and the request writes at most one 32-bit integer.
    let result = device.with_nix_path(|path| unsafe {
        libc::quotactl(request, path.as_ptr(), 0, (&raw mut format).cast())
    });
    result.and_then(Errno::result) == Err(Errno::ENODEV)
}
