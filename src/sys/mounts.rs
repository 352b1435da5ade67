//! The kernel's list of mounts. Reading it sends no request to any of them.

use std::ffi::OsString;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::{fs, io, str};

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
        let table = fs::read("/proc/self/mountinfo")?;
        Ok(table.split(|&byte| byte == b'\n').filter_map(Self::parse).collect())
    }

    /// The mount that `file` lies on. The list lacks some, such as the root of a chroot.
    pub fn of(file: impl AsFd) -> io::Result<Option<Self>> {
        let facts = fs::read_to_string(format!("/proc/self/fdinfo/{}", file.as_fd().as_raw_fd()))?;
        let id = facts.lines().find_map(|line| line.strip_prefix("mnt_id:")?.trim().parse().ok());
        Ok(Self::list()?.into_iter().find(|mount| Some(mount.id) == id))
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

/// The list writes blanks and backslashes as a backslash and three octal digits.
fn unescape(field: &[u8]) -> OsString {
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
