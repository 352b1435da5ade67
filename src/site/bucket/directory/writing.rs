//! Writing an object so that every machine sees all of it or none, and may use it.
//!
//! Files and folders are made under a temporary name, given the root's owner and permissions, and
//! only then renamed.

use std::fs::{File, Metadata, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::time::Instant;

use nix::errno::Errno;
use nix::fcntl::{AtFlags, OFlag, RenameFlags, openat, renameat, renameat2};
use nix::sys::stat::{Mode, mkdirat};
use nix::unistd::{UnlinkatFlags, linkat, unlinkat};

use super::root::{Root, has_vanished, split};
use crate::site::bucket::Put;
use crate::units::random_bytes;

/// No object's name starts like this.
pub const TEMPORARY_PREFIX: &str = ".unfinished-";
/// Each is lost only if another machine removes an empty folder at that very moment.
const ATTEMPTS: usize = 16;

pub fn put(root: &Root, name: &str, data: &[u8], mode: Put, deadline: Instant) -> io::Result<bool> {
    if mode == Put::Create && root.file(name)?.is_some() {
        return Ok(false);
    }
    let writer = Writer { root, root_status: root.0.metadata()?, deadline };
    let mut attempts = 1;
    loop {
        match writer.put(name, data, mode) {
            Err(error) if has_vanished(&error) && attempts < ATTEMPTS => attempts += 1,
            result => return result,
        }
    }
}

struct Writer<'a> {
    root: &'a Root,
    root_status: Metadata,
    deadline: Instant,
}

impl Writer<'_> {
    fn put(&self, name: &str, data: &[u8], mode: Put) -> io::Result<bool> {
        let (folder, last) = split(name);
        let folder = self.folder(folder)?;
        let temporary = temporary_name();
        let result = self.write(&folder, &temporary, data).and_then(|()| {
            // The caller has given up, and may have written or deleted the object since.
            if Instant::now() > self.deadline {
                return Err(Errno::ETIMEDOUT.into());
            }
            if mode == Put::Create {
                match rename_unless_taken(&folder, &temporary, last) {
                    Err(Errno::EEXIST) if self.root.file(name)?.is_some() => return Ok(false),
                    // What is in the way is no object, or the filesystem cannot tell us in one step.
                    Err(Errno::EEXIST | Errno::EOPNOTSUPP) => {}
                    result => return Ok(result.map(|()| true)?),
                }
                if self.root.file(name)?.is_some() {
                    return Ok(false);
                }
            }
            Ok(renameat(&folder, &*temporary, &folder, last).map(|()| true)?)
        });
        if !matches!(result, Ok(true)) {
            let _ = unlinkat(&folder, &*temporary, UnlinkatFlags::NoRemoveDir);
        }
        result
    }

    fn write(&self, folder: &File, name: &str, data: &[u8]) -> io::Result<()> {
        let flags = OFlag::O_WRONLY | OFlag::O_CREAT | OFlag::O_EXCL | OFlag::O_CLOEXEC;
        let mode = self.root_status.mode() & 0o666;
        let mut file = File::from(openat(folder, name, flags, Mode::from_bits_truncate(mode))?);
        self.copy_ownership(&file, mode);
        file.write_all(data)?;
        match file.sync_data() {
            Err(error) if matches!(error.raw_os_error(), Some(libc::EINVAL | libc::EOPNOTSUPP)) => {
                Ok(())
            }
            result => result,
        }
    }

    /// Makes it, and those above it, if need be.
    fn folder(&self, name: &str) -> io::Result<File> {
        if let Some(folder) = self.root.folder(name)? {
            return Ok(folder);
        }
        if name.is_empty() {
            return Err(Errno::ENOENT.into());
        }
        let (parent, last) = split(name);
        let (parent, temporary) = (self.folder(parent)?, temporary_name());
        // A sticky folder would keep users from trimming each other's objects.
        let mode = self.root_status.mode() & 0o2777;
        mkdirat(&parent, &*temporary, Mode::from_bits_truncate(mode))?;
        let flags = OFlag::O_DIRECTORY | OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC;
        let renamed = openat(&parent, &*temporary, flags, Mode::empty()).and_then(|folder| {
            self.copy_ownership(&folder.into(), mode);
            match renameat2(&parent, &*temporary, &parent, last, RenameFlags::RENAME_NOREPLACE) {
                // This replaces only an empty folder, and whoever has that open starts again.
                Err(error) if is_unsupported(error) => {
                    renameat(&parent, &*temporary, &parent, last)
                }
                result => result,
            }
        });
        if renamed.is_err() {
            let _ = unlinkat(&parent, &*temporary, UnlinkatFlags::RemoveDir);
        }
        match (self.root.find(name)?, renamed) {
            (Some((folder, status)), _) if status.is_dir() => Ok(folder),
            (Some(_), _) => Err(Errno::ENOTDIR.into()),
            (None, Ok(()) | Err(Errno::EEXIST | Errno::ENOTEMPTY)) => Err(Errno::ENOENT.into()),
            (None, Err(error)) => Err(error.into()),
        }
    }

    /// As far as it is allowed: only root gives files away, and many shares fix all of this.
    fn copy_ownership(&self, file: &File, mode: u32) {
        let Ok(status) = file.metadata() else { return };
        let (user, group) = (self.root_status.uid(), self.root_status.gid());
        if (status.uid(), status.gid()) != (user, group) {
            let _ =
                fchown(file, Some(user), Some(group)).or_else(|_| fchown(file, None, Some(group)));
        }
        if status.mode() & 0o7777 != mode {
            let _ = file.set_permissions(Permissions::from_mode(mode));
        }
    }
}

/// NFS has only links, SMB only the rename, and some FUSE filesystems neither: `EOPNOTSUPP`.
fn rename_unless_taken(folder: &File, from: &str, to: &str) -> nix::Result<()> {
    match renameat2(folder, from, folder, to, RenameFlags::RENAME_NOREPLACE) {
        Err(error) if is_unsupported(error) => {}
        result => return result,
    }
    match linkat(folder, from, folder, to, AtFlags::empty()) {
        Ok(()) => {
            let _ = unlinkat(folder, from, UnlinkatFlags::NoRemoveDir);
            Ok(())
        }
        Err(error) if is_unsupported(error) => Err(Errno::EOPNOTSUPP),
        Err(error) => Err(error),
    }
}

fn is_unsupported(error: Errno) -> bool {
    matches!(error, Errno::EINVAL | Errno::ENOSYS | Errno::EOPNOTSUPP | Errno::EPERM)
}

fn temporary_name() -> String {
    format!("{TEMPORARY_PREFIX}{}", hex::encode(random_bytes()))
}
