//! The names in the root that the kernel may remember, and must drop after a swap.

use std::collections::{HashMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

/// The root has changed, and these names in it are void.
#[derive(Default)]
pub struct Stale {
    pub(super) looked_up: HashSet<OsString>,
    /// By the listing's digest. Joined, since a root may have a million names.
    pub(super) listed: HashMap<u64, Vec<u8>>,
}

impl Stale {
    pub fn names(&self) -> impl Iterator<Item = &OsStr> {
        let listed = self.listed.values().flat_map(|names| names.split(|byte| *byte == 0));
        let listed = listed.filter(|name| !name.is_empty()).map(OsStr::from_bytes);
        listed.chain(self.looked_up.iter().map(OsString::as_os_str))
    }
}
