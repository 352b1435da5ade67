//! What sysfs says about a block device.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use nix::errno::Errno;

pub(super) const OPTICAL_MAJOR: u32 = 11;

pub struct BlockDevice {
    number: u64,
    sysfs: PathBuf,
    /// The file that counts the device's media, and what it said at first.
    sequence: Option<(File, [u8; 24])>,
}

fn read_sequence(file: &File) -> io::Result<[u8; 24]> {
    let mut text = [0; 24];
    file.read_at(&mut text, 0)?;
    Ok(text)
}

pub(super) fn sysfs_of(number: u64) -> PathBuf {
    format!("/sys/dev/block/{}:{}", libc::major(number), libc::minor(number)).into()
}

/// The image behind the loop device at `sysfs`.
pub(super) fn backing_file(sysfs: &Path) -> Option<PathBuf> {
    let path = fs::read(sysfs.join("loop/backing_file")).ok()?;
    Some(OsStr::from_bytes(path.strip_suffix(b"\n")?).into())
}

fn size_and_time(image: &Path) -> Option<[u64; 3]> {
    let image = fs::metadata(image).ok()?;
    Some([image.len(), image.mtime() as u64, image.mtime_nsec() as u64])
}

impl BlockDevice {
    /// `None` for the made-up numbers of network and virtual filesystems.
    pub fn of(number: u64) -> Option<Self> {
        let sysfs = fs::canonicalize(sysfs_of(number)).ok()?;
        // A partition's count is its disk's.
        let file = File::open(sysfs.join("diskseq"))
            .or_else(|_| File::open(sysfs.join("../diskseq")))
            .ok();
        let sequence = file.and_then(|file| read_sequence(&file).ok().map(|first| (file, first)));
        Some(Self { number, sysfs, sequence })
    }

    pub fn path(&self) -> PathBuf {
        Path::new("/dev").join(self.sysfs.file_name().unwrap_or_default())
    }

    pub fn is_optical(&self) -> bool {
        libc::major(self.number) == OPTICAL_MAJOR
    }

    /// Fails once the medium has been pulled or swapped. The filesystem on top does not notice, and
    /// goes on with whatever the device gives it.
    pub fn check(&self) -> io::Result<()> {
        match &self.sequence {
            Some((file, first)) if read_sequence(file).ok() != Some(*first) => {
                Err(Errno::ENOMEDIUM.into())
            }
            _ => Ok(()),
        }
    }

    /// The name that udev gives the device in `/dev/disk/by-KIND`.
    pub fn alias(&self, kind: &str) -> Option<String> {
        let mut links = fs::read_dir(format!("/dev/disk/by-{kind}")).ok()?.flatten();
        let link = links.find(|link| {
            fs::metadata(link.path()).is_ok_and(|target| target.rdev() == self.number)
        })?;
        Some(link.file_name().to_string_lossy().replace("\\x20", " "))
    }

    /// As the kernel has it now.
    pub fn size_bytes(&self) -> Option<u64> {
        self.figures("size").first()?.checked_mul(512)
    }

    fn figures(&self, attribute: &str) -> Vec<u64> {
        let text = fs::read_to_string(self.sysfs.join(attribute)).unwrap_or_default();
        text.split_whitespace().filter_map(|figure| figure.parse().ok()).collect()
    }

    pub(super) fn is_attached(&self) -> bool {
        self.sysfs.exists()
    }

    /// How many sectors have been written or discarded. `None` during a write.
    pub(super) fn written_sectors(&self) -> Option<u64> {
        // In this order, a write that has begun is seen in one of the two.
        let (under_way, done) = (self.figures("inflight"), self.figures("stat"));
        let total = [6, 13].iter().filter_map(|field| done.get(*field)).sum();
        under_way.get(1).is_none_or(|writes| *writes == 0).then_some(total)
    }

    /// The other node through which it can be written: a drive's SCSI generic device, or a
    /// partition's whole disk.
    pub(super) fn other_node(&self) -> Option<PathBuf> {
        let name = if self.is_optical() {
            fs::read_dir(self.sysfs.join("device/scsi_generic")).ok()?.next()?.ok()?.file_name()
        } else {
            self.sysfs
                .parent()
                .filter(|_| self.sysfs.join("partition").exists())?
                .file_name()?
                .into()
        };
        Some(Path::new("/dev").join(name))
    }

    /// The size and time of the image behind a loop device.
    pub(super) fn image_stamp(&self) -> Option<[u64; 3]> {
        size_and_time(&backing_file(&self.sysfs)?)
    }

    /// The same for a partition of a loop device.
    pub(super) fn shared_image_stamp(&self) -> Option<[u64; 3]> {
        size_and_time(&backing_file(self.sysfs.parent()?)?)
    }

    /// The same for all devices that show the very same bytes.
    pub(super) fn place(&self) -> [u64; 2] {
        let image = backing_file(&self.sysfs).and_then(|path| fs::metadata(path).ok());
        image.map_or([self.number, 0], |it| [it.dev(), it.ino()])
    }

    /// The image behind a loop device, or behind one's partition.
    pub fn image_path(&self) -> Option<PathBuf> {
        backing_file(&self.sysfs).or_else(|| backing_file(self.sysfs.parent()?))
    }
}
