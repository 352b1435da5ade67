//! The requests that find, change and list the names in a folder.

use std::ffi::OsStr;
use std::sync::Arc;

use fuser::{
    Errno, FileHandle, FopenFlags, Generation, INodeNo, RenameFlags, ReplyDirectoryPlus,
    ReplyEmpty, ReplyEntry, ReplyOpen, Request,
};

use super::adapter::{Adapter, done, send_entry};
use super::convert::file_attr;
use crate::volume::writable::NewNode;
use crate::volume::{Files, Listed, NodeId};

/// What an entry takes in a reply to `readdirplus`, before its name.
const ENTRY_BYTES: usize = 152;

impl Adapter {
    pub fn look_up(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let (parent, name, caller) =
            (NodeId(parent.0), name.to_owned(), self.dispatcher.caller(request));
        let look_up = move |volume: &Files, wait| volume.lookup(parent, &name, caller, wait);
        if self.serve(reply, look_up, send_entry) {
            self.stay_awake(request);
        }
    }

    pub fn make(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        new: NewNode,
        reply: ReplyEntry,
    ) {
        let (name, caller, volume) =
            (name.to_owned(), self.dispatcher.caller(request), self.volume.clone());
        self.pass_on(
            reply,
            move |writable| writable.make(NodeId(parent.0), &name, &new, caller),
            move |reply, entered| send_entry(reply, volume.entered(entered)),
        );
    }

    pub fn remove(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        is_directory: bool,
        reply: ReplyEmpty,
    ) {
        let (name, caller) = (name.to_owned(), self.dispatcher.caller(request));
        self.pass_on(
            reply,
            move |writable| writable.remove(NodeId(parent.0), &name, is_directory, caller),
            done,
        );
    }

    pub fn move_name(
        &self,
        request: &Request,
        (parent, name): (INodeNo, &OsStr),
        (new_parent, new_name): (INodeNo, &OsStr),
        flags: RenameFlags,
        reply: ReplyEmpty,
    ) {
        let (name, new_name, caller) =
            (name.to_owned(), new_name.to_owned(), self.dispatcher.caller(request));
        self.pass_on(
            reply,
            move |volume| {
                volume.rename(
                    (NodeId(parent.0), &name),
                    (NodeId(new_parent.0), &new_name),
                    flags.bits(),
                    caller,
                )
            },
            done,
        );
    }

    pub fn open_folder(&self, request: &Request, inode: INodeNo, reply: ReplyOpen) {
        match &self.volume {
            // Unless it is asked each time, the kernel keeps a listing with no time limit.
            Files::ReadOnly(catalog) if catalog.is_provisional => {
                return reply.opened(FileHandle(0), FopenFlags::empty());
            }
            Files::ReadOnly(_) => return reply.error(Errno::ENOSYS),
            Files::Writable(_) => {}
        }
        let (caller, directories) =
            (self.dispatcher.caller(request), Arc::clone(&self.directories));
        let send = move |reply: ReplyOpen, directory| {
            reply.opened(directories.insert(directory), FopenFlags::empty())
        };
        self.pass_on(reply, move |volume| volume.open_directory(NodeId(inode.0), caller), send);
    }

    pub fn list(&self, inode: INodeNo, handle: FileHandle, offset: u64, reply: ReplyDirectoryPlus) {
        let (opened, capacity) = (self.directories.get(handle).ok(), reply.remaining_capacity());
        let list = move |volume: &Files, wait| {
            let mut used_bytes = 0;
            volume.list(NodeId(inode.0), opened.as_deref(), offset, wait, |name| {
                used_bytes += ENTRY_BYTES + name.len().next_multiple_of(8);
                used_bytes <= capacity
            })
        };
        let send = |mut reply: ReplyDirectoryPlus, page: Vec<Listed>| {
            for Listed { name, next_position, entry } in page {
                let (lifetime, attr) = (entry.lifetime(), file_attr(entry.id, &entry.attributes));
                if reply.add(attr.ino, next_position, name, &lifetime, &attr, Generation(0)) {
                    break;
                }
                entry.hand_over();
            }
            reply.ok();
        };
        self.serve(reply, list, send);
    }
}
