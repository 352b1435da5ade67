//! What `stat` says about a file.

use serde::{Deserialize, Serialize};

/// A moment, counted from the start of 1970 in UTC. Packed, since each entry of a listing has three.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[repr(C, packed(4))]
pub struct Timestamp {
    pub seconds: i64,
    pub nanoseconds: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    File,
    Directory,
    Symlink,
    Fifo,
    Socket,
    CharDevice,
    BlockDevice,
}

impl Kind {
    /// From the type bits of a Unix mode. An unknown type passes for a file.
    pub fn from_mode(mode: u32) -> Self {
        match mode & libc::S_IFMT {
            libc::S_IFDIR => Self::Directory,
            libc::S_IFLNK => Self::Symlink,
            libc::S_IFIFO => Self::Fifo,
            libc::S_IFSOCK => Self::Socket,
            libc::S_IFCHR => Self::CharDevice,
            libc::S_IFBLK => Self::BlockDevice,
            _ => Self::File,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attributes {
    pub kind: Kind,
    /// The low twelve bits of the mode.
    pub permissions: u16,
    pub links: u32,
    pub uid: u32,
    pub gid: u32,
    /// For device nodes, in the kernel's 32-bit encoding.
    pub device: u32,
    pub size: u64,
    /// In units of 512 bytes.
    pub blocks: u64,
    pub accessed: Timestamp,
    pub modified: Timestamp,
    pub changed: Timestamp,
}

impl Attributes {
    /// For a file that is on no medium: empty, readable by all, and owned by whoever runs the mount.
    pub fn blank(kind: Kind, time: Timestamp) -> Self {
        let (uid, gid) = (nix::unistd::getuid().as_raw(), nix::unistd::getgid().as_raw());
        Self { uid, gid, ..Self::owned_by_root(kind, time) }
    }

    /// Empty and readable by all.
    pub fn owned_by_root(kind: Kind, time: Timestamp) -> Self {
        Self {
            kind,
            permissions: if kind == Kind::Directory { 0o555 } else { 0o444 },
            links: 1,
            uid: 0,
            gid: 0,
            device: 0,
            size: 0,
            blocks: 0,
            accessed: time,
            modified: time,
            changed: time,
        }
    }
}
