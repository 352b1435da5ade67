//! A block device as a tray: whether a disc is ready in it, and how large that is.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;

use super::cd::Cd;
use super::device::{Device, is_busy};
use super::epoch::{Changes, Epoch, Epochs};
use super::loaded::{Geometry, Loaded};
use super::mmc::{self, Profile, Trouble};
use super::{EjectError, eject, speed};
use crate::medium::{Absence, BlockDevice, Disc, Rewritten, Tray};
use crate::sys::cdrom::{self, DriveStatus};
use crate::sys::scsi;
use crate::units::{SECTOR_BYTES, Sector};

/// Every host adapter takes this much in one command, unless it states a lower limit.
const LONGEST_COMMAND_SECTORS: u64 = 64;
/// Opening a drive and asking it questions can itself bring a change to light.
const ATTEMPTS: usize = 4;

pub struct Drive {
    device: Arc<Device>,
    epochs: Arc<Epochs>,
    history: Mutex<History>,
}

#[derive(Default)]
struct History {
    /// At the last look, and at the last load since the tray was empty.
    seen: Option<Epoch>,
    loaded: Option<Epoch>,
    /// At the last load, or when the tray was last empty.
    write_closes: i64,
    image_stamp: Option<[u64; 3]>,
    read_offset: Option<i32>,
    speed: Option<u32>,
    /// When the speed was last set, and for a disc of how many sectors.
    slowed: Option<(Changes, u64)>,
}

impl Drive {
    pub fn open(path: &Path) -> io::Result<Arc<Self>> {
        Device::open(path, true).map(Self::new)
    }

    /// For a device that the kernel has mounted, which keeps burners out.
    pub fn open_mounted(path: &Path) -> io::Result<Arc<Self>> {
        Device::open(path, false).map(Self::new)
    }

    fn new(device: Device) -> Arc<Self> {
        Arc::new(Self {
            device: Arc::new(device),
            epochs: Arc::default(),
            history: Mutex::default(),
        })
    }

    /// Most drives forget their speed with each disc, so it is set whenever one is loaded.
    pub fn set_speed(&self, speed: Option<u32>) {
        self.history.lock().speed = speed;
    }

    /// Audio is taken from this many samples further on, as with `cdparanoia -O`. It applies to the
    /// discs that are loaded from now on.
    pub fn set_read_offset(&self, samples: Option<i32>) {
        self.history.lock().read_offset = samples;
    }

    /// Some drives would keep the speed until they are switched off.
    pub fn restore_speed(&self) {
        let slowed = self.history.lock().slowed.take();
        if let Some((_, sectors)) = slowed {
            let _ = speed::set(&self.device, sectors, None);
        }
    }

    pub fn is_optical(&self) -> bool {
        self.device.is_optical
    }

    /// Grows when other programs have had the drive open for a while, as a player does. `None`
    /// while one still has.
    pub fn visits(&self) -> Option<i64> {
        (self.device.activity().descriptors == 0).then(|| self.device.long_visits())
    }

    pub fn eject(&self) -> Result<(), EjectError> {
        if !self.is_optical() {
            return Err(EjectError::NoTray);
        }
        // Not every burner that uses the generic node claims it.
        if self.device.with(|_| ()).is_err_and(|error| is_busy(&error)) {
            return Err(EjectError::Claimed);
        }
        self.device.closed_for(|| eject(&self.device.path))
    }

    fn absence(&self, error: io::Error) -> Absence {
        let path = self.device.path.display();
        match error.raw_os_error() {
            Some(libc::ENOMEDIUM) => Absence::Empty,
            Some(libc::EBUSY) => Absence::Taken,
            Some(libc::ENOENT | libc::ENXIO | libc::ENODEV) => Absence::Unusable(format!(
                "{path} has been unplugged; close other programs that use it, and plug it in again"
            )),
            _ => Absence::Unusable(format!("cannot open {path}: {error}")),
        }
    }

    /// `None` if the medium changed meanwhile.
    fn try_load(&self) -> Result<Option<Loaded>, Absence> {
        let (device, failed) = (&self.device, |error| self.absence(error));
        match device.is_optical.then(|| device.with(cdrom::drive_status)) {
            Some(Ok(Ok(DriveStatus::Empty))) => return Err(Absence::Empty),
            Some(Ok(Ok(DriveStatus::SpinningUp))) => return Err(Absence::NotReady),
            Some(Err(error)) => return Err(failed(error)),
            _ => device.reopen().map_err(failed)?,
        }
        let sysfs = device.block_device();
        let epoch = self.epochs.now(device, sysfs.as_ref()).map_err(failed)?;
        let seen = self.history.lock().seen.replace(epoch);
        if epoch.writes.sectors.is_none() || seen.is_some_and(|seen| seen.writes != epoch.writes) {
            // Our descriptor has kept the writer's close from flushing what it wrote.
            let _ = device.with(File::sync_all);
            return Err(Absence::Taken);
        }
        let Some(geometry) = device.with(|file| self.measure(file)).map_err(failed)?? else {
            return Ok(None);
        };
        let profile = self.is_optical().then(|| device.with(Profile::of));
        let profile = profile.transpose().map_err(failed)?;
        let is_rewritable = profile.is_none_or(Profile::is_rewritable);
        let read_offset = self.history.lock().read_offset;
        let has_frames = profile.is_some_and(Profile::is_cd) && geometry.command_sectors.is_some();
        let cd = || Cd::new(geometry.session_start.map(Sector), read_offset.unwrap_or(0));
        let loaded = Loaded {
            device: Arc::clone(device),
            epochs: Arc::clone(&self.epochs),
            epoch,
            image_stamp: self.image_stamp(sysfs.as_ref(), epoch),
            sysfs,
            geometry,
            is_rewritable,
            rewritten: self.rewritten(epoch, is_rewritable),
            read_offset,
            cd: has_frames.then(cd),
            has_ended: false.into(),
        };
        Ok(loaded.is_present().then_some(loaded))
    }

    /// The kernel's size is no good for a disc: it can date from spin-up, or have shrunk.
    fn measure(&self, mut file: &File) -> Result<Option<Geometry>, Absence> {
        let size_bytes = file.seek(SeekFrom::End(0)).unwrap_or(0);
        if !self.is_optical() {
            let geometry = Geometry { size_bytes, session_start: None, command_sectors: None };
            return if size_bytes == 0 { Err(Absence::Empty) } else { Ok(Some(geometry)) };
        }
        let session_start = || mmc::last_session(file).or_else(|_| cdrom::last_session(file)).ok();
        match ask_size(file).map_err(|error| Trouble::of(&error)) {
            Ok(Some(sectors)) => {
                let limit = cdrom::transfer_limit_bytes(file).unwrap_or(0) / SECTOR_BYTES;
                Ok(Some(Geometry {
                    size_bytes: sectors.saturating_mul(SECTOR_BYTES),
                    session_start: session_start(),
                    command_sectors: Some(limit.clamp(1, LONGEST_COMMAND_SECTORS)),
                }))
            }
            Err(Trouble::NoDisc) => Err(Absence::Empty),
            Err(Trouble::NotReady | Trouble::Passing) => Err(Absence::NotReady),
            Err(Trouble::Attention) => {
                self.epochs.note_change();
                Ok(None)
            }
            _ => Ok(Some(Geometry {
                size_bytes,
                session_start: session_start(),
                command_sectors: None,
            })),
        }
    }

    /// The kernel does not count a burner's writes. All that shows of them is that a program has had
    /// the drive open for writing.
    fn rewritten(&self, now: Epoch, is_rewritable: bool) -> Rewritten {
        let history = self.history.lock();
        let before = history.loaded.unwrap_or(now).writes;
        let may_be_burnt =
            is_rewritable && self.is_optical() && now.write_closes != history.write_closes;
        if before.sectors != now.writes.sectors {
            Rewritten::Surely
        } else if before != now.writes || may_be_burnt {
            Rewritten::Perhaps
        } else {
            Rewritten::No
        }
    }

    /// An image that has lost its name under its loop device is still the same.
    fn image_stamp(&self, sysfs: Option<&BlockDevice>, now: Epoch) -> Option<[u64; 3]> {
        let mut history = self.history.lock();
        let is_same = |before: Epoch| before.changes.sequence == now.changes.sequence;
        let earlier = history.image_stamp.filter(|_| history.loaded.is_some_and(is_same));
        history.image_stamp = sysfs.and_then(BlockDevice::image_stamp).or(earlier);
        history.image_stamp
    }

    fn slow_down(&self, loaded: &Loaded) {
        let mut history = self.history.lock();
        let slowed = (loaded.epoch.changes, loaded.size_bytes() / SECTOR_BYTES);
        // Two mounts of one drive would otherwise answer each other's setting for ever.
        if history.speed.is_none() || history.slowed.replace(slowed) == Some(slowed) {
            return;
        }
        if let Err(error) = speed::set(&self.device, slowed.1, history.speed) {
            log::warn!("{} does not take a speed: {error}", self.device.path.display());
        }
    }
}

/// A drive that is still spinning up may state any size, so it must be ready before and after.
fn ask_size(file: &File) -> Result<Option<u64>, scsi::Error> {
    mmc::test_unit_ready(file)?;
    let sectors = mmc::capacity(file)?;
    let sectors = sectors.map(|sectors| sectors.max(cdrom::last_written(file).unwrap_or(0)));
    mmc::test_unit_ready(file).map(|()| sectors)
}

impl Tray for Drive {
    fn load(self: Arc<Self>) -> Result<Arc<dyn Disc>, Absence> {
        let loaded = (0..ATTEMPTS).find_map(|_| self.try_load().transpose());
        match loaded.unwrap_or(Err(Absence::NotReady)) {
            Ok(loaded) => {
                let mut history = self.history.lock();
                (history.loaded, history.write_closes) =
                    (Some(loaded.epoch), loaded.epoch.write_closes);
                drop(history);
                self.slow_down(&loaded);
                Ok(Arc::new(loaded))
            }
            Err(absence) => {
                let (activity, mut history) = (self.device.activity(), self.history.lock());
                match absence {
                    Absence::NotReady => {}
                    // A burner sets a speed of its own.
                    Absence::Taken => history.slowed = None,
                    // `eject` opens a drive for writing too.
                    Absence::Empty => {
                        (history.seen, history.loaded) = (None, None);
                        history.write_closes = activity.write_closes;
                    }
                    Absence::Unusable(_) => (history.seen, history.loaded) = (None, None),
                }
                Err(absence)
            }
        }
    }

    fn rest(&self) {
        self.device.rest();
    }
}
