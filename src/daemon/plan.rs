//! What is to be mounted where, checked before anything is created.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::statvfs::statvfs;
use nix::unistd::{AccessFlags, access, geteuid};

use super::{Client, Error, Mount, Place, Tell, unmount};
use crate::sys::deadline::ends_within;
use crate::sys::fstab;
use crate::sys::workers::within;
use crate::volume::{self, Source, SourceKind};

/// Stands where other mounts name their source.
const SHELF_NAME: &str = "shelf";

pub struct Plan {
    pub(super) mountpoint: PathBuf,
    pub(super) source_path: PathBuf,
    /// Opened before the mount can hide it. The shelf has none.
    pub(super) source: Option<Source>,
}

impl Plan {
    /// A mount of `source`, over itself if there is no `mountpoint`. Gives up after `timeout` if the
    /// source does not answer.
    pub fn for_source(
        source: &Path,
        mountpoint: Option<&Path>,
        timeout: Duration,
        tell: Tell,
    ) -> Result<Self, Error> {
        let no_answer = || volume::Error::NoAnswer { path: source.to_owned(), timeout };
        if !ends_within(timeout, || probe_source(source)) {
            return Err(no_answer().into());
        }
        let (source, mountpoint) = (source.to_owned(), mountpoint.map(Path::to_owned));
        let (plan, notices) = within(timeout, move || {
            let mut notices = Vec::new();
            let tell = &mut |notice: &str| notices.push(notice.to_owned());
            (Self::check(&source, mountpoint.as_deref(), tell), notices)
        })
        .ok_or_else(no_answer)?;
        notices.iter().for_each(|notice| tell(notice));
        plan
    }

    fn check(source: &Path, mountpoint: Option<&Path>, tell: Tell) -> Result<Self, Error> {
        let place = Place::of(source).map_err(missing(source, no_source))?;
        let source_path = place.path.clone();
        let is_mounted = place.into_mount().is_some();
        let target = clear_dead_mounts(mountpoint.unwrap_or(source), &source_path, tell)?;
        if mountpoint.is_none() && !target.is_dir() {
            return Err(Error::NeedsMountPoint(source_path));
        }
        check_mountpoint(&target, target == source_path)?;
        if target != source_path && target.starts_with(&source_path) {
            return Err(Error::MountPointInSource(target, source_path));
        }
        let source = Source::open(source, &target)?;
        // A drive or an image is opened again by name whenever it changes.
        let is_hidden = [&source_path, source.path()].iter().any(|path| path.starts_with(&target));
        if is_hidden && source.kind() != SourceKind::Directory {
            return Err(Error::SourceUnderMountPoint(source_path, target));
        }
        source.warnings.iter().for_each(|warning| tell(&format!("warning: {warning}")));
        if !is_mounted && source.is_empty_directory() {
            let path = source_path.display();
            tell(&format!("warning: {path} is empty; if a disc belongs there, mount that first"));
        }
        Ok(Self { mountpoint: target, source_path, source: Some(source) })
    }

    pub fn for_shelf(mountpoint: &Path, tell: Tell) -> Result<Self, Error> {
        let source_path = PathBuf::from(SHELF_NAME);
        let mountpoint = clear_dead_mounts(mountpoint, &source_path, tell)?;
        check_mountpoint(&mountpoint, false)?;
        Ok(Self { mountpoint, source_path, source: None })
    }

    pub fn source_kind(&self) -> Option<SourceKind> {
        self.source.as_ref().map(Source::kind)
    }
}

/// Asks the source's filesystem something that no cache answers. Errors are left to the real attempt,
/// and so is a mount of ours, which may be one that has to be refused or cleared away.
fn probe_source(source: &Path) {
    if Place::of(source).is_ok_and(|place| !place.into_mount().is_some_and(|it| it.is_ours())) {
        let _ = statvfs(source);
    }
}

fn no_source(path: PathBuf) -> Error {
    match std::path::absolute(&path).ok().and_then(|path| fstab::bare_mount_point(&path)) {
        Some(point) => Error::SourceNotMounted(path, point),
        None => Error::NoSource(path),
    }
}

fn missing(path: &Path, error: fn(PathBuf) -> Error) -> impl FnOnce(io::Error) -> Error {
    move |cause| match cause.kind() {
        ErrorKind::NotFound => error(path.to_owned()),
        _ => Error::io("reach", path)(cause),
    }
}

/// Returns the real path of `mountpoint`.
fn clear_dead_mounts(mountpoint: &Path, source: &Path, tell: Tell) -> Result<PathBuf, Error> {
    loop {
        let place = Place::of(mountpoint).map_err(missing(mountpoint, Error::NoMountPoint))?;
        let path = place.path.clone();
        let Some(mount) = place.into_mount().filter(Mount::is_ours) else { return Ok(path) };
        if !is_dead(&mount) {
            return Err(Error::AlreadyMounted { path, same_source: mount.source_path() == source });
        }
        unmount::by_force(&mount)?;
        tell(&format!("cleared the dead mount at {}", path.display()));
    }
}

/// A daemon can be out of reach and yet alive, so only the kernel's word counts.
fn is_dead(mount: &Mount) -> bool {
    Client::connect(mount).is_err()
        && matches!(statvfs(&mount.path), Err(Errno::ENOTCONN | Errno::ECONNABORTED))
}

fn check_mountpoint(path: &Path, covers_source: bool) -> Result<(), Error> {
    if !path.metadata().map_err(Error::io("mount on", path))?.is_dir() {
        return Err(Error::MountPointNotDirectory(path.to_owned()));
    }
    // This is what fusermount3 demands.
    if geteuid().is_root() || access(path, AccessFlags::W_OK).is_ok() {
        Ok(())
    } else if covers_source {
        Err(Error::CannotCover(path.to_owned()))
    } else {
        Err(Error::NotYourMountPoint(path.to_owned()))
    }
}
