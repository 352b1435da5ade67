//! What a mount shows at one moment, of whichever kind, as the commands need it.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::read_only::{Changer, FixedDirectory};
use super::{Catalog, Error, Files, VolumeOptions, Warm, Writable, idle};
use crate::cache::Cache;
use crate::library::directory::{Condition, Root};
use crate::library::{IdleState, Medium, Membership};
use crate::sys::wakeup::Wakeup;

const GONE: &str = "the medium was taken out; unmount, then mount it again";
const DEAD: &str = "the source has lost its connection; unmount it, then mount it again";
const SILENT: &str = "the source does not answer; check it, or its network";

#[derive(Clone)]
pub(super) enum Shown {
    Discs(Arc<Changer>),
    Fixed(Arc<FixedDirectory>),
    Directory(Arc<Root>, Arc<Writable>),
    Shelf(Arc<Catalog>),
    /// With the reason.
    Away(String),
}

impl Shown {
    /// Recognises the medium that `root` lies on.
    pub fn directory(
        root: Arc<Root>,
        options: &VolumeOptions,
        cache: Arc<Cache>,
        idle: Arc<Wakeup>,
    ) -> io::Result<Self> {
        Ok(if root.is_fixed() || options.immutable {
            Self::Fixed(FixedDirectory::open(root, options, cache, idle)?)
        } else {
            Self::Directory(Arc::clone(&root), Writable::open(root, options, cache, idle)?)
        })
    }

    pub fn files(&self) -> Files {
        match self {
            Self::Directory(_, writable) => Files::Writable(Arc::clone(writable)),
            _ => self.catalog().cloned().map_or(Files::Away, Files::ReadOnly),
        }
    }

    pub fn writable(&self) -> Option<&Arc<Writable>> {
        if let Self::Directory(_, writable) = self { Some(writable) } else { None }
    }

    pub fn catalog(&self) -> Option<&Arc<Catalog>> {
        match self {
            Self::Discs(changer) => Some(&changer.catalog),
            Self::Fixed(directory) => Some(&directory.catalog),
            Self::Shelf(catalog) => Some(catalog),
            Self::Directory(..) | Self::Away(_) => None,
        }
    }

    pub fn root(&self) -> Option<&Arc<Root>> {
        match self {
            Self::Fixed(directory) => Some(&directory.root),
            Self::Directory(root, _) => Some(root),
            Self::Discs(_) | Self::Shelf(_) | Self::Away(_) => None,
        }
    }

    pub fn medium(&self) -> Result<Arc<Medium>, Error> {
        match self {
            Self::Discs(changer) => changer.medium(),
            Self::Fixed(directory) => directory.medium(),
            Self::Directory(_, writable) => Ok(Arc::clone(&writable.medium)),
            Self::Shelf(_) => Err(Error::OnShelf),
            Self::Away(problem) => Err(Error::Unusable(problem.clone())),
        }
    }

    pub fn wait_for_medium(&self) -> Result<Arc<Medium>, Error> {
        match self {
            Self::Discs(changer) => changer.wait_for_medium(),
            Self::Fixed(directory) => directory.wait_for_medium(),
            _ => self.medium(),
        }
    }

    /// Why the files of the source at `path` are never read in idle time, if that is so.
    pub fn exemption(&self, warm: Warm, path: &Path, cache: &Cache) -> Option<IdleState> {
        let can_change = matches!(self, Self::Directory(..));
        let is_there = !matches!(self, Self::Away(_));
        is_there.then(|| idle::exemption(warm, (path, can_change), &cache.paths()))?
    }

    /// Why no files are shown.
    pub fn problem(&self) -> Option<String> {
        let own = match self {
            Self::Discs(changer) => changer.problem(),
            Self::Fixed(directory) => directory.problem(),
            Self::Away(problem) => Some(problem.clone()),
            Self::Directory(..) | Self::Shelf(_) => None,
        };
        let of_source = |root: &Arc<Root>| match root.condition() {
            _ if root.is_gone() => Some(GONE),
            Condition::Dead => Some(DEAD),
            Condition::Silent => Some(SILENT),
            Condition::Alive => None,
        };
        own.or_else(|| self.root().and_then(of_source).map(str::to_owned))
    }

    /// The mount ends. What was changed is brought to the shelf first, and then to the `site`.
    pub fn close(&self, site: Option<Arc<dyn Membership>>) {
        self.record_seen();
        if let Self::Directory(_, writable) = self {
            writable.close();
        }
        site.into_iter().for_each(Membership::close);
        if let Self::Discs(changer) = self {
            changer.close();
        }
        self.root().inspect(|root| root.close());
        self.catalog().inspect(|catalog| catalog.close());
    }

    /// The source is out of reach, but the mount goes on, and its open files with it.
    pub fn leave(&self) {
        self.root().inspect(|root| root.close());
        self.record_seen();
        if let Self::Directory(_, writable) = self {
            writable.leave();
        }
    }

    /// The medium's record says how it was last mounted.
    fn record_seen(&self) {
        self.medium().iter().for_each(|medium| medium.identity().record_seen(&medium.cache));
    }
}
