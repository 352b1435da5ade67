//! The root of a medium that is not yet known for certain.
//!
//! It is read from the medium itself and never from the cache, so it is right whichever of the
//! candidates the medium proves to be, if any.

use std::io;
use std::path::Path;

use nix::errno::Errno;

use super::identity::Identity;
use super::paths::is_root;
use super::{Item, Place, Tree};
use crate::cache::{Object, Region, Wait};
use crate::formats::{Content, Options};
use crate::units::{Attributes, Fingerprint, Kind, NameKey, Slices};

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

/// Whether two listings show the same files. A folder may be a stub, which has only a name.
pub fn are_alike(one: &[Item], other: &[Item]) -> bool {
    fn shown(item: &Item) -> impl PartialEq {
        let target = match &item.entry.content {
            Content::Link(target) => Some(target),
            _ => None,
        };
        let version = (item.size(), item.entry.attributes.modified, target);
        (item.name(), item.kind(), (item.kind() != Kind::Directory).then_some(version))
    }
    let access = |item: &Item| {
        let Attributes { permissions, uid, gid, .. } = item.entry.attributes;
        (permissions, uid, gid)
    };
    let admit_alike =
        |(one, other): (&Item, &Item)| one.is_stub || other.is_stub || access(one) == access(other);
    one.iter().map(shown).eq(other.iter().map(shown)) && one.iter().zip(other).all(admit_alike)
}

impl Tree for Preview {
    fn identity(&self) -> &Identity {
        &self.identity
    }

    fn list(&self, _folder: &Item, path: &Path, _wait: Wait) -> io::Result<Vec<Item>> {
        match is_root(path) {
            true => Ok(self.items.clone()),
            false => Err(Errno::ENOMEDIUM.into()),
        }
    }

    fn read(&self, _file: Place, _offset: u64, _length: usize, _wait: Wait) -> io::Result<Slices> {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::Timestamp;

    #[test]
    fn permissions_tell_roots_apart_unless_one_side_does_not_know_them() {
        let folder = |permissions| {
            let mut item = Item::made_up(b"data", Kind::Directory, 0, Timestamp::default());
            item.entry.attributes.permissions = permissions;
            [item]
        };
        assert!(are_alike(&folder(0o755), &folder(0o755)));
        assert!(!are_alike(&folder(0o755), &folder(0o700)));
        assert!(are_alike(&folder(0o755), &[Item::stub(b"data")]));
    }
}
