//! The root of a medium that is not yet known for certain.
//!
//! It is read from the medium itself and never from the cache, so it is right whichever of the
//! candidates the medium proves to be, if any.

use std::io;
use std::path::Path;

use bytes::Bytes;
use nix::errno::Errno;

use super::identity::Identity;
use super::{Item, Place, Tree};
use crate::cache::{Object, Region, Wait};
use crate::formats::{Content, Options};
use crate::units::{Fingerprint, Kind, NameKey};

/// A tree with nothing beneath its root.
pub struct Preview {
    /// Has the fingerprint and the label. It is never registered.
    identity: Identity,
    pub root: Item,
    pub items: Vec<Item>,
    pub(super) folds_case: bool,
    pub(super) naming: Option<Options>,
}

impl Preview {
    pub(super) fn new(fingerprint: Fingerprint, label: &str, root: Item, items: Vec<Item>) -> Self {
        let mut identity = Identity::new(Some(fingerprint));
        label.clone_into(&mut identity.info.label);
        Self { identity, root, items, folds_case: false, naming: None }
    }
}

/// Whether two listings show the same files. Folders go by their names, since either may be a stub.
pub fn are_alike(one: &[Item], other: &[Item]) -> bool {
    fn shown(item: &Item) -> impl PartialEq {
        let target = match &item.entry.content {
            Content::Link(target) => Some(target),
            _ => None,
        };
        let version = (item.size(), item.entry.attributes.modified, target);
        (item.name(), item.kind(), (item.kind() != Kind::Directory).then_some(version))
    }
    one.iter().map(shown).eq(other.iter().map(shown))
}

impl Tree for Preview {
    fn identity(&self) -> &Identity {
        &self.identity
    }

    fn list(&self, _folder: &Item, path: &Path, _wait: Wait) -> io::Result<Vec<Item>> {
        match path.as_os_str().is_empty() {
            true => Ok(self.items.clone()),
            false => Err(Errno::ENOMEDIUM.into()),
        }
    }

    fn read(&self, _file: Place, _offset: u64, _length: usize, _wait: Wait) -> io::Result<Bytes> {
        Err(Errno::ENOMEDIUM.into())
    }

    fn parts(&self, _file: Place) -> Vec<(Object, Region)> {
        Vec::new()
    }

    fn listing_key(&self, _folder: &Item, _path: &Path) -> NameKey {
        self.identity.key(&[])
    }

    fn folds_case(&self) -> bool {
        self.folds_case
    }

    fn naming(&self) -> Option<Options> {
        self.naming.clone()
    }
}
