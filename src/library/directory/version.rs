//! What tells one source file from another, and one state of it from the next.

use std::fs::{File, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::Root;
use crate::cache::{FileVersion, Subject};
use crate::library::identity::Identity;
use crate::sys::handle::with_handle;
use crate::units::{Attributes, Fingerprint, Kind, NameKey, Timestamp};

/// Two ticks of the slowest kernel clock.
const FINE_STEP: Duration = Duration::from_millis(20);
/// FAT's two seconds, which also cover a server's clock being slightly off.
const COARSE_STEP: Duration = Duration::from_millis(2020);

/// One file for all its life, whatever its names. Unlike an inode number it is never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FileId(pub u64);

impl FileId {
    /// `None` where inode numbers do not last.
    pub fn of(root: &Root, file: &File, metadata: &Metadata) -> Option<Self> {
        let inode = lasting_inode(root, metadata)?.to_le_bytes();
        let of = |birth: &[u8]| Self(Fingerprint::of(&[&inode, birth]).short());
        Some(with_handle(file, of).unwrap_or_else(|| {
            let born =
                metadata.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
            of(&born.unwrap_or_default().as_nanos().to_le_bytes())
        }))
    }
}

fn lasting_inode(root: &Root, metadata: &Metadata) -> Option<u64> {
    (root.is_unix() && metadata.dev() == root.device_number).then(|| metadata.ino())
}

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
        Self::new(root, attributes_of(metadata), lasting_inode(root, metadata))
    }

    pub fn new(root: &Root, attributes: Attributes, inode: Option<u64>) -> Self {
        let Attributes { size, modified, changed, .. } = attributes;
        let is_fine = inode.is_some() && root.is_local_unix() && changed.nanoseconds != 0;
        Self {
            inode,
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

    /// What this version's data is to a site.
    pub fn subject(&self, path: PathBuf) -> Subject {
        let Self { inode, size, modified, changed, .. } = *self;
        Subject::File { path, version: FileVersion { inode, size_bytes: size, modified, changed } }
    }

    /// How long from `now` until no further change could leave this version as it is. A time in the
    /// future may be the present on another clock, so only a whole step of waiting clears it.
    pub fn settles_in(&self, now: SystemTime) -> Duration {
        let last = if self.inode.is_some() { self.changed } else { self.modified };
        let last = Duration::new(last.seconds.max(0) as u64, last.nanoseconds.min(999_999_999));
        self.clock_step
            .saturating_sub(now.duration_since(UNIX_EPOCH).unwrap_or_default().saturating_sub(last))
    }

    pub fn is_settled(&self) -> bool {
        self.settles_in(SystemTime::now()).is_zero()
    }
}

pub fn attributes_of(metadata: &Metadata) -> Attributes {
    let time = |seconds, nanoseconds| Timestamp { seconds, nanoseconds: nanoseconds as u32 };
    Attributes {
        kind: Kind::from_mode(metadata.mode()),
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
