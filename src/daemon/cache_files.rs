//! Where the cache files are, whether those places are safe, and taking their lock.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Component, Path, PathBuf};
use std::time::Duration;
use std::{env, path};

use nix::errno::Errno;
use nix::unistd::{User, geteuid};

use super::{Client, Error, Mount, Tell};
use crate::store::{Notice, OpenError, Store, StoreOptions};

const SYSTEM_CACHE_HOME: &str = "/var/cache";
/// As many as the kernel follows.
const SYMLINK_LIMIT: u32 = 40;
/// How long a mount that has left the tree gets for its last flush.
const FLUSH_PATIENCE: Duration = Duration::from_secs(20);

fn default_cache_file() -> Result<PathBuf, Error> {
    let from_environment =
        |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let cache_home = if geteuid().is_root() {
        PathBuf::from(SYSTEM_CACHE_HOME)
    } else if let Some(cache_home) = from_environment("XDG_CACHE_HOME") {
        cache_home
    } else {
        // A mount helper has no HOME.
        let home = from_environment("HOME").or_else(|| Some(User::from_uid(geteuid()).ok()??.dir));
        home.ok_or(Error::NoHome)?.join(".cache")
    };
    Ok(cache_home.join("opticache/cache"))
}

/// The real paths of the files that the user named, or of the default one.
pub fn locate(named: &[PathBuf]) -> Result<Vec<PathBuf>, Error> {
    if named.is_empty() {
        return Ok(vec![resolve(&default_cache_file()?)?]);
    }
    named.iter().map(|path| resolve(path)).collect()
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

/// Makes the default cache's directory. Any other that is missing may be a disk that is absent.
pub fn make_default_directory(paths: &[PathBuf]) -> Result<(), Error> {
    let Ok(default) = locate(&[]) else { return Ok(()) };
    let wanted = |directory: &&Path| paths.iter().any(|path| path.parent() == Some(directory));
    default.iter().filter_map(|path| path.parent()).filter(wanted).try_for_each(|directory| {
        let made = DirBuilder::new().recursive(true).mode(0o700).create(directory);
        made.map_err(Error::io("create the cache's directory", directory))
    })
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

/// Like `canonicalize`, but the end need not exist, and another user's symlink is not followed.
fn resolve(path: &Path) -> Result<PathBuf, Error> {
    let mut remaining = path::absolute(path).map_err(Error::io("find the cache", path))?;
    let mut resolved = PathBuf::new();
    let mut symlinks = 0;
    loop {
        let mut components = remaining.components();
        match components.next() {
            None => return Ok(resolved),
            Some(Component::CurDir) => {}
            Some(Component::ParentDir) => drop(resolved.pop()),
            Some(component) => resolved.push(component),
        }
        remaining = components.as_path().to_owned();
        let Some(link) = resolved.symlink_metadata().ok().filter(|file| file.is_symlink()) else {
            continue;
        };
        if link.uid() != 0 && link.uid() != geteuid().as_raw() {
            return Err(OpenError::Symlink { path: resolved }.into());
        }
        symlinks += 1;
        if symlinks > SYMLINK_LIMIT {
            return Err(Error::io("find the cache", path)(Errno::ELOOP));
        }
        let target = fs::read_link(&resolved).map_err(Error::io("follow", &resolved))?;
        remaining = target.join(remaining);
        resolved.pop();
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn own_symlinks_are_followed_to_a_file_that_does_not_exist_yet() {
        let scratch = tempfile::tempdir().unwrap();
        let top = scratch.path().canonicalize().unwrap();
        fs::create_dir_all(top.join("disk/deep")).unwrap();
        symlink("./disk/deep", top.join("relative")).unwrap();
        symlink(top.join("relative"), top.join("absolute")).unwrap();
        assert_eq!(resolve(&top.join("absolute/../cache")).unwrap(), top.join("disk/cache"));
    }

    #[test]
    fn symlink_loop_is_an_error() {
        let scratch = tempfile::tempdir().unwrap();
        symlink("loop", scratch.path().join("loop")).unwrap();
        let error = resolve(&scratch.path().join("loop")).unwrap_err();
        assert!(error.to_string().contains("symbolic links"), "{error}");
    }
}
