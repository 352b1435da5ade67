//! From the path a user gave to an open file, following no link that another user planted.

use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Component, Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, OFlag, OpenHow, ResolveFlag, open, openat2};
use nix::sys::stat::Mode;
use nix::unistd::geteuid;

use crate::store::OpenError;
use crate::sys::links::MAX_LINKS;

pub const PRIVATE_FILE: Mode = Mode::S_IRUSR.union(Mode::S_IWUSR);

pub struct Resolved {
    /// Absolute, and free of links.
    pub path: PathBuf,
    /// The file itself was named by a link. Such a file is used, but never created.
    pub through_link: bool,
}

/// Follows links that belong to us or to root, and makes missing directories.
pub fn resolve(given: &Path) -> Result<Resolved, OpenError> {
    resolve_outside(given, Path::new("/dev"))
}

/// A name that is missing from `devices` is an unplugged disk. A file made there would be held in RAM.
fn resolve_outside(given: &Path, devices: &Path) -> Result<Resolved, OpenError> {
    let filesystem = |path: &Path| Some(path.metadata().ok()?.dev());
    let is_device = |path: &Path| {
        path.starts_with(devices) && path.parent().and_then(filesystem) == filesystem(devices)
    };
    let failed = |error| OpenError::Io { path: given.into(), error };
    let mut rest = std::path::absolute(given).map_err(failed)?;
    let mut resolved = Resolved { path: PathBuf::new(), through_link: false };
    let mut links = 0;
    loop {
        let mut components = rest.components();
        let Some(component) = components.next() else { return Ok(resolved) };
        let mut after = components.as_path().to_owned();
        let is_last = components.next().is_none();
        if component == Component::ParentDir {
            resolved.path.pop();
        } else {
            resolved.path.push(component);
        }
        match fs::symlink_metadata(&resolved.path) {
            Ok(link) if link.is_symlink() => {
                links += 1;
                if links > MAX_LINKS || ![0, geteuid().as_raw()].contains(&link.uid()) {
                    return Err(OpenError::Symlink { path: resolved.path });
                }
                after = fs::read_link(&resolved.path).map_err(failed)?.join(after);
                resolved.path.pop();
                resolved.through_link |= is_last;
            }
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(failed(error)),
            Err(_) if is_device(&resolved.path) => {
                return Err(OpenError::NoDevice { path: given.into() });
            }
            Err(_) if resolved.through_link => {
                return Err(OpenError::Symlink { path: given.into() });
            }
            Err(_) if !is_last => {
                DirBuilder::new()
                    .recursive(true)
                    .mode(0o700)
                    .create(&resolved.path)
                    .map_err(failed)?;
                let _ = sync_name(&resolved.path);
            }
            _ => {}
        }
        rest = after;
    }
}

/// Opens a resolved path, and fails if a link has been swapped into it since.
pub fn open_resolved(path: &Path, flags: OFlag) -> io::Result<File> {
    // Without O_NONBLOCK, a FIFO given by mistake would hang.
    let flags = flags | OFlag::O_CLOEXEC | OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK | OFlag::O_NOCTTY;
    let mode = if flags.contains(OFlag::O_CREAT) { PRIVATE_FILE } else { Mode::empty() };
    let how = OpenHow::new().flags(flags).mode(mode).resolve(ResolveFlag::RESOLVE_NO_SYMLINKS);
    match openat2(AT_FDCWD, path, how) {
        Err(Errno::ENOSYS) => Ok(open(path, flags, mode)?.into()),
        result => Ok(result?.into()),
    }
}

/// Syncing a file need not make its name outlast a power cut.
pub fn sync_name(path: &Path) -> io::Result<()> {
    File::open(path.parent().unwrap_or(path))?.sync_all()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_is_made_in_place_of_an_unplugged_disk() {
        let devices = tempfile::tempdir().unwrap();
        let devices = devices.path().canonicalize().unwrap();
        for name in ["sdb1", "disk/by-id/stick"] {
            let result = resolve_outside(&devices.join(name), &devices);
            assert!(matches!(result, Err(OpenError::NoDevice { .. })), "{name}");
        }
        assert_eq!(fs::read_dir(&devices).unwrap().count(), 0);
    }
}
