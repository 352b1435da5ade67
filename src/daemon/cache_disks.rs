//! Keeping a new cache file out of the bare folder that its disk should be mounted on.

use std::ffi::OsStr;
use std::fs::{self, DirBuilder};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use super::Mount;
use super::cache_paths::{default_folder, is_missing};
use crate::sys::fstab;
use crate::sys::links::real_path;
use crate::sys::mounts::is_bare;

/// Beside the default cache: the mount points on which caches have been, each ended by a NUL.
const MEMORY_NAME: &str = "mount-points";
/// Disks are mounted in these, or in a folder there that is named after a user.
const MOUNT_FOLDERS: [&str; 3] = ["/mnt", "/media", "/run/media"];

/// The mount point that lacks its disk, if the file is missing for that reason.
pub fn unmounted_disk(file: &Path) -> Option<PathBuf> {
    if !is_missing(file) {
        return None;
    }
    let (file, mounts) = (real_path(file), Mount::list().ok()?);
    let listed = fstab::declared_mounts().into_iter().map(|(point, _)| point);
    let known: Vec<PathBuf> = listed.chain(remembered()).collect();
    let reached = Mount::holding(&file, &mounts);
    let bare: Vec<&Path> = file.ancestors().skip(1).take_while(|it| is_bare(it, reached)).collect();
    let is_known = |folder: &&&Path| known.iter().any(|point| point == **folder);
    let is_default = default_folder().is_ok_and(|folder| file.starts_with(real_path(&folder)));
    let found = bare.iter().find(is_known).copied();
    found.or_else(|| likely_mount_point(&bare).filter(|_| !is_default)).map(Path::to_owned)
}

/// `bare` is the file's folder, and those above it.
fn likely_mount_point<'a>(bare: &[&'a Path]) -> Option<&'a Path> {
    let missing = bare.iter().take_while(|folder| !folder.exists()).count();
    let (nearest, first_missing) = (*bare.get(missing)?, missing.checked_sub(1).map(|at| bare[at]));
    let is_among = |folder: &Path| MOUNT_FOLDERS.iter().any(|it| folder == Path::new(it));
    let is_for_mounts = nearest.ancestors().take(2).any(is_among);
    let is_empty = fs::read_dir(nearest).is_ok_and(|mut names| names.next().is_none());
    // A private folder has been made for its contents, as by mktemp.
    let is_private = nearest.metadata().is_ok_and(|found| found.mode() & 0o077 == 0);
    let is_of_user = nearest.parent().is_some_and(|it| is_among(it) && it != Path::new("/mnt"));
    match first_missing {
        Some(_) if is_empty && !is_private && !is_among(nearest) => Some(nearest),
        Some(folder) if is_among(nearest) || is_of_user => Some(folder),
        None if is_empty && is_for_mounts => Some(nearest),
        _ => None,
    }
}

fn remembered() -> Vec<PathBuf> {
    let bytes = default_folder().ok().and_then(|folder| fs::read(folder.join(MEMORY_NAME)).ok());
    let bytes = bytes.unwrap_or_default();
    let names = bytes.split(|byte| *byte == 0).filter(|name| !name.is_empty());
    names.map(|name| OsStr::from_bytes(name).into()).collect()
}

/// Notes the disks that `files` lie on, but for that of the note itself.
pub fn remember(files: &[PathBuf]) -> io::Result<()> {
    let Ok(folder) = default_folder() else { return Ok(()) };
    let (mounts, own_place, mut points) = (Mount::list()?, real_path(&folder), remembered());
    let count = points.len();
    for file in files.iter().filter(|file| file.is_file()).map(|file| real_path(file)) {
        let point = Mount::holding(&file, &mounts).map(|mount| mount.path.as_path());
        let is_new =
            |point: &&Path| !own_place.starts_with(point) && !points.iter().any(|it| it == point);
        points.extend(point.filter(is_new).map(Path::to_owned));
    }
    if points.len() == count {
        return Ok(());
    }
    // One that is mounted is not asked, since it may hang.
    points.retain(|point| mounts.iter().any(|mount| mount.path == *point) || point.exists());
    let bytes = points.iter().flat_map(|point| point.as_os_str().as_bytes().iter().chain(&[0]));
    DirBuilder::new().recursive(true).mode(0o700).create(&folder)?;
    fs::write(folder.join(MEMORY_NAME), bytes.copied().collect::<Vec<u8>>())
}
