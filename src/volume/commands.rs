//! A mount as the commands see it: opening it, reporting on it, warming, pinning and closing it.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::read_only::{Changer, FixedDirectory, GONE, UNCONFIRMED, watch_tray};
use super::source::Opened;
use super::{Error, Files, Source, VolumeOptions, Warm, Writable, idle, shelf};
use crate::cache::Cache;
use crate::library::directory::Root;
use crate::library::{DiscSummary, IdleReport, IdleState, Medium, Progress, Warmed};
use crate::medium::{EjectError, ImageTray, SCRAMBLED_ADVICE};
use crate::sys::wakeup::Wakeup;
use crate::sys::workers::within;
use crate::units::{DiscId, Fingerprint};

/// Longer than the samples take on a sound disc, and well within a client's patience.
const SAMPLES_PATIENCE: Duration = Duration::from_secs(4);

pub struct Volume {
    pub files: Files,
    shown: Shown,
    image: Option<Arc<ImageTray>>,
    /// Wakes the work for idle time, or on the shelf paces its look at the cache file.
    background: Arc<Wakeup>,
    /// Why the medium's files are not read in idle time.
    exemption: Option<IdleState>,
}

#[derive(Clone)]
enum Shown {
    Discs(Arc<Changer>),
    Fixed(Arc<FixedDirectory>),
    Directory(Arc<Root>, Arc<Medium>),
    Shelf,
}

#[derive(Clone, Debug, Default)]
pub struct Report {
    pub disc: Option<DiscSummary>,
    /// Why no files are shown or some cannot be read, and what to do.
    pub problem: Option<String>,
    /// The share that is cached of each 64th of the medium. Empty if that is not known.
    pub map: Vec<f32>,
    pub idle: IdleReport,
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
        let background = Arc::new(Wakeup::default());
        let files = Files::ReadOnly(shelf::open(cache, Arc::clone(&background)));
        Self {
            files,
            shown: Shown::Shelf,
            image: None,
            background,
            exemption: Some(IdleState::Off),
        }
    }

    fn recognise(source: Source, options: VolumeOptions, cache: Arc<Cache>) -> Result<Self, Error> {
        let (Source { path, opened, .. }, background) = (source, Arc::new(Wakeup::default()));
        let (own_cache, idle) = (Arc::clone(&cache), Arc::clone(&background));
        let mut image = None;
        let (files, shown) = match opened {
            Opened::Directory(root) => on_directory(Arc::new(*root), &options, own_cache, idle)
                .map_err(|error| Error::unreadable(path.clone(), error))?,
            Opened::Drive(drive) => {
                drive.set_speed(options.speed);
                on_discs(watch_tray(
                    &path,
                    (drive.clone(), Some(drive)),
                    &options,
                    own_cache,
                    idle,
                )?)
            }
            Opened::Image(inspected) => {
                let tray = image.insert(ImageTray::new(*inspected, !options.ignore_codes)).clone();
                on_discs(watch_tray(&path, (tray, None), &options, own_cache, idle)?)
            }
        };
        let (idle, current, crawled) = (Arc::clone(&background), shown.clone(), files.clone());
        cache.wake_on_recovery(Arc::clone(&background));
        cache.on_pin_loss(move || idle.wake());
        let can_change = matches!(files, Files::Writable(_));
        let exemption = idle::exemption(options.warm, (&path, can_change), &cache.paths());
        idle::start(
            Arc::clone(&background),
            exemption.map_or(options.warm, |_| Warm::Never),
            // A drive that is just being identified again would not wake it a second time.
            move || current.medium().or_else(|_| current.wait_for_medium()).ok(),
            move || {
                if let Files::Writable(writable) = &crawled {
                    writable.crawled();
                }
            },
        );
        Ok(Self { files, shown, image, background, exemption })
    }

    pub fn is_writable(&self) -> bool {
        matches!(&self.files, Files::Writable(writable) if writable.is_writable)
    }

    /// Gives the samples of a medium whose root is already shown a few seconds to confirm it.
    pub fn wait_for_samples(&self) {
        if let Files::ReadOnly(catalog) = &self.files {
            catalog.wait_for_confirmation(SAMPLES_PATIENCE);
        }
    }

    /// Samples that end during a wipe would register the disc again, and it would be cached unseen.
    pub fn wait_to_forget(&self, fingerprint: Fingerprint) -> Result<(), Error> {
        let is_sampled =
            || matches!(&self.files, Files::ReadOnly(it) if it.unconfirmed() == Some(fingerprint));
        if is_sampled() {
            drop(self.shown.wait_for_medium());
        }
        if is_sampled() { Err(Error::Unusable(UNCONFIRMED.to_owned())) } else { Ok(()) }
    }

    /// Why no files are shown.
    pub fn problem(&self) -> Option<String> {
        match &self.shown {
            Shown::Discs(changer) => changer.problem(),
            Shown::Fixed(directory) => directory.problem(),
            Shown::Directory(root, _) => root.is_gone().then(|| GONE.to_owned()),
            Shown::Shelf => None,
        }
    }

    /// Does not depend on the source, which may hang.
    pub fn report(&self) -> Report {
        self.wait_for_samples();
        let is_unconfirmed =
            matches!(&self.files, Files::ReadOnly(it) if it.unconfirmed().is_some());
        let problem = self.problem().or_else(|| is_unconfirmed.then(|| UNCONFIRMED.to_owned()));
        let medium = self.shown.medium().ok();
        let is_scrambled = medium.as_ref().is_some_and(|medium| medium.cache.is_scrambled());
        let problem = problem.or_else(|| is_scrambled.then(|| SCRAMBLED_ADVICE.to_owned()));
        let idle = medium.as_ref().map_or(IdleState::Waiting.into(), |medium| medium.idle.report());
        Report {
            idle: self.exemption.map_or(idle, IdleReport::from),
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
        let mut warmed = match &self.files {
            Files::Writable(writable) => writable.warm(paths, pin, progress),
            Files::ReadOnly(_) => {
                let medium = self.shown.wait_for_medium()?;
                medium.idle.pause_for(|| medium.warm(paths, pin, progress))
            }
        }?;
        self.reconsider_idle_reading();
        warmed.left.is_in_image = self.image.as_ref().is_some_and(|it| it.is_content_at_fault());
        Ok(warmed)
    }

    /// Whether `path`, or a name beneath it, has a pin of its own.
    pub fn has_pins_at(&self, path: &Path) -> bool {
        self.wait_for_samples();
        self.shown.medium().is_ok_and(|medium| medium.pins.rules().leads_to_pin(path))
    }

    pub fn unpin(&self, paths: &[PathBuf]) -> Result<(), Error> {
        match &self.files {
            Files::Writable(writable) => writable.unpin(paths),
            Files::ReadOnly(_) => self.shown.wait_for_medium()?.unpin(paths),
        }?;
        self.reconsider_idle_reading();
        Ok(())
    }

    /// After a command that may have made room, or fetched what was left.
    fn reconsider_idle_reading(&self) {
        if let Ok(medium) = self.shown.medium()
            && !medium.tree.can_change()
            && matches!(medium.idle.report().state, IdleState::Full | IdleState::Unreadable)
        {
            medium.idle.set(IdleState::Waiting);
            self.background.wake();
        }
    }

    /// Opens the tray of a drive that is read directly.
    pub fn eject(&self) -> Result<(), Error> {
        match &self.shown {
            Shown::Discs(changer) => changer.eject(),
            _ => Err(EjectError::NoTray.into()),
        }
    }

    /// The cache has just forgotten `disc`. If it is on show it stays readable, but uncached until
    /// it is next recognised.
    pub fn forgotten(&self, disc: DiscId) {
        if let Shown::Discs(changer) = &self.shown {
            changer.forgotten(disc);
        }
        let medium = self.shown.medium().ok().filter(|medium| medium.identity().info.id == disc);
        if let Some(medium) = &medium {
            medium.pins.forgotten();
            medium.idle.set(IdleState::Forgotten);
        }
        self.reconsider_idle_reading();
        match (&self.files, &self.shown) {
            (Files::ReadOnly(catalog), Shown::Shelf) => catalog.expire(),
            // New numbers make the kernel drop what it holds of the disc.
            (Files::ReadOnly(catalog), _) if medium.is_some() => catalog.renumber(),
            _ => {}
        }
    }

    /// Ends background work and lets go of the source.
    pub fn close(&self) {
        self.background.close();
        // The medium's record says how it was last mounted.
        self.wait_for_samples();
        self.shown.medium().iter().for_each(|medium| medium.identity().record_seen(&medium.cache));
        if let Files::Writable(writable) = &self.files {
            writable.close();
        }
        match &self.shown {
            Shown::Discs(changer) => changer.close(),
            Shown::Fixed(directory) => directory.root.close(),
            Shown::Directory(root, _) => root.close(),
            Shown::Shelf => {}
        }
        if let Files::ReadOnly(catalog) = &self.files {
            catalog.close();
        }
    }
}

impl Shown {
    fn medium(&self) -> Result<Arc<Medium>, Error> {
        match self {
            Self::Discs(changer) => changer.medium(),
            Self::Fixed(directory) => directory.medium(),
            Self::Directory(_, medium) => Ok(Arc::clone(medium)),
            Self::Shelf => Err(Error::OnShelf),
        }
    }

    fn wait_for_medium(&self) -> Result<Arc<Medium>, Error> {
        match self {
            Self::Discs(changer) => changer.wait_for_medium(),
            Self::Fixed(directory) => directory.wait_for_medium(),
            _ => self.medium(),
        }
    }
}

fn on_discs(changer: Arc<Changer>) -> (Files, Shown) {
    (Files::ReadOnly(Arc::clone(&changer.catalog)), Shown::Discs(changer))
}

fn on_directory(
    root: Arc<Root>,
    options: &VolumeOptions,
    cache: Arc<Cache>,
    idle: Arc<Wakeup>,
) -> io::Result<(Files, Shown)> {
    if !root.is_fixed() && !options.immutable {
        let writable = Writable::open(Arc::clone(&root), options, cache, idle)?;
        let shown = Shown::Directory(root, Arc::clone(&writable.medium));
        return Ok((Files::Writable(writable), shown));
    }
    let directory = FixedDirectory::open(root, options.timeout, cache, idle)?;
    Ok((Files::ReadOnly(Arc::clone(&directory.catalog)), Shown::Fixed(directory)))
}
