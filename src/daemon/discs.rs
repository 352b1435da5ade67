//! Reading a cache and removing discs from it, whether or not a mount is using it.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;

use nix::unistd::Uid;

use super::cache_files::{self, COMMAND_PATIENCE};
use super::disc_names::choose;
use super::{Client, DiscName, Error, Mount, Tell, cache_paths};
use crate::cache::{Cache, CacheOptions};
use crate::library::disc::Cd;
use crate::library::identity::Identity;
use crate::library::missing_pinned_bytes;
use crate::store::{DiscInfo, DiscReport, FileSet, OpenError, Store, StoreOptions};
use crate::sys::links::real_path;
use crate::sys::workers::side_by_side;
use crate::units::toc::Toc;

/// Opens a cache for reading, with all that running mounts have read so far in it.
pub fn inspect(named_files: &[PathBuf], tell: Tell) -> Result<Store, Error> {
    open_flushed(&cache_files::find_existing(named_files, COMMAND_PATIENCE, tell)?, tell)
}

pub(super) fn open_flushed(set: &FileSet, tell: Tell) -> Result<Store, Error> {
    // A mount that cannot be asked only leaves us a few seconds behind.
    let _ = ask_mounts(&set.paths(), |client, files| client.flush(files))?;
    cache_files::open_read_only(set, tell)
}

/// Asks each mount that may be using the files, which it is given by their real paths. They are asked
/// side by side, so that those that are stopped cost one wait together.
fn ask_mounts(
    paths: &[PathBuf],
    ask: impl Fn(Client, &[PathBuf]) -> Result<(), Error> + Sync,
) -> Result<Vec<Error>, Error> {
    let files: Vec<_> = paths.iter().map(|path| real_path(path)).collect();
    // Only the owner of a cache can have it mounted.
    let owner = paths.iter().find_map(|path| Some(Uid::from(path.metadata().ok()?.uid())));
    let mut mounts = Mount::all_ours()?;
    mounts.retain(|mount| mount.owner() == owner);
    let ask = |mount: &Mount| ask(Client::connect(mount).ok()?, &files).err();
    Ok(side_by_side(&mounts, mounts.len(), ask).into_iter().flatten().collect())
}

pub struct KnownDisc {
    pub report: DiscReport,
    pub missing_pinned_bytes: u64,
    /// Of a CD that is more than one plain data track, while the cache holds its structure.
    pub toc: Option<Arc<Toc>>,
}

pub fn discs(store: Store) -> Vec<KnownDisc> {
    let cache = Cache::new(store, CacheOptions::default());
    let known = |report: DiscReport| KnownDisc {
        missing_pinned_bytes: missing_pinned_bytes(&report, &cache),
        toc: Cd::stored(&cache, &Identity::known(report.info.clone())).map(|cd| cd.toc),
        report,
    };
    cache.discs().into_iter().map(known).collect()
}

/// Forgets discs by label or id, and nothing unless every name fits exactly one.
pub fn forget(
    named_files: &[PathBuf],
    names: &[String],
    tell: Tell,
) -> Result<Vec<DiscName>, Error> {
    let mut set = cache_files::find_existing(named_files, COMMAND_PATIENCE, tell)?;
    set.named.retain(|path| {
        let is_missing = cache_paths::is_missing(path);
        if is_missing {
            tell(&format!("{} is missing, so nothing is wiped from it", path.display()));
        }
        !is_missing
    });
    let options = StoreOptions { holder: "opticache forget".into(), ..StoreOptions::default() };
    let store = match cache_files::join(&set, &options, tell) {
        Err(Error::Store(OpenError::InUse { holder, .. }))
            if let Some(mount) = cache_files::live_mount(&holder) =>
        {
            return Client::connect(&mount)?.forget(names);
        }
        joined => joined?,
    };
    let (paths, known) = (store.paths(), store.discs());
    let known: Vec<DiscInfo> = known.into_iter().map(|disc| disc.info).collect();
    let mut chosen = names
        .iter()
        .map(|name| choose(&known, name, |it| (it.id, &it.label)))
        .collect::<Result<Vec<_>, _>>()?;
    chosen.sort_by_key(|disc| disc.id);
    chosen.dedup_by_key(|disc| disc.id);

    let objections = ask_mounts(&paths, |client, files| client.prepare_to_forget(files, &chosen))?;
    objections
        .into_iter()
        .find(|error| matches!(error, Error::Unconfirmed(_)))
        .map_or(Ok(()), Err)?;
    let first = paths.first().cloned().unwrap_or_default();
    for disc in &chosen {
        let wiped = store.forget(disc.id);
        // Even a wipe that failed has taken the disc's data away.
        ask_mounts(&paths, |client, files| client.forgotten(files, disc.id))?;
        wiped.map_err(Error::io("wipe a disc from", &first))?;
    }
    store.close().map_err(Error::io("flush the cache", &first))?;
    let name = |disc: &DiscInfo| DiscName { id: disc.id.to_string(), label: disc.label.clone() };
    Ok(chosen.into_iter().map(name).collect())
}
