//! Answering a read from several buffers at once. fuser takes only one, and joining them would copy
//! every byte of a film once more.

use std::io::IoSlice;
use std::os::fd::AsFd;

use fuser::{ReplyData, RequestId};
use nix::errno::Errno;
use nix::sys::uio::writev;
use zerocopy::{Immutable, IntoBytes};

use crate::units::Slices;

/// Less than this is joined in no time.
const FEWEST_BYTES: usize = 64 << 10;

/// The kernel's `fuse_out_header`.
#[derive(Immutable, IntoBytes)]
#[repr(C)]
struct Header {
    length: u32,
    error: i32,
    request: u64,
}

/// `device` is the connection on which `request` came.
pub(super) fn send_data(device: impl AsFd, request: RequestId, reply: ReplyData, data: &Slices) {
    if data.iter().len() > 1 && data.len() >= FEWEST_BYTES {
        // `ENOENT` says that nobody waits for the answer any more.
        if let Ok(()) | Err(Errno::ENOENT) = write_reply(device, request, data) {
            // Dropping it would answer a second time. It owns only a count on fuser's descriptor.
            return std::mem::forget(reply);
        }
    }
    reply.data(&data.join());
}

/// The kernel takes all of a reply or none.
fn write_reply(device: impl AsFd, request: RequestId, data: &Slices) -> nix::Result<()> {
    let length = u32::try_from(size_of::<Header>() + data.len()).map_err(|_| Errno::EINVAL)?;
    let header = Header { length, error: 0, request: request.0 };
    let slices: Vec<_> =
        [header.as_bytes()].into_iter().chain(data.iter()).map(IoSlice::new).collect();
    writev(device, &slices).map(drop)
}
