//! A mount as the commands see it: opening it, reporting on it, warming, pinning and closing it.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::read_only::Changer;
use super::shelf::Shelf;
use super::source::Opened;
use super::{Catalog, Error, Files, Source, VolumeOptions, Writable};
use crate::cache::{Cache, Wait};
use crate::library::directory::{Root, recognise};
use crate::library::{DiscSummary, IDLE_DELAY, Medium, Progress, Warmed};
use crate::medium::BlockDevice;
use crate::sys::workers::{spawn, within};
use crate::units::DiscId;

pub struct Volume {
    pub files: Files,
    shown: Shown,
}

enum Shown {
    Discs(Arc<Changer>),
    Directory(Arc<Root>, Arc<Medium>),
    Shelf(Shelf),
}

#[derive(Clone, Debug, Default)]
pub struct Report {
    pub disc: Option<DiscSummary>,
    /// Why no files are shown, and what to do.
    pub problem: Option<String>,
    /// The share that is cached of each 64th of the medium. Empty if that is not known.
    pub map: Vec<f32>,
}

impl Volume {
    /// Recognises the medium. Gives up after the timeout if the source does not answer.
    pub fn open(source: Source, options: &VolumeOptions, cache: Arc<Cache>) -> Result<Self, Error> {
        let no_answer =
            Error::NoAnswer { path: source.path().to_owned(), timeout: options.timeout };
        let (timeout, options) = (options.timeout, options.clone());
        within(timeout, move || Self::recognise(source, options, cache)).unwrap_or(Err(no_answer))
    }

    /// `cache` reads a store that a running mount may be writing.
    pub fn shelf(cache: Arc<Cache>) -> Self {
        let (shelf, catalog) = Shelf::open(cache);
        Self { files: Files::ReadOnly(catalog), shown: Shown::Shelf(shelf) }
    }

    fn recognise(source: Source, options: VolumeOptions, cache: Arc<Cache>) -> Result<Self, Error> {
        let Source { path, opened } = source;
        let changer = match opened {
            Opened::Directory(root) => {
                return Self::on_directory(Arc::new(*root), &options, cache)
                    .map_err(|error| Error::unreadable(path, error));
            }
            Opened::Drive(drive) => {
                drive.set_speed(options.speed);
                Changer::open(&path, drive.clone(), Some(drive), options, cache)?
            }
            Opened::Image(tray) => Changer::open(&path, tray, None, options, cache)?,
        };
        let files = Files::ReadOnly(Arc::clone(&changer.catalog));
        Ok(Self { files, shown: Shown::Discs(changer) })
    }

    fn on_directory(
        root: Arc<Root>,
        options: &VolumeOptions,
        cache: Arc<Cache>,
    ) -> std::io::Result<Self> {
        if !root.is_fixed() && !options.immutable {
            let writable = Writable::open(Arc::clone(&root), options, cache)?;
            let shown = Shown::Directory(root, Arc::clone(&writable.medium));
            return Ok(Self { files: Files::Writable(writable), shown });
        }
        let (tree, top) = recognise(&root, true, &cache)?;
        let medium = Arc::new(Medium {
            cache,
            tree: Arc::new(tree),
            root: top,
            settling_time: Duration::ZERO,
        });
        if !medium.tree.identity().is_lasting {
            log::warn!(
                "cannot read the device under {}, so it is cached for this mount only",
                root.path.display()
            );
        }
        // Everyone will want the root directory.
        medium.tree.list(&medium.root, Path::new(""), Wait::InBackground)?;
        let catalog = Catalog::new(false, true);
        catalog.show(Some((Arc::clone(&medium.tree), medium.root.clone())), root.usage()?);
        let (idle, source, with_data) = (Arc::clone(&medium), Arc::clone(&root), options.warm);
        spawn("idle", move || {
            std::thread::sleep(IDLE_DELAY);
            idle.fill_in_idle_time(with_data, &|| source.directory().is_ok());
        });
        Ok(Self { files: Files::ReadOnly(catalog), shown: Shown::Directory(root, medium) })
    }

    pub fn is_writable(&self) -> bool {
        matches!(&self.files, Files::Writable(writable) if writable.is_writable)
    }

    /// Touches nothing on the source, which may hang.
    pub fn report(&self) -> Report {
        let is_gone = |device: &BlockDevice| device.check().is_err();
        let problem = match &self.shown {
            Shown::Discs(changer) => changer.problem(),
            Shown::Directory(root, _) if root.device.as_ref().is_some_and(is_gone) => {
                Some("the medium was taken out; unmount, then mount it again".to_owned())
            }
            _ => None,
        };
        let medium = self.medium().ok();
        Report {
            disc: medium.as_ref().map(|medium| medium.summary()),
            map: medium.map(|medium| medium.map()).unwrap_or_default(),
            problem,
        }
    }

    /// Reads `paths`, given from the volume's root, into the cache. It stops when `progress`
    /// returns false.
    pub fn warm(
        &self,
        paths: &[PathBuf],
        pin: bool,
        progress: &mut dyn FnMut(Progress) -> bool,
    ) -> Result<Warmed, Error> {
        // What was just written is cached already, but not yet under the key that warming looks for.
        if let Files::Writable(writable) = &self.files {
            writable.catch_up();
        }
        Ok(self.medium()?.warm(paths, pin, progress)?)
    }

    pub fn unpin(&self, paths: &[PathBuf]) -> Result<(), Error> {
        if let Files::Writable(writable) = &self.files {
            writable.catch_up();
        }
        Ok(self.medium()?.unpin(paths)?)
    }

    /// Opens the tray of a drive that is read directly.
    pub fn eject(&self) -> Result<(), Error> {
        match &self.shown {
            Shown::Discs(changer) => changer.eject(),
            _ => Err(Error::NoTray),
        }
    }

    /// The cache has just forgotten `disc`. If it is on show it stays readable, but uncached until
    /// it is next recognised.
    pub fn forgotten(&self, disc: DiscId) {
        if let Shown::Discs(changer) = &self.shown {
            changer.forgotten(disc);
        }
        let is_shown = self.medium().is_ok_and(|medium| medium.tree.identity().info.id == disc);
        match (&self.files, &self.shown) {
            (Files::ReadOnly(catalog), Shown::Shelf(_)) => catalog.expire(),
            // New numbers make the kernel drop what it holds of the disc.
            (Files::ReadOnly(catalog), _) if is_shown => catalog.renumber(),
            _ => {}
        }
    }

    /// Ends background work and lets go of the source.
    pub fn close(&self) {
        if let Files::Writable(writable) = &self.files {
            writable.close();
        }
        match &self.shown {
            Shown::Discs(changer) => changer.close(),
            Shown::Directory(root, _) => root.close(),
            Shown::Shelf(shelf) => shelf.close(),
        }
        if let Files::ReadOnly(catalog) = &self.files {
            catalog.close();
        }
    }

    fn medium(&self) -> Result<Arc<Medium>, Error> {
        match &self.shown {
            Shown::Discs(changer) => changer.medium(),
            Shown::Directory(_, medium) => Ok(Arc::clone(medium)),
            Shown::Shelf(_) => Err(Error::OnShelf),
        }
    }
}
