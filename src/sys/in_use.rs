//! Which places on a filesystem are in use without being open.

use std::collections::HashSet;
use std::ffi::CString;
use std::fs;
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use super::mounts::Mount;

/// The inode numbers of the working directories and roots that processes have on `device`.
pub fn working_directories(device: u64) -> HashSet<u64> {
    let processes = fs::read_dir("/proc").into_iter().flatten().flatten();
    processes
        .filter(|entry| entry.file_name().as_encoded_bytes().iter().all(u8::is_ascii_digit))
        .flat_map(|process| ["cwd", "root"].map(|link| process.path().join(link)))
        .filter_map(device_and_inode)
        .filter_map(|(own, inode)| (own == device).then_some(inode))
        .collect()
}

/// The paths, from the root of the filesystem on `device`, on which something else is mounted.
pub fn mount_points(device: u64) -> HashSet<PathBuf> {
    let mounts = Mount::list().unwrap_or_default();
    let within = |mount: &Mount| {
        let parent =
            mounts.iter().find(|other| other.id == mount.parent && other.device == device)?;
        let root = parent.root.strip_prefix("/").ok()?;
        Some(root.join(mount.path.strip_prefix(&parent.path).ok()?))
    };
    mounts.iter().filter_map(within).collect()
}

/// Asks only the kernel's memory, since the filesystem may hang, or be our own.
pub(super) fn device_and_inode(path: PathBuf) -> Option<(u64, u64)> {
    let path = CString::new(path.into_os_string().into_vec()).ok()?;
    let mut status = MaybeUninit::<libc::statx>::zeroed();
    // SAFETY: the path ends in NUL, and the kernel writes one `statx`.
    let result = unsafe {
        libc::statx(
            libc::AT_FDCWD,
            path.as_ptr(),
            libc::AT_STATX_DONT_SYNC,
            libc::STATX_INO,
            status.as_mut_ptr(),
        )
    };
    // SAFETY: it holds integers only, and was zeroed.
    let status = unsafe { status.assume_init() };
    let device = libc::makedev(status.stx_dev_major, status.stx_dev_minor);
    (result == 0).then_some((device, status.stx_ino))
}
