//! A mount as the commands see it: opening it, reporting on it, warming, pinning and closing it.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::current::{Current, SiteHost};
use super::following::Following;
use super::read_only::{UNCONFIRMED, watch_tray};
use super::shown::Shown;
use super::source::{Directory, Opened};
use super::{Error, NodeId, Source, Switch, VolumeOptions, Warm, idle, shelf};
use crate::cache::{Cache, Wait};
use crate::library::directory::Condition;
use crate::library::{
    DiscSummary, IdleReport, IdleState, Membership, Progress, SiteReport, Warmed,
};
use crate::medium::{EjectError, ImageTray, SCRAMBLED_ADVICE};
use crate::sys::wakeup::Wakeup;
use crate::sys::workers::within;
use crate::units::{DiscId, Fingerprint};

/// Longer than the samples take on a sound disc, and well within a client's patience.
const SAMPLES_PATIENCE: Duration = Duration::from_secs(4);

pub struct Volume {
    pub files: Arc<Switch>,
    current: Current,
    image: Option<Arc<ImageTray>>,
    /// Wakes the work for idle time, or on the shelf paces its look at the cache file.
    background: Arc<Wakeup>,
    is_writable: bool,
    site: Option<Arc<dyn Membership>>,
}

#[derive(Clone, Debug, Default)]
pub struct Report {
    pub disc: Option<DiscSummary>,
    /// Why no files are shown or some cannot be read, and what to do.
    pub problem: Option<String>,
    /// The share that is cached of each 64th of the medium. Empty if that is not known.
    pub map: Vec<f32>,
    pub idle: IdleReport,
    pub site: Option<SiteReport>,
}

impl Volume {
    /// Recognises the medium. Gives up after the timeout if the source does not answer.
    pub fn open(source: Source, options: &VolumeOptions, cache: Arc<Cache>) -> Result<Self, Error> {
        let no_answer =
            Error::NoAnswer { path: source.path().to_owned(), timeout: options.timeout };
        let (timeout, options) = (options.timeout, options.clone());
        within(timeout, move || Self::recognise(source, options, cache)).unwrap_or(Err(no_answer))
    }

    /// Without a `site`, `cache` only reads a store that a running mount may be writing.
    pub fn shelf(cache: Arc<Cache>, site: Option<Arc<dyn Membership>>) -> Self {
        let background = Arc::new(Wakeup::default());
        let shown = Shown::Shelf(shelf::open(cache, site.clone(), Arc::clone(&background)));
        let files = Switch::new(shown.files(), false);
        let current = Current::Constant(shown, Some(IdleState::Off));
        Self { files, current, image: None, background, is_writable: false, site }
    }

    fn recognise(source: Source, options: VolumeOptions, cache: Arc<Cache>) -> Result<Self, Error> {
        let (Source { path, opened, .. }, background) = (source, Arc::new(Wakeup::default()));
        let (own_cache, idle) = (Arc::clone(&cache), Arc::clone(&background));
        let unreadable = |error: io::Error| match error.get_ref() {
            Some(why) if error.kind() == io::ErrorKind::Unsupported => {
                Error::Unusable(why.to_string())
            }
            _ => Error::unreadable(path.clone(), error),
        };
        let (mut image, mut followed) = (None, None);
        let shown = match opened {
            Opened::Directory(directory) => {
                let obstacle = directory.obstacle();
                let Directory { root, location, is_hidden } = *directory;
                followed = (!is_hidden).then_some(location);
                let open = || Shown::directory(Arc::new(root), &options, own_cache, idle);
                obstacle.map(Shown::Away).map_or_else(open, Ok).map_err(unreadable)?
            }
            Opened::Drive(drive) => {
                drive.set_speed(options.speed);
                drive.set_read_offset(options.read_offset);
                let tray = (drive.clone() as _, Some(drive));
                Shown::Discs(watch_tray(&path, tray, &options, own_cache, idle)?)
            }
            Opened::Image(inspected) => {
                let tray = image.insert(ImageTray::new(*inspected, !options.ignore_codes)).clone();
                Shown::Discs(watch_tray(&path, (tray, None), &options, own_cache, idle)?)
            }
        };
        let is_writable = match &shown {
            Shown::Directory(_, writable) => writable.is_writable,
            Shown::Away(_) => !options.read_only && !options.immutable,
            _ => false,
        };
        let files = Switch::new(shown.files(), options.has_tokens());
        let exemption = shown.exemption(options.warm, &path, &cache);
        let current = match followed {
            None => Current::Constant(shown, exemption),
            Some(location) => {
                let helpers = (Arc::clone(&cache), Arc::clone(&background));
                let first = (location, shown, exemption);
                let following = Following::start(first, Arc::clone(&files), &options, helpers);
                Current::Followed(following.map_err(unreadable)?)
            }
        };
        let volume = Self { files, current, image, background, is_writable, site: options.site };
        volume.start_idle_work(options.warm, &cache);
        if let Some(site) = volume.site.clone() {
            let (current, idle) = (volume.current.clone(), Arc::clone(&volume.background));
            site.serve(Box::new(SiteHost { current, idle }));
        }
        Ok(volume)
    }

    fn start_idle_work(&self, warm: Warm, cache: &Cache) {
        let idle = Arc::clone(&self.background);
        cache.wake_on_recovery(Arc::clone(&idle));
        cache.on_pin_loss(move || idle.wake());
        let (current, crawled) = (self.current.clone(), self.current.clone());
        idle::start(
            Arc::clone(&self.background),
            move || {
                let (shown, exemption) = current.get();
                // A drive that is just being identified again would not wake it a second time.
                let medium = shown.medium().or_else(|_| shown.wait_for_medium()).ok()?;
                Some((medium, exemption.map_or(warm, |_| Warm::Never)))
            },
            move || {
                if let (Shown::Directory(_, writable), _) = crawled.get() {
                    writable.note_crawled();
                }
            },
        );
    }

    fn shown(&self) -> Shown {
        self.current.get().0
    }

    /// The same, once a source that has only just been mounted has had a few seconds to show.
    fn wait_for_source(&self) -> Shown {
        drop(self.files.route(NodeId::ROOT, Wait::Until(Instant::now() + SAMPLES_PATIENCE)));
        self.shown()
    }

    pub fn is_writable(&self) -> bool {
        self.is_writable
    }

    /// Gives the samples of a medium whose root is already shown a few seconds to confirm it.
    pub fn wait_for_samples(&self) {
        self.shown().catalog().inspect(|catalog| catalog.wait_for_confirmation(SAMPLES_PATIENCE));
    }

    /// Samples that end during a wipe would register the disc again, and it would be cached unseen.
    pub fn wait_to_forget(&self, fingerprint: Fingerprint) -> Result<(), Error> {
        let shown = self.wait_for_source();
        let is_sampled = || shown.catalog().is_some_and(|it| it.unconfirmed() == Some(fingerprint));
        if is_sampled() {
            drop(shown.wait_for_medium());
        }
        if is_sampled() { Err(Error::Unusable(UNCONFIRMED.to_owned())) } else { Ok(()) }
    }

    /// Why no files are shown, or only those that are cached.
    pub fn problem(&self) -> Option<String> {
        self.shown().problem().or_else(|| self.image.as_ref()?.problem())
    }

    /// Why the mount's site will never have this medium, or the mount may not be coherent.
    pub fn site_warnings(&self) -> Vec<String> {
        let shown = self.shown();
        let reason = || self.site.as_ref()?.unshared_because(&*shown.medium().ok()?);
        let bypasses =
            self.is_writable && self.site.as_ref().is_some_and(|it| it.bypasses_tokens());
        let also = if bypasses { ", and its writes bypass the tokens" } else { "" };
        let unshared = reason().map(|why| format!("this is not shared with the site{also}: {why}"));
        unshared
            .into_iter()
            .chain(shown.writable().map_or(Vec::new(), |it| it.token_warnings()))
            .collect()
    }

    /// Waits only briefly for the source, which may hang.
    pub fn report(&self) -> Report {
        self.wait_for_source().root().inspect(|root| root.probe());
        self.wait_for_samples();
        let (shown, exemption) = self.current.get();
        let is_unconfirmed = shown.catalog().is_some_and(|it| it.unconfirmed().is_some());
        let problem = self.problem().or_else(|| is_unconfirmed.then(|| UNCONFIRMED.to_owned()));
        let medium = shown.medium().ok();
        let is_scrambled = medium.as_ref().is_some_and(|medium| medium.cache.is_scrambled());
        let problem = problem.or_else(|| is_scrambled.then(|| SCRAMBLED_ADVICE.to_owned()));
        let idle = medium.as_ref().map_or(IdleState::Waiting.into(), |medium| medium.idle.report());
        Report {
            idle: exemption.map_or(idle, IdleReport::from),
            site: self.site.as_ref().map(|site| SiteReport {
                tokens: shown.writable().and_then(|writable| writable.token_report()),
                ..site.report(medium.as_deref())
            }),
            disc: medium.as_ref().map(|medium| medium.summary()),
            map: medium.map(|medium| medium.map()).unwrap_or_default(),
            problem,
        }
    }

    /// Reads `paths`, given from the volume's root, into the cache, and with `publish` into the site.
    /// It stops when `progress` returns false.
    pub fn warm(
        &self,
        paths: &[PathBuf],
        (pin, publish): (bool, bool),
        progress: &mut dyn FnMut(Progress) -> bool,
    ) -> Result<Warmed, Error> {
        let shown = self.wait_for_source();
        let medium = shown.wait_for_medium()?;
        let site = publish.then(|| self.site.as_ref().ok_or(Error::NoSite)).transpose()?;
        let warm = |progress: &mut dyn FnMut(Progress) -> bool| match &shown {
            Shown::Directory(_, writable) => writable.warm(paths, pin, progress),
            _ => medium.warm(paths, pin, progress),
        };
        let mut warmed = medium.idle.pause_for(|| match site {
            Some(site) => site.publish(&medium, (paths, pin), &warm, progress),
            None => warm(progress),
        })?;
        let shown = self.shown();
        if let Some(root) = shown.root().filter(|_| !warmed.unreadable.is_empty()) {
            // The files are not to blame for a share that has gone.
            root.probe();
            if let Some(problem) = shown.problem().filter(|_| root.condition() == Condition::Dead) {
                return Err(Error::Unusable(problem));
            }
        }
        self.reconsider_idle_reading();
        warmed.left.is_in_image = self.image.as_ref().is_some_and(|it| it.is_content_at_fault());
        Ok(warmed)
    }

    /// Whether `path`, or a name beneath it, has a pin of its own.
    pub fn has_pins_at(&self, path: &Path) -> bool {
        self.wait_for_samples();
        self.shown().medium().is_ok_and(|medium| medium.pins.rules().leads_to_pin(path))
    }

    pub fn unpin(&self, paths: &[PathBuf]) -> Result<(), Error> {
        match self.wait_for_source() {
            Shown::Directory(_, writable) => writable.unpin(paths),
            shown => shown.wait_for_medium()?.unpin(paths),
        }?;
        self.reconsider_idle_reading();
        Ok(())
    }

    /// After a command that may have made room, or fetched what was left.
    fn reconsider_idle_reading(&self) {
        if let Ok(medium) = self.shown().medium()
            && !medium.tree.can_change()
            && matches!(medium.idle.report().state, IdleState::Full | IdleState::Unreadable)
        {
            medium.idle.set(IdleState::Waiting);
            self.background.wake();
        }
    }

    /// Opens the tray of a drive that is read directly.
    pub fn eject(&self) -> Result<(), Error> {
        match self.shown() {
            Shown::Discs(changer) => changer.eject(),
            _ => Err(EjectError::NoTray.into()),
        }
    }

    /// The cache has just forgotten `disc`. If it is on show it stays readable, but uncached until
    /// it is next recognised.
    pub fn forgotten(&self, disc: DiscId) {
        let shown = self.shown();
        if let Shown::Discs(changer) = &shown {
            changer.forgotten(disc);
        }
        let medium = shown.medium().ok().filter(|medium| medium.identity().info.id == disc);
        if let Some(medium) = &medium {
            medium.pins.forgotten();
            medium.idle.set(IdleState::Forgotten);
        }
        self.reconsider_idle_reading();
        match (shown.catalog(), &shown) {
            (Some(catalog), Shown::Shelf(_)) => catalog.expire(),
            // New numbers make the kernel drop what it holds of the disc.
            (Some(catalog), _) if medium.is_some() => catalog.renumber(),
            _ => {}
        }
    }

    /// Ends background work and lets go of the source.
    pub fn close(&self) {
        self.background.close();
        if let Current::Followed(following) = &self.current {
            following.close();
        }
        self.wait_for_samples();
        self.shown().close(self.site.clone());
    }
}
