//! Where the cache files are, and taking their lock.

use std::env;
use std::path::{self, Path, PathBuf};
use std::time::Duration;

use nix::unistd::{User, geteuid};

use super::{Client, Error, Mount, Tell};
use crate::store::{Notice, OpenError, Store, StoreOptions};

const SYSTEM_CACHE_HOME: &str = "/var/cache";
/// How long a mount that has left the tree gets for its last flush.
const FLUSH_PATIENCE: Duration = Duration::from_secs(90);

fn from_environment(name: &str) -> Option<PathBuf> {
    env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute())
}

/// A mount helper has no `HOME`.
fn home() -> Result<PathBuf, Error> {
    let from_account = || Some(User::from_uid(geteuid()).ok()??.dir);
    from_environment("HOME").or_else(from_account).ok_or(Error::NoHome)
}

fn default_cache_file() -> Result<PathBuf, Error> {
    let cache_home = match from_environment("XDG_CACHE_HOME") {
        _ if geteuid().is_root() => PathBuf::from(SYSTEM_CACHE_HOME),
        Some(cache_home) => cache_home,
        None => home()?.join(".cache"),
    };
    Ok(cache_home.join("opticache/cache"))
}

/// The absolute paths of the files that the user named, or of the default one.
pub fn locate(named: &[PathBuf]) -> Result<Vec<PathBuf>, Error> {
    if named.is_empty() {
        return Ok(vec![default_cache_file()?]);
    }
    let absolute = |path: &PathBuf| match path.strip_prefix("~") {
        // No shell expands this in `-o cache=~/file` or in an options file.
        Ok(rest) => Ok(home()?.join(rest)),
        Err(_) => path::absolute(path).map_err(Error::io("find the cache", path)),
    };
    named.iter().map(absolute).collect()
}

/// As [`locate`], for commands that make no cache.
pub fn locate_existing(named: &[PathBuf]) -> Result<Vec<PathBuf>, Error> {
    let paths = locate(named)?;
    match paths.first() {
        Some(first) if paths.iter().all(|path| matches!(path.try_exists(), Ok(false))) => {
            Err(OpenError::Missing { path: first.clone() }.into())
        }
        _ => Ok(paths),
    }
}

/// Where a cache file is or will be, whatever symlinks lead there.
pub fn real_path(path: &Path) -> PathBuf {
    let through = |part: &Path| {
        let (real, rest) = (part.canonicalize().ok()?, path.strip_prefix(part).ok()?);
        Some(real.iter().chain(rest).collect())
    };
    path.ancestors().find_map(through).unwrap_or_else(|| path.to_owned())
}

/// Opens for writing. Waits for a holder that is on its way out, but not for one that is mounted.
pub fn open(paths: &[PathBuf], mut options: StoreOptions, tell: Tell) -> Result<Store, Error> {
    options.lock_wait = Duration::ZERO;
    let opened = match Store::open(paths, &options) {
        Err(OpenError::InUse { holder, .. }) if live_mount(&holder).is_none() => {
            options.lock_wait = FLUSH_PATIENCE;
            Store::open(paths, &options)
        }
        opened => opened,
    };
    announce(opened, tell)
}

pub fn open_read_only(paths: &[PathBuf], tell: Tell) -> Result<Store, Error> {
    announce(Store::open_read_only(paths), tell)
}

/// The mount that a cache file names as its holder, if that is still serving.
pub fn live_mount(holder: &str) -> Option<Mount> {
    let mut mounts = Mount::all_ours().ok()?.into_iter();
    mounts.find(|mount| mount.path.to_string_lossy() == holder && Client::connect(mount).is_ok())
}

fn announce(opened: Result<(Store, Vec<Notice>), OpenError>, tell: Tell) -> Result<Store, Error> {
    let (store, notices) = opened?;
    notices.iter().for_each(|notice| tell(&notice.to_string()));
    Ok(store)
}
