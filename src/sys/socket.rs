//! Unix sockets in the abstract namespace. They have no file to plant a symlink at or to clear up
//! after a crash, but anyone can connect to one or take a free name, so each end must ask who the
//! other is.

use std::io;
use std::os::fd::AsRawFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::thread;
use std::time::Duration;

use nix::poll::PollFlags;
use nix::sys::socket::{
    self, AddressFamily, Shutdown, SockFlag, SockType, UnixAddr, UnixCredentials, sockopt,
};

use super::file::poll_times_out;
use super::thread_status::ThreadStatus;

/// A debugger stops a process for less.
const STOP_PATIENCE: Duration = Duration::from_secs(1);
/// Keeps the loop from spinning while descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub fn listen(name: &str) -> io::Result<UnixListener> {
    UnixListener::bind_addr(&SocketAddr::from_abstract_name(name)?)
}

/// Calls `admit` for each client, until [`stop_accepting`].
pub fn accept_all(listener: &UnixListener, mut admit: impl FnMut(UnixStream)) {
    for stream in listener.incoming() {
        match stream {
            Ok(stream) => admit(stream),
            Err(error) if error.raw_os_error() == Some(libc::EINVAL) => return,
            Err(_) => thread::sleep(ACCEPT_PAUSE),
        }
    }
}

/// Refuses new clients from now on, even if the process is slow to exit.
pub fn stop_accepting(listener: &UnixListener) {
    let _ = socket::shutdown(listener.as_raw_fd(), Shutdown::Both);
}

/// Does not wait, as it otherwise would for a listener that never accepts.
pub fn connect(name: &str) -> io::Result<UnixStream> {
    let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
    let descriptor = socket::socket(AddressFamily::Unix, SockType::Stream, flags, None)?;
    socket::connect(descriptor.as_raw_fd(), &UnixAddr::new_abstract(name.as_bytes())?)?;
    let stream = UnixStream::from(descriptor);
    stream.set_nonblocking(false)?;
    Ok(stream)
}

/// Who is at the other end, by the kernel's word.
pub fn peer(stream: &UnixStream) -> io::Result<UnixCredentials> {
    Ok(socket::getsockopt(stream, sockopt::PeerCredentials)?)
}

/// Whether the other end says nothing for a while, and has been stopped, as by Ctrl-Z.
pub fn is_peer_stopped(stream: &UnixStream) -> bool {
    poll_times_out(stream, PollFlags::POLLIN, STOP_PATIENCE)
        && peer(stream).is_ok_and(|peer| ThreadStatus::of(peer.pid().cast_unsigned()).is_stopped())
}
