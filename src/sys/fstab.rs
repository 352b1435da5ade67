//! The mount points that the machine's administrator has declared.

use std::ffi::OsString;
use std::path::PathBuf;
use std::{env, fs};

use super::mounts::unescape;

/// Each with the type of its filesystem. The file is the one that mount(8) would read.
pub fn mount_points() -> Vec<(PathBuf, OsString)> {
    let path = env::var_os("LIBMOUNT_FSTAB").unwrap_or_else(|| "/etc/fstab".into());
    fs::read(path).unwrap_or_default().split(|byte| *byte == b'\n').filter_map(parse).collect()
}

fn parse(line: &[u8]) -> Option<(PathBuf, OsString)> {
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
