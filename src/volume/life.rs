//! A volume's life: recognising its source, starting its background work, and closing it.

use std::io;
use std::sync::Arc;

use super::current::{Current, SiteHost};
use super::following::Following;
use super::read_only::watch_tray;
use super::shown::Shown;
use super::source::{Directory, Opened};
use super::{Error, Source, Switch, VolumeOptions, Warm, idle, shelf};
use crate::cache::Cache;
use crate::library::{IdleState, Membership};
use crate::medium::ImageTray;
use crate::sys::wakeup::Wakeup;
use crate::sys::workers::within;

pub struct Volume {
    pub files: Arc<Switch>,
    pub(super) current: Current,
    pub(super) image: Option<Arc<ImageTray>>,
    /// Wakes the work for idle time, or on the shelf paces its look at the cache file.
    pub(super) background: Arc<Wakeup>,
    pub(super) is_writable: bool,
    pub(super) site: Option<Arc<dyn Membership>>,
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

    pub(super) fn shown(&self) -> Shown {
        self.current.get().0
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
