//! Puts store, cache and volume together for a plan, and takes them apart again.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::parts::Parts;
use super::{Error, MountFlags, Plan, Tell, cache_files, discs};
use crate::cache::{Cache, CacheOptions};
use crate::store::{FileSet, StoreOptions};
use crate::sys::links::real_path;
use crate::sys::workers::within;
use crate::volume::{Volume, VolumeOptions};

/// Beyond the volume's own deadlines. The cache must not wait for a source that hangs.
const VOLUME_CLOSE_LIMIT: Duration = Duration::from_secs(70);
const STORE_CLOSE_LIMIT: Duration = Duration::from_secs(60);

/// All that the user chose, besides what is mounted where.
#[derive(Default)]
pub struct Settings {
    /// Empty for the default.
    pub cache_files: Vec<PathBuf>,
    pub size_bytes: Option<u64>,
    pub cache: CacheOptions,
    pub volume: VolumeOptions,
    pub flags: MountFlags,
    pub foreground: bool,
}

impl Settings {
    /// A shelf only reads the cache, unless it has a site to fill that from.
    fn stores_data(&self, plan: &Plan) -> bool {
        plan.source.is_some() || self.volume.site.is_some()
    }

    /// The cache's files. No other thread may be at work.
    pub(super) fn find_cache(&self, plan: &Plan, tell: Tell) -> Result<FileSet, Error> {
        let find =
            if self.stores_data(plan) { cache_files::find } else { cache_files::find_existing };
        let set = find(&self.cache_files, self.volume.timeout, tell)?;
        check_outside(&set.paths(), &plan.mountpoint).map(|()| set)
    }
}

impl Parts {
    pub fn assemble(
        plan: Plan,
        set: &FileSet,
        settings: Settings,
        tell: Tell,
    ) -> Result<Self, Error> {
        let (source_kind, stores_data) = (plan.source_kind(), settings.stores_data(&plan));
        let options = StoreOptions {
            size_bytes: settings.size_bytes,
            holder: plan.mountpoint.to_string_lossy().into_owned(),
            queue_bytes: settings.cache.queue_bytes(),
            ..StoreOptions::default()
        };
        let store = match stores_data {
            true => cache_files::join(set, &options, tell),
            false => discs::open_flushed(set, tell),
        };
        let (cache, site) = (Cache::new(store?, settings.cache), settings.volume.site.clone());
        site.iter().for_each(|site| cache.use_site(site.clone()));
        let volume = Arc::new(match plan.source {
            Some(source) => Volume::open(source, &settings.volume, Arc::clone(&cache))?,
            None => Volume::shelf(Arc::clone(&cache), site),
        });
        for problem in volume.problem().into_iter().chain(volume.site_warnings()) {
            tell(&format!("warning: {problem}"));
        }
        Ok(Self { cache, volume, source_kind, stores_data })
    }

    /// Lets go of the source, puts the cache on disk and releases it.
    pub fn close(&self) -> Result<(), Error> {
        let volume = Arc::clone(&self.volume);
        if within(VOLUME_CLOSE_LIMIT, move || volume.close()).is_none() {
            log::warn!("the source does not answer; going on without it");
        }
        let cache = Arc::clone(&self.cache);
        let path = cache.paths().into_iter().next().unwrap_or_default();
        let closed = within(STORE_CLOSE_LIMIT, move || cache.close());
        closed.ok_or(Error::CacheStalled)?.map_err(Error::io("flush the cache", &path))
    }
}

/// The mount would hide such a cache from every other command.
fn check_outside(paths: &[PathBuf], mountpoint: &Path) -> Result<(), Error> {
    match paths.iter().find(|path| real_path(path).starts_with(mountpoint)) {
        Some(path) => Err(Error::CacheUnderMountPoint(path.clone(), mountpoint.to_owned())),
        None => Ok(()),
    }
}
