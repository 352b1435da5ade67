//! The mount points that the machine's administrator has declared.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{env, fs};

use super::links::real_path;
use super::mounts::{Mount, is_bare, unescape};

/// How the types of filesystems start that may hang, or be mounted by a look at them.
const RISKY_TYPES: [&str; 5] = ["fuse", "nfs", "cifs", "smb", "autofs"];

/// Each by its real path, and with the type of its filesystem. The file is the one that mount(8) would read.
pub fn declared_mounts() -> Vec<(PathBuf, OsString)> {
    let path = env::var_os("LIBMOUNT_FSTAB").unwrap_or_else(|| "/etc/fstab".into());
    let (lines, table) = (fs::read(path).unwrap_or_default(), Mount::list().unwrap_or_default());
    let entries = lines.split(|byte| *byte == b'\n').filter_map(parse);
    entries
        .map(|(path, filesystem_type)| (real_unless_risky(&path, &table), filesystem_type))
        .collect()
}

/// The one on the way to `path` that has nothing mounted on it.
pub fn bare_mount_point(path: &Path) -> Option<PathBuf> {
    let table = Mount::list().ok()?;
    let path = real_path(path);
    let reached = Mount::holding(&path, &table);
    let mut points = declared_mounts().into_iter().map(|(point, _)| point);
    points.find(|point| path.starts_with(point) && is_bare(point, reached))
}

fn real_unless_risky(path: &Path, table: &[Mount]) -> PathBuf {
    let is_risky = |it: &Mount| RISKY_TYPES.iter().any(|kind| it.filesystem_type.starts_with(kind));
    let may_ask = !Mount::holding(path, table).is_some_and(is_risky);
    if may_ask { real_path(path) } else { path.to_owned() }
}

pub(super) fn parse(line: &[u8]) -> Option<(PathBuf, OsString)> {
    let mut fields = line.split(u8::is_ascii_whitespace).filter(|field| !field.is_empty());
    fields.next().filter(|source| !source.starts_with(b"#"))?;
    let path = PathBuf::from(unescape(fields.next()?));
    let filesystem_type = unescape(fields.next().unwrap_or_default());
    path.is_absolute().then(|| (path.components().collect(), filesystem_type))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_lines_with_a_mount_point_count() {
        let stick = parse(b" LABEL=A\t/media/my\\040stick/  vfat noauto 0 0");
        assert_eq!(stick, Some(("/media/my stick".into(), "vfat".into())));
        for line in ["", "# /dev/sr0 /media/cdrom auto", "/dev/sda2 none swap sw", "/dev/sda3"] {
            assert_eq!(parse(line.as_bytes()), None, "{line}");
        }
    }
}
