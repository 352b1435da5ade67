//! Acting as another user on one thread, so that the source applies its own rules to them.

use std::cell::LazyCell;
use std::time::Instant;
use std::{fs, io};

use nix::errno::Errno;
use nix::sched::{CloneFlags, unshare};
use nix::sys::stat::{Mode, umask};
use nix::unistd::{getegid, geteuid, getgroups};

/// Who made a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Caller {
    pub uid: u32,
    pub gid: u32,
    /// Zero if unknown.
    pub pid: u32,
    /// When the caller is told that the request has failed. Nothing is begun for it after that.
    pub deadline: Option<Instant>,
}

impl Caller {
    /// Runs `action` with the caller's user and groups, and none of root's powers. A daemon that is
    /// not root's can only act as itself.
    pub fn act<T>(&self, action: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        if self.deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            return Err(Errno::ETIMEDOUT.into());
        }
        if self.is_daemon() {
            return action();
        }
        let groups: Vec<u32> = self
            .status("Groups")
            .split_whitespace()
            .filter_map(|group| group.parse().ok())
            .collect();
        let _own = Own {
            gid: getegid().as_raw(),
            groups: getgroups()?.iter().map(|group| group.as_raw()).collect(),
        };
        set_groups(self.gid, &groups)?;
        set_user(self.uid)?;
        action()
    }

    /// Whether this is the user who mounted.
    pub fn is_owner(&self) -> bool {
        self.uid == geteuid().as_raw()
    }

    /// Whether the source takes what is done for this caller as the daemon's own doing.
    pub fn is_daemon(&self) -> bool {
        !geteuid().is_root() || (self.uid, self.gid) == (0, getegid().as_raw())
    }

    /// Whether the calling thread has a signal to handle.
    pub fn is_signalled(&self) -> bool {
        let signals = |field| u64::from_str_radix(self.status(field).trim(), 16).unwrap_or(0);
        (signals("SigPnd") | signals("ShdPnd")) & !signals("SigBlk") != 0
    }

    fn status(&self, field: &str) -> String {
        let status = fs::read(format!("/proc/{}/status", self.pid)).unwrap_or_default();
        let status = String::from_utf8_lossy(&status);
        status
            .lines()
            .find_map(|line| line.strip_prefix(field)?.strip_prefix(':'))
            .unwrap_or_default()
            .to_owned()
    }
}

/// Gives the thread its own identity back, also when unwinding.
struct Own {
    gid: u32,
    groups: Vec<u32>,
}

impl Drop for Own {
    fn drop(&mut self) {
        if set_user(0).and_then(|()| set_groups(self.gid, &self.groups)).is_err() {
            // The next request on this thread would run as a stranger.
            std::process::abort();
        }
    }
}

// The C library's wrappers would change every thread of the process. Where the plain calls take
// 16-bit ids, there are wider ones.
#[cfg(not(any(target_arch = "x86", target_arch = "arm")))]
use libc::{SYS_setgroups as SET_GROUPS, SYS_setresgid as SET_GIDS, SYS_setresuid as SET_UIDS};
#[cfg(any(target_arch = "x86", target_arch = "arm"))]
use libc::{
    SYS_setgroups32 as SET_GROUPS, SYS_setresgid32 as SET_GIDS, SYS_setresuid32 as SET_UIDS,
};

const UNCHANGED: u32 = u32::MAX;

fn set_user(uid: u32) -> nix::Result<()> {
    // SAFETY: the call takes three integers.
    Errno::result(unsafe { libc::syscall(SET_UIDS, UNCHANGED, uid, UNCHANGED) }).map(drop)
}

fn set_groups(gid: u32, groups: &[u32]) -> nix::Result<()> {
    // SAFETY: the kernel reads exactly `groups.len()` ids from the slice.
    Errno::result(unsafe { libc::syscall(SET_GROUPS, groups.len(), groups.as_ptr()) })?;
    // SAFETY: the call takes three integers.
    Errno::result(unsafe { libc::syscall(SET_GIDS, UNCHANGED, gid, UNCHANGED) }).map(drop)
}

/// Readies this thread to create a file, and gives the mode to ask for. The source has to apply
/// the mask itself, because a default ACL overrides it.
pub fn with_umask(mode: u32, mask: u32) -> Mode {
    thread_local! {
        static HAS_OWN_UMASK: LazyCell<bool> = LazyCell::new(|| unshare(CloneFlags::CLONE_FS).is_ok());
    }
    if HAS_OWN_UMASK.with(|has| **has) {
        umask(Mode::from_bits_truncate(mask));
        Mode::from_bits_truncate(mode)
    } else {
        Mode::from_bits_truncate(mode & !mask)
    }
}
