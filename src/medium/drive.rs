//! An optical drive, or any other block device, and the disc in it.
//!
//! An open descriptor does not follow a swap: it goes on to return the new disc's sectors without
//! a word. So every read is direct and is followed by a check for a media change, and each disc
//! gets a fresh `open`.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use bytes::Bytes;
use nix::errno::Errno;
use parking_lot::Mutex;

use super::{Absence, BlockDevice, Disc, Reader, Tray};
use crate::sys::cdrom::{self, DriveStatus};
use crate::sys::storage::{ALIGNMENT_BYTES, read_aligned};
use crate::units::Span;

/// A blank disc reports a sector or two; no filesystem fits in less than this.
const SMALLEST_DISC_BYTES: u64 = 16 << 10;

pub struct Drive {
    path: PathBuf,
    /// The only descriptor, since the kernel ejects for a sole user only.
    device: Mutex<Arc<File>>,
    speed: Mutex<Option<u32>>,
    /// Changes seen through the shared flag, on kernels that keep no time of the last one.
    flagged_changes: AtomicI64,
}

/// Differs after any media change, true or imagined by the drive.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Epoch {
    last_change: i64,
    sequence: Option<u64>,
}

struct Loaded {
    drive: Arc<Drive>,
    epoch: Epoch,
    size_bytes: u64,
    session_start: Option<u64>,
}

/// Without blocking, `open` neither closes the tray nor locks it.
fn open_device(path: &Path) -> io::Result<File> {
    File::options().read(true).custom_flags(libc::O_NONBLOCK | libc::O_DIRECT).open(path)
}

/// Opens the tray of the drive at `device`.
pub fn eject(device: &Path) -> io::Result<()> {
    cdrom::eject(&open_device(device)?)
}

impl Drive {
    pub fn open(path: &Path) -> io::Result<Arc<Self>> {
        let device = Mutex::new(Arc::new(open_device(path)?));
        Ok(Arc::new(Self {
            path: path.to_owned(),
            device,
            speed: Mutex::default(),
            flagged_changes: AtomicI64::new(0),
        }))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Drives forget their speed with each disc, so it is set whenever one is loaded.
    pub fn set_speed(&self, speed: Option<u32>) {
        *self.speed.lock() = speed;
    }

    pub fn is_optical(&self) -> bool {
        cdrom::drive_status(&self.device()).is_ok()
    }

    pub fn eject(&self) -> io::Result<()> {
        cdrom::eject(&self.device())
    }

    fn device(&self) -> Arc<File> {
        Arc::clone(&self.device.lock())
    }

    fn epoch(&self) -> Epoch {
        let device = self.device();
        let last_change = cdrom::last_media_change(&device).unwrap_or_else(|_| {
            let changed = i64::from(cdrom::take_media_changed(&device));
            self.flagged_changes.fetch_add(changed, Ordering::SeqCst) + changed
        });
        Epoch { last_change, sequence: cdrom::disk_sequence(&device).ok() }
    }

    fn status(&self) -> DriveStatus {
        cdrom::drive_status(&self.device()).unwrap_or(DriveStatus::Ready)
    }

    /// Opens the device anew and gives its size. The kernel only learns that on `open`, which may
    /// itself bring a change to light.
    fn reopen(&self) -> Result<(Epoch, u64), Absence> {
        for _ in 0..3 {
            let epoch = self.epoch();
            let mut device =
                open_device(&self.path).map_err(|error| match error.raw_os_error() {
                    Some(libc::ENOMEDIUM) => Absence::Empty,
                    _ => Absence::Unusable(format!("cannot open {}: {error}", self.path.display())),
                })?;
            let size_bytes = device.seek(SeekFrom::End(0)).unwrap_or(0);
            *self.device.lock() = Arc::new(device);
            if self.epoch() == epoch {
                return Ok((epoch, size_bytes));
            }
        }
        Err(Absence::NotReady)
    }
}

impl Tray for Drive {
    fn load(self: Arc<Self>) -> Result<Arc<dyn Disc>, Absence> {
        match self.status() {
            DriveStatus::Empty => return Err(Absence::Empty),
            DriveStatus::SpinningUp => return Err(Absence::NotReady),
            DriveStatus::Ready => {}
        }
        let (epoch, size_bytes) = self.reopen()?;
        if size_bytes == 0 && !self.is_optical() {
            return Err(Absence::Empty);
        }
        let device = self.device();
        if let Some(speed) = *self.speed.lock()
            && let Err(error) = cdrom::select_speed(&device, speed)
        {
            log::warn!("{} does not take a speed: {error}", self.path.display());
        }
        let session_start = cdrom::last_session(&device).ok();
        Ok(Arc::new(Loaded { drive: self, epoch, size_bytes, session_start }))
    }
}

impl Loaded {
    fn read_direct(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        let present = self.size_bytes.saturating_sub(offset).min(length as u64) as usize;
        let data = read_aligned(&self.drive.device(), offset, present..=present)?;
        Ok(match length - present {
            0 => data,
            missing => [&data[..], &vec![0; missing]].concat().into(),
        })
    }
}

impl Reader for Loaded {
    fn read(&self, span: Span) -> io::Result<Bytes> {
        let (offset, length) = (span.start.offset(), span.bytes() as usize);
        let result = match self.read_direct(offset, length) {
            // Only a last, partial sector is padded. A drive may report less than the disc holds.
            Ok(_) if span.end.minus(1).offset() >= self.size_bytes => Err(Errno::EIO.into()),
            // The device's own sectors are larger than a disc's.
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => {
                let skipped = offset as usize % ALIGNMENT_BYTES;
                self.read_direct(
                    offset - skipped as u64,
                    (skipped + length).next_multiple_of(ALIGNMENT_BYTES),
                )
                .map(|data| data.slice(skipped..skipped + length))
            }
            result => result,
        };
        if self.drive.epoch() == self.epoch { result } else { Err(Errno::ENOMEDIUM.into()) }
    }
}

impl Disc for Loaded {
    fn size_bytes(&self) -> u64 {
        self.size_bytes
    }

    fn session_start(&self) -> Option<u64> {
        self.session_start
    }

    fn stamp(&self) -> Option<Vec<u8>> {
        let stamp = BlockDevice::of(self.drive.device().metadata().ok()?.rdev())?.image_stamp()?;
        Some(stamp.map(u64::to_le_bytes).concat())
    }

    fn is_present(&self) -> bool {
        self.drive.epoch() == self.epoch && self.drive.status() != DriveStatus::Empty
    }

    fn defect(&self) -> Option<&'static str> {
        if cdrom::holds_only_audio(&self.drive.device()) {
            Some("this is an audio CD, which holds no files; use a CD player or a ripper")
        } else if self.size_bytes < SMALLEST_DISC_BYTES {
            Some("the disc is blank; insert one that has been written")
        } else {
            None
        }
    }
}
