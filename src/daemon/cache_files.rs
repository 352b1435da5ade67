//! Opening a cache's files, unless their disk is missing or hangs.

use std::fs::{self, File};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::statvfs::statvfs;

use super::cache_paths::is_missing;
use super::{Client, Error, Mount, Tell, cache_disks, cache_paths};
use crate::store::{FileSet, Notice, OpenError, Store, StoreOptions, shown_holder};
use crate::sys::deadline::ends_within;
use crate::sys::links::real_path;
use crate::sys::storage::read_aligned;
use crate::units::DiscId;

/// For commands that have no `--timeout`. A disk that has to spin up needs far less.
pub const COMMAND_PATIENCE: Duration = Duration::from_secs(60);
/// How long a holder that cannot be followed gets to start, or for its last flush.
const HOLDER_PATIENCE: Duration = Duration::from_secs(90);
/// A holder that is mounted takes followers at once, or never.
const SHARING_PATIENCE: Duration = Duration::from_secs(2);
const RESIZE_PAUSE: Duration = Duration::from_millis(100);
const PROBE_BYTES: usize = 4096;

/// For a mount that stores data.
pub fn find(named: &[PathBuf], timeout: Duration, tell: Tell) -> Result<FileSet, Error> {
    find_by(named, &|path| check(path, timeout, probe_writing), tell)
}

/// The files that the user named, or the default. One that cannot be used costs only its share, as
/// long as another is left.
fn find_by(
    named: &[PathBuf],
    check: &dyn Fn(&Path) -> Result<(), Error>,
    tell: Tell,
) -> Result<FileSet, Error> {
    let mut problems = Vec::new();
    let mut usable = |mut paths: Vec<PathBuf>| {
        paths.retain(|path| check(path).map_err(|error| problems.push(error)).is_ok());
        paths
    };
    let named = usable(cache_paths::locate(named)?);
    let set = FileSet { inherited: usable(cache_paths::inherited_by(&named)), named };
    if set.named.is_empty() && !problems.is_empty() {
        return Err(problems.remove(0));
    }
    problems.iter().for_each(|problem| tell(&format!("skipped a cache file: {problem}")));
    Ok(set)
}

/// Whatever else is wrong with the file is for the store to say.
fn probe_reading(path: &Path) {
    let file =
        File::options().read(true).custom_flags(libc::O_DIRECT | libc::O_NONBLOCK).open(path);
    let _ = file.map(|file| read_aligned(&file, 0, PROBE_BYTES..=PROBE_BYTES));
    let _ = path.ancestors().find_map(|place| statvfs(place).ok());
}

/// Removing what is not there changes nothing, but waits for a frozen filesystem as a write would.
fn probe_writing(path: &Path) {
    probe_reading(path);
    if let Some(folder) = real_path(path).ancestors().find(|place| place.is_dir()) {
        let _ = fs::remove_dir(folder.join(DiscId::random().to_string()));
    }
}

/// Opening itself has no deadline, since it may have to resize the file. No other thread may be at
/// work.
fn check(path: &Path, timeout: Duration, probe: fn(&Path)) -> Result<(), Error> {
    if !ends_within(timeout, || probe(path)) {
        return Err(Error::CacheHangs(path.to_owned(), timeout));
    }
    let unmounted = cache_disks::unmounted_disk(path);
    unmounted.map_or(Ok(()), |point| Err(Error::CacheDiskNotMounted(path.to_owned(), point)))
}

/// For commands that make no cache.
pub fn find_existing(named: &[PathBuf], timeout: Duration, tell: Tell) -> Result<FileSet, Error> {
    let mut set = find_by(named, &|path| check(path, timeout, probe_reading), tell)?;
    if !set.inherited.is_empty() && named.is_empty() {
        // The default file is made by the first mount after an upgrade.
        set.named.retain(|path| !is_missing(path));
    }
    match set.named.first() {
        Some(first) if set.paths().iter().all(|path| is_missing(path)) => {
            Err(OpenError::Missing { path: first.clone() }.into())
        }
        _ => Ok(set),
    }
}

/// Opens for writing, beside this user's other mounts.
pub fn join(set: &FileSet, options: &StoreOptions, tell: Tell) -> Result<Store, Error> {
    let deadline = Instant::now() + HOLDER_PATIENCE;
    let mut joined = join_once(set, options);
    // A holder that is on its way out, as after a plain `umount`, is no reason not to resize.
    let is_leaving = |notice: &Notice| match notice {
        Notice::KeptSizeInUse { holder, .. } => live_mount(holder).is_none(),
        _ => false,
    };
    while joined.as_ref().is_ok_and(|(_, notices)| notices.iter().any(is_leaving))
        && Instant::now() < deadline
    {
        drop(joined);
        thread::sleep(RESIZE_PAUSE);
        joined = join_once(set, options);
    }
    let store = announce(joined, tell)?;
    if let Err(error) = cache_disks::remember(&set.named) {
        log::debug!("cannot note which disk the cache is on: {error}");
    }
    Ok(store)
}

/// A mount that cannot share the cache, as one of the first release, is not waited for.
fn join_once(set: &FileSet, options: &StoreOptions) -> Result<(Store, Vec<Notice>), OpenError> {
    let within = |lock_wait| Store::join(set, &StoreOptions { lock_wait, ..options.clone() });
    match within(Duration::ZERO) {
        // It may have become ready just now, or handed over to another.
        Err(OpenError::InUse { holder, .. }) if live_mount(&holder).is_some() => {
            within(SHARING_PATIENCE)
        }
        Err(OpenError::InUse { .. }) => within(HOLDER_PATIENCE),
        joined => joined,
    }
}

pub fn open_read_only(set: &FileSet, tell: Tell) -> Result<Store, Error> {
    announce(Store::open_read_only(&set.paths()), tell)
}

/// The mount that a cache file names as its holder, if that is still serving.
pub fn live_mount(holder: &str) -> Option<Mount> {
    let name = |mount: &Mount| shown_holder(&mount.path.to_string_lossy());
    let mut mounts = Mount::all_ours().ok()?.into_iter();
    mounts.find(|mount| name(mount) == holder && Client::connect(mount).is_ok())
}

fn announce(opened: Result<(Store, Vec<Notice>), OpenError>, tell: Tell) -> Result<Store, Error> {
    let (store, notices) = opened?;
    notices.iter().for_each(|notice| tell(&notice.to_string()));
    Ok(store)
}
