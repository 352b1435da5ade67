//! The commands of the SCSI Multimedia standard (MMC) that opticache sends to a drive itself.

use std::fs::File;

use crate::sys::scsi::{Error, Sense, Transfer, execute};
use crate::units::fields::big_endian;
use crate::units::{SECTOR_BYTES, Sector};

/// What a failed command means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Trouble {
    NoDisc,
    NotReady,
    /// There has been a media change or a reset.
    Attention,
    Scrambled,
    /// The drive or its bus faltered, and the same command may well succeed.
    Passing,
    Lasting,
}

impl Trouble {
    pub fn of(error: &Error) -> Self {
        match error {
            Error::Refused(Sense(2, 0x3a, _)) => Self::NoDisc,
            // Qualifier 2 asks for a start command, which waiting would not bring.
            Error::Refused(Sense(2, 4, qualifier)) if *qualifier != 2 => Self::NotReady,
            Error::Refused(Sense(6, ..)) => Self::Attention,
            // The others are a missing key, and a drive that is set to another region.
            Error::Refused(Sense(5, 0x6f, 0..=4)) => Self::Scrambled,
            Error::Refused(Sense(0xb, ..)) | Error::Lost => Self::Passing,
            Error::Refused(_) | Error::NotSent(_) => Self::Lasting,
        }
    }
}

/// The kind of disc in the drive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Profile(u16);

impl Profile {
    /// Drives that are too old to say read only CDs.
    pub fn of(device: &File) -> Self {
        let header = ask::<8>(device, &[0x46, 0, 0, 0, 0, 0, 0, 0, 8, 0]);
        Self(header.map_or(0x08, |header| u16::from_be_bytes([header[6], header[7]])))
    }

    pub fn is_cd(self) -> bool {
        matches!(self.0, 0x08..=0x0a)
    }

    /// Pressed and write-once discs can at most be added to.
    pub fn is_rewritable(self) -> bool {
        !matches!(self.0, 0x08 | 0x09 | 0x10 | 0x11 | 0x15 | 0x16 | 0x1b | 0x2b | 0x40 | 0x41)
    }

    /// What "1x" means for it, in units of 1,000 bytes a second.
    pub fn single_speed(self) -> u32 {
        match self.0 {
            0x10..0x40 => 1385,
            0x40..0x60 => 4496,
            _ => 177,
        }
    }
}

fn ask<const BYTES: usize>(device: &File, command: &[u8]) -> Result<[u8; BYTES], Error> {
    let mut answer = [0; BYTES];
    execute(device, command, Transfer::FromDrive(&mut answer))?;
    Ok(answer)
}

pub(super) fn test_unit_ready(device: &File) -> Result<(), Error> {
    execute(device, &[0; 6], Transfer::None).map(drop)
}

/// The number of sectors. `None` for a drive that is set to count in smaller blocks.
pub(super) fn capacity(device: &File) -> Result<Option<u64>, Error> {
    let answer = ask::<8>(device, &[0x25, 0, 0, 0, 0, 0, 0, 0, 0, 0])?;
    // Old recorders state a raw sector's size, or none, and deliver 2,048 bytes all the same.
    let counts_sectors = !(1..SECTOR_BYTES).contains(&big_endian(&answer[4..]));
    // A blank disc's last sector is -1.
    Ok(counts_sectors.then(|| (big_endian(&answer[..4]) + 1) % (1 << 32)))
}

/// Where the last session starts. The kernel's answer dates from the last media change.
pub(super) fn last_session(device: &File) -> Result<u64, Error> {
    // Drives of every age take the format in the last byte.
    let answer = ask::<12>(device, &[0x43, 0, 0, 0, 0, 0, 0, 0, 12, 0x40])?;
    let is_first_track = answer[6] <= 1;
    Ok(if is_first_track { 0 } else { big_endian(&answer[8..]) })
}

/// Fills `data`, which holds at most 65,535 whole sectors.
pub(super) fn read(device: &File, start: Sector, data: &mut [u8]) -> Result<(), Error> {
    let (mut command, length) = ([0x28, 0, 0, 0, 0, 0, 0, 0, 0, 0], data.len());
    command[2..6].copy_from_slice(&u32::try_from(start.0).unwrap_or(u32::MAX).to_be_bytes());
    command[7..9].copy_from_slice(&((length / SECTOR_BYTES as usize) as u16).to_be_bytes());
    let transferred = execute(device, &command, Transfer::FromDrive(data))?;
    if transferred == length { Ok(()) } else { Err(Error::Lost) }
}

/// Whether the disc uses CSS, and the drive does not say that a player has authenticated.
pub(super) fn awaits_authentication(device: &File) -> bool {
    let copyright = ask::<8>(device, &[0xad, 0, 0, 0, 0, 0, 0, 1, 0, 8, 0, 0]);
    let success_flag = || ask::<8>(device, &[0xa4, 0, 0, 0, 0, 0, 0, 0, 0, 8, 5, 0]);
    copyright.is_ok_and(|answer| answer[4] == 1)
        && !success_flag().is_ok_and(|answer| answer[7] & 1 == 1)
}

/// Asks for a rate, in units of 1,000 bytes a second, or with `None` for the drive's defaults.
pub(super) fn set_streaming(device: &File, sectors: u64, rate: Option<u32>) -> Result<(), Error> {
    const RESTORE_DEFAULTS: u32 = 4 << 24;
    const SECOND_MS: u32 = 1000;
    let last = u32::try_from(sectors.saturating_sub(1)).unwrap_or(u32::MAX);
    let (flags, rate) = rate.map_or((RESTORE_DEFAULTS, 0), |rate| (0, rate));
    let descriptor = [flags, 0, last, rate, SECOND_MS, rate, SECOND_MS].map(u32::to_be_bytes);
    let command = [0xb6, 0, 0, 0, 0, 0, 0, 0, 0, 0, size_of_val(&descriptor) as u8, 0];
    execute(device, &command, Transfer::ToDrive(descriptor.as_flattened())).map(drop)
}

pub(super) fn unload(device: &File) -> Result<(), Error> {
    execute(device, &[0x1b, 0, 0, 0, 2, 0], Transfer::None).map(drop)
}
