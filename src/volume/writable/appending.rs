//! Appending on a FUSE share.
//!
//! sshfs takes the size of whatever has a file's name now, so only the server knows where the file ends.
//! A file that is opened to append is therefore opened so there too, and the server then appends all
//! that is written through it. A program can still map it, or clear the flag. Those writes go through
//! a *spare* descriptor, which is opened at once: later its path may lead to another file.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use nix::errno::Errno;
use nix::fcntl::OFlag;

use super::descriptor::DescriptorState;
use super::{OpenFile, Writable};
use crate::sys::beneath::reopen;
use crate::sys::file::{append, close, flags_of};
use crate::sys::impersonate::Caller;

impl Writable {
    /// `None` if `file` needs none.
    pub(super) fn open_spare(&self, file: &File, opener: Caller) -> Option<DescriptorState> {
        let appends = |flags: OFlag| {
            flags.contains(OFlag::O_APPEND) && flags & OFlag::O_ACCMODE != OFlag::O_RDONLY
        };
        (self.root.is_fuse_share() && flags_of(file).is_ok_and(appends)).then(|| {
            let spare = opener.act(file, || reopen(file, OFlag::O_WRONLY));
            spare.map_or(DescriptorState::Refused, |spare| DescriptorState::Opened(Arc::new(spare)))
        })
    }
}

impl OpenFile {
    /// Without an `offset`, it appends.
    pub(super) fn write_on_source(
        &self,
        file: &File,
        offset: Option<u64>,
        data: &[u8],
    ) -> io::Result<usize> {
        match (offset, &self.spare) {
            (Some(offset), None) => file.write_at(data, offset),
            (Some(offset), Some(spare)) => {
                let spare = spare.file()?.try_clone()?;
                let count = spare.write_at(data, offset)?;
                // Nothing else would push it out.
                close(spare).map(|()| count)
            }
            // It was given the flag after its open, and may have been moved unheard.
            (None, None) if self.volume.is_coherent() && self.is_superseded() => {
                Err(Errno::ESTALE.into())
            }
            (None, _) => append(file, data),
        }
    }
}
