//! Where a mount's daemon listens.
//!
//! The socket's name starts with the mount's device number, which anyone can look up without `HOME`,
//! and ends at random, so that nobody can take it first.

use std::hash::{BuildHasher, RandomState};
use std::os::unix::net::{UnixListener, UnixStream};
use std::{fs, io};

use crate::sys::socket;

/// Marks a listening socket in the kernel's list.
const ACCEPTS_CONNECTIONS: &str = "00010000";

fn prefix(device: u64) -> String {
    format!("opticache/{}:{}/", libc::major(device), libc::minor(device))
}

pub fn listen(device: u64) -> io::Result<UnixListener> {
    let name = format!("{}{:016x}", prefix(device), RandomState::new().hash_one(device));
    socket::listen(&name)
}

/// Connects to each socket that claims to serve `device`. Any of them may be an impostor's.
pub fn candidates(device: u64) -> impl Iterator<Item = UnixStream> {
    let sockets = fs::read("/proc/net/unix").unwrap_or_default();
    listeners(&String::from_utf8_lossy(&sockets), &prefix(device))
        .into_iter()
        .filter_map(|name| socket::connect(&name).ok())
}

fn listeners(sockets: &str, prefix: &str) -> Vec<String> {
    let name = |line: &str| match line.split_ascii_whitespace().collect::<Vec<_>>()[..] {
        [_, _, _, ACCEPTS_CONNECTIONS, _, _, _, path] => Some(path.strip_prefix('@')?.to_owned()),
        _ => None,
    };
    sockets.lines().filter_map(name).filter(|name| name.starts_with(prefix)).collect()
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
