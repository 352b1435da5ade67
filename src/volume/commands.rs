//! What the commands do with a volume: report on it, warm, unpin, eject and forget.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::life::Volume;
use super::read_only::UNCONFIRMED;
use super::shown::Shown;
use super::{Error, NodeId};
use crate::cache::Wait;
use crate::library::directory::Condition;
use crate::library::{DiscSummary, IdleReport, IdleState, Progress, SiteReport, Warmed};
use crate::medium::{EjectError, SCRAMBLED_ADVICE};
use crate::units::{DiscId, Fingerprint};

/// Longer than the samples take on a sound disc, and well within a client's patience.
const SAMPLES_PATIENCE: Duration = Duration::from_secs(4);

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
}
