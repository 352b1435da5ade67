//! The requests that either kind of volume answers, and how long the kernel may keep the answers.

use std::ffi::{OsStr, OsString};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use nix::errno::Errno;

use super::read_only::Found;
use super::writable::{Entered, OpenDirectory, Opened};
use super::{Catalog, NodeId, Writable};
use crate::cache::Wait;
use crate::library::Usage;
use crate::sys::impersonate::Caller;
use crate::units::{Attributes, Kind, Timestamp};

const FOR_GOOD: Duration = Duration::from_secs(10 * 365 * 24 * 3600);
const FOR_NOW: Duration = Duration::from_secs(1);
const SET_ID_BITS: u16 = 0o6000;

/// The side of a volume that the kernel talks to.
#[derive(Clone)]
pub enum Files {
    ReadOnly(Arc<Catalog>),
    Writable(Arc<Writable>),
    /// Only a root, which gives an error rather than pass for an empty folder.
    Away,
}

/// What a name leads to.
pub struct Entry {
    pub id: NodeId,
    /// Tells the node from the others that have had its number.
    pub generation: u32,
    pub attributes: Attributes,
    pub attribute_lifetime: Duration,
    pub name_lifetime: Duration,
    /// To be handed over once the kernel has been told.
    pub entered: Option<Entered>,
}

/// One entry of a listing.
pub struct Listed {
    pub name: OsString,
    /// Where the listing goes on.
    pub next_position: u64,
    pub entry: Entry,
}

impl Files {
    pub fn lookup(
        &self,
        parent: NodeId,
        name: &OsStr,
        caller: Caller,
        wait: Wait,
    ) -> io::Result<Entry> {
        // Only the NFS server asks for the dots, about a node that the kernel may have forgotten.
        match (self, name.as_encoded_bytes()) {
            (Self::ReadOnly(catalog), b".") => Ok(self.found(catalog.find_again(parent, wait)?)),
            (Self::ReadOnly(catalog), b"..") => Ok(self.found(catalog.find_parent(parent, wait)?)),
            (Self::ReadOnly(catalog), _) => Ok(self.found(catalog.lookup(parent, name, wait)?)),
            (_, b".") => Ok(self.entered(self.writable(wait)?.find_again(parent)?)),
            (_, b"..") => Ok(self.entered(self.writable(wait)?.find_parent(parent)?)),
            (Self::Writable(writable), _) => {
                Ok(match writable.look_up_on_trust(parent, name, caller) {
                    Some(entered) => self.entered(entered).given_on_trust(),
                    None => self.entered(writable.lookup(parent, name, caller.pid, wait)?),
                })
            }
            (Self::Away, _) => Err(Errno::ENOMEDIUM.into()),
        }
    }

    pub fn attributes(&self, node: NodeId, caller: Caller, wait: Wait) -> io::Result<Entry> {
        let attributes = match self {
            Self::ReadOnly(catalog) => catalog.attributes(node, wait),
            Self::Writable(writable) => match writable.attributes_on_trust(node, caller) {
                Some(attributes) => return Ok(self.entry(node, attributes, true).given_on_trust()),
                None => writable.attributes(node, wait),
            },
            Self::Away => Ok(Attributes::blank(Kind::Directory, Timestamp::default())),
        };
        Ok(self.entry(node, attributes?, true))
    }

    /// The entries from `position` on, for as long as `fits` accepts their names. If they are to be
    /// `bare`, their attributes need show no more than their kind.
    pub fn list(
        &self,
        node: NodeId,
        opened: Option<&OpenDirectory>,
        (position, is_bare): (u64, bool),
        wait: Wait,
        mut fits: impl FnMut(&OsStr) -> bool,
    ) -> io::Result<Vec<Listed>> {
        if let Self::ReadOnly(catalog) = self {
            let page = catalog.list(node, position, wait)?;
            let listed = page.entries().take_while(|found| fits(found.name)).map(|found| Listed {
                name: found.name.to_owned(),
                next_position: found.next_position,
                entry: Entry {
                    generation: found.generation,
                    ..self.entry(found.node, found.attributes, found.may_be_remembered)
                },
            });
            return Ok(listed.collect());
        }
        let page = match opened.ok_or(Errno::EBADF) {
            Ok(opened) if is_bare => opened.list_names(position, fits, wait),
            opened => self.writable(wait).and_then(|_| opened?.list(position, fits)),
        };
        let listed = page?.into_iter().map(|found| {
            let entry = self.entry(found.id, found.attributes, true);
            let entry = found.entered.map_or(entry, |entered| self.entered(entered));
            Listed { name: found.name, next_position: found.next_position, entry }
        });
        Ok(listed.collect())
    }

    /// `None` on a medium that cannot change, whose files are read by their nodes.
    pub fn open(
        &self,
        node: NodeId,
        flags: i32,
        caller: Caller,
        wait: Wait,
    ) -> io::Result<Option<Opened>> {
        match self {
            Self::Writable(writable) => writable.open_file(node, flags, caller, wait).map(Some),
            Self::ReadOnly(_) if flags & libc::O_ACCMODE == libc::O_RDONLY => Ok(None),
            _ => Err(self.refusal()),
        }
    }

    pub fn read_link(&self, node: NodeId, wait: Wait) -> io::Result<Vec<u8>> {
        match self {
            Self::ReadOnly(catalog) => catalog.read_link(node, wait),
            Self::Writable(writable) => writable.read_link(node, wait),
            Self::Away => Err(self.refusal()),
        }
    }

    pub fn xattr(&self, node: NodeId, name: &OsStr, wait: Wait) -> io::Result<Vec<u8>> {
        match self {
            Self::ReadOnly(catalog) => catalog.xattr(node, name, wait),
            Self::Writable(writable) => writable.xattr(node, name, wait),
            Self::Away => Err(Errno::ENODATA.into()),
        }
    }

    /// Each name is followed by a NUL.
    pub fn xattr_names(&self, node: NodeId, wait: Wait) -> io::Result<Vec<u8>> {
        match self {
            Self::ReadOnly(catalog) => catalog.xattr_names(node, wait),
            Self::Writable(writable) => writable.xattr_names(node, wait),
            Self::Away => Ok(Vec::new()),
        }
    }

    pub fn usage(&self, wait: Wait) -> io::Result<Usage> {
        match self {
            Self::ReadOnly(catalog) => Ok(catalog.usage()),
            Self::Writable(_) => self.writable(wait)?.usage(),
            Self::Away => Ok(Usage::full(0)),
        }
    }

    /// The way to the source, for a caller who may wait for it.
    pub fn writable(&self, wait: Wait) -> io::Result<&Arc<Writable>> {
        match self {
            Self::Writable(writable) => wait.deadline().map(|_| writable),
            _ => Err(self.refusal()),
        }
    }

    fn refusal(&self) -> io::Error {
        if matches!(self, Self::Away) { Errno::ENOMEDIUM } else { Errno::EROFS }.into()
    }

    fn found(&self, Found { node, generation, may_be_remembered }: Found) -> Entry {
        // Node 0 says that there is no such name, in a way that the kernel can remember.
        let absent = (NodeId(0), Attributes::blank(Kind::File, Timestamp::default()));
        let (id, attributes) = node.unwrap_or(absent);
        Entry { generation, ..self.entry(id, attributes, may_be_remembered) }
    }

    pub fn entered(&self, entered: Entered) -> Entry {
        let entry = self.entry(entered.id(), entered.attributes, entered.is_name_remembered);
        Entry { generation: entered.generation(), entered: Some(entered), ..entry }
    }

    pub fn entry(&self, id: NodeId, attributes: Attributes, remembers_name: bool) -> Entry {
        let (lifetime, may_go_stale) = match self {
            Self::ReadOnly(catalog) if catalog.is_provisional => (FOR_NOW, false),
            Self::ReadOnly(_) => (FOR_GOOD, false),
            Self::Away => (Duration::ZERO, false),
            // A write clears the set-id bits of a file without the kernel's knowing.
            Self::Writable(writable) => (
                writable.kernel_lifetime(),
                attributes.kind == Kind::File && attributes.permissions & SET_ID_BITS != 0,
            ),
        };
        Entry {
            id,
            generation: 0,
            attributes,
            attribute_lifetime: if may_go_stale { Duration::ZERO } else { lifetime },
            name_lifetime: if remembers_name { lifetime } else { Duration::ZERO },
            entered: None,
        }
    }
}

impl Entry {
    /// The kernel must not let another user through a folder by permissions that may be old.
    fn given_on_trust(self) -> Self {
        match self.attributes.kind {
            Kind::Directory => Self { attribute_lifetime: Duration::ZERO, ..self },
            _ => self,
        }
    }

    /// For the replies that have one lifetime for both.
    pub fn lifetime(&self) -> Duration {
        self.attribute_lifetime.min(self.name_lifetime)
    }
}
