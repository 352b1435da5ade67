//! The ways to get at a game in a simulated drive, timed from its insertion to its listed root.

use std::fs::File;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::ValueEnum;

use crate::Bench;
use crate::game::Game;
use crate::support::tree::{drop_pages, names};
use crate::support::{
    Drive, KernelMount, Loading, LoopDevice, Model, Mount, Mounter, Pace, Scratch,
};

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Setup {
    /// The kernel's EROFS on a loop device on the drive
    Bare,
    /// opticache on a loop device on the drive, which holds the ISO image
    Drive,
    /// opticache over the bare drive
    Directory,
    /// Like `drive`, with --no-warm
    NoWarm,
}

impl Setup {
    pub fn title(self) -> &'static str {
        match self {
            Self::Bare => "bare drive",
            Self::Drive => "opticache",
            Self::Directory => "opticache, directory",
            Self::NoWarm => "opticache, `--no-warm`",
        }
    }
}

/// A drive and a cache that nothing else uses, so that several can run side by side. Make each on a
/// thread of its own, as [`Scratch`] requires.
pub struct Computer<'a> {
    pub setup: Setup,
    game: &'a Game,
    pub drive: Drive,
    pub mounter: Mounter,
    pub scratch: Scratch,
}

/// Upper layers come first, and so are dropped first.
pub struct Mounted {
    pub root: PathBuf,
    /// From the insertion until the root was listed.
    pub wait: Duration,
    pub opticache: Option<Mount>,
    _bare: Option<KernelMount>,
    _device: Option<LoopDevice>,
}

impl<'a> Computer<'a> {
    pub fn new(bench: &Bench, setup: Setup, model: Model, game: &'a Game) -> Self {
        let scratch = Scratch::within(bench.scratch.root());
        let (disc, flags): (_, &[&str]) = match setup {
            Setup::Bare | Setup::Directory => (&game.erofs, &[]),
            Setup::Drive => (&game.iso, &[]),
            Setup::NoWarm => (&game.iso, &["--no-warm"]),
        };
        let drive = Drive::of_model(&scratch, model, disc, Pace::TimesLife(1.0));
        drive.allow_spin_down();
        let size = game.cache_bytes().to_string();
        let mounter = bench.empty_cache_in(&scratch).size(&size).flags(flags);
        Self { setup, game, drive, mounter, scratch }
    }

    /// Inserts the disc, mounts every layer, and lists the root.
    pub fn mount(&self, loading: Loading) -> Mounted {
        self.drop_page_cache();
        let (device, cdrom) = (LoopDevice::new(self.drive.path()), self.scratch.directory("cdrom"));
        self.drive.take_counts();
        let start = Instant::now();
        self.drive.insert(loading);
        let (opticache, bare, device) = match self.setup {
            Setup::Bare | Setup::Directory => {
                let bare = KernelMount::on_device(device, "erofs", &cdrom);
                let opticache = (self.setup != Setup::Bare).then(|| self.mounter.mount(&cdrom));
                (opticache, Some(bare), None)
            }
            Setup::Drive | Setup::NoWarm => {
                (Some(self.mounter.mount(&device.path)), None, Some(device))
            }
        };
        let root = opticache.as_ref().map_or(cdrom, |mount| mount.point.clone());
        assert_eq!(names(&root), self.game.root_names);
        Mounted { root, wait: start.elapsed(), opticache, _bare: bare, _device: device }
    }

    /// The pages of a mount and of a loop device end with them, which leaves the cache file's.
    /// Dropping the whole page cache would disturb the computers that run beside this one.
    fn drop_page_cache(&self) {
        if let Ok(cache) = File::open(&self.mounter.caches[0]) {
            cache.sync_all().unwrap();
            drop_pages(&cache);
        }
    }
}

impl Mounted {
    pub fn unmount(mut self) {
        if let Some(mount) = self.opticache.take() {
            mount.unmount();
        }
    }
}
