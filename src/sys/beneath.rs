//! Reaching files through descriptors, so that no path can be led astray.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::fcntl::{OFlag, OpenHow, ResolveFlag, open, openat2};
use nix::sys::stat::Mode;

/// Leaves room below `PATH_MAX` for one more name.
const PIECE_BYTES: usize = 3500;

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
    let how = OpenHow::new()
        .flags(OFlag::O_PATH | OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC)
        .resolve(ResolveFlag::RESOLVE_BENEATH | ResolveFlag::RESOLVE_NO_SYMLINKS);
    Ok(openat2(directory, path, how)?.into())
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
