//! The requests that read and change a file's attributes, extended or not.

use std::ffi::OsStr;

use fuser::{Errno, FileHandle, INodeNo, ReplyAttr, ReplyEmpty, ReplyXattr, Request};

use super::adapter::{Adapter, done};
use super::convert::{file_attr, send_xattr, visible_xattr_names};
use crate::volume::writable::NewAttributes;
use crate::volume::{Entry, Slot};

fn send_attributes(reply: ReplyAttr, slot: &Slot, entry: Entry) {
    reply.attr(&entry.attribute_lifetime, &file_attr(slot.identify(&entry).0, &entry.attributes));
}

impl Adapter {
    pub fn get_attributes(&self, request: &Request, inode: INodeNo, reply: ReplyAttr) {
        let caller = self.dispatcher.caller(request);
        let get = move |slot: &Slot, node, wait| slot.files.attributes(node, caller, wait);
        if self.serve(request, inode, reply, get, send_attributes) {
            self.stay_awake(request);
        }
    }

    pub fn set_attributes(
        &self,
        request: &Request,
        (inode, handle): (INodeNo, Option<FileHandle>),
        new: NewAttributes,
        reply: ReplyAttr,
    ) {
        let caller = self.dispatcher.caller(request);
        let file = handle.and_then(|handle| self.files.get(handle).ok());
        self.pass_on(
            request,
            inode,
            reply,
            move |slot, writable, node| {
                let attributes = writable.set_attributes(node, new, file.as_deref(), caller)?;
                Ok(slot.files.entry(node, attributes, true))
            },
            send_attributes,
        );
    }

    pub fn get_xattr(
        &self,
        request: &Request,
        (inode, name): (INodeNo, &OsStr),
        room_bytes: u32,
        reply: ReplyXattr,
    ) {
        if !self.has_xattrs {
            return reply.error(Errno::ENOSYS);
        }
        let name = name.to_owned();
        let get = move |slot: &Slot, node, wait| slot.files.xattr(node, &name, wait);
        if self.serve(request, inode, reply, get, send_xattr(room_bytes)) {
            self.stay_awake(request);
        }
    }

    pub fn list_xattrs(
        &self,
        request: &Request,
        inode: INodeNo,
        room_bytes: u32,
        reply: ReplyXattr,
    ) {
        let caller = self.dispatcher.caller(request);
        let list = move |slot: &Slot, node, wait| {
            Ok(visible_xattr_names(&slot.files.xattr_names(node, wait)?, caller))
        };
        self.serve(request, inode, reply, list, send_xattr(room_bytes));
    }

    /// Without a value and its flags, it removes the attribute.
    pub fn set_xattr(
        &self,
        request: &Request,
        (inode, name): (INodeNo, &OsStr),
        value: Option<(Vec<u8>, i32)>,
        reply: ReplyEmpty,
    ) {
        let (name, caller) = (name.to_owned(), self.dispatcher.caller(request));
        self.pass_on(
            request,
            inode,
            reply,
            move |_, writable, node| {
                let value = value.as_ref().map(|(value, flags)| (&value[..], *flags));
                writable.set_xattr(node, &name, value, caller)
            },
            done,
        );
    }
}
