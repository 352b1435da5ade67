//! The five ways to read the disc's files, and how each is started and stopped.

use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use clap::ValueEnum;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::command::{PATIENCE, holds_within};
use crate::support::scratch::layers;
use crate::support::{Drive, KernelMount, Mount, Mounter, wait_until};
use crate::{Bench, page_cache};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, ValueEnum)]
pub enum Contender {
    /// The kernel's EROFS on a loop device on the drive
    Bare,
    /// Plain files on the cache's disk
    Local,
    /// rclone's full cache over the bare drive
    Rclone,
    /// opticache over the bare drive
    Directory,
    /// opticache on the ISO image in the drive
    Image,
}

/// A contender that is ready to be read. Upper layers come first, and so are dropped first.
pub struct Running {
    pub root: PathBuf,
    pub opticache: Option<Mount>,
    _rclone: Option<Rclone>,
    _bare: Option<KernelMount>,
}

impl Contender {
    pub fn title(self) -> &'static str {
        match self {
            Self::Bare => "bare drive",
            Self::Local => "local disk",
            Self::Rclone => "rclone",
            Self::Directory => "opticache, directory",
            Self::Image => "opticache, image",
        }
    }

    /// A drive that holds the disc in the form that this contender reads.
    pub fn drive(self, bench: &Bench) -> Drive {
        let image = if self == Self::Image { bench.disc.iso() } else { bench.disc.erofs() };
        Drive::new(bench.scratch, image, bench.pace())
    }

    /// Drops the page cache, then mounts every layer afresh.
    pub fn start(self, bench: &Bench, drive: &Drive, mounter: &Mounter) -> Running {
        page_cache::drop_all(bench);
        match self {
            Self::Rclone => page_cache::load_program("rclone"),
            Self::Directory | Self::Image => {
                page_cache::load_program(env!("CARGO_BIN_EXE_opticache"))
            }
            Self::Bare | Self::Local => {}
        }
        let cdrom = bench.scratch.directory("cdrom");
        let on_bare_drive = matches!(self, Self::Bare | Self::Rclone | Self::Directory);
        let bare = on_bare_drive.then(|| KernelMount::disc(drive.path(), "erofs", &cdrom));
        let rclone = (self == Self::Rclone)
            .then(|| Rclone::mount(&cdrom, &mounter.point, &bench.scratch.path("rclone")));
        let opticache = match self {
            Self::Directory => Some(mounter.mount(&cdrom)),
            Self::Image => Some(mounter.mount(drive.path())),
            _ => None,
        };
        // This waits for the samples, which count as mounting.
        opticache.iter().for_each(|mount| _ = mount.status());
        let root = match self {
            Self::Bare => cdrom,
            Self::Local => bench.disc.tree.root.clone(),
            _ => mounter.point.clone(),
        };
        assert!(root.is_dir());
        Running { root, opticache, _rclone: rclone, _bare: bare }
    }
}

impl Running {
    pub fn stop(mut self) {
        if let Some(mount) = self.opticache.take() {
            mount.unmount();
        }
    }
}

pub struct Rclone {
    daemon: Child,
    cache: PathBuf,
}

impl Rclone {
    pub fn mount(source: &Path, point: &Path, cache: &Path) -> Self {
        let mut command = Command::new("rclone");
        command.arg("mount").args([source, point]).arg("--cache-dir").arg(cache);
        command.args(["--vfs-cache-mode", "full", "--vfs-fast-fingerprint", "--config", ""]);
        command.stdin(Stdio::null()).stderr(Stdio::null());
        let daemon = command.spawn().expect("rclone is installed");
        let mut rclone = Self { daemon, cache: cache.into() };
        wait_until("rclone has mounted", || {
            assert!(rclone.daemon.try_wait().unwrap().is_none(), "{command:?} failed");
            !layers(point).is_empty()
        });
        rclone
    }

    fn has_cached_files_open(&self) -> bool {
        let descriptors = std::fs::read_dir(format!("/proc/{}/fd", self.daemon.id())).unwrap();
        let mut targets = descriptors.filter_map(|entry| entry.ok()?.path().read_link().ok());
        targets.any(|target| target.starts_with(&self.cache))
    }
}

impl Drop for Rclone {
    /// rclone records what it holds of a file only on closing it, and SIGTERM does not wait for that.
    fn drop(&mut self) {
        if self.daemon.try_wait().unwrap().is_none() {
            holds_within(PATIENCE, || !self.has_cached_files_open());
            std::thread::sleep(Duration::from_millis(100));
            kill(Pid::from_raw(self.daemon.id() as i32), Signal::SIGTERM).unwrap();
            self.daemon.wait().unwrap();
        }
    }
}
