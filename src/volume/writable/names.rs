//! Looking names up, and making new ones.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, AtFlags, OFlag, openat};
use nix::sys::stat::{SFlag, mkdirat, mknodat};
use nix::unistd::{linkat, symlinkat};

use super::coherent::Intent;
use super::descriptor::Access;
use super::locating::Located;
use super::table::Target;
use super::validity::Touches;
use super::{Entered, OpenFile, Writable};
use crate::cache::Wait;
use crate::library::directory::attributes_of;
use crate::sys::beneath::path_of;
use crate::sys::impersonate::{Caller, with_umask};
use crate::units::Kind;
use crate::volume::NodeId;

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

impl Writable {
    /// `thread` is the id of the one that asks.
    pub fn lookup(
        &self,
        parent: NodeId,
        name: &OsStr,
        thread: u32,
        wait: Wait,
    ) -> io::Result<Entered> {
        match &self.coherence {
            Some(coherence) => self.look_up_coherently(coherence, (parent, name), thread, wait),
            None => wait.deadline().and_then(|_| self.lookup_on_source(parent, name, thread)),
        }
    }

    pub(super) fn lookup_on_source(
        &self,
        parent: NodeId,
        name: &OsStr,
        thread: u32,
    ) -> io::Result<Entered> {
        let _paths = self.table.lock_paths(&[Target::Name(parent, name)], false);
        let directory = self.locate_locked(parent)?;
        if self.is_trusting {
            // Or its old permissions would let others reach names that were never confirmed.
            self.note_seen(&directory.node, attributes_of(&directory.metadata));
        }
        let (mut entered, file) = self.enter_name(&directory, name).map_err(|error| {
            let key = (parent, name.to_owned());
            if error.kind() == io::ErrorKind::NotFound
                && self.table.with(|graph| graph.child(&key)).is_some()
            {
                self.tree.stale.note_change(&directory.join(name));
            }
            self.root.check().err().unwrap_or(error)
        })?;
        if let Some(folder) = &directory.path {
            self.tree.stale.note_use(folder, Some(entered.attributes.changed));
        }
        let id = entered.id();
        let can_be_held = entered.node.kind == Kind::File
            && self.table.with(|graph| graph.names(id).nth(1).is_none());
        self.retries.note_lookup(thread, can_be_held.then_some((id, file)));
        entered.is_name_remembered &= !self.retries.holds(id);
        Ok(entered)
    }

    pub fn make(
        &self,
        parent: NodeId,
        name: &OsStr,
        new: &NewNode,
        caller: Caller,
    ) -> io::Result<Entered> {
        let intent = match new {
            NewNode::Link(existing) => Intent::Link(*existing, (parent, name)),
            _ => Intent::Create((parent, name)),
        };
        self.with_write_tokens(intent, caller, || self.make_on_source((parent, name), new, caller))
    }

    fn make_on_source(
        &self,
        (parent, name): (NodeId, &OsStr),
        new: &NewNode,
        caller: Caller,
    ) -> io::Result<Entered> {
        let linked = if let NewNode::Link(existing) = new { *existing } else { parent };
        let _paths =
            self.table.lock_paths(&[Target::Name(parent, name), Target::Node(linked)], false);
        let directory = self.locate_locked(parent)?;
        self.prepare_change(caller);
        let place = &*directory.file;
        match new {
            NewNode::Directory { mode, umask } => {
                caller.act(place, || Ok(mkdirat(place, name, with_umask(*mode, *umask))?))?
            }
            NewNode::Special { mode, umask, device } => {
                let kind = SFlag::from_bits_truncate(mode & libc::S_IFMT);
                caller.act(place, || {
                    Ok(mknodat(place, name, kind, with_umask(*mode, *umask), (*device).into())?)
                })?;
            }
            NewNode::Symlink(target) => {
                caller.act(place, || Ok(symlinkat(target, place, name)?))?
            }
            NewNode::Link(existing) => {
                let Located { node, file, path, .. } = self.locate_locked(*existing)?;
                let _change = self.begin_change((&node, &file), Touches::Metadata, caller)?;
                caller.act_among(&[place, &file], &[&file], || {
                    Ok(linkat(AT_FDCWD, &path_of(&*file), place, name, AtFlags::AT_SYMLINK_FOLLOW)?)
                })?;
                self.outdate_on_site(&directory.join(name));
                // Where files go by their paths, nothing will show later that the two are one.
                if let Some(path) = path.filter(|_| node.file.is_none()) {
                    self.medium.pins.edit(|rules| rules.copy(&path, &directory.join(name)));
                }
            }
        }
        self.note_new_name(&directory, name);
        let (entered, _) = self.enter_name(&directory, name)?;
        if entered.node.kind == Kind::Directory {
            self.tree.stale.mark(&directory.join(name));
        }
        Ok(entered)
    }

    pub fn create(
        self: &Arc<Self>,
        parent: NodeId,
        name: &OsStr,
        (mode, umask): (u32, u32),
        flags: i32,
        caller: Caller,
    ) -> io::Result<(Entered, Arc<OpenFile>)> {
        self.with_write_tokens(Intent::Create((parent, name)), caller, || {
            let _paths = self.table.lock_paths(&[Target::Name(parent, name)], false);
            let directory = self.locate_locked(parent)?;
            self.prepare_change(caller);
            let how = self.source_flags(flags) | OFlag::O_CREAT | OFlag::O_EXCL | OFlag::O_CLOEXEC;
            let file = File::from(caller.act(&directory.file, || {
                match openat(&*directory.file, name, how, with_umask(mode, umask)) {
                    // Somebody was quicker. The kernel starts over, and checks their file's permissions.
                    Err(Errno::EEXIST) if flags & libc::O_EXCL == 0 => Err(Errno::ESTALE.into()),
                    result => Ok(result?),
                }
            })?);
            self.note_new_name(&directory, name);
            // The kernel will ask for the folder's new attributes before it looks up the next name.
            if self.root.is_remote() {
                let folder = Arc::clone(&directory.file);
                self.probes.run(move || drop(folder.metadata()));
            }
            let entered = self.enter((parent, name.to_owned()), &file)?;
            let file = self.attach(&entered.node, file, flags, caller)?;
            drop(self.begin_change((&entered.node, &file), Touches::Data, caller)?);
            let open = self.new_open_file(Arc::clone(&entered.node), Access::Opened(file), caller);
            self.track(&entered.node, Some(Arc::downgrade(&open) as _));
            Ok((entered, open))
        })
    }

    /// If we knew a node by that name, somebody else had removed it.
    fn note_new_name(&self, directory: &Located, name: &OsStr) {
        self.table.with(|graph| graph.lose_name(&(directory.node.id, name.to_owned())));
        self.confirmations.void_tree(&directory.join(name));
        self.note_own_change(&directory.join(name));
    }
}
