//! The source directory: the way to its files, and whether it is still there.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::sys::statvfs::{FsFlags, fstatvfs};
use nix::unistd::{Whence, lseek};
use parking_lot::RwLock;

use super::approach::Approach;
use super::health::{Condition, Health};
use super::lease::{Lease, Term};
use super::presence::Presence;
use super::shrinking;
use crate::library::Usage;
use crate::medium::{BlockDevice, Disc, source_file};
use crate::sys::beneath::{self, locate_folder, path_of, reopen};
use crate::sys::mounts::Mount;
use crate::sys::xattr;
use crate::units::{Sector, Span};

pub struct Root {
    pub lease: Arc<Lease>,
    health: Arc<Health>,
    pub path: PathBuf,
    pub mount: Option<Mount>,
    pub device_number: u64,
    pub device: Option<BlockDevice>,
    /// The folders above it, if our mount may hide them. Otherwise they are reached by their paths.
    above: RwLock<Option<Arc<[File]>>>,
    pub(super) approach: RwLock<Option<Approach>>,
    pub(super) has_mounts_beneath: bool,
    lacks_xattrs: OnceLock<bool>,
    /// For a read-only format whose device can be read, once it has been recognised.
    pub(super) presence: RwLock<Option<Arc<Presence>>>,
}

impl Root {
    pub fn open(path: &Path) -> io::Result<Self> {
        Self::of(File::options().read(true).custom_flags(libc::O_DIRECTORY).open(path)?)
    }

    /// For a source's real path, which should lead onto `mount`. Somebody else may be able to put a
    /// symlink there, so none is followed.
    pub fn open_again(path: &Path, mount: Option<&Mount>) -> io::Result<Self> {
        let root = Self::of(reopen(&locate_folder(path)?, OFlag::O_RDONLY | OFlag::O_DIRECTORY)?)?;
        let is_expected = root.mount.as_ref().map(|it| it.id) == mount.map(|it| it.id);
        if is_expected { Ok(root) } else { Err(Errno::ENOMEDIUM.into()) }
    }

    fn of(directory: File) -> io::Result<Self> {
        let path = fs::read_link(path_of(&directory))?;
        let mount = Mount::of(&directory)?;
        let is_beneath = |other: &Mount| {
            mount.as_ref().is_some_and(|mount| other.parent == mount.id)
                && other.path.starts_with(&path)
        };
        let has_mounts_beneath = Mount::list()?.iter().any(is_beneath);
        let device_number = directory.metadata()?.dev();
        let device = BlockDevice::of(device_number);
        Ok(Self {
            lease: Lease::new(directory, path.clone()),
            health: Arc::default(),
            approach: RwLock::new(Approach::past(&folders_above(&path))),
            above: RwLock::default(),
            path,
            mount,
            device_number,
            device,
            has_mounts_beneath,
            lacks_xattrs: OnceLock::new(),
            presence: RwLock::default(),
        })
    }

    /// Holds on to the folders above it, before our mount hides them.
    pub fn prepare_to_be_hidden(&self) {
        *self.above.write() = Some(folders_above(&self.path));
    }

    pub fn directory(&self) -> io::Result<Arc<File>> {
        self.lease.directory()
    }

    /// Lets go of the source, so that it can be unmounted.
    pub fn close(&self) {
        self.lease.close();
        self.presence.write().take();
        self.above.write().take();
    }

    /// Whether its path leads elsewhere now, or the volume is closed.
    pub fn has_left(&self) -> bool {
        self.lease.has_ended()
    }

    /// A folder that is held open is not reported as removed.
    pub fn check_for_removal(&self) {
        let is_removed =
            || self.lease.peek().and_then(|it| it.metadata()).is_ok_and(|it| it.nlink() == 0);
        if self.lease.term() == Term::ForGood && self.is_local_unix() && is_removed() {
            self.lease.end();
        }
    }

    /// Brings [`Self::condition`] up to date, where a server or a program stands behind the source.
    pub fn probe(&self) {
        if self.is_remote() || self.filesystem_type().starts_with("fuse") {
            self.health.probe(&self.lease);
        }
    }

    pub fn condition(&self) -> Condition {
        self.health.condition()
    }

    /// Looks at the folders above a local source again. True if that has changed who gets past.
    pub(super) fn check_approach(&self) -> bool {
        if self.has_left() || self.is_remote() {
            return false;
        }
        let above = self.above.read().clone().unwrap_or_else(|| folders_above(&self.path));
        if above.len() != self.path.ancestors().skip(1).count() {
            return false;
        }
        let approach = Approach::past(&above);
        std::mem::replace(&mut *self.approach.write(), approach) != approach
    }

    /// Reads sectors of a file of `size_bytes`, whose version has been noted.
    pub fn read_sectors(&self, file: &File, size_bytes: u64, span: Span) -> io::Result<Bytes> {
        // A write stamps the file as it begins, so that version may still be short of its data.
        // Looking for data waits for the lock which the write holds, as reading does not.
        if self.is_local_unix() {
            let _ = lseek(file, libc::off_t::MAX, Whence::SeekData);
        }
        let given = source_file::read_sectors(file, size_bytes, span);
        let Some(disc) = self.disc().filter(|disc| disc.is_optical()) else {
            return given;
        };
        let kernel_bytes = self.device.as_ref().and_then(BlockDevice::size_bytes);
        let [start, end] =
            [kernel_bytes.unwrap_or(u64::MAX), disc.size_bytes()].map(Sector::containing);
        match Span::new(start, end) {
            hidden if hidden.is_empty() => given,
            hidden => shrinking::correct(given, (file, span), (disc.as_ref(), hidden)),
        }
    }

    /// See [`beneath::locate`].
    pub fn locate(&self, path: &Path) -> io::Result<File> {
        beneath::locate(&*self.directory()?, path)
    }

    /// Fails if the source has vanished, which some filesystems pass off as being empty.
    pub fn check(&self) -> io::Result<()> {
        self.check_device()?;
        let is_deleted = self.is_unix() && self.directory()?.metadata()?.nlink() == 0;
        if is_deleted { Err(Errno::ENOMEDIUM.into()) } else { Ok(()) }
    }

    /// Enough for a file that is open, which does not depend on the directory.
    pub fn check_device(&self) -> io::Result<()> {
        self.device
            .as_ref()
            .filter(|_| self.presence().is_none())
            .map_or(Ok(()), BlockDevice::check)
    }

    /// Runs `action`, which reads from the source. If a drive reports a change meanwhile, it is run
    /// again once the disc has proved to be the same.
    pub(super) fn retry_across_resets<T>(
        &self,
        mut action: impl FnMut() -> io::Result<T>,
    ) -> io::Result<T> {
        match self.presence() {
            Some(presence) => presence.during(&mut action),
            None => action(),
        }
    }

    pub(super) fn presence(&self) -> Option<Arc<Presence>> {
        self.presence.read().clone()
    }

    /// What lies in the device under a read-only format, if that can be read.
    pub fn disc(&self) -> Option<Arc<dyn Disc>> {
        self.presence().map(|presence| presence.disc())
    }

    /// Its path from the root of its filesystem.
    pub fn within_filesystem(&self) -> PathBuf {
        self.mount.as_ref().map_or_else(|| self.path.clone(), |mount| mount.within(&self.path))
    }

    /// Whether the medium is known to have been taken out. A device that hangs does not hold it up.
    pub fn is_gone(&self) -> bool {
        let has_changed = self.device.as_ref().is_some_and(|device| device.check().is_err());
        let Some(presence) = self.presence() else { return has_changed };
        if has_changed || !presence.disc().is_optical() {
            presence.check();
        }
        presence.is_gone()
    }

    /// Whether its filesystem has no extended attributes at all.
    pub fn lacks_xattrs(&self) -> bool {
        *self.lacks_xattrs.get_or_init(|| {
            let names = self.directory().and_then(|directory| xattr::list(&directory));
            names.is_err_and(|error| error.raw_os_error() == Some(libc::EOPNOTSUPP))
                && !self.has_mounts_beneath
        })
    }

    pub fn is_writable(&self) -> bool {
        if let Some(mount) = self.mount.as_ref().filter(|_| self.is_remote()) {
            return !mount.is_read_only;
        }
        let flags = self.directory().and_then(|directory| Ok(fstatvfs(&*directory)?.flags()));
        flags.is_ok_and(|flags| !flags.contains(FsFlags::ST_RDONLY))
    }

    pub fn is_empty(&self) -> bool {
        fs::read_dir(&self.path).is_ok_and(|mut entries| entries.next().is_none())
    }

    // The fields are narrower on 32-bit systems.
    #[allow(clippy::useless_conversion)]
    pub fn usage(&self) -> io::Result<Usage> {
        let usage = fstatvfs(&*self.directory()?)?;
        Ok(Usage {
            block_bytes: usage.fragment_size() as u32,
            blocks: usage.blocks().into(),
            free_blocks: usage.blocks_free().into(),
            available_blocks: usage.blocks_available().into(),
            files: usage.files().into(),
            free_files: usage.files_free().into(),
            name_limit_bytes: usage.name_max() as u32,
        })
    }
}

fn folders_above(path: &Path) -> Arc<[File]> {
    path.ancestors().skip(1).filter_map(|folder| locate_folder(folder).ok()).collect()
}
