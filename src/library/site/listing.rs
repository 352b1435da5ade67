//! A directory's folder as a site holds it: its public entries. The layout is part of the site's format.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::link::{Link, readable};
use crate::cache::{FileVersion, Subject};
use crate::formats::Content;
use crate::library::identity::Identity;
use crate::library::{Item, Place, Tree};
use crate::site::{Digest, Error, ObjectId, PATIENCE};
use crate::units::{Kind, Timestamp};

/// Seconds and nanoseconds.
type Time = (i64, u32);

/// Sorted by name.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Listing(pub Vec<Listed>);

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Listed {
    name: Vec<u8>,
    modified: Time,
    pub kind: ListedKind,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum ListedKind {
    Folder,
    File { inode: Option<u64>, size_bytes: u64, changed: Time, is_executable: bool },
    Link { target: Vec<u8> },
}

fn pair(time: Timestamp) -> Time {
    (time.seconds, time.nanoseconds)
}

fn time((seconds, nanoseconds): Time) -> Timestamp {
    Timestamp { seconds, nanoseconds: nanoseconds.min(999_999_999) }
}

impl Link {
    pub fn listing_id(&self, folder: &Path) -> ObjectId {
        self.holding.key.object_id(&[b"listing:", folder.as_os_str().as_bytes()].concat())
    }

    pub fn published_listing(&self, folder: &Path) -> Result<Option<Listing>, Error> {
        readable(self.holding.note(self.listing_id(folder), PATIENCE))
    }

    /// See [`super::lag`]. A folder's time does not tell its age.
    pub fn holds_back_entry(&self, folder: &Path, listed: &Listed) -> bool {
        let path = folder.join(OsStr::from_bytes(&listed.name));
        listed.kind != ListedKind::Folder
            && self.state.lock().lag.holds_back(&path, time(listed.modified))
    }
}

impl Listing {
    /// Of `items`, which are the public ones of the folder at `path`.
    pub fn of(tree: &dyn Tree, folder: &Path, items: &[Item]) -> Self {
        let listed = |(index, item): (usize, &Item)| {
            Listed::of(item, || tree.parts(Place { folder, items, index }).pop()?.0.subject)
        };
        let mut entries: Vec<Listed> = items.iter().enumerate().filter_map(listed).collect();
        entries.sort_by(|one, other| one.name.cmp(&other.name));
        Self(entries)
    }

    pub fn digest(&self) -> Digest {
        Digest::of(&[&postcard::to_stdvec(self).unwrap_or_default()])
    }

    pub fn find(&self, name: &OsStr) -> Option<&Listed> {
        let found = self.0.binary_search_by(|listed| listed.name[..].cmp(name.as_bytes()));
        self.0.get(found.ok()?)
    }

    /// The names that only one of the two has, or that they describe differently.
    pub fn differences<'a>(&'a self, other: &'a Self) -> Vec<&'a OsStr> {
        let names = self.0.iter().chain(&other.0).filter_map(Listed::name);
        let names: BTreeSet<_> = names.filter(|it| self.find(it) != other.find(it)).collect();
        names.into_iter().collect()
    }

    /// With these entries in place of its own. `None` takes one out.
    pub fn with(&self, changes: Vec<(&OsStr, Option<Listed>)>) -> Self {
        let mut entries: BTreeMap<&[u8], Option<Listed>> =
            self.0.iter().map(|listed| (&listed.name[..], Some(listed.clone()))).collect();
        entries.extend(changes.into_iter().map(|(name, listed)| (name.as_bytes(), listed)));
        Self(entries.into_values().flatten().collect())
    }

    /// For the shelf, where the folder lies at `path` of the medium that the cache knows as `identity`.
    pub fn items(&self, link: &Link, identity: &Identity, folder: &Path) -> Vec<Item> {
        let item = |listed: &Listed| {
            let made_up =
                |kind, size| Item::made_up(&listed.name, kind, size, time(listed.modified));
            Some(match &listed.kind {
                ListedKind::Folder => made_up(Kind::Directory, 0),
                ListedKind::Link { target } => {
                    let mut item = made_up(Kind::Symlink, target.len() as u64);
                    item.entry.content = Content::Link(target.clone());
                    item
                }
                &ListedKind::File { inode, size_bytes, changed, is_executable } => {
                    let mut item = made_up(Kind::File, i64::try_from(size_bytes).ok()? as u64);
                    (item.entry.identity, item.entry.attributes.changed) = (inode, time(changed));
                    item.entry.attributes.permissions |= if is_executable { 0o111 } else { 0 };
                    let id = link.object_id(&listed.subject(folder)?);
                    item.details_mut().key = Some(identity.key(&[b"published", &id.0]));
                    item
                }
            })
        };
        self.0.iter().filter(|listed| listed.name().is_some()).filter_map(item).collect()
    }
}

impl Listed {
    /// `subject` is asked only about a file.
    pub fn of(item: &Item, subject: impl FnOnce() -> Option<Arc<Subject>>) -> Option<Self> {
        let attributes = item.entry.attributes;
        let kind = match (&item.entry.content, item.kind()) {
            (Content::Link(target), _) => ListedKind::Link { target: target.clone() },
            (_, Kind::Directory) => ListedKind::Folder,
            _ => {
                let Subject::File { version, .. } = *subject()? else { return None };
                let FileVersion { inode, size_bytes, changed, .. } = version;
                let is_executable = attributes.permissions & 0o111 == 0o111;
                ListedKind::File { inode, size_bytes, changed: pair(changed), is_executable }
            }
        };
        Some(Self { name: item.entry.name.clone(), modified: pair(attributes.modified), kind })
    }

    /// `None` for what cannot be a name in a folder.
    pub fn name(&self) -> Option<&OsStr> {
        let name = OsStr::from_bytes(&self.name);
        (Path::new(name).file_name() == Some(name) && !self.name.contains(&0)).then_some(name)
    }

    /// `None` unless it is a file.
    pub fn subject(&self, folder: &Path) -> Option<Subject> {
        let ListedKind::File { inode, size_bytes, changed, .. } = self.kind else { return None };
        let (modified, changed) = (time(self.modified), time(changed));
        let version = FileVersion { inode, size_bytes, modified, changed };
        Some(Subject::File { path: folder.join(self.name()?), version })
    }
}
