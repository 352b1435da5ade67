//! What tells one state of a source file from the next.

use std::fs::Metadata;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::Root;
use crate::library::identity::Identity;
use crate::units::{Attributes, Kind, NameKey, Timestamp};

/// Two ticks of the slowest kernel clock.
const FINE_STEP: Duration = Duration::from_millis(20);
/// FAT's two seconds, which also cover a server's clock being slightly off.
const COARSE_STEP: Duration = Duration::from_millis(2020);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version {
    /// Where inode numbers last; otherwise the file goes by its path.
    pub inode: Option<u64>,
    pub size: u64,
    pub modified: Timestamp,
    /// Zero where it means nothing.
    changed: Timestamp,
    /// Two changes this close together may leave the same times.
    pub clock_step: Duration,
}

impl Version {
    pub fn of(root: &Root, metadata: &Metadata) -> Self {
        let Attributes { size, modified, changed, .. } = attributes_of(metadata);
        let is_unix = root.is_unix() && metadata.dev() == root.device_number;
        let is_fine = is_unix && root.is_local_unix() && changed.nanoseconds != 0;
        Self {
            inode: is_unix.then(|| metadata.ino()),
            size,
            modified,
            changed: if root.is_fat() { Timestamp::default() } else { changed },
            clock_step: if is_fine { FINE_STEP } else { COARSE_STEP },
        }
    }

    pub fn counts_whole_seconds(&self) -> bool {
        self.modified.nanoseconds == 0
    }

    /// The name of this version's data.
    pub fn key(&self, identity: &Identity, path: &Path) -> NameKey {
        let Self { size, modified, changed, .. } = *self;
        let numbers = [
            size,
            modified.seconds as u64,
            modified.nanoseconds.into(),
            changed.seconds as u64,
            changed.nanoseconds.into(),
        ];
        let numbers = numbers.map(u64::to_le_bytes);
        match self.inode {
            Some(inode) => identity.key(&[b"inode", &inode.to_le_bytes(), numbers.as_flattened()]),
            None => identity.key(&[b"path", path.as_os_str().as_bytes(), numbers.as_flattened()]),
        }
    }

    /// How long from `now` until no further change could leave this version as it is. A time in the
    /// future may be the present on another clock, so only a whole step of waiting clears it.
    pub fn settles_in(&self, now: SystemTime) -> Duration {
        let last = if self.inode.is_some() { self.changed } else { self.modified };
        let last = Duration::new(last.seconds.max(0) as u64, last.nanoseconds.min(999_999_999));
        self.clock_step
            .saturating_sub(now.duration_since(UNIX_EPOCH).unwrap_or_default().saturating_sub(last))
    }
}

pub fn attributes_of(metadata: &Metadata) -> Attributes {
    let time = |seconds, nanoseconds| Timestamp { seconds, nanoseconds: nanoseconds as u32 };
    Attributes {
        kind: match metadata.mode() & libc::S_IFMT {
            libc::S_IFDIR => Kind::Directory,
            libc::S_IFLNK => Kind::Symlink,
            libc::S_IFIFO => Kind::Fifo,
            libc::S_IFSOCK => Kind::Socket,
            libc::S_IFCHR => Kind::CharDevice,
            libc::S_IFBLK => Kind::BlockDevice,
            _ => Kind::File,
        },
        permissions: (metadata.mode() & 0o7777) as u16,
        links: metadata.nlink() as u32,
        uid: metadata.uid(),
        gid: metadata.gid(),
        // The C library's encoding is the kernel's for every number that fits in 32 bits.
        device: metadata.rdev() as u32,
        size: metadata.len(),
        blocks: metadata.blocks(),
        accessed: time(metadata.atime(), metadata.atime_nsec()),
        modified: time(metadata.mtime(), metadata.mtime_nsec()),
        changed: time(metadata.ctime(), metadata.ctime_nsec()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fat_file(modified_seconds: i64) -> Version {
        let modified = Timestamp { seconds: modified_seconds, nanoseconds: 0 };
        Version {
            inode: None,
            size: 5,
            modified,
            changed: Timestamp::default(),
            clock_step: COARSE_STEP,
        }
    }

    #[test]
    fn version_is_trusted_only_after_a_step_of_the_clock() {
        let now = UNIX_EPOCH + Duration::from_secs(1000);
        assert_eq!(fat_file(990).settles_in(now), Duration::ZERO);
        assert_eq!(fat_file(998).settles_in(now), Duration::from_millis(20));
        assert_eq!(fat_file(5000).settles_in(now), COARSE_STEP);
    }

    #[test]
    fn file_without_a_lasting_inode_goes_by_its_path() {
        let identity = Identity::new(None);
        let keys =
            |version: Version| ["a", "b"].map(|path| version.key(&identity, Path::new(path)));
        let ([first, second], [third, fourth]) =
            (keys(fat_file(1)), keys(Version { inode: Some(7), ..fat_file(1) }));
        assert_ne!(first, second);
        assert_eq!(third, fourth);
    }
}
