//! Which places on a filesystem are in use without being open.

use std::collections::HashSet;
use std::path::PathBuf;

use super::file::remembered_device_and_inode;
use super::mounts::Mount;
use super::thread_status::process_ids;

/// The inode numbers of the working directories and roots that processes have on `device`.
pub fn working_directories(device: u64) -> HashSet<u64> {
    process_ids()
        .flat_map(|process| ["cwd", "root"].map(|link| format!("/proc/{process}/{link}")))
        .filter_map(|link| remembered_device_and_inode(link.as_ref()))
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
