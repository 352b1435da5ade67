//! The requests that open, read, write and close a file.

use std::ffi::OsStr;
use std::sync::Arc;

use fuser::{
    Errno, FileHandle, FopenFlags, INodeNo, OpenFlags, ReplyCreate, ReplyData, ReplyEmpty,
    ReplyOpen, ReplyWrite, Request, WriteFlags,
};

use super::adapter::Adapter;
use super::convert::describe;
use super::data_reply::send_data;
use super::handles::NO_HANDLE;
use crate::sys::impersonate::Caller;
use crate::volume::Slot;
use crate::volume::writable::{Entered, OpenFile, Opened, Way};

/// Larger reads are the kernel's read-ahead, which has several under way and needs several threads.
const QUICK_READ_BYTES: usize = 64 << 10;

/// A write that the source has taken. Its caller may have been told meanwhile that it failed.
struct Written {
    count: usize,
    unacknowledged: Option<Arc<OpenFile>>,
}

impl Drop for Written {
    fn drop(&mut self) {
        self.unacknowledged.iter().for_each(|file| file.note_unacknowledged_write());
    }
}

impl Adapter {
    /// A read from the kernel's pages would go by a size that it may have failed to refresh, and hold
    /// a lock that keeps them from being dropped.
    fn open_flags(&self) -> FopenFlags {
        if self.switch.is_coherent { FopenFlags::FOPEN_DIRECT_IO } else { FopenFlags::empty() }
    }

    pub fn open_file(&self, request: &Request, inode: INodeNo, flags: OpenFlags, reply: ReplyOpen) {
        if !self.switch.reports_opens {
            return reply.error(Errno::ENOSYS);
        }
        let (caller, files) = (self.dispatcher.caller(request), Arc::clone(&self.files));
        let open = move |slot: &Slot, node, wait| slot.files.open(node, flags.0, caller, wait);
        let own_flags = self.open_flags();
        let send = move |reply: ReplyOpen, _: &Slot, opened| match opened {
            Some(Opened { file, keeps_pages }) => {
                let flags =
                    if keeps_pages { FopenFlags::FOPEN_KEEP_CACHE | own_flags } else { own_flags };
                reply.opened(files.insert(file), flags);
            }
            None => reply.opened(NO_HANDLE, FopenFlags::FOPEN_KEEP_CACHE),
        };
        if self.serve(request, inode, reply, open, send) {
            self.stay_awake(request);
        }
    }

    pub fn create_file(
        &self,
        request: &Request,
        (parent, name): (INodeNo, &OsStr),
        (mode, umask): (u32, u32),
        flags: i32,
        reply: ReplyCreate,
    ) {
        let (name, caller) = (name.to_owned(), self.dispatcher.caller(request));
        let (files, own_flags) = (Arc::clone(&self.files), self.open_flags());
        let send = move |reply: ReplyCreate, slot: &Slot, (entered, file): (Entered, _)| {
            let entry = slot.files.entered(entered);
            let (lifetime, (attr, generation)) = (entry.lifetime(), describe(slot, &entry));
            slot.hand_over(entry);
            reply.created(&lifetime, &attr, generation, files.insert(file), own_flags);
        };
        self.pass_on(
            request,
            parent,
            reply,
            move |_, writable, parent| writable.create(parent, &name, (mode, umask), flags, caller),
            send,
        );
    }

    pub fn read_file(
        &self,
        request: &Request,
        (inode, handle): (INodeNo, FileHandle),
        (offset, length, way): (u64, usize, Way),
        reply: ReplyData,
    ) {
        let (device, id) = (Arc::clone(&self.device), request.unique());
        let send = move |reply, data| send_data(device, id, reply, &data);
        let is_answered = if handle == NO_HANDLE {
            let read = move |slot: &Slot, node, wait| slot.read(node, offset, length, wait);
            self.serve(request, inode, reply, read, |reply, _, data| send(reply, data))
        } else {
            let files = Arc::clone(&self.files);
            let read = move |wait| files.get(handle)?.read(offset, length, way, wait);
            self.dispatcher.try_here(request.pid(), reply, read, send)
        };
        if is_answered && length <= QUICK_READ_BYTES {
            self.stay_awake(request);
        }
    }

    pub fn write_file(
        &self,
        request: &Request,
        handle: FileHandle,
        (offset, data): (u64, &[u8]),
        (write_flags, flags): (WriteFlags, OpenFlags),
        reply: ReplyWrite,
    ) {
        let is_mapped = write_flags.contains(WriteFlags::FUSE_WRITE_CACHE);
        let offset = (is_mapped || flags.0 & libc::O_APPEND == 0).then_some(offset);
        let (data, caller) = (data.to_vec(), self.dispatcher.caller(request));
        let write = move |file: Arc<OpenFile>| {
            let writer = if is_mapped {
                Caller { deadline: caller.deadline, ..file.opener }
            } else {
                caller
            };
            let way = if is_mapped { Way::Paged } else { Way::Direct };
            Ok(Written {
                count: file.write(offset, &data, way, writer)?,
                unacknowledged: Some(file),
            })
        };
        self.pass_to_file(request, handle, reply, write, |reply, mut written| {
            written.unacknowledged = None;
            reply.written(written.count as u32);
        });
    }

    pub fn flush_file(
        &self,
        request: &Request,
        (handle, lock_owner): (FileHandle, u64),
        reply: ReplyEmpty,
    ) {
        if handle == NO_HANDLE {
            return self.answer_without_handle(reply);
        }
        let files = Arc::clone(&self.files);
        let flush = move |wait| files.get(handle)?.flush(lock_owner, wait);
        if self.dispatcher.try_here(request.pid(), reply, flush, |reply, ()| reply.ok()) {
            self.stay_awake(request);
        }
    }

    pub fn close_file(&self, handle: FileHandle, reply: ReplyEmpty) {
        let rest = self.files.remove(handle).and_then(OpenFile::close_without_source);
        reply.ok();
        match rest {
            Some(rest) => self.dispatcher.in_background(move || drop(rest)),
            // The kernel does not say who has closed it.
            None => self.stay_awake_for(None),
        }
    }
}
