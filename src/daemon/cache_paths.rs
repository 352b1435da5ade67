//! Which files make up a cache.

use std::os::unix::fs::FileTypeExt;
use std::path::{self, Path, PathBuf};
use std::{env, fs};

use nix::unistd::{User, geteuid};

use super::Error;

const SYSTEM_CACHE_HOME: &str = "/var/cache";
const DEFAULT_NAME: &str = "cache";
/// The names of devices, without their numbers.
const DEVICE_STEMS: [&str; 9] =
    ["sr", "scd", "cdrom", "cdrw", "dvdrw", "dvd", "loop", "nbd", "mmcblk"];

fn from_environment(name: &str) -> Option<PathBuf> {
    env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute())
}

/// A mount helper has no `HOME`.
fn home() -> Result<PathBuf, Error> {
    let from_account = || Some(User::from_uid(geteuid()).ok()??.dir);
    from_environment("HOME").or_else(from_account).ok_or(Error::NoHome)
}

pub fn default_folder() -> Result<PathBuf, Error> {
    let cache_home = match from_environment("XDG_CACHE_HOME") {
        _ if geteuid().is_root() => PathBuf::from(SYSTEM_CACHE_HOME),
        Some(cache_home) => cache_home,
        None => home()?.join(".cache"),
    };
    Ok(cache_home.join("opticache"))
}

/// The absolute paths of the files that the user named, or of the default one.
pub fn locate(named: &[PathBuf]) -> Result<Vec<PathBuf>, Error> {
    let absolute = |path: &PathBuf| match path.strip_prefix("~") {
        // No shell expands this in `-o cache=~/file` or in an options file.
        Ok(rest) => Ok(home()?.join(rest)),
        Err(_) => path::absolute(path).map_err(Error::io("find the cache", path)),
    };
    match named {
        [] => Ok(vec![default_folder()?.join(DEFAULT_NAME)]),
        _ => named.iter().map(absolute).collect(),
    }
}

/// False also where that cannot be told, as without permission.
pub fn is_missing(path: &Path) -> bool {
    matches!(path.try_exists(), Ok(false))
}

/// The files that a cache takes over, beside those that are `named`.
pub fn inherited_by(named: &[PathBuf]) -> Vec<PathBuf> {
    let is_roots_default =
        |it: &PathBuf| geteuid().is_root() && named.contains(&it.join(DEFAULT_NAME));
    let folder = default_folder().ok().filter(is_roots_default);
    folder.iter().flat_map(|it| files_of_units(it)).filter(|path| !named.contains(path)).collect()
}

/// The first release's services each kept a cache of their own, named after their drive.
fn files_of_units(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let is_of_unit = |entry: &fs::DirEntry| {
        entry.file_name().to_str().is_some_and(names_a_drive)
            && entry.path().metadata().is_ok_and(|found| found.len() > 0 || is_device(&found))
    };
    let mut files: Vec<_> = entries.filter(is_of_unit).map(|entry| entry.path()).collect();
    files.sort();
    files
}

fn is_device(found: &fs::Metadata) -> bool {
    found.file_type().is_block_device()
}

/// As systemd writes a path under /dev. The drive need not be plugged in.
fn names_a_drive(name: &str) -> bool {
    let stem = name.trim_end_matches(|last: char| last.is_ascii_digit());
    let is_disk = stem.len() == 3 && (stem.starts_with("sd") || stem.starts_with("vd"));
    let is_alias = name.starts_with("disk-by\\x2d") && !name.ends_with(".resizing");
    let device = Path::new("/dev").join(name.replace('-', "/").replace("\\x2d", "-"));
    DEVICE_STEMS.contains(&stem)
        || is_disk
        || is_alias
        || device.metadata().is_ok_and(|it| is_device(&it))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_files_named_after_drives_are_those_of_units() {
        let folder = tempfile::tempdir().unwrap();
        let of_units = ["cdrom", r"disk-by\x2did-ata\x2dDVD", "sdb1", "sr0", "sr12"];
        for name in of_units.iter().chain(&["cache", "films", "sr0.resizing", "srv", "dvds"]) {
            fs::write(folder.path().join(name), "x").unwrap();
        }
        fs::write(folder.path().join("sr1"), "").unwrap();
        assert_eq!(files_of_units(folder.path()), of_units.map(|name| folder.path().join(name)));
    }
}
