//! The parts of a share that tokens are for, and what machines tell each other has changed in them.
//!
//! These layouts are part of a site's format.

use std::ffi::OsStr;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{Fingerprint, Sector, Span, Timestamp};

/// A path from the share's root with each name hashed, so that a token names no private file.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct HashedPath(pub Vec<u64>);

impl HashedPath {
    pub fn of(path: &Path) -> Self {
        Self(path.iter().map(Self::hash).collect())
    }

    /// Stands for a file with several names. No real name holds a slash.
    pub fn of_inode(inode: u64) -> Self {
        Self(vec![Self::hash("/".as_ref()), inode])
    }

    /// Case is not folded: news of one file must never be taken for another's.
    pub fn hash(name: &OsStr) -> u64 {
        Fingerprint::of(&[name.as_encoded_bytes()]).short()
    }

    pub fn starts_with(&self, folder: &Self) -> bool {
        self.0.starts_with(&folder.0)
    }

    /// The root is its own.
    pub fn parent(&self) -> Self {
        Self(self.0[..self.0.len().saturating_sub(1)].to_vec())
    }

    /// From the root down to itself.
    pub fn ancestors(&self) -> impl Iterator<Item = Self> {
        (0..=self.0.len()).map(|depth| Self(self.0[..depth].to_vec()))
    }

    /// The deepest path that both lie at or beneath.
    pub fn common(&self, other: &Self) -> Self {
        let shared = self.0.iter().zip(&other.0).take_while(|(own, other)| own == other);
        Self(shared.map(|(name, _)| *name).collect())
    }

    /// Where this lies once `from` has become `to`. `None` if that does not move it.
    pub fn moved(&self, from: &Self, to: &Self) -> Option<Self> {
        Some(Self([&to.0[..], self.0.strip_prefix(&from.0[..])?].concat()))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scope {
    pub path: HashedPath,
    /// It takes in the name itself, and all beneath it. Otherwise it is a file's data and attributes,
    /// or a folder's attributes and its list of names.
    pub is_deep: bool,
}

impl Scope {
    pub const ALL: Self = Self { path: HashedPath(Vec::new()), is_deep: true };

    pub fn item(path: HashedPath) -> Self {
        Self { path, is_deep: false }
    }

    pub fn tree(path: HashedPath) -> Self {
        Self { path, is_deep: true }
    }

    pub fn contains(&self, path: &HashedPath) -> bool {
        if self.is_deep { path.starts_with(&self.path) } else { *path == self.path }
    }

    pub fn covers(&self, other: &Self) -> bool {
        self.contains(&other.path) && (self.is_deep || !other.is_deep)
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.contains(&other.path) || other.contains(&self.path)
    }

    pub fn any_overlap(first: &[Self], second: &[Self]) -> bool {
        first.iter().any(|one| second.iter().any(|other| one.overlaps(other)))
    }
}

/// What one call on a mount is about to look at or change.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Need {
    pub scopes: Vec<Scope>,
    pub is_write: bool,
}

/// What a mount must do before another machine may go on. Its own calls there have ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Duty {
    /// A read token is recalled: drop the kernel's pages.
    Yield(Vec<Scope>),
    /// A write token is recalled: drop them, sync the source, and offer what was written.
    Release(Vec<Scope>),
    /// All tokens are about to be void: drop and sync everything, whatever calls are under way.
    Lapse,
    /// Another duty is taking long: show that the source still answers.
    Probe,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Change {
    pub scope: Scope,
    pub effect: Effect,
}

impl Change {
    /// Whether a file within it may have come to the size and the time of an earlier one.
    pub fn may_backdate(&self) -> bool {
        matches!(self.effect, Effect::Backdated | Effect::Unknown)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Effect {
    /// Of a folder, also its list of names.
    Attributes,
    Data,
    /// A file may have come to the size and the time that another had at its path.
    Backdated,
    /// Whatever had the name has lost it, and something else may have it.
    Replaced,
    MovedTo(HashedPath),
    ExchangedWith(HashedPath),
    /// Any of the above. The writer has fallen silent, or its word was missed.
    Unknown,
    /// Nothing in particular, but this machine was out of touch and would not have been told.
    Unheard,
    Offered(Offer),
}

/// One state of a file, whose new data its writer is putting on the site.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Offer {
    /// Drawn at random. It tells this state from all others, as a size and a time cannot.
    pub stamp: u64,
    pub size_bytes: u64,
    pub modified: Timestamp,
    /// The first sector that is offered, and the one after the last.
    pub sectors: (u64, u64),
}

impl Offer {
    pub fn span(&self) -> Span {
        Span::new(Sector(self.sectors.0), Sector(self.sectors.1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn path(text: &str) -> HashedPath {
        HashedPath::of(text.as_ref())
    }

    #[test]
    fn folder_overlaps_its_files_only_as_a_tree() {
        let file = Scope::item(path("a/b"));
        assert!(Scope::tree(path("a")).overlaps(&file) && file.overlaps(&Scope::ALL));
        assert!(!Scope::item(path("a")).overlaps(&file));
        assert!(!Scope::tree(path("ab")).overlaps(&file));
    }

    #[test]
    fn item_does_not_cover_its_own_name() {
        assert!(Scope::tree(path("a")).covers(&Scope::item(path("a"))));
        assert!(!Scope::item(path("a")).covers(&Scope::tree(path("a"))));
    }

    #[test]
    fn names_that_differ_in_case_are_apart() {
        assert_ne!(path("Makefile"), path("makefile"));
    }

    #[test]
    fn path_follows_the_folder_that_moves() {
        assert_eq!(path("a/b/c").moved(&path("a/b"), &path("d")), Some(path("d/c")));
        assert_eq!(path("a/c").moved(&path("a/b"), &path("d")), None);
        assert_eq!(path("a/b/c").common(&path("a/d/c")), path("a"));
    }
}
