//! The kernel's list of mounts. Reading it sends no request to any of them.

use std::ffi::OsString;
use std::fs::File;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, RawFd};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io, str};

use nix::errno::Errno;
use nix::poll::PollFlags;

use super::file::poll_times_out;

const TABLE: &str = "/proc/self/mountinfo";

/// One line of the list.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mount {
    pub id: u64,
    pub parent: u64,
    /// Names the filesystem, of which there can be several mounts. Reused once it is gone.
    pub device: u64,
    /// The directory of the filesystem that shows at `path`: `/`, but for a bind mount.
    pub root: PathBuf,
    pub path: PathBuf,
    pub filesystem_type: String,
    pub source: OsString,
    /// Those of the filesystem, with commas between.
    pub options: String,
    /// By its own options or by those of the filesystem.
    pub is_read_only: bool,
}

impl Mount {
    pub fn list() -> io::Result<Vec<Self>> {
        let table = fs::read(TABLE)?;
        Ok(table.split(|&byte| byte == b'\n').filter_map(Self::parse).collect())
    }

    /// The mount that `file` lies on. The list lacks some, such as the root of a chroot.
    pub fn of(file: impl AsFd) -> io::Result<Option<Self>> {
        let facts = fs::read_to_string(format!("/proc/self/fdinfo/{}", file.as_fd().as_raw_fd()))?;
        let id = facts.lines().find_map(|line| line.strip_prefix("mnt_id:")?.trim().parse().ok());
        Ok(Self::list()?.into_iter().find(|mount| Some(mount.id) == id))
    }

    /// A path on this mount, as a path from the root of its filesystem.
    pub fn within(&self, path: &Path) -> PathBuf {
        self.root.join(path.strip_prefix(&self.path).unwrap_or(path))
    }

    /// The mount of `table` that a path without symlinks leads onto.
    pub fn holding<'a>(path: &Path, table: &'a [Self]) -> Option<&'a Self> {
        let on_the_way: Vec<_> = table.iter().filter(|it| path.starts_with(&it.path)).collect();
        let lies_on = |mount: &Self, below: Option<&Self>| match below {
            Some(below) => mount.parent == below.id && mount.id != below.id,
            None => !on_the_way.iter().any(|it| it.id == mount.parent && it.id != mount.id),
        };
        // Of those on one mount, the first on the path hides the others.
        let next = |below: Option<&Self>| {
            let above = on_the_way.iter().copied().filter(|mount| lies_on(mount, below));
            above.min_by_key(|mount| mount.path.as_os_str().len())
        };
        std::iter::successors(next(None), |mount| next(Some(mount))).take(table.len()).last()
    }

    pub fn has_option(&self, name: &str) -> bool {
        self.options.split(',').any(|option| option == name)
    }

    pub fn parse(line: &[u8]) -> Option<Self> {
        let fields: Vec<&[u8]> = line.split(|&byte| byte == b' ').collect();
        let [
            id,
            parent,
            device,
            root,
            path,
            own_options,
            ..,
            b"-",
            filesystem_type,
            source,
            options,
        ] = fields[..]
        else {
            return None;
        };
        let (major, minor) = str::from_utf8(device).ok()?.split_once(':')?;
        Some(Self {
            id: str::from_utf8(id).ok()?.parse().ok()?,
            parent: str::from_utf8(parent).ok()?.parse().ok()?,
            device: libc::makedev(major.parse().ok()?, minor.parse().ok()?),
            root: unescape(root).into(),
            path: unescape(path).into(),
            filesystem_type: String::from_utf8_lossy(filesystem_type).into_owned(),
            source: unescape(source),
            options: String::from_utf8_lossy(options).into_owned(),
            is_read_only: [own_options, options]
                .iter()
                .any(|list| list.split(|&byte| byte == b',').any(|option| option == b"ro")),
        })
    }
}

/// Whether nothing is mounted at `folder` or beneath it, on a path through it that leads onto `reached`.
pub fn is_bare(folder: &Path, reached: Option<&Mount>) -> bool {
    !reached.map_or(Path::new("/"), |mount| &mount.path).starts_with(folder)
}

/// Whether the error is what a share gives whose client has ended, or whose server has disowned it.
pub fn is_disconnection(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::ENOTCONN | libc::ECONNABORTED | libc::ESTALE))
}

/// Hears of changes to the list.
pub struct TableWatch(File);

impl TableWatch {
    pub fn new() -> io::Result<Self> {
        File::open(TABLE).map(Self)
    }

    /// Whether the list has changed since this was last asked.
    pub fn has_changed(&self) -> bool {
        self.has_changed_within(Duration::ZERO)
    }

    /// The same, or whether it does so before `limit` is over.
    pub fn has_changed_within(&self, limit: Duration) -> bool {
        !poll_times_out(&self.0, PollFlags::POLLPRI, limit)
    }
}

/// Names `directory` through a mount of its own that lies nowhere, so that using it does not keep the
/// original from being unmounted. Only root may have one.
pub fn detached_copy(directory: &File) -> io::Result<File> {
    const OPEN_TREE_CLONE: libc::c_int = 1;
    let flags = OPEN_TREE_CLONE | libc::O_CLOEXEC | libc::AT_EMPTY_PATH;
    // SAFETY: the call takes two integers, and a path that ends in NUL.
    let copy =
        unsafe { libc::syscall(libc::SYS_open_tree, directory.as_raw_fd(), c"".as_ptr(), flags) };
    let copy = Errno::result(copy)? as RawFd;
    // SAFETY: the call succeeded, so this is a new descriptor that nothing else owns.
    Ok(unsafe { File::from_raw_fd(copy) })
}

/// The list writes blanks and backslashes as a backslash and three octal digits.
pub(super) fn unescape(field: &[u8]) -> OsString {
    let mut bytes = Vec::with_capacity(field.len());
    let mut rest = field;
    loop {
        let (byte, after) = match rest {
            [b'\\', a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', after @ ..] => {
                ((a - b'0') << 6 | (b - b'0') << 3 | (c - b'0'), after)
            }
            [byte, after @ ..] => (*byte, after),
            [] => return OsString::from_vec(bytes),
        };
        bytes.push(byte);
        rest = after;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn path_leads_onto_the_uppermost_mount_that_nothing_hides() {
        let mounts = [(2, 1, "/"), (3, 2, "/a/b"), (4, 2, "/a"), (5, 4, "/a"), (6, 2, "/c")];
        let table = mounts.map(|(id, parent, path)| {
            let line = format!("{id} {parent} 0:{id} / {path} rw - tmpfs none rw");
            Mount::parse(line.as_bytes()).unwrap()
        });
        let holder = |path: &str, table| Mount::holding(Path::new(path), table).map(|it| it.id);
        assert_eq!(["/a/b/x", "/c", "/cd"].map(|path| holder(path, &table)), [5, 6, 2].map(Some));
        assert_eq!(["/c/x", "/x"].map(|path| holder(path, &table[1..])), [Some(6), None]);

        let reached = Mount::holding(Path::new("/a/b/x"), &table);
        let folders = ["/", "/a", "/a/b"].map(Path::new);
        assert_eq!(folders.map(|folder| is_bare(folder, reached)), [false, false, true]);
        assert_eq!(folders.map(|folder| is_bare(folder, None)), [false, true, true]);
    }
}
