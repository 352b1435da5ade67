//! Reading a cache and removing discs from it, whether or not a mount is using it.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread;

use nix::unistd::Uid;

use super::cache_files::{self, COMMAND_PATIENCE};
use super::{Client, DiscName, Error, Mount, Tell};
use crate::cache::{Cache, CacheOptions};
use crate::library::disc::Cd;
use crate::library::identity::Identity;
use crate::library::missing_pinned_bytes;
use crate::store::{DiscInfo, DiscReport, FileSet, OpenError, Store, StoreOptions};
use crate::sys::links::real_path;
use crate::units::DiscId;
use crate::units::toc::Toc;

/// Shorter beginnings of an id are too easily a mistyped label.
const ID_MINIMUM_DIGITS: usize = 4;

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
    let mounts = Mount::all_ours()?;
    let ask = |mount| ask(Client::connect(mount).ok()?, &files).err();
    Ok(thread::scope(|scope| {
        let owned = mounts.iter().filter(|mount| mount.owner() == owner);
        let asking = owned.map(|mount| thread::Builder::new().spawn_scoped(scope, || ask(mount)));
        let asking: Vec<_> = asking.flatten().collect();
        asking.into_iter().filter_map(|thread| thread.join().ok()?).collect()
    }))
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
        let is_missing = matches!(path.try_exists(), Ok(false));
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

/// An exact label comes first; failing that, a label in any case or the beginning of an id.
pub fn choose<'a, T>(
    known: &'a [T],
    name: &str,
    id_and_label: fn(&T) -> (DiscId, &str),
) -> Result<&'a T, Error> {
    let folded = name.trim().to_lowercase();
    let (id, label) = (|disc| id_and_label(disc).0.to_string(), |disc| id_and_label(disc).1);
    let is_id = |disc| folded.len() >= ID_MINIMUM_DIGITS && id(disc).starts_with(&folded);
    let mut fits: Vec<_> =
        known.iter().filter(|disc| label(*disc) == name || is_id(*disc)).collect();
    if fits.is_empty() {
        fits = known.iter().filter(|disc| label(*disc).to_lowercase() == folded).collect();
    }
    match fits[..] {
        [] => Err(Error::UnknownDisc(name.to_owned())),
        [disc] => Ok(disc),
        _ => Err(Error::AmbiguousDisc(
            name.to_owned(),
            Vec::from_iter(fits.into_iter().map(id)).join(", "),
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::{DiscId, Fingerprint};

    fn disc(id_byte: u8, label: &str) -> DiscInfo {
        DiscInfo {
            id: DiscId([id_byte; 16]),
            fingerprint: Fingerprint([0; 16]),
            label: label.into(),
            format: "udf".into(),
            size_bytes: 0,
            content_bytes: 0,
            recipe: Vec::new(),
            last_seen: 0,
        }
    }

    fn chosen(name: &str) -> Result<u8, Error> {
        let known = [
            disc(0x11, "Game"),
            disc(0x22, "GAME"),
            disc(0xab, "Twin"),
            disc(0xcd, "Twin"),
            disc(0xef, "Été"),
            disc(0x99, "1111"),
        ];
        choose(&known, name, |it| (it.id, &it.label)).map(|disc| disc.id.0[0])
    }

    #[test]
    fn disc_is_found_by_label_in_any_case_or_by_the_start_of_its_id() {
        for (name, id_byte) in [("GAME", 0x22), ("éTÉ", 0xef), ("ABAB", 0xab), ("11111", 0x11)] {
            assert_eq!(chosen(name).unwrap(), id_byte, "{name}");
        }
    }

    #[test]
    fn name_that_fits_several_discs_chooses_none() {
        for name in ["Twin", "game", "1111"] {
            assert!(matches!(chosen(name), Err(Error::AmbiguousDisc(..))), "{name}");
        }
    }

    #[test]
    fn too_little_of_an_id_fits_nothing() {
        for name in ["", "a", "aba"] {
            assert!(matches!(chosen(name), Err(Error::UnknownDisc(_))), "{name}");
        }
    }
}
