//! Listing a directory.

use std::ffi::{OsStr, OsString};
use std::io;
use std::sync::Arc;

use nix::fcntl::OFlag;
use parking_lot::Mutex;

use super::table::Target;
use super::xattrs::XattrSurvey;
use super::{Entered, Writable};
use crate::library::directory::{Name, attributes_of, names_in};
use crate::sys::beneath::reopen;
use crate::sys::impersonate::Caller;
use crate::units::{Attributes, Kind, Timestamp};
use crate::volume::NodeId;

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
    ) -> io::Result<OpenDirectory> {
        let directory = self.locate(id)?;
        caller.act(&directory.file, || {
            reopen(&directory.file, OFlag::O_RDONLY | OFlag::O_DIRECTORY)
        })?;
        Ok(OpenDirectory { volume: Arc::clone(self), id, names: Mutex::default() })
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
                let names = Arc::new(names_in(&directory.file, usize::MAX)?);
                volume.root.check()?;
                if let Some(path) = &directory.path {
                    volume.tree.stale.note_listing(path);
                    volume.confirmations.void_unlisted(path, &names);
                }
                Arc::clone(self.names.lock().insert(names))
            }
        };
        // The crawl would otherwise list a long folder beside its reader, and slow both down.
        if (1..names.len() as u64).contains(&position) {
            volume.cache.note_activity();
        }
        let (mut page, mut survey) = (Vec::new(), volume.survey_xattrs(&directory));
        for rank in position as usize..names.len() + 2 {
            let known = rank.checked_sub(2).map(|index| &names[index]);
            let name = known.map_or_else(|| OsStr::new([".", ".."][rank]), |known| &known.name);
            let (id, attributes, entered) = match known.map(|_| volume.enter_name(&directory, name))
            {
                None => {
                    let parent = volume.table.with(|graph| Some(graph.names(self.id).next()?.0));
                    (
                        [self.id, parent.unwrap_or(NodeId::ROOT)][rank],
                        attributes_of(&directory.metadata),
                        None,
                    )
                }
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

    pub fn sync(&self) -> io::Result<()> {
        reopen(&self.volume.locate(self.id)?.file, OFlag::O_RDONLY)?.sync_all()
    }
}
