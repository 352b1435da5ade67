//! One stay of a disc in a drive or of a medium in a block device, and reading it.
//!
//! An open descriptor does not follow a swap: it goes on to return the new disc's sectors without
//! a word. So no read uses the page cache, and each is followed by a check for a change.
//!
//! An optical drive is read with commands of our own. The kernel's read path does not say why a
//! sector fails, and after a failure near the end it shrinks the device and hides good sectors.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

use bytes::Bytes;
use nix::errno::Errno;

use super::cd::Cd;
use super::cd_commands::{Link, UNSUPPORTED};
use super::device::{Device, is_busy};
use super::epoch::{Epoch, Epochs};
use super::mmc::{self, Trouble};
use crate::medium::{BlockDevice, Disc, Reader, Rewritten, SCRAMBLED};
use crate::sys::cdrom;
use crate::sys::scsi::{self, Sense, Transfer};
use crate::sys::storage::{ALIGNMENT_BYTES, read_aligned};
use crate::units::toc::Toc;
use crate::units::{SECTOR_BYTES, Sector, Span};

/// A blank disc reports a sector or two; no filesystem fits in less than this.
const SMALLEST_DISC_BYTES: u64 = 16 << 10;
/// A drive may count this many unreadable sectors at the end, such as a CD-R's run-out blocks.
const RUN_OUT_SECTORS: u64 = 75;
/// Longer than a spin-up from rest. After it, the wait is left to whoever watches the tray.
const READY_PATIENCE: Duration = Duration::from_secs(15);
const READY_INTERVAL: Duration = Duration::from_millis(200);
const ATTEMPTS: u32 = 3;

pub(super) struct Loaded {
    pub device: Arc<Device>,
    pub epochs: Arc<Epochs>,
    pub epoch: Epoch,
    pub sysfs: Option<BlockDevice>,
    pub image_stamp: Option<[u64; 3]>,
    pub geometry: Geometry,
    pub is_rewritable: bool,
    pub rewritten: Rewritten,
    pub read_offset: Option<i32>,
    pub cd: Option<Cd>,
    /// A stay that was interrupted must not seem whole again: reads have been lost in between.
    pub has_ended: AtomicBool,
}

#[derive(Clone, Copy)]
pub(super) struct Geometry {
    pub size_bytes: u64,
    pub session_start: Option<u64>,
    /// How much one command reads. `None` leaves reading to the kernel.
    pub command_sectors: Option<u64>,
}

impl Loaded {
    fn read_by_command(&self, span: Span, command_sectors: u64) -> io::Result<Bytes> {
        let mut data = vec![0; span.bytes() as usize];
        let parts = data.chunks_mut((command_sectors * SECTOR_BYTES) as usize);
        for (index, part) in (0..).zip(parts) {
            self.read_sectors(span.start.plus(index * command_sectors), part)?;
        }
        Ok(data.into())
    }

    /// Waits for a drive that is not ready, and tries again if it falters. The inner error is its
    /// last word.
    fn send<T>(
        &self,
        mut command: impl FnMut(&File) -> Result<T, scsi::Error>,
    ) -> io::Result<Result<T, scsi::Error>> {
        let (deadline, mut attempts) = (Instant::now() + READY_PATIENCE, 1);
        loop {
            // One request for frames can take many commands.
            if self.has_ended.load(Ordering::SeqCst) {
                return Err(Errno::ENOMEDIUM.into());
            }
            let sent = self.device.with(&mut command);
            self.has_ended.fetch_or(sent.as_ref().is_err_and(is_busy), Ordering::SeqCst);
            let error = match sent? {
                Ok(answer) => return Ok(Ok(answer)),
                Err(error) => error,
            };
            match Trouble::of(&error) {
                Trouble::Scrambled => return Err(SCRAMBLED.into()),
                Trouble::NotReady if Instant::now() < deadline && self.is_present() => {
                    sleep(READY_INTERVAL)
                }
                Trouble::NotReady | Trouble::NoDisc | Trouble::Attention => {
                    log::debug!("the disc has left: {error}");
                    self.epochs.note_change();
                    self.has_ended.store(true, Ordering::SeqCst);
                    return Err(Errno::ENOMEDIUM.into());
                }
                Trouble::Passing if attempts < ATTEMPTS => attempts += 1,
                Trouble::Passing | Trouble::Lasting => return Ok(Err(error)),
            }
        }
    }

    /// What was read counts only if the disc is still there afterwards.
    fn confirm(&self, result: io::Result<Bytes>) -> io::Result<Bytes> {
        self.has_ended.fetch_or(result.as_ref().is_err_and(is_busy), Ordering::SeqCst);
        if self.is_present() { result } else { Err(Errno::ENOMEDIUM.into()) }
    }

    fn read_by_kernel(&self, file: &File, span: Span) -> io::Result<Bytes> {
        let (offset, length) = (span.start.offset(), span.bytes() as usize);
        match self.read_padded(file, offset, length) {
            // The device's own sectors are larger than a disc's.
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => {
                let skipped = offset as usize % ALIGNMENT_BYTES;
                let aligned = (skipped + length).next_multiple_of(ALIGNMENT_BYTES);
                let data = self.read_padded(file, offset - skipped as u64, aligned)?;
                Ok(data.slice(skipped..skipped + length))
            }
            result => result,
        }
    }

    fn read_padded(&self, file: &File, offset: u64, length: usize) -> io::Result<Bytes> {
        let present = self.size_bytes().saturating_sub(offset).min(length as u64) as usize;
        let data = read_aligned(file, offset, present..=present)?;
        Ok(match length - present {
            0 => data,
            missing => [&data[..], &vec![0; missing]].concat().into(),
        })
    }
}

impl Link for Loaded {
    fn ask(&self, command: &[u8], answer: &mut [u8]) -> io::Result<usize> {
        const ILLEGAL_REQUEST: u8 = 5;
        let sent = self.send(|file| scsi::execute(file, command, Transfer::FromDrive(answer)))?;
        sent.map_err(|error| {
            log::debug!("the command {command:02x?} has failed: {error}");
            let is_illegal = matches!(error, scsi::Error::Refused(Sense(ILLEGAL_REQUEST, ..)));
            if is_illegal { UNSUPPORTED } else { Errno::EIO }.into()
        })
    }

    fn read_sectors(&self, start: Sector, data: &mut [u8]) -> io::Result<()> {
        self.send(|file| mmc::read(file, start, data))?.map_err(|error| {
            log::debug!("cannot read at sector {}: {error}", start.0);
            Errno::EIO.into()
        })
    }

    fn transfer_limit_bytes(&self) -> u64 {
        self.geometry.command_sectors.unwrap_or(0) * SECTOR_BYTES
    }
}

impl Reader for Loaded {
    fn read(&self, span: Span) -> io::Result<Bytes> {
        let result = match self.geometry.command_sectors {
            _ if self.has_ended.load(Ordering::SeqCst) => Err(Errno::ENOMEDIUM.into()),
            // Only a last, partial sector is padded.
            _ if span.end.minus(1).offset() >= self.size_bytes() => Err(Errno::EIO.into()),
            Some(command_sectors) => self.read_by_command(span, command_sectors),
            None => self.device.with(|file| self.read_by_kernel(file, span)).flatten(),
        };
        self.confirm(result)
    }

    fn safe_ahead(&self, span: Span) -> Span {
        let end = Sector::containing(self.size_bytes()).minus(RUN_OUT_SECTORS);
        if self.is_optical() { span.intersection(Span::new(Sector(0), end)) } else { span }
    }
}

impl Disc for Loaded {
    fn size_bytes(&self) -> u64 {
        self.geometry.size_bytes
    }

    fn session_start(&self) -> Option<u64> {
        self.geometry.session_start
    }

    fn stamp(&self) -> Option<Vec<u8>> {
        Some(self.image_stamp?.map(u64::to_le_bytes).concat())
    }

    fn place(&self) -> Option<Vec<u8>> {
        Some(self.sysfs.as_ref()?.place().map(u64::to_le_bytes).concat())
    }

    fn is_present(&self) -> bool {
        // An image that has been deleted under its loop device has not changed.
        let is_same_image = |sysfs: &BlockDevice| {
            self.image_stamp.is_none_or(|old| sysfs.image_stamp().is_none_or(|new| new == old))
        };
        let is_same_epoch = || {
            self.epochs.now(&self.device, self.sysfs.as_ref()).is_ok_and(|now| now == self.epoch)
        };
        let is_present = !self.has_ended.load(Ordering::SeqCst)
            && is_same_epoch()
            && self.sysfs.as_ref().is_none_or(is_same_image);
        self.has_ended.fetch_or(!is_present, Ordering::SeqCst);
        self.cd.iter().filter(|_| !is_present).for_each(Cd::release);
        is_present
    }

    fn defect(&self) -> Option<&'static str> {
        if self.device.with(cdrom::holds_only_audio).unwrap_or(false) && self.toc().is_none() {
            Some("this is an audio CD that the drive does not deliver; try another drive")
        } else if self.size_bytes() < SMALLEST_DISC_BYTES {
            Some("the disc is blank; insert one that has been written")
        } else {
            None
        }
    }

    fn toc(&self) -> Option<Arc<Toc>> {
        self.cd.as_ref()?.toc(self, || self.is_present()).cloned()
    }

    fn read_frames(&self, span: Span) -> io::Result<Bytes> {
        self.confirm(match (&self.cd, self.toc()) {
            (Some(cd), Some(toc)) => cd.read_frames(self, &toc, span),
            _ => Err(Errno::EIO.into()),
        })
    }

    fn read_offset(&self) -> Option<i32> {
        self.read_offset
    }

    fn is_optical(&self) -> bool {
        self.device.is_optical
    }

    fn is_rewritable(&self) -> bool {
        self.is_rewritable
    }

    fn rewritten(&self) -> Rewritten {
        self.rewritten
    }

    fn is_locked(&self) -> bool {
        self.is_optical() && self.device.with(mmc::awaits_authentication).unwrap_or(false)
    }
}
