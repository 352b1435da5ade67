//! What it takes to become a daemon, to be handed a descriptor, and to see a daemon go.

use std::io::{self, IoSliceMut};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};
use std::{fs, mem, ptr, thread};

use nix::errno::Errno;
use nix::poll::PollFlags;
use nix::sys::signal::Signal;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use nix::unistd::ForkResult;

use super::file::poll_times_out;

const THREAD_EXIT_LIMIT: Duration = Duration::from_secs(2);

/// Forks, provided that the caller is the only thread.
pub fn fork() -> io::Result<ForkResult> {
    super::workers::dismiss_shared();
    let began = Instant::now();
    while fs::read_dir("/proc/self/task")?.count() != 1 {
        if began.elapsed() > THREAD_EXIT_LIMIT {
            return Err(io::Error::other("a process with threads cannot fork safely"));
        }
        thread::sleep(Duration::from_millis(1));
    }
    // SAFETY: no other thread exists, so the child inherits no lock that is held.
    Ok(unsafe { nix::unistd::fork() }?)
}

/// Whether this process was started with `signal` ignored, as `nohup` does.
pub fn is_ignored(signal: Signal) -> bool {
    // SAFETY: all zeros is a valid `sigaction`, and with no new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        libc::sigaction(signal as libc::c_int, ptr::null(), &mut action) == 0
            && action.sa_sigaction == libc::SIG_IGN
    }
}

/// Receives one descriptor, or `None` if the peer closed the socket without sending any.
pub fn receive_descriptor(socket: &UnixStream) -> io::Result<Option<OwnedFd>> {
    let mut byte = [0];
    let mut data = [IoSliceMut::new(&mut byte)];
    let mut control = nix::cmsg_space!(RawFd);
    let flags = MsgFlags::MSG_CMSG_CLOEXEC;
    let message = recvmsg::<()>(socket.as_raw_fd(), &mut data, Some(&mut control), flags)?;
    let received = message.cmsgs()?.find_map(|control| match control {
        ControlMessageOwned::ScmRights(descriptors) => descriptors.first().copied(),
        _ => None,
    });
    // SAFETY: the kernel has just opened this descriptor for us, and nothing else knows of it.
    Ok(received.map(|descriptor| unsafe { OwnedFd::from_raw_fd(descriptor) }))
}

/// A process that need not be our child.
pub struct Process(OwnedFd);

impl Process {
    pub fn open(pid: libc::pid_t) -> io::Result<Self> {
        // SAFETY: `pidfd_open` takes two integers and touches no memory of ours.
        let descriptor = Errno::result(unsafe { libc::syscall(libc::SYS_pidfd_open, pid, 0) })?;
        // SAFETY: the call succeeded, so this is a new descriptor that nothing else owns.
        Ok(Self(unsafe { OwnedFd::from_raw_fd(descriptor as RawFd) }))
    }

    /// Returns once all its threads are gone and its files closed, or after `limit`.
    pub fn wait_for_exit(&self, limit: Duration) {
        poll_times_out(&self.0, PollFlags::POLLIN, limit);
    }
}
