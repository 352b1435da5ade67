//! Sending one SCSI command straight to a drive.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

use libc::c_int;
use nix::errno::Errno;

const SG_IO: u32 = 0x2285;
/// A drive can struggle with one sector for half a minute, and giving up on it means a reset.
const TIMEOUT_MS: u32 = 60_000;

pub enum Transfer<'a> {
    None,
    FromDrive(&'a mut [u8]),
    ToDrive(&'a [u8]),
}

/// The drive's own account of a failure: the sense key, the additional code and its qualifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sense(pub u8, pub u8, pub u8);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the drive refuses, with sense {:x}/{:02x}/{:02x}", .0.0, .0.1, .0.2)]
    Refused(Sense),
    #[error("the command was lost on its way to the drive")]
    Lost,
    #[error(transparent)]
    NotSent(#[from] io::Error),
}

/// `sg_io_hdr`.
#[repr(C)]
#[derive(Default)]
struct Header {
    interface: c_int,
    direction: c_int,
    command_length: u8,
    sense_limit: u8,
    vector_count: u16,
    data_length: u32,
    data: usize,
    command: usize,
    sense: usize,
    timeout_ms: u32,
    flags: u32,
    packet: c_int,
    user: usize,
    statuses: [u8; 3],
    sense_length: u8,
    host_status: u16,
    driver_status: u16,
    residue: c_int,
    duration_ms: u32,
    information: u32,
}

/// Gives the number of bytes that were transferred.
pub fn execute(device: &File, command: &[u8], transfer: Transfer) -> Result<usize, Error> {
    const FAILED: u32 = 1;
    const RECOVERED: u8 = 1;
    let (direction, data, length) = match transfer {
        Transfer::None => (-1, 0, 0),
        Transfer::ToDrive(data) => (-2, data.as_ptr().expose_provenance(), data.len()),
        Transfer::FromDrive(data) => (-3, data.as_mut_ptr().expose_provenance(), data.len()),
    };
    let too_long = |_| io::Error::from(Errno::EINVAL);
    let mut sense = [0_u8; 32];
    let mut header = Header {
        interface: b'S'.into(),
        direction,
        command_length: command.len().try_into().map_err(too_long)?,
        sense_limit: sense.len() as u8,
        data_length: length.try_into().map_err(too_long)?,
        data,
        command: command.as_ptr().expose_provenance(),
        sense: sense.as_mut_ptr().expose_provenance(),
        timeout_ms: TIMEOUT_MS,
        ..Header::default()
    };
    // SAFETY: `Header` is laid out as `sg_io_hdr`. Its three buffers are borrowed for the call and
    // have the stated lengths, and the kernel writes only to the two that are borrowed mutably.
    Errno::result(unsafe { libc::ioctl(device.as_raw_fd(), SG_IO as _, &raw mut header) })
        .map_err(io::Error::from)?;
    if header.information & FAILED != 0 {
        match Sense::parse(&sense).filter(|_| header.host_status == 0) {
            Some(Sense(RECOVERED, ..)) => {}
            sense => return Err(sense.map_or(Error::Lost, Error::Refused)),
        }
    }
    Ok(length.saturating_sub(header.residue.try_into().unwrap_or(0)))
}

impl Sense {
    pub(super) fn parse(data: &[u8; 32]) -> Option<Self> {
        match data[0] & 0x7f {
            0x70 => Some(Self(data[2] & 15, data[12], data[13])),
            0x72 => Some(Self(data[1] & 15, data[2], data[3])),
            // A deferred error is about an earlier command; this one was not carried out.
            _ => None,
        }
    }
}
