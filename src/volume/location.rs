//! The path of a source directory, and what is or should be mounted on the way to it.

use std::path::{Path, PathBuf};

use crate::library::directory::{Root, Term};
use crate::sys::beneath::is_loop;
use crate::sys::fstab;
use crate::sys::mounts::{Mount, is_bare};

const AUTOMOUNTER: &str = "autofs";

pub(super) struct Location {
    pub path: PathBuf,
    /// The mount that the path leads onto. The table lacks the root of a chroot.
    pub mount: Option<Mount>,
    /// The last mount point on the path that we know of. What lies beneath it while nothing is
    /// mounted there is not the source.
    mount_point: PathBuf,
}

impl Location {
    /// `is_hidden` says that our own mount is about to cover it, for which fstab may have a line.
    pub fn of(root: &Root, is_hidden: bool) -> Self {
        let mut location = Self { path: root.path.clone(), mount: None, mount_point: "/".into() };
        for (path, filesystem_type) in fstab::declared_mounts() {
            if !is_hidden || !filesystem_type.as_encoded_bytes().ends_with(b"opticache") {
                location.note_mount_point(&path);
            }
        }
        location.look();
        location
    }

    /// Reads the table of mounts, and asks none of them.
    pub fn look(&mut self) {
        let Ok(table) = Mount::list() else { return };
        self.mount = Mount::holding(&self.path, &table).cloned();
        if let Some(mount) = self.mount.clone().filter(|_| !self.is_covered()) {
            self.note_mount_point(&mount.path);
        }
    }

    fn note_mount_point(&mut self, path: &Path) {
        if self.path.starts_with(path) && path.starts_with(&self.mount_point) {
            self.mount_point = path.to_owned();
        }
    }

    pub fn leads_onto(&self, mount: Option<&Mount>) -> bool {
        let key = |mount: &Mount| (mount.id, mount.device);
        self.mount.as_ref().map(key) == mount.map(key)
    }

    /// Whether our own mount has been bound over it.
    pub fn is_covered(&self) -> bool {
        self.mount.as_ref().is_some_and(|mount| is_loop(mount.device))
    }

    /// Whether using the path may get the source mounted.
    pub fn awaits_automounter(&self) -> bool {
        self.mount.as_ref().is_some_and(|mount| mount.filesystem_type == AUTOMOUNTER)
    }

    /// Why the path cannot lead to the source now, if that is so.
    pub fn obstacle(&self) -> Option<String> {
        if let Some(own) = self.mount.as_ref().filter(|_| self.is_covered()) {
            Some(format!("this mount has been bound over {}; unmount it there", own.path.display()))
        } else if is_bare(&self.mount_point, self.mount.as_ref()) || self.awaits_automounter() {
            Some(format!("nothing is mounted at {}; mount the source", self.mount_point.display()))
        } else {
            None
        }
    }

    /// Nobody unmounts the root filesystem, and an automounter would take away what is not held.
    pub fn term(&self) -> Term {
        let is_automounted = |mount: &Mount| {
            let is_its_parent =
                |it: &Mount| it.id == mount.parent && it.filesystem_type == AUTOMOUNTER;
            Mount::list().is_ok_and(|table| table.iter().any(is_its_parent))
        };
        match &self.mount {
            Some(mount) if mount.path != Path::new("/") && !is_automounted(mount) => {
                Term::WhileUsed
            }
            _ => Term::ForGood,
        }
    }
}
