//! Unlinking and renaming, and what becomes of the data and the pins of the files concerned.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::fcntl::{RenameFlags, renameat2};
use nix::unistd::{UnlinkatFlags, unlinkat};

use super::change::RENAME_PATIENCE;
use super::coherent::Intent;
use super::node::Node;
use super::table::{PathLock, Target};
use super::validity::Touches;
use super::{Entered, Writable};
use crate::library::directory::Version;
use crate::library::pins::Move;
use crate::sys::impersonate::Caller;
use crate::sys::workers::within;
use crate::units::{Kind, Span};
use crate::volume::NodeId;

const PIN_RECORD_PATIENCE: Duration = Duration::from_secs(2);
/// Each takes a descriptor.
const ANCHOR_LIMIT: usize = 512;
/// Where one of two exchanged folders waits for the other. No real path has a NUL.
const TEMPORARY_PATH: &str = "\0";

impl Writable {
    pub fn remove(
        &self,
        parent: NodeId,
        name: &OsStr,
        is_directory: bool,
        caller: Caller,
    ) -> io::Result<()> {
        self.with_write_tokens(Intent::Remove((parent, name)), caller, || {
            let _paths = self.table.lock_paths(&[Target::Name(parent, name)], true);
            let directory = self.locate_locked(parent)?;
            let (entered, file) = self.enter_name(&directory, name)?;
            let change = self.begin_change((&entered.node, &file), Touches::Names, caller)?;
            let how =
                if is_directory { UnlinkatFlags::RemoveDir } else { UnlinkatFlags::NoRemoveDir };
            let place = &*directory.file;
            caller.act_among(&[place], &[&file], || Ok(unlinkat(place, name, how)?))?;
            self.table.with(|graph| graph.unname(&(parent, name.to_owned())));
            let path = directory.join(name);
            self.note_lost_name(&entered.node, &file, &path);
            self.medium.pins.edit(|rules| rules.removed(&path));
            drop(change);
            self.confirmations.void_tree(&path);
            self.note_own_change(&path);
            self.site
                .iter()
                .for_each(|site| site.note_removal(self.medium.identity().info.id, &path));
            Ok(())
        })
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
        let rename = || self.rename_on_source(from, to, flags, caller);
        self.with_write_tokens(Intent::Rename { from, to, is_exchange }, caller, rename)
    }

    fn rename_on_source(
        self: &Arc<Self>,
        from: (NodeId, &OsStr),
        to: (NodeId, &OsStr),
        flags: RenameFlags,
        caller: Caller,
    ) -> io::Result<()> {
        let paths =
            self.table.lock_paths(&[Target::Name(from.0, from.1), Target::Name(to.0, to.1)], true);
        let (old_directory, new_directory) =
            (self.locate_locked(from.0)?, self.locate_locked(to.0)?);
        let moved = self.enter_name(&old_directory, from.1)?;
        let other = self
            .enter_name(&new_directory, to.1)
            .ok()
            .filter(|(other, _)| other.id() != moved.0.id());
        let how = match other {
            _ if flags.contains(RenameFlags::RENAME_EXCHANGE) => Move::Exchange,
            Some(_) => Move::Replace,
            None => Move::ToFreeName,
        };
        let (old_path, new_path) = (old_directory.join(from.1), new_directory.join(to.1));
        let _hold = self.medium.pins.hold();
        self.record_pins_ahead(&old_path, &new_path, how, caller);

        let mut concerned: Vec<&(Entered, File)> = [&moved].into_iter().chain(&other).collect();
        concerned.sort_by_key(|(entered, _)| entered.id());
        let mut changes = Vec::new();
        for (entered, file) in &concerned {
            changes.push(self.begin_change((&entered.node, file), Touches::Names, caller)?);
        }
        let owned: Vec<&File> = concerned.iter().map(|(_, file)| file).collect();
        // A folder that moves has its `..` rewritten.
        let is_rewritten = from.0 != to.0 && moved.0.node.kind == Kind::Directory;
        let mut accessed = vec![&*old_directory.file, &*new_directory.file];
        accessed.extend(is_rewritten.then_some(&moved.1));
        caller.act_among(&accessed, &owned, || {
            Ok(renameat2(&*old_directory.file, from.1, &*new_directory.file, to.1, flags)?)
        })?;

        self.outdate_on_site(&new_path);
        if how == Move::Exchange {
            self.outdate_on_site(&old_path);
        }

        let (old_name, new_name) = ((from.0, from.1.to_owned()), (to.0, to.1.to_owned()));
        self.table.with(|graph| graph.rename(&old_name, &new_name, how == Move::Exchange));
        if let Some((replaced, file)) = other.as_ref().filter(|_| how == Move::Replace) {
            self.note_lost_name(&replaced.node, file, &new_path);
        }
        self.medium.pins.edit(|rules| rules.rename(&old_path, &new_path, how));
        drop(changes);

        let returned = other.as_ref().filter(|_| how == Move::Exchange);
        let moves = [(Some(&moved), &old_path, &new_path), (returned, &new_path, &old_path)];
        let mut moved_folders = Vec::new();
        for (found, old, new) in moves {
            self.confirmations.void_tree(old);
            self.look_ahead.drop_beneath(old);
            self.note_own_change(old);
            if let Some((folder, _)) =
                found.filter(|(entered, _)| entered.node.kind == Kind::Directory)
            {
                self.tree.stale.note_move(old, new);
                moved_folders.extend(
                    folder.node.file.is_none().then(|| (folder.id(), old.clone(), new.clone())),
                );
            }
        }
        self.rekey_moved_folders(moved_folders, paths, caller);
        Ok(())
    }

    fn record_pins_ahead(&self, from: &Path, to: &Path, how: Move, caller: Caller) {
        if let Some(preview) = self.medium.pins.preview(from, to, how) {
            let (medium, deadline) =
                (Arc::clone(&self.medium), self.cache_deadline(caller, PIN_RECORD_PATIENCE));
            within(deadline.saturating_duration_since(Instant::now()), move || {
                medium.pins.save_ahead(&preview)
            });
            // Has the true rules saved again, even if the rename fails.
            self.tree.stale.wakeup.wake();
        }
    }

    /// A pin stays with a file that has other names. Data that no name leads to is dropped, or
    /// unpinned if the file is still open.
    fn note_lost_name(&self, node: &Node, file: &File, path: &Path) {
        if node.kind != Kind::File {
            return;
        }
        self.medium.pins.edit(|rules| rules.forget_likeness(path));
        let other = self.table.path(node.id);
        if let Some(other) = other.as_ref().filter(|_| !self.is_pinned(node)) {
            self.medium.pins.edit(|rules| rules.copy(path, other));
        }
        let is_linked =
            node.file.is_some() && file.metadata().is_ok_and(|metadata| metadata.nlink() > 0);
        let mut validity = node.validity.lock();
        let Some((key, _)) = validity.data().filter(|_| other.is_none()) else { return };
        if !is_linked && node.is_open() {
            self.cache.unpin(key, Span::ALL);
        } else if !is_linked {
            validity.discard(&self.cache);
        } else if !self.cache.cached(key, Span::ALL).is_empty()
            && self.unsettled.lock().len() < ANCHOR_LIMIT
            && let Ok(anchor) = file.try_clone().map(Arc::new)
        {
            node.add_open_file(&anchor, false);
            *node.anchor.lock() = Some(anchor);
        }
    }

    /// Where data goes by its path, a folder's files need new keys when it moves. Nobody opens them
    /// until they have those, but the rename does not wait for a slow cache disk to the end.
    fn rekey_moved_folders(
        self: &Arc<Self>,
        folders: Vec<(NodeId, PathBuf, PathBuf)>,
        paths: PathLock,
        caller: Caller,
    ) {
        if folders.is_empty() {
            return;
        }
        let (volume, deadline) = (Arc::clone(self), self.cache_deadline(caller, RENAME_PATIENCE));
        within(deadline.saturating_duration_since(Instant::now()), move || {
            let _hold = volume.medium.pins.hold();
            let mut moves: Vec<_> = folders
                .iter()
                .map(|(id, old, new)| (&**old, &**new, volume.leave_keys(*id)))
                .collect();
            if let [(_, new, files), _] = &mut moves[..] {
                let last = (
                    Path::new(TEMPORARY_PATH),
                    std::mem::replace(new, Path::new(TEMPORARY_PATH)),
                    files.clone(),
                );
                moves.push(last);
            }
            moves.iter().for_each(|(old, new, files)| volume.tree.carry(old, new, files));
            drop(paths);
            folders.iter().for_each(|(_, _, new)| volume.tree.stale.note_change(new));
            volume.cache.flush()
        });
    }

    /// Takes the known files beneath a folder off their keys. Returns those whose data stays there.
    fn leave_keys(&self, folder: NodeId) -> Vec<(PathBuf, Version)> {
        let leave = |(path, node): (PathBuf, Arc<Node>)| {
            let is_open = node.is_open();
            let version = node.validity.lock().moved(&self.cache, is_open);
            if is_open {
                self.settle_later(&node);
            }
            Some((path, version?))
        };
        self.table.with(|graph| graph.files_beneath(folder)).into_iter().filter_map(leave).collect()
    }
}
