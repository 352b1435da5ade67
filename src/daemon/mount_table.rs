//! Our mounts in the kernel's list, and which of them a path lies on.
//!
//! Nothing here sends a request to the mount itself, so all of it works on one that is dead, hung
//! or private to another user.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use nix::fcntl::{OFlag, open};
use nix::sys::stat::Mode;
use nix::unistd::Uid;

use super::Error;
use crate::sys::beneath::path_of;
use crate::sys::mounts::Mount;

pub const SUBTYPE: &str = "opticache";
pub const FILESYSTEM_TYPE: &str = "fuse.opticache";

/// Were a mount named after its bare device, `eject` would unmount it, systemd would stop it when
/// the disc leaves, and players would open the drive behind the cache's back.
const SOURCE_PREFIX: &str = "opticache:";

/// What the table shows as the source of a mount of `source`.
pub fn source_name(source: &Path) -> OsString {
    let mut name = OsString::from(SOURCE_PREFIX);
    name.push(source);
    name
}

impl Mount {
    pub fn all() -> Result<Vec<Self>, Error> {
        Self::list().map_err(Error::io("read the list of mounts in", Path::new("/proc")))
    }

    /// One mount of each opticache filesystem.
    pub fn all_ours() -> Result<Vec<Self>, Error> {
        let mut ours: Vec<Self> = Vec::new();
        for mount in Self::all()? {
            if mount.is_ours() && ours.iter().all(|known| known.device != mount.device) {
                ours.push(mount);
            }
        }
        Ok(ours)
    }

    /// The mount that is uppermost at `path`, which must be one of ours.
    pub fn ours_at(path: &Path) -> Result<Self, Error> {
        let place = Place::of(path).map_err(Error::io("find", path))?;
        place.into_mount().filter(Self::is_ours).ok_or_else(|| Error::NotMounted(path.to_owned()))
    }

    pub fn is_ours(&self) -> bool {
        self.filesystem_type == FILESYSTEM_TYPE
    }

    /// Whether its path leads to it, and not to something mounted since.
    pub fn is_uppermost(&self) -> bool {
        let uppermost = Place::of(&self.path).ok().and_then(Place::into_mount);
        uppermost.is_some_and(|mount| (mount.id, mount.device) == (self.id, self.device))
    }

    /// What one of our mounts shows.
    pub fn source_path(&self) -> &Path {
        let name = self.source.as_bytes();
        Path::new(OsStr::from_bytes(name.strip_prefix(SOURCE_PREFIX.as_bytes()).unwrap_or(name)))
    }

    /// Where a path from the filesystem's root shows in this mount.
    pub fn shows(&self, relative: &Path) -> PathBuf {
        let rooted = Path::new("/").join(relative);
        self.path.join(rooted.strip_prefix(&self.root).unwrap_or(relative))
    }

    /// Who made a FUSE mount. The kernel vouches for this.
    pub fn owner(&self) -> Option<Uid> {
        let uid = self.options.split(',').find_map(|option| option.strip_prefix("user_id="))?;
        uid.parse().ok().map(Uid::from_raw)
    }
}

/// Where a path leads.
pub struct Place {
    /// Absolute, and free of symlinks.
    pub path: PathBuf,
    /// `None` if the table lacks it, as it lacks the root of a chroot.
    pub mount: Option<Mount>,
}

impl Place {
    pub fn of(path: &Path) -> io::Result<Self> {
        // Collecting drops a final `.`, which the kernel would have to ask the mount about.
        let path: PathBuf = std::path::absolute(path)?.components().collect();
        let handle = open(&path, OFlag::O_PATH | OFlag::O_CLOEXEC, Mode::empty())?;
        let path = fs::read_link(path_of(&handle))?;
        Ok(Self { path, mount: Mount::of(&handle)? })
    }

    /// The mount, if this is its mount point and not something inside it.
    pub fn into_mount(self) -> Option<Mount> {
        self.mount.filter(|mount| mount.path == self.path)
    }

    /// The opticache mount that `path` lies on, and the path from its filesystem's root.
    pub fn within_ours(path: &Path) -> Result<(Mount, PathBuf), Error> {
        let place = Self::of(path).map_err(Error::io("find", path))?;
        let found = place.mount.filter(Mount::is_ours).and_then(|mount| {
            let below = place.path.strip_prefix(&mount.path).ok()?;
            let relative = mount.root.strip_prefix("/").ok()?.iter().chain(below).collect();
            Some((mount, relative))
        });
        found.ok_or_else(|| Error::NotOnMount(path.to_owned()))
    }

    /// The same for a path that leads nowhere. `None` if it exists, or is not on such a mount.
    pub fn absent_within_ours(path: &Path) -> Option<(Mount, PathBuf)> {
        let path = std::path::absolute(path).ok()?;
        let is_absent =
            |path: &Path| Self::of(path).is_err_and(|it| it.kind() == io::ErrorKind::NotFound);
        let present = path.ancestors().find(|path| !is_absent(path)).filter(|it| *it != path)?;
        let (mount, folder) = Self::within_ours(present).ok()?;
        Some((mount, folder.join(path.strip_prefix(present).ok()?)))
    }
}

/// Sorts `paths` by the opticache filesystem that they lie on, each now from its root.
pub fn by_mount(paths: &[PathBuf]) -> Result<Vec<(Mount, Vec<PathBuf>)>, Error> {
    let mut groups: Vec<(Mount, Vec<PathBuf>)> = Vec::new();
    for path in paths {
        let (mount, relative) = Place::within_ours(path)?;
        match groups.iter_mut().find(|(known, _)| *known == mount) {
            Some((_, group)) => group.push(relative),
            None => groups.push((mount, vec![relative])),
        }
    }
    Ok(groups)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn line_with_escapes_and_optional_fields_is_read() {
        let line = b"71 28 0:52 / /media/my\\040disc\xff ro,nosuid shared:7 master:2 - \
            fuse.opticache opticache:/srv/a\\134b ro,user_id=1000,group_id=100,allow_other";
        let mount = Mount::parse(line).unwrap();
        assert_eq!((mount.id, mount.device), (71, libc::makedev(0, 52)));
        assert_eq!(mount.path.as_os_str().as_bytes(), b"/media/my disc\xff");
        assert_eq!(mount.source_path(), Path::new("/srv/a\\b"));
        assert_eq!(mount.owner(), Some(Uid::from_raw(1000)));
        assert!(mount.is_ours() && mount.has_option("allow_other") && !mount.has_option("rw"));
    }

    #[test]
    fn cut_line_is_passed_over() {
        assert_eq!(Mount::parse(b""), None);
        assert_eq!(Mount::parse(b"71 28 0:52 / /media ro - fuse"), None);
    }
}
