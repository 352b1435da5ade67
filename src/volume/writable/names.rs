//! Looking names up, listing them, and making new ones.

use std::ffi::{OsStr, OsString};
use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, AtFlags, OFlag, openat};
use nix::sys::stat::{SFlag, mkdirat, mknodat};
use nix::unistd::{linkat, symlinkat};
use parking_lot::Mutex;

use super::change::Touches;
use super::files::source_flags;
use super::node::Node;
use super::table::Table;
use super::{Located, OpenFile, Writable};
use crate::library::directory::{Name, Version, attributes_of, names_in};
use crate::sys::beneath::{locate, path_of, reopen};
use crate::sys::impersonate::{Caller, with_umask};
use crate::units::{Attributes, Kind, Timestamp};
use crate::volume::NodeId;

/// A node that the kernel is about to learn of. It is let go again unless it is handed over.
pub struct Entered {
    volume: Arc<Writable>,
    pub(super) node: Arc<Node>,
    pub attributes: Attributes,
}

impl Entered {
    /// The kernel now holds the node, until it forgets it.
    pub fn hand_over(self) -> NodeId {
        self.volume.table.lock().hold(self.node.id);
        self.node.id
    }

    pub fn id(&self) -> NodeId {
        self.node.id
    }
}

impl Drop for Entered {
    fn drop(&mut self) {
        self.volume.forget(self.node.id, 1);
    }
}

#[derive(Clone, Debug)]
pub enum NewNode {
    Directory {
        mode: u32,
        umask: u32,
    },
    /// The mode holds the kind.
    Special {
        mode: u32,
        umask: u32,
        device: u32,
    },
    Symlink(PathBuf),
    Link(NodeId),
}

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
    pub fn lookup(self: &Arc<Self>, parent: NodeId, name: &OsStr) -> io::Result<Entered> {
        let _paths = self.renames.read();
        let directory = self.locate_locked(parent)?;
        self.enter_name(&directory, name)
            .map(|(entered, _)| entered)
            .map_err(|error| self.root.check().err().unwrap_or(error))
    }

    pub fn forget(&self, id: NodeId, lookups: u64) {
        self.table.lock().release(id, lookups);
    }

    pub(super) fn enter_name(
        self: &Arc<Self>,
        directory: &Located,
        name: &OsStr,
    ) -> io::Result<(Entered, File)> {
        let file = locate(&directory.file, Path::new(name))?;
        Ok((self.enter(directory.node.id, name, &file)?, file))
    }

    /// Finds or makes the node for `file`, which bears `name` in `parent`.
    fn enter(self: &Arc<Self>, parent: NodeId, name: &OsStr, file: &File) -> io::Result<Entered> {
        let mut metadata = file.metadata()?;
        let inode = Version::of(&self.root, &metadata).inode;
        let find = |table: &Table| {
            inode.map_or_else(|| table.child(parent, name), |inode| table.with_inode(inode))
        };
        let node = loop {
            let candidate = find(&self.table.lock());
            // This may ask the source, so the table is free meanwhile.
            let known = candidate.clone().filter(|node| node.is(&metadata));
            let known = known
                .or_else(|| inode.is_none().then(|| self.under_another_name(name, &metadata))?);
            let mut table = self.table.lock();
            if find(&table).map(|node| node.id) == candidate.map(|node| node.id) {
                let node =
                    table.enter((parent, name.to_owned()), known, inode, attributes_of(&metadata));
                table.note_passing_inode(&node, metadata.ino());
                break node;
            }
        };
        // The kernel takes the size from this answer, so the cache must agree with it.
        if node.is_open()
            && let Ok(latest) = self.observe(&node, file, false)
        {
            metadata = latest;
        }
        Ok(Entered { volume: Arc::clone(self), attributes: node.note(&metadata), node })
    }

    /// Where inode numbers do not last, finds the node that the file already has under a hard link or
    /// another spelling. As two nodes, `cp` would copy the file onto itself and empty it.
    fn under_another_name(&self, name: &OsStr, metadata: &Metadata) -> Option<Arc<Node>> {
        let id =
            self.table.lock().with_passing_inode(metadata.ino()).filter(|_| metadata.is_file())?;
        let other = self.locate_locked(id).ok()?;
        let fold = |name: &OsStr| name.to_string_lossy().to_lowercase();
        let is_respelt =
            other.path.as_deref().and_then(Path::file_name).map(fold) == Some(fold(name));
        let facts = |metadata: &Metadata| {
            (metadata.dev(), metadata.ino(), Version::of(&self.root, metadata))
        };
        ((is_respelt || metadata.nlink() > 1) && facts(&other.metadata) == facts(metadata))
            .then_some(other.node)
    }

    pub fn make(
        self: &Arc<Self>,
        parent: NodeId,
        name: &OsStr,
        new: &NewNode,
        caller: Caller,
    ) -> io::Result<Entered> {
        let _paths = self.renames.read();
        let directory = self.locate_locked(parent)?;
        let place = &*directory.file;
        self.upkeep.note_change(directory.path.as_ref().map(|path| path.join(name)));
        match new {
            NewNode::Directory { mode, umask } => {
                caller.act(|| Ok(mkdirat(place, name, with_umask(*mode, *umask))?))?
            }
            NewNode::Special { mode, umask, device } => {
                let kind = SFlag::from_bits_truncate(mode & libc::S_IFMT);
                caller.act(|| {
                    Ok(mknodat(place, name, kind, with_umask(*mode, *umask), (*device).into())?)
                })?;
            }
            NewNode::Symlink(target) => caller.act(|| Ok(symlinkat(target, place, name)?))?,
            NewNode::Link(existing) => {
                let Located { node, file, .. } = self.locate_locked(*existing)?;
                let change = self.begin(&node, &file, Touches::Metadata)?;
                caller.act(|| {
                    Ok(linkat(AT_FDCWD, &path_of(&*file), place, name, AtFlags::AT_SYMLINK_FOLLOW)?)
                })?;
                drop(change);
                let attributes = node.note(&locate(place, Path::new(name))?.metadata()?);
                let node = self.table.lock().enter(
                    (parent, name.to_owned()),
                    Some(node),
                    None,
                    attributes,
                );
                return Ok(Entered { volume: Arc::clone(self), node, attributes });
            }
        }
        self.table.lock().unname(&(parent, name.to_owned()));
        Ok(self.enter_name(&directory, name)?.0)
    }

    pub fn create(
        self: &Arc<Self>,
        parent: NodeId,
        name: &OsStr,
        (mode, umask): (u32, u32),
        flags: i32,
        caller: Caller,
    ) -> io::Result<(Entered, OpenFile)> {
        let _paths = self.renames.read();
        let directory = self.locate_locked(parent)?;
        let how = source_flags(flags) | OFlag::O_CREAT | OFlag::O_EXCL | OFlag::O_CLOEXEC;
        let file = File::from(caller.act(|| {
            match openat(&*directory.file, name, how, with_umask(mode, umask)) {
                // Somebody was quicker. The kernel starts over, and checks the permissions of their file.
                Err(Errno::EEXIST) if flags & libc::O_EXCL == 0 => Err(Errno::ESTALE.into()),
                result => Ok(result?),
            }
        })?);
        self.table.lock().unname(&(parent, name.to_owned()));
        let entered = self.enter(parent, name, &file)?;
        // Its inode number may have been that of a file deleted behind our back.
        self.discard(&mut entered.node.contents.lock());
        drop(self.begin(&entered.node, &file, Touches::Data)?);
        entered.node.contents.lock().are_pages_good = true;
        self.upkeep.note_change(directory.path.map(|path| path.join(name)));
        let open = self.adopt(Arc::clone(&entered.node), file, flags, caller);
        Ok((entered, open))
    }

    pub fn open_directory(
        self: &Arc<Self>,
        id: NodeId,
        caller: Caller,
    ) -> io::Result<OpenDirectory> {
        let directory = self.locate(id)?;
        caller.act(|| reopen(&directory.file, OFlag::O_RDONLY | OFlag::O_DIRECTORY))?;
        Ok(OpenDirectory { volume: Arc::clone(self), id, names: Mutex::default() })
    }
}

impl OpenDirectory {
    /// The entries from `position` on, for as long as `fits` accepts their names. Attributes are
    /// read now, since the kernel will trust them from now.
    pub fn list(
        &self,
        position: u64,
        mut fits: impl FnMut(&OsStr) -> bool,
    ) -> io::Result<Vec<Listed>> {
        let volume = &self.volume;
        let _paths = volume.renames.read();
        let directory = volume.locate_locked(self.id)?;
        let held = self.names.lock().clone().filter(|_| position > 0);
        let names = match held {
            Some(names) => names,
            None => {
                let names = Arc::new(names_in(&directory.file, usize::MAX)?);
                volume.root.check()?;
                directory.path.iter().for_each(|path| volume.upkeep.note(path, true));
                Arc::clone(self.names.lock().insert(names))
            }
        };
        let parent = volume.table.lock().parent(self.id).unwrap_or(NodeId::ROOT);
        let all = [OsStr::new("."), OsStr::new("..")]
            .into_iter()
            .chain(names.iter().map(|name| name.name.as_os_str()));
        let mut page = Vec::new();
        for (name, next_position) in all.zip(1..).skip(position as usize) {
            let (id, attributes, entered) = match next_position {
                1 => (self.id, attributes_of(&directory.metadata), None),
                2 => (parent, attributes_of(&directory.metadata), None),
                _ => match volume.enter_name(&directory, name) {
                    Ok((entered, _)) => (entered.id(), entered.attributes, Some(entered)),
                    Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                    // The kernel lists a name that claims to be the root, but remembers nothing of it.
                    Err(_) => {
                        let kind = names[next_position as usize - 3].kind.unwrap_or(Kind::File);
                        (NodeId::ROOT, Attributes::blank(kind, Timestamp::default()), None)
                    }
                },
            };
            if !fits(name) {
                break;
            }
            page.push(Listed { name: name.to_owned(), next_position, id, attributes, entered });
        }
        Ok(page)
    }

    pub fn sync(&self) -> io::Result<()> {
        reopen(&self.volume.locate(self.id)?.file, OFlag::O_RDONLY)?.sync_all()
    }
}
