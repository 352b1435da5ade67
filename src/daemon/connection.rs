//! Our connection to the kernel: making the mount, and ending it from the daemon's side.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::Path;
use std::time::Duration;

use nix::errno::Errno;
use nix::mount::MsFlags;
use nix::poll::PollFlags;
use nix::unistd::{getegid, geteuid};

use super::mount_table::FILESYSTEM_TYPE;
use super::{Error, Mount, fusermount, unmount};
use crate::sys::file::poll_times_out;

const FUSE_DEVICE: &str = "/dev/fuse";

/// What a mount may choose. All are `nosuid` and `nodev`, and the kernel checks permissions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MountFlags {
    pub read_only: bool,
    pub allow_other: bool,
    pub no_exec: bool,
    pub sync: bool,
}

impl MountFlags {
    /// Each option by name, with its bit for mount(2) unless it is one of FUSE's own.
    fn options(self) -> impl Iterator<Item = (&'static str, Option<MsFlags>)> {
        [
            (true, "nosuid", Some(MsFlags::MS_NOSUID)),
            (true, "nodev", Some(MsFlags::MS_NODEV)),
            (true, "default_permissions", None),
            (self.allow_other, "allow_other", None),
            (self.read_only, "ro", Some(MsFlags::MS_RDONLY)),
            (self.no_exec, "noexec", Some(MsFlags::MS_NOEXEC)),
            (self.sync, "sync", Some(MsFlags::MS_SYNCHRONOUS)),
        ]
        .into_iter()
        .filter_map(|(wanted, name, bit)| wanted.then_some((name, bit)))
    }
}

pub struct Connection {
    pub mount: Mount,
    device: OwnedFd,
}

impl Connection {
    /// Fails as `open` would for want of FUSE, but before a cache has been made in vain.
    pub fn check_possible() -> Result<(), Error> {
        open_device()?;
        if geteuid().is_root() { Ok(()) } else { fusermount::program().map(drop) }
    }

    pub fn open(source_name: &OsStr, path: &Path, flags: MountFlags) -> Result<Self, Error> {
        let device = if geteuid().is_root() {
            mount_directly(source_name, path, flags)?
        } else {
            let options: Vec<&str> = flags.options().map(|(name, _)| name).collect();
            fusermount::mount(source_name, path, &options)?
        };
        Ok(Self { mount: Mount::ours_at(path)?, device })
    }

    pub fn device(&self) -> io::Result<OwnedFd> {
        self.device.try_clone()
    }

    /// While this holds, the mount's device number is ours. Afterwards it may be the next mount's.
    pub fn is_alive(&self) -> bool {
        poll_times_out(&self.device, PollFlags::empty(), Duration::ZERO)
    }

    /// The places where our filesystem shows: none after `umount -l`, more after `mount --bind`.
    pub fn mounts(&self) -> Result<Vec<Mount>, Error> {
        let mut mounts = Mount::all()?;
        let alive = self.is_alive();
        mounts.retain(|mount| alive && mount.device == self.mount.device);
        Ok(mounts)
    }

    /// Leaves the tree and fails all callers, whoever they are.
    pub fn sever(&self) {
        for mount in self.mounts().unwrap_or_default() {
            if let Err(error) = unmount::by_force(&mount) {
                log::warn!("{error}");
            }
        }
        // Exiting would do this, but a thread that is stuck in a hung source can put that off.
        if self.is_alive() {
            let number = libc::minor(self.mount.device);
            let _ = fs::write(format!("/sys/fs/fuse/connections/{number}/abort"), "1");
        }
    }
}

fn open_device() -> Result<File, Error> {
    File::options().read(true).write(true).open(FUSE_DEVICE).map_err(|error| match error.kind() {
        ErrorKind::NotFound => Error::NoFuseDevice,
        ErrorKind::PermissionDenied if !geteuid().is_root() => Error::FuseDeviceDenied,
        _ if error.raw_os_error() == Some(libc::ENODEV) => Error::NoFuseDevice,
        _ => Error::io("open", Path::new(FUSE_DEVICE))(error),
    })
}

fn mount_directly(source_name: &OsStr, path: &Path, flags: MountFlags) -> Result<OwnedFd, Error> {
    let device = open_device()?;
    let (descriptor, mode, uid, gid) = (device.as_raw_fd(), libc::S_IFDIR, geteuid(), getegid());
    let mut data = format!("fd={descriptor},rootmode={mode:o},user_id={uid},group_id={gid}");
    let mut bits = MsFlags::empty();
    for (name, bit) in flags.options() {
        match bit {
            Some(bit) => bits |= bit,
            None => data.extend([",", name]),
        }
    }
    match nix::mount::mount(Some(source_name), path, Some(FILESYSTEM_TYPE), bits, Some(&*data)) {
        Ok(()) => Ok(device.into()),
        Err(Errno::EPERM) => Err(Error::MountDenied(path.to_owned())),
        Err(errno) => Err(Error::io("mount on", path)(errno)),
    }
}
