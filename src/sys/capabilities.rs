//! A thread's capabilities, and the files over which those of a user namespace hold.

use std::fs::{self, File};
use std::io;
use std::ops::{BitAnd, BitOr, Range};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::LazyLock;

use nix::errno::Errno;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Capabilities(pub u64);

impl Capabilities {
    pub const NONE: Self = Self(0);
    /// `CAP_DAC_OVERRIDE` and `CAP_DAC_READ_SEARCH`, which lift permissions.
    pub const ACCESS: Self = Self(1 << 1 | 1 << 2);
    /// `CAP_CHOWN`, `CAP_FOWNER`, `CAP_FSETID` and `CAP_SETFCAP`, which stand in for being the owner.
    pub const OWNERSHIP: Self = Self(1 | 1 << 3 | 1 << 4 | 1 << 31);
    /// `CAP_SYS_ADMIN`.
    pub const ADMINISTRATION: Self = Self(1 << 21);
    /// All that a filesystem asks for: also `CAP_SYS_RESOURCE`, for quotas, and `CAP_MKNOD`.
    pub const OVER_FILES: Self =
        Self(Self::ACCESS.0 | Self::OWNERSHIP.0 | Self::ADMINISTRATION.0 | 1 << 24 | 1 << 27);

    /// The effective ones of `thread`, or of the calling thread if that is zero.
    pub fn of(thread: u32) -> io::Result<Self> {
        let [low, high] = get(thread)?;
        Ok(Self(u64::from(high.effective) << 32 | u64::from(low.effective)))
    }

    /// Makes them the calling thread's effective ones, as far as it is permitted them.
    pub fn assume(self) -> io::Result<()> {
        let mut halves = get(0)?;
        for (half, shift) in halves.iter_mut().zip([0, 32]) {
            half.effective = (self.0 >> shift) as u32 & half.permitted;
        }
        let mut header = Header { version: VERSION_3, thread: 0 };
        // SAFETY: the kernel reads a header and, for this version, two sets.
        let result = unsafe { libc::syscall(libc::SYS_capset, &raw mut header, &raw const halves) };
        Ok(Errno::result(result).map(drop)?)
    }

    pub fn contains(self, other: Self) -> bool {
        self & other == other
    }
}

impl BitAnd for Capabilities {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl BitOr for Capabilities {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

const VERSION_3: u32 = 0x2008_0522;

#[repr(C)]
struct Header {
    version: u32,
    thread: u32,
}

/// 32 capabilities of each set.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct Half {
    effective: u32,
    permitted: u32,
    inheritable: u32,
}

fn get(thread: u32) -> nix::Result<[Half; 2]> {
    let (mut header, mut halves) = (Header { version: VERSION_3, thread }, [Half::default(); 2]);
    // SAFETY: the kernel reads a header and, for this version, writes two sets.
    let result = unsafe { libc::syscall(libc::SYS_capget, &raw mut header, &raw mut halves) };
    Errno::result(result).map(|_| halves)
}

/// The users and groups of a container, by the ids that they have for us.
pub struct UserNamespace {
    users: Vec<Range<u64>>,
    groups: Vec<Range<u64>>,
}

impl UserNamespace {
    pub fn of(thread: u32) -> Self {
        let read = |map| fs::read_to_string(format!("/proc/{thread}/{map}")).unwrap_or_default();
        Self { users: outer_ids(&read("uid_map")), groups: outer_ids(&read("gid_map")) }
    }

    /// Whether `thread` lives in ours. `None` if it has gone, or we may not look.
    pub fn is_shared_with(thread: u32) -> Option<bool> {
        static OWN: LazyLock<Option<PathBuf>> =
            LazyLock::new(|| fs::read_link("/proc/self/ns/user").ok());
        // A kernel that is built without user namespaces has only one.
        let Some(own) = &*OWN else { return Some(true) };
        Some(fs::read_link(format!("/proc/{thread}/ns/user")).ok()? == *own)
    }

    /// Whether its capabilities hold over `file`, for which it must have the owner and the group.
    pub fn rules(&self, file: &File) -> bool {
        let has = |ids: &[Range<u64>], id: u32| ids.iter().any(|ids| ids.contains(&id.into()));
        file.metadata().is_ok_and(|it| has(&self.users, it.uid()) && has(&self.groups, it.gid()))
    }
}

/// Each line of a map has the first inner id, the first outer one, and a count.
pub(super) fn outer_ids(map: &str) -> Vec<Range<u64>> {
    let range = |line: &str| {
        let mut numbers = line.split_whitespace().skip(1).map(str::parse::<u32>);
        let (first, count) = (u64::from(numbers.next()?.ok()?), u64::from(numbers.next()?.ok()?));
        Some(first..first + count)
    };
    map.lines().filter_map(range).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn map_gives_the_ids_outside_the_namespace() {
        let map = "         0       1000          1\n 1 100000 65536\nnonsense\n";
        assert_eq!(outer_ids(map), [1000..1001, 100_000..165_536]);
    }
}
