//! Where a mount's daemon listens.
//!
//! The socket is in the abstract namespace, so there is no file to plant a symlink at, to find
//! without `HOME` or to clear up after a crash. Its name starts with the mount's device number,
//! which anyone can look up, and ends at random, so that nobody can take it first.

use std::hash::{BuildHasher, RandomState};
use std::os::fd::AsRawFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::{fs, io};

use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, UnixAddr};

/// Marks a listening socket in the kernel's list.
const ACCEPTS_CONNECTIONS: &str = "00010000";

fn prefix(device: u64) -> String {
    format!("opticache/{}:{}/", libc::major(device), libc::minor(device))
}

pub fn listen(device: u64) -> io::Result<UnixListener> {
    let name = format!("{}{:016x}", prefix(device), RandomState::new().hash_one(device));
    UnixListener::bind_addr(&SocketAddr::from_abstract_name(name)?)
}

/// Connects to each socket that claims to serve `device`. Any of them may be an impostor's.
pub fn candidates(device: u64) -> impl Iterator<Item = UnixStream> {
    let sockets = fs::read("/proc/net/unix").unwrap_or_default();
    listeners(&String::from_utf8_lossy(&sockets), &prefix(device))
        .into_iter()
        .filter_map(|name| connect(&name).ok())
}

fn listeners(sockets: &str, prefix: &str) -> Vec<String> {
    let name = |line: &str| match line.split_ascii_whitespace().collect::<Vec<_>>()[..] {
        [_, _, _, ACCEPTS_CONNECTIONS, _, _, _, path] => Some(path.strip_prefix('@')?.to_owned()),
        _ => None,
    };
    sockets.lines().filter_map(name).filter(|name| name.starts_with(prefix)).collect()
}

/// Does not wait, as it otherwise would for a listener that never accepts.
fn connect(name: &str) -> io::Result<UnixStream> {
    let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
    let descriptor = socket::socket(AddressFamily::Unix, SockType::Stream, flags, None)?;
    socket::connect(descriptor.as_raw_fd(), &UnixAddr::new_abstract(name.as_bytes())?)?;
    let stream = UnixStream::from(descriptor);
    stream.set_nonblocking(false)?;
    Ok(stream)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_listeners_for_the_device_are_candidates() {
        let sockets = "Num RefCount Protocol Flags Type St Inode Path\n\
            0: 00000002 00000000 00010000 0001 01  71 @opticache/0:5/aa\n\
            0: 00000003 00000000 00000000 0001 03  72 @opticache/0:5/aa\n\
            0: 00000002 00000000 00010000 0001 01  73 @opticache/0:52/bb\n\
            0: 00000002 00000000 00010000 0001 01  74 opticache/0:5/cc\n\
            0: 00000002 00000000 00010000 0001 01  75\n";
        assert_eq!(listeners(sockets, &prefix(libc::makedev(0, 5))), ["opticache/0:5/aa"]);
    }
}
