//! The share's small tree, the operations on it, and what each needs and changes.

use std::collections::{BTreeMap, BTreeSet};

use opticache::units::{Change, Effect, HashedPath, Need, Scope};

/// A folder, and a name in it. The name 0 stands for the folder itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place(pub u64, pub u64);

pub type Inode = u64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Data {
    pub version: u64,
    pub appends: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value {
    Absent,
    File(Inode, Data),
    Listing(Vec<u64>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// Of a folder, its listing.
    Read(Place),
    FillPage(Place),
    Write(Place),
    Append(Place),
    Create(Place),
    Remove(Place),
    Rename(Place, Place),
}

#[derive(Default)]
pub struct Share {
    pub names: BTreeMap<Place, Inode>,
    /// What has come out of the machines' write-back buffers.
    pub stored: BTreeMap<Inode, Data>,
    /// What was written last, and so what every trusted call must see.
    pub latest: BTreeMap<Inode, Data>,
    /// What late writes have touched. Nothing is promised of these.
    pub damaged_files: BTreeSet<Inode>,
    pub damaged_names: BTreeSet<Place>,
}

impl Place {
    pub fn folder(self) -> Self {
        Self(self.0, 0)
    }

    pub fn path(self) -> HashedPath {
        HashedPath(if self.1 == 0 { vec![self.0] } else { vec![self.0, self.1] })
    }

    pub fn of(path: &HashedPath) -> Self {
        Self(path.0[0], path.0.get(1).copied().unwrap_or(0))
    }

    pub fn item(self) -> Scope {
        Scope::item(self.path())
    }

    pub fn tree(self) -> Scope {
        Scope::tree(self.path())
    }

    /// Written apart from [`Scope::contains`], so that the checks do not rest on it.
    pub fn is_in(self, scope: &Scope) -> bool {
        match scope.path.0[..] {
            [] => scope.is_deep,
            [folder] => self.0 == folder && (scope.is_deep || self.1 == 0),
            [folder, name] => self == Self(folder, name),
            _ => false,
        }
    }
}

impl Operation {
    pub fn is_write(self) -> bool {
        !matches!(self, Self::Read(_) | Self::FillPage(_))
    }

    /// The one that it is named for comes first.
    pub fn places(self) -> Vec<Place> {
        match self {
            Self::Read(it) | Self::FillPage(it) | Self::Write(it) | Self::Append(it) => vec![it],
            Self::Create(it) | Self::Remove(it) => vec![it, it.folder()],
            Self::Rename(from, to) => vec![from, to, from.folder(), to.folder()],
        }
    }

    pub fn need(self) -> Need {
        let places = self.places();
        let is_naming = places.len() > 1;
        let scope = |it: &Place| if is_naming && it.1 != 0 { it.tree() } else { it.item() };
        Need { scopes: places.iter().map(scope).collect(), is_write: self.is_write() }
    }

    pub fn changes(self) -> Vec<Change> {
        let (scope, effect) = match self {
            Self::Read(_) | Self::FillPage(_) => return Vec::new(),
            Self::Write(it) | Self::Append(it) => (it.item(), Effect::Data),
            Self::Create(it) | Self::Remove(it) => (it.tree(), Effect::Replaced),
            Self::Rename(from, to) => (from.tree(), Effect::MovedTo(to.path())),
        };
        let folders = self.places().into_iter().filter(|place| place.1 == 0);
        let folders = folders.map(|it| Change { scope: it.item(), effect: Effect::Attributes });
        [Change { scope, effect }].into_iter().chain(folders).collect()
    }
}

impl Share {
    /// As a machine finds it whose share client has this `buffer`.
    pub fn look(&self, place: Place, buffer: &BTreeMap<Inode, Data>) -> Value {
        if place.1 == 0 {
            let names = self.names.range(place..Place(place.0 + 1, 0));
            return Value::Listing(names.map(|(place, _)| place.1).collect());
        }
        let Some(inode) = self.names.get(&place) else { return Value::Absent };
        let data = buffer.get(inode).or(self.stored.get(inode));
        Value::File(*inode, data.copied().unwrap_or_default())
    }

    pub fn truth(&self, place: Place) -> Value {
        self.look(place, &self.latest)
    }

    /// Whether a late write explains that `seen` is not the truth.
    pub fn is_damaged(&self, place: Place, seen: &Value) -> bool {
        let is_same_damaged_file = matches!(seen, Value::File(inode, _)
            if self.names.get(&place) == Some(inode) && self.damaged_files.contains(inode));
        is_same_damaged_file || self.damaged_names.contains(&place)
    }
}
