//! Listing a directory.

use std::ffi::{OsStr, OsString};
use std::io;
use std::sync::Arc;

use nix::fcntl::OFlag;
use parking_lot::Mutex;

use super::locating::Located;
use super::table::Target;
use super::xattrs::XattrSurvey;
use super::{Entered, Writable};
use crate::cache::Wait;
use crate::library::directory::{Name, attributes_of, names_in};
use crate::sys::beneath::reopen;
use crate::sys::impersonate::Caller;
use crate::units::{Attributes, Kind, Timestamp};
use crate::volume::NodeId;

const DOTS: [&str; 2] = [".", ".."];

/// The names of a directory as they were when its reader began.
pub struct OpenDirectory {
    volume: Arc<Writable>,
    id: NodeId,
    names: Mutex<Option<Arc<Vec<Name>>>>,
}

/// One entry of a listing.
pub struct Listed {
    pub name: OsString,
    /// Where the listing goes on.
    pub next_position: u64,
    pub id: NodeId,
    pub attributes: Attributes,
    /// The kernel takes no hold of the two dots.
    pub entered: Option<Entered>,
}

impl Writable {
    pub fn open_directory(
        self: &Arc<Self>,
        id: NodeId,
        caller: Caller,
        wait: Wait,
    ) -> io::Result<OpenDirectory> {
        if !(self.is_listed(id, wait)? && caller.is_daemon()) {
            self.with_read_token((id, wait), || {
                let file = self.locate(id)?.file;
                caller.act(&file, || reopen(&file, OFlag::O_RDONLY | OFlag::O_DIRECTORY))
            })?;
        }
        Ok(OpenDirectory { volume: Arc::clone(self), id, names: Mutex::default() })
    }

    fn names_on_source(&self, directory: &Located) -> io::Result<Arc<Vec<Name>>> {
        let names = names_in(&directory.file, usize::MAX)?;
        self.root.check()?;
        if let Some(path) = &directory.path {
            self.tree.stale.note_listing(path);
            self.confirmations.void_unlisted(path, &names);
        }
        Ok(Arc::new(names))
    }
}

/// The name at `rank` in a listing, with the source's entry unless it is one of the dots.
fn name_at(names: &[Name], rank: usize) -> (&OsStr, Option<&Name>) {
    match rank.checked_sub(DOTS.len()) {
        None => (OsStr::new(DOTS[rank]), None),
        Some(index) => (&names[index].name, Some(&names[index])),
    }
}

impl OpenDirectory {
    /// The root may have been opened on an earlier medium.
    pub fn is_of(&self, volume: &Arc<Writable>) -> bool {
        Arc::ptr_eq(&self.volume, volume)
    }

    /// The entries from `position` on, for as long as `fits` accepts their names. Attributes are
    /// read now, since the kernel will trust them from now.
    pub fn list(
        &self,
        position: u64,
        mut fits: impl FnMut(&OsStr) -> bool,
    ) -> io::Result<Vec<Listed>> {
        let volume = &self.volume;
        // The kernel lets no name in the directory be changed meanwhile.
        let _paths = volume.table.lock_paths(&[Target::Node(self.id)], false);
        let directory = volume.locate_locked(self.id)?;
        let held = self.names.lock().clone().filter(|_| position > 0);
        let names = match held {
            Some(names) => names,
            None => {
                let names = volume.names_on_source(&directory)?;
                Arc::clone(self.names.lock().insert(names))
            }
        };
        // The crawl would otherwise list a long folder beside its reader, and slow both down.
        if (1..names.len() as u64).contains(&position) {
            volume.cache.note_activity();
        }
        let (mut page, mut survey) = (Vec::new(), volume.survey_xattrs(&directory));
        for rank in position as usize..DOTS.len() + names.len() {
            let (name, known) = name_at(&names, rank);
            let (id, attributes, entered) = match known.map(|_| volume.enter_name(&directory, name))
            {
                None => (self.dot_nodes()[rank], attributes_of(&directory.metadata), None),
                Some(Ok((entered, file))) => {
                    survey.iter_mut().for_each(|survey| survey.check(&entered.node, name, &file));
                    (entered.id(), entered.attributes, Some(entered))
                }
                Some(Err(error)) if error.kind() == io::ErrorKind::NotFound => continue,
                // The kernel lists a name that claims to be the root, but remembers nothing of it.
                Some(Err(_)) => {
                    let kind = known.and_then(|known| known.kind).unwrap_or(Kind::File);
                    (NodeId::ROOT, Attributes::blank(kind, Timestamp::default()), None)
                }
            };
            if !fits(name) {
                break;
            }
            page.push(Listed {
                name: name.to_owned(),
                next_position: rank as u64 + 1,
                id,
                attributes,
                entered,
            });
        }
        survey.into_iter().for_each(XattrSurvey::finish);
        Ok(page)
    }

    /// The same with no more than each entry's number and kind, for a kernel that may remember nothing.
    /// So it recalls no token for a file that is being written.
    pub fn list_names(
        &self,
        position: u64,
        mut fits: impl FnMut(&OsStr) -> bool,
        wait: Wait,
    ) -> io::Result<Vec<Listed>> {
        let (volume, held) = (&self.volume, self.names.lock().clone().filter(|_| position > 0));
        let ask = || volume.names_on_source(&volume.locate(self.id)?);
        let names = held.map_or_else(|| volume.known_names(self.id, wait, ask), Ok)?;
        *self.names.lock() = Some(Arc::clone(&names));
        let dot_nodes = self.dot_nodes();
        let entry = |rank: usize| match name_at(&names, rank) {
            (dot, None) => (dot.to_owned(), dot_nodes[rank], Some(Kind::Directory)),
            (_, Some(Name { name, inode, kind })) => {
                let known = volume.table.with(|graph| graph.child(&(self.id, name.clone())));
                let own = NodeId(inode % NodeId::LIMIT).max(NodeId::ROOT);
                (name.clone(), known.filter(|_| !volume.root.is_unix()).unwrap_or(own), *kind)
            }
        };
        let mut page = Vec::new();
        for rank in position as usize..DOTS.len() + names.len() {
            let (name, id, kind) = entry(rank);
            if !fits(&name) {
                break;
            }
            let look_up = || volume.lookup(self.id, &name, 0, wait).map(|it| it.attributes.kind);
            let kind = match kind.map_or_else(look_up, Ok) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Err(error),
                kind => kind.unwrap_or(Kind::File),
            };
            let attributes = Attributes::blank(kind, Timestamp::default());
            page.push(Listed {
                name,
                next_position: rank as u64 + 1,
                id,
                attributes,
                entered: None,
            });
        }
        Ok(page)
    }

    fn dot_nodes(&self) -> [NodeId; 2] {
        [self.id, self.volume.table.parent(self.id).unwrap_or(NodeId::ROOT)]
    }

    pub fn sync(&self) -> io::Result<()> {
        reopen(&self.volume.locate(self.id)?.file, OFlag::O_RDONLY)?.sync_all()
    }
}
