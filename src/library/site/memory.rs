//! What the cache file remembers about one medium and one site. The layout is part of its format.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::cache::Cache;
use crate::library::identity::Identity;
use crate::site::{Digest, SiteId, Withdrawal};
use crate::units::NameKey;

const CACHE_DISK_PATIENCE: Duration = Duration::from_secs(1);
/// Beyond this, folders stand for the paths in them.
const OUTDATED_LIMIT: usize = 1 << 16;

#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Memory {
    /// The stamp of an image, and the hash of all that it then held.
    pub hashed: Option<(Digest, Digest)>,
    /// The medium that the cached data is known to be of.
    pub cached_as: Option<Digest>,
    /// The withdrawals for which the cached data has been dropped.
    pub purged_for: Vec<[u8; 16]>,
    /// A difference that this machine has found, and the site does not know of.
    pub objection: Option<Withdrawal>,
    /// Who the holder of this machine's pin on the site is.
    pub pinned_as: Option<Digest>,
    /// At and beneath these paths, the site may have other files under the same versions.
    outdated: BTreeMap<Vec<u8>, u32>,
}

fn key(identity: &Identity, site: SiteId) -> NameKey {
    identity.key(&[b"site", &site.0])
}

impl Memory {
    pub fn load(cache: &Cache, identity: &Identity, site: SiteId) -> Self {
        // Another mount may have replaced it.
        cache.drop_from_ram(key(identity, site));
        let bytes = cache.read_blob(key(identity, site), 0);
        bytes.and_then(|bytes| postcard::from_bytes(&bytes).ok()).unwrap_or_default()
    }

    pub fn save(&self, cache: &Cache, identity: &Identity, site: SiteId) {
        let bytes = postcard::to_stdvec(self).unwrap_or_default();
        let owner = (identity.info.id, key(identity, site));
        cache.write_blob(owner, 0, &bytes, Instant::now() + CACHE_DISK_PATIENCE);
    }

    pub fn outdate(&mut self, path: &Path) {
        let folder = path.parent().filter(|_| self.outdated.len() >= OUTDATED_LIMIT);
        let mark = self.outdated.entry(bytes_of(folder.unwrap_or(path)).to_vec()).or_default();
        *mark = mark.wrapping_add(1);
    }

    pub fn is_outdated(&self, path: &Path) -> bool {
        path.ancestors().any(|path| self.outdated.contains_key(bytes_of(path)))
    }

    /// Each with what `clear_outdated` needs.
    pub fn outdated(&self) -> Vec<(PathBuf, u32)> {
        self.outdated.iter().map(|(path, mark)| (OsStr::from_bytes(path).into(), *mark)).collect()
    }

    /// Unless the path has been outdated again since it had `mark`.
    pub fn clear_outdated(&mut self, path: &Path, mark: u32) {
        if self.outdated.get(bytes_of(path)) == Some(&mark) {
            self.outdated.remove(bytes_of(path));
        }
    }
}

fn bytes_of(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}
