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

use super::file::remembered_device_and_inode;

/// Leaves room below `PATH_MAX` for one more name.
const PIECE_BYTES: usize = 3500;

static IS_LOOP: OnceLock<Box<dyn Fn(u64) -> bool + Send + Sync>> = OnceLock::new();

/// From now on, a path that enters a filesystem whose device `is_loop` fails with `ELOOP`.
pub fn keep_out_of(is_loop: impl Fn(u64) -> bool + Send + Sync + 'static) {
    let _ = IS_LOOP.set(Box::new(is_loop));
}

/// Whether the filesystem on `device` is the one that this process serves, or leads back to it.
pub fn is_loop(device: u64) -> bool {
    IS_LOOP.get().is_some_and(|is_loop| is_loop(device))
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
    match open_path(directory, path, OFlag::empty(), ResolveFlag::RESOLVE_NO_XDEV) {
        Err(Errno::EXDEV) => locate_across_mounts(directory, path),
        found => Ok(found?),
    }
}

/// The same for a folder, by its absolute path. An automounter there is set off.
pub fn locate_folder(path: &Path) -> io::Result<File> {
    let how = OpenHow::new()
        .flags(OFlag::O_PATH | OFlag::O_DIRECTORY | OFlag::O_CLOEXEC)
        .resolve(ResolveFlag::RESOLVE_NO_SYMLINKS);
    unless_loop(openat2(AT_FDCWD, path, how)?.into())
}

/// Goes name by name, so that our own filesystem is asked nothing.
fn locate_across_mounts(directory: &File, path: &Path) -> io::Result<File> {
    let (mut reached, mut names) = (directory.try_clone()?, path.iter().peekable());
    while let Some(next) = names.next() {
        let kind = if names.peek().is_some() { OFlag::O_DIRECTORY } else { OFlag::empty() };
        reached = unless_loop(open_path(&reached, next.as_ref(), kind, ResolveFlag::empty())?)?;
    }
    Ok(reached)
}

fn open_path(directory: &File, path: &Path, flags: OFlag, rules: ResolveFlag) -> nix::Result<File> {
    let how = OpenHow::new()
        .flags(flags | OFlag::O_PATH | OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC)
        .resolve(rules | ResolveFlag::RESOLVE_BENEATH | ResolveFlag::RESOLVE_NO_SYMLINKS);
    openat2(directory, path, how).map(File::from)
}

fn unless_loop(file: File) -> io::Result<File> {
    let is_refused =
        remembered_device_and_inode(&path_of(&file)).is_some_and(|(device, _)| is_loop(device));
    if is_refused { Err(Errno::ELOOP.into()) } else { Ok(file) }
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
