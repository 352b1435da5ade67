//! The requests that find, change and list the names in a folder.

use std::ffi::OsStr;
use std::sync::Arc;

use fuser::{
    Errno, FileHandle, FopenFlags, INodeNo, RenameFlags, ReplyDirectory, ReplyDirectoryPlus,
    ReplyEmpty, ReplyEntry, ReplyOpen, Request,
};

use super::adapter::{Adapter, done};
use super::convert::describe;
use super::dispatch::Reply;
use super::handles::NO_HANDLE;
use crate::volume::writable::NewNode;
use crate::volume::{Entry, Files, Listed, NodeId, Slot};

/// A reply to either of the two requests that list a folder.
pub(super) trait Page: Reply {
    /// What an entry takes before its name.
    const ENTRY_BYTES: usize;
    /// It gives the kernel no attributes, and no hold on the nodes.
    const IS_BARE: bool;

    fn room_bytes(&self) -> usize;
    /// False if it is full.
    fn push(&mut self, slot: &Slot, listed: &Listed) -> bool;
    fn send(self);
}

impl Page for ReplyDirectoryPlus {
    const ENTRY_BYTES: usize = 152;
    const IS_BARE: bool = false;

    fn room_bytes(&self) -> usize {
        self.remaining_capacity()
    }

    fn push(&mut self, slot: &Slot, Listed { name, next_position, entry }: &Listed) -> bool {
        let (attr, generation) = describe(slot, entry);
        !self.add(attr.ino, *next_position, name, &entry.lifetime(), &attr, generation)
    }

    fn send(self) {
        self.ok();
    }
}

impl Page for ReplyDirectory {
    const ENTRY_BYTES: usize = 24;
    const IS_BARE: bool = true;

    fn room_bytes(&self) -> usize {
        self.remaining_capacity()
    }

    fn push(&mut self, slot: &Slot, Listed { name, next_position, entry }: &Listed) -> bool {
        let (attr, _) = describe(slot, entry);
        !self.add(attr.ino, *next_position, attr.kind, name)
    }

    fn send(self) {
        self.ok();
    }
}

fn send_entry(reply: ReplyEntry, slot: &Slot, entry: Entry) {
    let Entry { attribute_lifetime, name_lifetime, .. } = entry;
    let (attr, generation) = describe(slot, &entry);
    slot.hand_over(entry);
    reply.entry_with_ttls(&attribute_lifetime, &name_lifetime, &attr, generation);
}

impl Adapter {
    pub fn look_up(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let (name, caller) = (name.to_owned(), self.dispatcher.caller(request));
        let reports_opens = self.switch.reports_opens;
        let look_up = move |slot: &Slot, parent, wait| {
            let entry = slot.files.lookup(parent, &name, caller, wait)?;
            if let (Files::Writable(writable), false) = (&slot.files, reports_opens) {
                slot.unreported.prepare_open(writable, entry.id);
            }
            Ok(entry)
        };
        if self.serve(request, parent, reply, look_up, send_entry) {
            self.stay_awake(request);
        }
    }

    pub fn make(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        mut new: NewNode,
        reply: ReplyEntry,
    ) {
        let (name, caller) = (name.to_owned(), self.dispatcher.caller(request));
        self.pass_on(
            request,
            parent,
            reply,
            move |slot, writable, parent| {
                if let NewNode::Link(existing) = &mut new {
                    *existing = slot.own(*existing)?;
                }
                Ok(slot.files.entered(writable.make(parent, &name, &new, caller)?))
            },
            send_entry,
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
            request,
            parent,
            reply,
            move |_, writable, parent| writable.remove(parent, &name, is_directory, caller),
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
            request,
            parent,
            reply,
            move |slot, writable, parent| {
                let new_parent = slot.own(NodeId(new_parent.0))?;
                writable.rename((parent, &name), (new_parent, &new_name), flags.bits(), caller)
            },
            done,
        );
    }

    pub fn open_folder(&self, request: &Request, inode: INodeNo, reply: ReplyOpen) {
        if !self.switch.reports_opens {
            // Unless it is asked each time, the kernel keeps a listing with no time limit.
            return match self.switch.files() {
                Files::ReadOnly(catalog) if catalog.is_provisional => {
                    reply.opened(NO_HANDLE, FopenFlags::empty())
                }
                _ => reply.error(Errno::ENOSYS),
            };
        }
        let (caller, directories) =
            (self.dispatcher.caller(request), Arc::clone(&self.directories));
        let open = move |slot: &Slot, node, wait| match &slot.files {
            Files::ReadOnly(_) => Ok(None),
            Files::Writable(writable) => writable.open_directory(node, caller, wait).map(Some),
            Files::Away => Err(nix::errno::Errno::ENOMEDIUM.into()),
        };
        let send = move |reply: ReplyOpen, _: &Slot, directory| match directory {
            Some(it) => reply.opened(directories.insert(Arc::new(it)), FopenFlags::empty()),
            // It may be listed after its medium has left.
            None if inode == INodeNo::ROOT => reply.opened(NO_HANDLE, FopenFlags::empty()),
            None => {
                reply.opened(NO_HANDLE, FopenFlags::FOPEN_CACHE_DIR | FopenFlags::FOPEN_KEEP_CACHE)
            }
        };
        self.serve(request, inode, reply, open, send);
    }

    pub fn list<P: Page>(
        &self,
        request: &Request,
        (inode, handle): (INodeNo, FileHandle),
        position: u64,
        reply: P,
    ) {
        let (opened, capacity) = (self.directories.get(handle).ok(), reply.room_bytes());
        let list = move |slot: &Slot, node, wait| {
            let (opened, mut used_bytes) =
                (slot.folder((node, position), opened.as_ref(), wait)?, 0);
            let start = (position, P::IS_BARE);
            let page = slot.files.list(node, opened.as_deref(), start, wait, |name| {
                used_bytes += P::ENTRY_BYTES + name.len().next_multiple_of(8);
                used_bytes <= capacity
            });
            Ok((node, page?))
        };
        let send = move |mut reply: P, slot: &Slot, (node, page): (_, Vec<Listed>)| {
            let is_at_end = page.is_empty();
            for listed in page {
                if !reply.push(slot, &listed) {
                    break;
                }
                // The kernel takes no hold of the two dots.
                if !P::IS_BARE && listed.name != "." && listed.name != ".." {
                    slot.hand_over(listed.entry);
                }
            }
            // A kernel that reports no opens would keep the listing, and nobody looks the root up.
            if let (Files::Writable(writable), NO_HANDLE, true) = (&slot.files, handle, is_at_end) {
                slot.unreported.prepare_open(writable, node);
            }
            reply.send();
        };
        self.serve(request, inode, reply, list, send);
    }
}
