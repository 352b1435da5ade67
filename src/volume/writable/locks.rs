//! Record locks, taken on the source so that its other users see them.
//!
//! All locks of one process would merge, so each owner's are taken through a description of its
//! own.

use std::fs::File;
use std::io;
use std::sync::Arc;

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};

use super::OpenFile;
use super::node::Locker;
use crate::sys::beneath::reopen;
use crate::sys::file::{access_of, lock_request};

const TO_THE_END: u64 = i64::MAX as u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lock {
    pub first: u64,
    pub last: u64,
    /// `F_RDLCK`, `F_WRLCK` or `F_UNLCK`.
    pub kind: i32,
    pub pid: u32,
}

impl Lock {
    fn request(self) -> libc::flock {
        let length =
            if self.last >= TO_THE_END { 0 } else { self.last.saturating_sub(self.first) + 1 };
        lock_request(self.kind, self.first.cast_signed(), length.cast_signed())
    }

    /// The first lock that stands in the way for `description`, or one of kind `F_UNLCK`.
    fn obstacle(self, description: &File) -> io::Result<Self> {
        let mut found = self.request();
        fcntl(description, FcntlArg::F_OFD_GETLK(&mut found))?;
        let (first, length) = (found.l_start as u64, found.l_len as u64);
        let last = if length == 0 { TO_THE_END } else { first + length - 1 };
        Ok(Self {
            first,
            last,
            kind: found.l_type.into(),
            pid: found.l_pid.try_into().unwrap_or(0),
        })
    }
}

impl OpenFile {
    pub fn test_lock(&self, owner: u64, lock: Lock) -> io::Result<Lock> {
        let lockers: Vec<_> = self
            .node
            .lockers
            .lock()
            .iter()
            .map(|locker| (locker.owner, locker.pid, Arc::clone(&locker.description)))
            .collect();
        let file = self.file()?;
        let own = lockers
            .iter()
            .find(|(other, ..)| *other == owner)
            .map_or(&file, |(.., description)| description);
        let obstacle = lock.obstacle(own)?;
        // The source names no process for such locks. The holder is the one whom it does not hinder.
        let is_holder = |description: &File| {
            obstacle.kind != libc::F_UNLCK
                && lock.obstacle(description).is_ok_and(|seen| seen != obstacle)
        };
        let holder = lockers
            .iter()
            .find(|(other, _, description)| *other != owner && is_holder(description));
        Ok(Lock { pid: holder.map_or(obstacle.pid, |(_, pid, _)| *pid), ..obstacle })
    }

    /// It never waits: a blocking call could not be interrupted. False if another's lock is in the way.
    pub fn try_lock(&self, owner: u64, lock: Lock) -> io::Result<bool> {
        if lock.kind == libc::F_UNLCK && !self.has_locks(owner) {
            return Ok(true);
        }
        match fcntl(&*self.description(owner, lock.pid)?, FcntlArg::F_OFD_SETLK(&lock.request())) {
            Err(Errno::EAGAIN | Errno::EACCES) => Ok(false),
            result => Ok(result.map(|_| true)?),
        }
    }

    pub(super) fn has_locks(&self, owner: u64) -> bool {
        self.node.lockers.lock().iter().any(|locker| locker.owner == owner)
    }

    pub(super) fn unlock_all(&self, is_over: impl Fn(&Locker) -> bool) {
        // Closing may wait for the source, so it happens after the list is free again.
        let ended: Vec<Locker> =
            self.node.lockers.lock().extract_if(.., |locker| is_over(locker)).collect();
        drop(ended);
    }

    /// The file's descriptor is being replaced.
    pub(super) fn move_locks(&self, old: &Arc<File>, new: &Arc<File>) {
        for locker in self.node.lockers.lock().iter_mut() {
            if locker.was_made_through(old) {
                locker.made_through = Arc::downgrade(new);
            }
        }
    }

    fn description(&self, owner: u64, pid: u32) -> io::Result<Arc<File>> {
        let find = |lockers: &[Locker]| {
            lockers
                .iter()
                .find(|locker| locker.owner == owner)
                .map(|locker| Arc::clone(&locker.description))
        };
        if let Some(description) = find(&self.node.lockers.lock()) {
            return Ok(description);
        }
        let file = &self.file()?;
        // The owner may go on to lock through another descriptor, with other access.
        let own_access = access_of(file)?;
        let wide_access = if self.volume.is_writable { OFlag::O_RDWR } else { own_access };
        let opened = self
            .opener
            .act(file, || reopen(file, wide_access))
            .or_else(|_| reopen(file, own_access))?;
        let mut lockers = self.node.lockers.lock();
        Ok(find(&lockers).unwrap_or_else(|| {
            let description = Arc::new(opened);
            lockers.push(Locker {
                owner,
                pid,
                description: Arc::clone(&description),
                made_through: Arc::downgrade(file),
            });
            description
        }))
    }
}
