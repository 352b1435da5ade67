//! A test's own directory, and the mounts within it.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::mount::{MntFlags, umount2};
use nix::sched::{CloneFlags, unshare};
use tempfile::TempDir;

/// A temporary directory that other users may enter. Create it first, so that it is dropped last.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self::within(&std::env::temp_dir())
    }

    pub fn within(parent: &Path) -> Self {
        // Tests are threads of one process. With one descriptor table, a child that one test
        // starts would briefly hold another test's files open and keep its mount busy.
        unshare(CloneFlags::CLONE_FILES).expect("a descriptor table for this test alone");
        let parent = parent.canonicalize().unwrap();
        let directory = TempDir::with_prefix_in("opticache-", parent).unwrap();
        fs::set_permissions(&directory, Permissions::from_mode(0o755)).unwrap();
        Self(directory)
    }

    pub fn root(&self) -> &Path {
        self.0.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root().join(name)
    }

    /// The path of a directory, which is made if need be.
    pub fn directory(&self, name: &str) -> PathBuf {
        let path = self.path(name);
        // A dead mount cannot be examined, so look in the mount table first.
        if layers(&path).is_empty() {
            fs::create_dir_all(&path).unwrap();
        }
        path
    }
}

impl Default for Scratch {
    fn default() -> Self {
        Self::new()
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        for (point, _) in mount_table().iter().rev() {
            if point.starts_with(self.root()) {
                detach(point);
            }
        }
    }
}

/// Mount points and their filesystem types, oldest first.
fn mount_table() -> Vec<(PathBuf, String)> {
    let table = fs::read("/proc/self/mounts").unwrap();
    let entry = |line: &str| {
        let mut fields = line.split(' ').skip(1);
        Some((fields.next()?.replace("\\040", " ").into(), fields.next()?.to_owned()))
    };
    String::from_utf8_lossy(&table).lines().filter_map(entry).collect()
}

/// The types of the filesystems mounted at `point`, lowest first.
pub fn layers(point: &Path) -> Vec<String> {
    mount_table().into_iter().filter(|entry| entry.0 == point).map(|entry| entry.1).collect()
}

/// Takes the top layer off `point`, even if it is busy or dead.
pub fn detach(point: &Path) {
    if umount2(point, MntFlags::MNT_DETACH | MntFlags::UMOUNT_NOFOLLOW).is_err() {
        // An ordinary user needs the helper. This is clean-up: there is nothing more to try.
        let _ = Command::new("fusermount3").arg("-uzq").arg(point).output();
    }
}
