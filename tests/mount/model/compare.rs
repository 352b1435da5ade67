//! Comparing the source or the shelf with the plain directory, as root and as another user.

use std::fs;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::campaign::Fault;
use super::operation::FILES;
use crate::support::*;

/// What may not answer `ENOMEDIUM`. Whatever does answer must be right.
#[derive(Default)]
pub struct Required {
    pub every_folder: bool,
    pub every_file: bool,
    pub pinned_files: Vec<PathBuf>,
}

pub fn listing(folder: &Path) -> io::Result<Vec<String>> {
    let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
    let names: io::Result<Vec<_>> = fs::read_dir(folder)?.map(|entry| entry.map(name)).collect();
    let mut names = names?;
    names.sort();
    Ok(names)
}

/// The kind, mode and owner, and a file's size or a link's target.
pub fn describe(path: &Path) -> io::Result<String> {
    let found = fs::symlink_metadata(path)?;
    let kind = if found.is_dir() {
        "folder".into()
    } else if found.is_symlink() {
        format!("link to {:?}", fs::read_link(path)?)
    } else {
        format!("file of {} bytes", found.len())
    };
    Ok(format!("{kind}, mode {:o}, owner {}:{}", found.mode() & 0o7777, found.uid(), found.gid()))
}

/// The root and all that can be found in it, as relative paths, each folder before its contents.
pub fn walk(root: &Path) -> Vec<(PathBuf, fs::Metadata)> {
    let (mut found, mut waiting) = (Vec::new(), vec![PathBuf::new()]);
    while let Some(path) = waiting.pop() {
        let Ok(metadata) = fs::symlink_metadata(root.join(&path)) else { continue };
        if metadata.is_dir() {
            let names = listing(&root.join(&path)).unwrap_or_default();
            waiting.extend(names.iter().map(|name| path.join(name)));
        }
        found.push((path, metadata));
    }
    found
}

pub fn files(root: &Path) -> Vec<PathBuf> {
    walk(root).into_iter().filter(|(_, found)| found.is_file()).map(|(path, _)| path).collect()
}

/// How two outcomes differ, if they do, without printing megabytes.
pub fn difference(actual: &io::Result<Vec<u8>>, expected: &io::Result<Vec<u8>>) -> Option<String> {
    let show = |outcome: &io::Result<Vec<u8>>| match outcome {
        Ok(bytes) if bytes.is_empty() => "success and no bytes".into(),
        Ok(bytes) if bytes.len() < 80 && bytes.is_ascii() => format!("'{}'", bytes.escape_ascii()),
        Ok(bytes) => format!("{} bytes", bytes.len()),
        Err(error) => error.to_string(),
    };
    let detail = match (actual, expected) {
        (Ok(left), Ok(right)) if left == right => return None,
        (Err(left), Err(right)) if left.raw_os_error() == right.raw_os_error() => return None,
        (Ok(left), Ok(right)) => {
            let same = left.iter().zip(right).take_while(|(left, right)| left == right).count();
            format!("; wrong from byte {same} on")
        }
        _ => String::new(),
    };
    Some(format!("got {}, expected {}{detail}", show(actual), show(expected)))
}

pub fn is_not_cached<T>(outcome: &io::Result<T>) -> bool {
    outcome.as_ref().is_err_and(|error| error.raw_os_error() == Some(libc::ENOMEDIUM))
}

type Look = fn(&Path) -> io::Result<Vec<u8>>;

const ATTRIBUTES: Look = |path| Ok(describe(path)?.into());
const NAMES: Look = |path| Ok(listing(path)?.join(" ").into());
const BYTES: Look = |path| fs::read(path);

/// Finds the first way in which `actual` is not the plain directory.
pub fn compare(actual: &Path, plain: &Path, required: &Required) -> Result<(), Fault> {
    let agree = |check: &str, look: Look, path: &Path, is_required: bool| {
        let found = look(&actual.join(path));
        let check = match (is_not_cached(&found), is_required) {
            (true, false) => return Ok(()),
            (true, true) => format!("{check} missing"),
            (false, _) => format!("{check} wrong"),
        };
        let difference = difference(&found, &look(&plain.join(path)));
        difference.map_or(Ok(()), |how| Err(Fault::new(&check, format!("{path:?}: {how}"))))
    };
    let entries = walk(plain);
    let looks = entries.iter().filter(|(_, found)| !found.is_symlink());
    let looks = looks.map(|(path, found)| (&**path, if found.is_dir() { NAMES } else { BYTES }));
    // Names that are gone from the plain directory must be gone for everybody.
    let looks: Vec<_> = looks.chain(FILES.map(|name| (Path::new(name), BYTES))).collect();

    acting_as_nobody(|| {
        let is_leaked = |(path, look): &&(&Path, Look)| {
            look(&plain.join(path))
                .is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied)
                && look(&actual.join(path)).is_ok()
        };
        looks.iter().find(is_leaked).map_or(Ok(()), |(path, _)| {
            Err(Fault::new("access too wide", format!("another user can read {path:?}")))
        })
    })?;
    for (path, found) in &entries {
        agree("attributes", ATTRIBUTES, path, required.every_folder)?;
        if found.is_dir() {
            agree("listing", NAMES, path, required.every_folder)?;
        } else if required.pinned_files.contains(path) {
            agree("pinned data", BYTES, path, true)?;
        } else if found.is_file() {
            agree("data", BYTES, path, required.every_file)?;
        }
    }
    acting_as_nobody(|| {
        looks.iter().try_for_each(|(path, look)| agree("another user's view", *look, path, false))
    })
}
