//! Reaching files through descriptors, so that no path can be led astray.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, OFlag, OpenHow, ResolveFlag, open, openat2};
use nix::sys::stat::Mode;

use super::in_use::inode_on;

/// Leaves room below `PATH_MAX` for one more name.
const PIECE_BYTES: usize = 3500;

static OWN_FILESYSTEM: OnceLock<u64> = OnceLock::new();

/// Names the filesystem that this process serves. From now on a path that leads into it fails with
/// `ELOOP`: bound inside its own source, it would be a tree without end.
pub fn keep_out_of(device: u64) {
    let _ = OWN_FILESYSTEM.set(device);
}

pub fn is_own_filesystem(device: u64) -> bool {
    OWN_FILESYSTEM.get() == Some(&device)
}

/// A descriptor that only names the file at `path` beneath `directory`. No symlink is followed,
/// and the path may be of any length.
pub fn locate(directory: &File, path: &Path) -> io::Result<File> {
    let bytes = path.as_os_str().as_bytes();
    let cut = bytes
        .iter()
        .skip(PIECE_BYTES)
        .position(|byte| *byte == b'/')
        .map(|index| PIECE_BYTES + index);
    if let Some(cut) = cut {
        let piece = |bytes| Path::new(std::ffi::OsStr::from_bytes(bytes));
        return locate(&locate(directory, piece(&bytes[..cut]))?, piece(&bytes[cut + 1..]));
    }
    if bytes.is_empty() {
        return directory.try_clone();
    }
    match name(directory, path, OFlag::empty(), ResolveFlag::RESOLVE_NO_XDEV) {
        Err(Errno::EXDEV) => locate_across_mounts(directory, path),
        found => Ok(found?),
    }
}

/// The same for a folder, by its absolute path. An automounter there is set off.
pub fn locate_folder(path: &Path) -> io::Result<File> {
    let how = OpenHow::new()
        .flags(OFlag::O_PATH | OFlag::O_DIRECTORY | OFlag::O_CLOEXEC)
        .resolve(ResolveFlag::RESOLVE_NO_SYMLINKS);
    unless_own(openat2(AT_FDCWD, path, how)?.into())
}

/// Goes name by name, so that our own filesystem is asked nothing.
fn locate_across_mounts(directory: &File, path: &Path) -> io::Result<File> {
    let (mut reached, mut names) = (directory.try_clone()?, path.iter().peekable());
    while let Some(next) = names.next() {
        let kind = if names.peek().is_some() { OFlag::O_DIRECTORY } else { OFlag::empty() };
        reached = unless_own(name(&reached, next.as_ref(), kind, ResolveFlag::empty())?)?;
    }
    Ok(reached)
}

fn name(directory: &File, path: &Path, flags: OFlag, rules: ResolveFlag) -> nix::Result<File> {
    let how = OpenHow::new()
        .flags(flags | OFlag::O_PATH | OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC)
        .resolve(rules | ResolveFlag::RESOLVE_BENEATH | ResolveFlag::RESOLVE_NO_SYMLINKS);
    openat2(directory, path, how).map(File::from)
}

fn unless_own(file: File) -> io::Result<File> {
    let inode = OWN_FILESYSTEM.get().and_then(|own| inode_on(*own, path_of(&file)));
    if inode.is_some() { Err(Errno::ELOOP.into()) } else { Ok(file) }
}

/// A path that leads to exactly this file, even a symlink or a deleted one, for the calls that
/// take no descriptor.
pub fn path_of(file: impl AsFd) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_fd().as_raw_fd()).into()
}

/// Opens the same file anew, with the usual permission checks.
pub fn reopen(file: &File, flags: OFlag) -> io::Result<File> {
    Ok(open(&path_of(file), flags | OFlag::O_CLOEXEC, Mode::empty())?.into())
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn symlink_on_the_way_is_refused() {
        let scratch = tempfile::tempdir().unwrap();
        fs::create_dir(scratch.path().join("real")).unwrap();
        fs::write(scratch.path().join("real/file"), "x").unwrap();
        std::os::unix::fs::symlink("real", scratch.path().join("link")).unwrap();
        let root = File::open(scratch.path()).unwrap();
        assert!(locate(&root, Path::new("real/file")).is_ok());
        assert!(locate(&root, Path::new("link")).unwrap().metadata().unwrap().is_symlink());
        assert_eq!(
            locate(&root, Path::new("link/file")).unwrap_err().raw_os_error(),
            Some(libc::ELOOP)
        );
        assert_eq!(locate(&root, Path::new("..")).unwrap_err().raw_os_error(), Some(libc::EXDEV));
    }

    #[test]
    fn path_longer_than_path_max_is_reached() {
        let scratch = tempfile::tempdir().unwrap();
        let root = File::open(scratch.path()).unwrap();
        let (name, mut path) = ("d".repeat(255), PathBuf::new());
        for _ in 0..40 {
            nix::sys::stat::mkdirat(locate(&root, &path).unwrap(), name.as_str(), Mode::S_IRWXU)
                .unwrap();
            path.push(&name);
        }
        assert!(locate(&root, &path).unwrap().metadata().unwrap().is_dir());
    }
}
