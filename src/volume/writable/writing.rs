//! Writing through an open file to the source, and having the source write out what it holds back.

use std::fs::File;
use std::io;
use std::sync::atomic::Ordering;

use nix::errno::Errno;
use nix::fcntl::{FallocateFlags, fallocate};

use super::OpenFile;
use super::change::Change;
use super::coherent::{Intent, Way};
use super::validity::Touches;
use crate::cache::Wait;
use crate::sys::file::close;
use crate::sys::impersonate::Caller;
use crate::units::Span;

impl OpenFile {
    /// Writes at `offset`, or at the end if there is none. The count is short if the source took only
    /// part.
    pub fn write(
        &self,
        offset: Option<u64>,
        data: &[u8],
        way: Way,
        writer: Caller,
    ) -> io::Result<usize> {
        self.volume.with_write_tokens(Intent::Write(self.node.id, way), writer, || {
            let file = self.file()?;
            let mut change = self.begin_write(&file, writer)?;
            self.has_unflushed_writes.store(true, Ordering::Relaxed);
            let result = writer.write_to(&file, || self.write_on_source(&file, offset, data));
            let offset = offset.unwrap_or(change.old_size);
            let written = change.outcome(Span::covering(offset, data.len() as u64), result)?;
            match self.is_superseded() {
                true => change.wrote_maybe_elsewhere(offset, written as u64),
                false => change.wrote(offset, &data[..written]),
            }
            Ok(written)
        })
    }

    /// The kernel has been told that a write failed, which the source has taken after all.
    pub fn note_unacknowledged_write(&self) {
        self.node.validity.lock().pages.spoil();
        self.node.size_news.note_change();
    }

    pub fn allocate(&self, offset: u64, length: u64, mode: i32, caller: Caller) -> io::Result<()> {
        self.volume.with_write_tokens(Intent::Write(self.node.id, Way::Direct), caller, || {
            let mode = FallocateFlags::from_bits_retain(mode);
            let file = self.file()?;
            let mut change = self.begin_write(&file, caller)?;
            let result = caller.write_to(&file, || {
                Ok(fallocate(&*file, mode, offset as libc::off_t, length as libc::off_t)?)
            });
            if result.as_ref().is_err_and(|error| error.raw_os_error() == Some(libc::EOPNOTSUPP)) {
                return result;
            }
            change.outcome(Span::covering(offset, length), result)?;
            let keeps_data = mode.difference(FallocateFlags::FALLOC_FL_KEEP_SIZE).is_empty();
            let end = if mode.contains(FallocateFlags::FALLOC_FL_KEEP_SIZE) {
                0
            } else {
                offset.saturating_add(length)
            };
            change.voided(
                if keeps_data { Span::default() } else { Span::covering(offset, length) },
                change.old_size.max(end),
            );
            Ok(())
        })
    }

    /// Called at each `close`, which is when a network source reports what it could not write.
    pub fn flush(&self, lock_owner: u64, wait: Wait) -> io::Result<()> {
        self.note_open_finished();
        if self.has_locks(lock_owner) || self.has_unflushed_writes.load(Ordering::Relaxed) {
            wait.deadline()?;
        }
        self.unlock_all(|locker| locker.owner == lock_owner);
        if !self.has_unflushed_writes.swap(false, Ordering::Relaxed) {
            return Ok(());
        }
        let file = self.file()?;
        self.push_out(&file, || close(file.try_clone()?))
    }

    pub fn sync(&self, only_data: bool) -> io::Result<()> {
        let file = self.file()?;
        self.push_out(&file, || if only_data { file.sync_data() } else { file.sync_all() })
    }

    /// Runs a call that makes the source write what it holds back. A server stamps the file's time
    /// only then, so for a file of ours that counts as our change.
    fn push_out(&self, file: &File, call: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        let call = || call().and(self.node.report_lost_write());
        if self.volume.root.is_remote() && self.node.validity.lock().is_changed_here() {
            let mut change = self.begin_write(file, self.opener)?;
            change.outcome(Span::default(), call())?;
            change.pushed_out();
            return Ok(());
        }
        call().inspect_err(|_| {
            self.node.validity.lock().drop_own_writes(&self.volume.cache, Span::default())
        })
    }

    fn begin_write<'a>(&'a self, file: &'a File, caller: Caller) -> io::Result<Change<'a>> {
        self.volume
            .begin_change((&self.node, file), Touches::Data, caller)?
            .ok_or_else(|| Errno::EINVAL.into())
    }
}
