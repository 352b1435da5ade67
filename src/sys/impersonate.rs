//! Acting as another user on one thread, so that the source applies its own rules to them.

use std::cell::LazyCell;
use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::sync::LazyLock;
use std::time::Instant;

use nix::errno::Errno;
use nix::sched::{CloneFlags, unshare};
use nix::sys::stat::{Mode, umask};
use nix::unistd::{getegid, geteuid, getgroups};

use super::capabilities::{Capabilities, UserNamespace};
use super::thread_status::ThreadStatus;

/// It is first read by a thread that acts for nobody.
static OWN_CAPABILITIES: LazyLock<Capabilities> =
    LazyLock::new(|| Capabilities::of(0).unwrap_or(Capabilities::NONE));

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
    pub fn daemon() -> Self {
        Self { uid: geteuid().as_raw(), gid: getegid().as_raw(), pid: 0, deadline: None }
    }

    /// Runs `action` on `file` with the caller's user, groups and capabilities. A daemon that is not
    /// root's can only act as itself.
    pub fn act<T>(&self, file: &File, action: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        self.act_among(&[file], &[file], action)
    }

    /// The same for an action that is decided by the permissions of the files `accessed`, and by who
    /// owns the files `owned`. A container's capabilities hold only if those are the container's.
    pub fn act_among<T>(
        &self,
        accessed: &[&File],
        owned: &[&File],
        action: impl FnOnce() -> io::Result<T>,
    ) -> io::Result<T> {
        if self.deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            return Err(Errno::ETIMEDOUT.into());
        }
        let is_contained = || UserNamespace::is_shared_with(self.pid) == Some(false);
        if !geteuid().is_root() || self.is_daemon() && !is_contained() {
            return action();
        }
        let (groups, capabilities) = match self.status() {
            Some(status) => (status.groups(), self.confine(status.capabilities(), accessed, owned)),
            None if self.uid == 0 => (Vec::new(), *OWN_CAPABILITIES),
            None => (Vec::new(), self.owners_override(accessed)),
        };
        let _own = OwnIdentity {
            gid: getegid().as_raw(),
            groups: getgroups()?.iter().map(|group| group.as_raw()).collect(),
            capabilities: *OWN_CAPABILITIES,
        };
        set_groups(self.gid, &groups)?;
        set_user(self.uid)?;
        capabilities.assume()?;
        action()
    }

    /// The same for a change to the file's data, which costs it its set-id bits even if a
    /// container's root owns it.
    pub fn write_to<T>(
        &self,
        file: &File,
        action: impl FnOnce() -> io::Result<T>,
    ) -> io::Result<T> {
        self.act_among(&[file], &[], action)
    }

    /// Whether this is the user who mounted.
    pub fn is_owner(&self) -> bool {
        self.uid == geteuid().as_raw()
    }

    /// Whether the source takes what is done for this caller as the daemon's own doing. It is quick,
    /// and so does not tell root from a container's root who is root outside as well.
    pub fn is_daemon(&self) -> bool {
        let lacks_capabilities = || {
            let own = *OWN_CAPABILITIES & Capabilities::OVER_FILES;
            Capabilities::of(self.pid).is_ok_and(|it| !it.contains(own)) && self.status().is_some()
        };
        !geteuid().is_root()
            || (self.uid, self.gid) == (0, getegid().as_raw()) && !lacks_capabilities()
    }

    /// Whether the caller has `CAP_SYS_ADMIN`, and not just within a container.
    pub fn is_administrator(&self) -> bool {
        self.status().map_or(self.uid == 0, |status| {
            self.confine(status.capabilities(), &[], &[]).contains(Capabilities::ADMINISTRATION)
        })
    }

    /// Whether the calling thread has a signal to handle.
    pub fn is_signalled(&self) -> bool {
        ThreadStatus::of(self.pid).is_signalled()
    }

    /// `None` unless it is of the credentials that made the request. The NFS server and overlayfs
    /// borrow other ones than their threads show, and a thread's id can be reused.
    fn status(&self) -> Option<ThreadStatus> {
        Some(ThreadStatus::of(self.pid)).filter(|it| it.file_ids() == Some((self.uid, self.gid)))
    }

    /// An NFS client may write to a file that it has created read-only, and the server opens it anew
    /// for that. Its owner could lift its permissions in any case.
    fn owners_override(&self, accessed: &[&File]) -> Capabilities {
        let is_own =
            |file: &File| file.metadata().is_ok_and(|it| it.is_file() && it.uid() == self.uid);
        if matches!(accessed, [file] if is_own(file)) {
            Capabilities::ACCESS
        } else {
            Capabilities::NONE
        }
    }

    /// Those of the caller's capabilities that hold over these files. A process with threads cannot
    /// enter a user namespace, so the kernel's rule is applied here.
    fn confine(&self, held: Capabilities, accessed: &[&File], owned: &[&File]) -> Capabilities {
        if held == Capabilities::NONE || UserNamespace::is_shared_with(self.pid) == Some(true) {
            return held;
        }
        let namespace = UserNamespace::of(self.pid);
        let over = |files: &[&File], capabilities| {
            let holds = !files.is_empty() && files.iter().all(|file| namespace.rules(file));
            if holds { capabilities } else { Capabilities::NONE }
        };
        held & (over(accessed, Capabilities::ACCESS) | over(owned, Capabilities::OWNERSHIP))
    }
}

/// Gives the thread its own identity back, also when unwinding.
struct OwnIdentity {
    gid: u32,
    groups: Vec<u32>,
    capabilities: Capabilities,
}

impl OwnIdentity {
    fn restore(&self) -> io::Result<()> {
        set_user(0)?;
        self.capabilities.assume()?;
        Ok(set_groups(self.gid, &self.groups)?)
    }
}

impl Drop for OwnIdentity {
    fn drop(&mut self) {
        if self.restore().is_err() {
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

#[cfg(test)]
mod tests {
    use std::fs::{self, Permissions};
    use std::os::unix::fs::{PermissionsExt, chown};

    use nix::fcntl::OFlag;

    use super::*;
    use crate::sys::beneath::reopen;

    /// Like the NFS server's threads, this one is root's and has all capabilities.
    #[test]
    fn thread_with_borrowed_credentials_gets_only_its_users_own_files() {
        let pid = nix::unistd::gettid().as_raw() as u32;
        let caller = Caller { uid: 1234, gid: 1234, pid, deadline: None };
        let may_write = |owner| {
            let file = tempfile::NamedTempFile::new().unwrap();
            chown(&file, Some(owner), None).unwrap();
            fs::set_permissions(&file, Permissions::from_mode(0o444)).unwrap();
            caller.act(file.as_file(), || reopen(file.as_file(), OFlag::O_WRONLY)).is_ok()
        };
        assert_eq!([1234, 1235].map(may_write), [true, false]);
        assert_eq!(Capabilities::of(0).unwrap(), *OWN_CAPABILITIES);
    }
}
