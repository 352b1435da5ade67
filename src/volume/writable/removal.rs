//! Unlinking and renaming, and what becomes of the cached data of the files concerned.

use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use nix::fcntl::{RenameFlags, renameat2};
use nix::unistd::{UnlinkatFlags, unlinkat};

use super::change::{Change, Touches};
use super::names::Entered;
use super::{Located, Writable};
use crate::sys::impersonate::Caller;
use crate::units::{Kind, Span};
use crate::volume::NodeId;

impl Writable {
    pub fn remove(
        self: &Arc<Self>,
        parent: NodeId,
        name: &OsStr,
        is_directory: bool,
        caller: Caller,
    ) -> io::Result<()> {
        let _paths = self.renames.read();
        let directory = self.locate_locked(parent)?;
        let (entered, file) = self.enter_name(&directory, name)?;
        let change = self.begin(&entered.node, &file, Touches::Metadata)?;
        let how = if is_directory { UnlinkatFlags::RemoveDir } else { UnlinkatFlags::NoRemoveDir };
        caller.act(|| Ok(unlinkat(&*directory.file, name, how)?))?;
        self.table.lock().unname(&(parent, name.to_owned()));
        self.lost_a_name(&entered, &file, change);
        self.upkeep.note_change(directory.path.map(|path| path.join(name)));
        Ok(())
    }

    pub fn rename(
        self: &Arc<Self>,
        from: (NodeId, &OsStr),
        to: (NodeId, &OsStr),
        flags: u32,
        caller: Caller,
    ) -> io::Result<()> {
        let flags = RenameFlags::from_bits_retain(flags);
        let is_exchange = flags.contains(RenameFlags::RENAME_EXCHANGE);
        let _paths = self.renames.write();
        let (old_directory, new_directory) =
            (self.locate_locked(from.0)?, self.locate_locked(to.0)?);
        let (moved, moved_file) = self.enter_name(&old_directory, from.1)?;
        let replaced = self
            .enter_name(&new_directory, to.1)
            .ok()
            .filter(|(replaced, _)| replaced.id() != moved.id());

        let mut carried = self.cached_beneath(&moved);
        carried.extend(
            replaced
                .iter()
                .filter(|_| is_exchange)
                .flat_map(|(replaced, _)| self.cached_beneath(replaced)),
        );
        carried.iter().for_each(|entered| self.make_durable(&entered.node, Touches::Metadata));
        let _moving = self.begin(&moved.node, &moved_file, Touches::Metadata)?;
        let replacing = replaced
            .as_ref()
            .map(|(entered, file)| self.begin(&entered.node, file, Touches::Metadata))
            .transpose()?;
        caller.act(|| {
            Ok(renameat2(&*old_directory.file, from.1, &*new_directory.file, to.1, flags)?)
        })?;

        let (old_name, new_name) = ((from.0, from.1.to_owned()), (to.0, to.1.to_owned()));
        let mut table = self.table.lock();
        table.name(moved.id(), new_name);
        match &replaced {
            Some((replaced, _)) if is_exchange => table.name(replaced.id(), old_name),
            _ => table.unname(&old_name),
        }
        drop(table);
        if let Some((replaced, file)) = replaced.as_ref().filter(|_| !is_exchange) {
            self.lost_a_name(replaced, file, replacing.flatten());
        }
        self.upkeep.note_change(old_directory.path.map(|path| path.join(from.1)));
        self.upkeep.note_change(new_directory.path.map(|path| path.join(to.1)));
        Ok(())
    }

    /// Data that no name leads to any more is dropped, unless the file is still open.
    fn lost_a_name(&self, entered: &Entered, file: &File, change: Option<Change>) {
        let node = &entered.node;
        if node.inode.is_none() || !file.metadata().is_ok_and(|metadata| metadata.nlink() > 0) {
            self.table.lock().retire_inode(node);
            if let Some(mut change) = change.filter(|_| !node.is_open()) {
                change.discard();
            }
        }
    }

    /// Where data goes by its path, a directory's files lose their keys when it moves. This takes
    /// every such file that is known or has cached data off its key; the upkeep gives it the new one.
    fn cached_beneath(self: &Arc<Self>, top: &Entered) -> Vec<Entered> {
        if top.node.kind != Kind::Directory || top.node.inode.is_some() {
            return Vec::new();
        }
        let (mut files, mut folders, mut pending) = (Vec::new(), Vec::new(), vec![top.id()]);
        while let Some(id) = pending.pop() {
            let Ok(directory) = self.locate_locked(id) else { continue };
            for (entered, file) in self
                .names_of_interest(&directory)
                .iter()
                .filter_map(|name| self.enter_name(&directory, name).ok())
            {
                if entered.node.kind == Kind::Directory {
                    pending.push(entered.id());
                    folders.push(entered);
                } else if entered.node.kind == Kind::File {
                    let order = entered.node.changing.lock();
                    match self.leave_lasting_key(&entered.node, &file, Touches::Metadata) {
                        Ok(_) => self.finish(&entered.node, &file, Touches::Metadata, None),
                        Err(_) => self.discard(&mut entered.node.contents.lock()),
                    }
                    drop(order);
                    files.push(entered);
                }
            }
        }
        files
    }

    fn names_of_interest(&self, directory: &Located) -> BTreeSet<OsString> {
        let stored = directory
            .path
            .as_ref()
            .and_then(|path| self.tree.stored_listing(path))
            .unwrap_or_default();
        let is_cached = |key| !self.cache.cached(key, Span::ALL).is_empty();
        let stored = stored
            .iter()
            .filter(|item| item.kind() == Kind::Directory || item.key.is_some_and(is_cached));
        let mut names: BTreeSet<OsString> = stored.map(|item| item.name().to_owned()).collect();
        names.extend(self.table.lock().children(directory.node.id));
        names
    }
}
