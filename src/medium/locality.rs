//! Whether a source lies on one of this machine's own block devices, or across a network.

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use super::block_device::{backing_file, sysfs_of};
use crate::sys::mounts::Mount;

/// The starts of the kernel's names for block devices that are reached over a network.
const NETWORK_DEVICES: [&str; 4] = ["nbd", "rbd", "rnbd", "etherd"];
/// Parts of a device's path in sysfs that stand for iSCSI and for NVMe over fabrics.
const NETWORK_BUSES: [&str; 2] = ["/session", "/nvme-fabrics/"];
/// Those that do not name their server in the mount table.
const NETWORK_FILESYSTEMS: [&str; 7] =
    ["9p", "afs", "ceph", "fuse.gvfsd-fuse", "fuse.rclone", "fuse.s3fs", "fuse.opticache"];
/// Devices can lie on files that lie on devices.
const DEPTH_LIMIT: usize = 8;

/// `path` is a block device, or a file or directory on one.
pub fn is_on_local_device(path: &Path) -> bool {
    let mounts = Mount::list().unwrap_or_default();
    let device = match fs::metadata(path) {
        Ok(found) if found.file_type().is_block_device() => Some(found.rdev()),
        Ok(_) => {
            fs::canonicalize(path).ok().and_then(|path| device_of(Mount::holding(&path, &mounts)?))
        }
        Err(_) => None,
    };
    device.is_some_and(|device| is_local(&sysfs_of(device), &mounts, DEPTH_LIMIT))
}

/// Btrfs makes up a device number, and names the real device as its source.
fn device_of(mount: &Mount) -> Option<u64> {
    if libc::major(mount.device) != 0 {
        return Some(mount.device);
    }
    let named = fs::metadata(Some(Path::new(&mount.source)).filter(|it| it.starts_with("/dev"))?);
    named.ok().filter(|named| named.file_type().is_block_device()).map(|named| named.rdev())
}

fn is_local(sysfs: &Path, mounts: &[Mount], depth: usize) -> bool {
    let (Ok(mut disk), Some(depth)) = (fs::canonicalize(sysfs), depth.checked_sub(1)) else {
        return false;
    };
    if disk.join("partition").exists() {
        disk.pop();
    }
    let (name, whole) = (disk.file_name().unwrap_or_default(), disk.to_string_lossy());
    // It goes by the mount table alone, since a share may hang.
    let image_mount = backing_file(&disk).and_then(|path| Mount::holding(&path, mounts));
    let mut beneath = fs::read_dir(disk.join("slaves")).into_iter().flatten().flatten();
    !NETWORK_DEVICES.iter().any(|start| name.as_bytes().starts_with(start.as_bytes()))
        && !NETWORK_BUSES.iter().any(|bus| whole.contains(bus))
        && beneath.all(|device| is_local(&device.path(), mounts, depth))
        && image_mount.is_none_or(|mount| match device_of(mount) {
            Some(device) => is_local(&sysfs_of(device), mounts, depth),
            None => !is_network(mount),
        })
}

/// The mount that a real path lies on, if a server or a program stands behind that.
pub fn distant_mount(path: &Path) -> Option<Mount> {
    let mounts = Mount::list().ok()?;
    let is_served = |kind: &str| kind == "fuse" || kind.starts_with("fuse.");
    Mount::holding(path, &mounts)
        .filter(|it| is_network(it) || is_served(&it.filesystem_type))
        .cloned()
}

/// Most name their source `host:path` or `//host/share`.
fn is_network(mount: &Mount) -> bool {
    let source = mount.source.as_bytes();
    source.contains(&b':')
        || source.starts_with(b"//")
        || NETWORK_FILESYSTEMS.contains(&mount.filesystem_type.as_str())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether a device at `place` in sysfs, with an image at `image`, counts as local.
    fn verdict(place: &str, image: &str) -> bool {
        let mounts = [
            "1 0 0:20 / / rw - tmpfs tmpfs rw",
            "2 1 0:21 / /nfs rw - nfs4 nas:/games rw",
            "3 1 0:22 / /smb rw - cifs //nas/games rw",
            "4 1 0:23 / /guest rw - 9p host rw",
            "5 2 0:24 / /nfs/scratch rw - tmpfs tmpfs rw",
            "6 1 0:25 / /late/hidden rw - tmpfs tmpfs rw",
            "7 1 0:26 / /late rw - nfs4 nas:/films rw",
        ]
        .map(|line| Mount::parse(line.as_bytes()).unwrap());
        let sysfs = tempfile::tempdir().unwrap();
        let device = sysfs.path().join(place);
        fs::create_dir_all(device.join("loop")).unwrap();
        fs::write(device.join("loop/backing_file"), format!("{image}\n")).unwrap();
        is_local(&device, &mounts, DEPTH_LIMIT)
    }

    #[test]
    fn loop_device_is_as_local_as_its_image() {
        let images = ["/a.iso", "/nfs/a.iso", "/smb/a.iso", "/guest/a.iso", "/nfs/scratch/a.iso"];
        assert_eq!(images.map(|image| verdict("loop0", image)), [true, false, false, false, true]);
    }

    #[test]
    fn mount_that_a_share_hides_does_not_count() {
        assert!(!verdict("loop0", "/late/hidden/a.iso"));
    }

    #[test]
    fn network_block_devices_are_not_local() {
        let places = ["usb1/host0/block/sr0", "block/nbd0", "host3/session1/block/sr1"];
        assert_eq!(places.map(|place| verdict(place, "")), [true, false, false]);
    }
}
