//! Loop devices, and filesystems mounted by the kernel's own drivers. All of it needs root.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::run;
use super::scratch::{detach, layers};

/// A block device on an image, read-only by default, with a drive's 128 KiB of read-ahead.
pub struct LoopDevice {
    pub path: PathBuf,
    /// While this is open the device stays ours; the kernel frees it after the last close.
    _held: File,
}

impl LoopDevice {
    pub fn new(image: &Path) -> Self {
        Self::attach(image, &["--read-only", "--sector-size=2048"])
    }

    /// Stands in for a partition.
    pub fn writable(image: &Path) -> Self {
        Self::attach(image, &[])
    }

    /// The device, and the node of a partition that is made from 1 MiB to its end.
    pub fn partitioned(image: &Path) -> (Self, PathBuf) {
        let device = Self::attach(image, &["--partscan"]);
        let sectors = (image.metadata().unwrap().len() / 512 - 2048).to_string();
        run(Command::new("addpart").arg(&device.path).args(["1", "2048", &sectors]));
        let partition = PathBuf::from(format!("{}p1", device.path.display()));
        (device, partition)
    }

    fn attach(image: &Path, options: &[&str]) -> Self {
        let mut attach = Command::new("losetup");
        attach.args(["--find", "--show"]).args(options).arg(image);
        let path = PathBuf::from(run(&mut attach).trim());
        let held = File::open(&path).unwrap();
        run(Command::new("losetup").arg("--detach").arg(&path));
        run(Command::new("blockdev").args(["--setra", "256"]).arg(&path));
        Self { path, _held: held }
    }

    /// Swaps in an image of equal size under whoever has the device open, like a disc change.
    pub fn swap(&self, image: &Path) {
        // LOOP_CHANGE_FD has no command of its own, and tests use no `unsafe`.
        let script = "open(my $device, '<', shift) && open(my $image, '<', shift) or die $!;
                      ioctl($device, 0x4C06, fileno($image)) or die $!";
        run(Command::new("perl").args(["-e", script]).arg(&self.path).arg(image));
    }
}

pub struct KernelMount {
    pub point: PathBuf,
    depth: usize,
    device: Option<LoopDevice>,
}

impl KernelMount {
    /// Mounts an EROFS or SquashFS image, or a simulated drive that holds one.
    pub fn disc(image: &Path, kind: &str, point: &Path) -> Self {
        Self::on_device(LoopDevice::new(image), kind, point)
    }

    pub fn on_device(device: LoopDevice, kind: &str, point: &Path) -> Self {
        run(Command::new("mount").args(["-r", "-t", kind]).arg(&device.path).arg(point));
        Self { point: point.into(), depth: layers(point).len(), device: Some(device) }
    }

    pub fn swap(&self, image: &Path) {
        self.device.as_ref().unwrap().swap(image);
    }

    /// Makes a small, empty ext4 in `image`, and mounts it.
    pub fn new_ext4(image: &Path, point: &Path) -> Self {
        File::create(image).unwrap().set_len(16 << 20).unwrap();
        run(Command::new("mkfs.ext4").arg("-q").arg(image));
        let device = LoopDevice::writable(image);
        run(Command::new("mount").args(["-t", "ext4"]).arg(&device.path).arg(point));
        Self { point: point.into(), depth: layers(point).len(), device: Some(device) }
    }

    /// A local filesystem whose files opticache knows by their paths.
    pub fn ramfs(point: &Path) -> Self {
        Self::in_memory("ramfs", "defaults", point)
    }

    pub fn tmpfs(size_bytes: u64, point: &Path) -> Self {
        Self::in_memory("tmpfs", &format!("size={size_bytes},mode=755"), point)
    }

    fn in_memory(kind: &str, options: &str, point: &Path) -> Self {
        run(Command::new("mount").args(["-t", kind, "-o", options, kind]).arg(point));
        Self { point: point.into(), depth: layers(point).len(), device: None }
    }
}

impl Drop for KernelMount {
    fn drop(&mut self) {
        if layers(&self.point).len() >= self.depth {
            detach(&self.point);
        }
    }
}
