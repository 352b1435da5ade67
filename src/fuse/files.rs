//! The requests that open, read, write and lock a file.

use std::ffi::OsStr;
use std::sync::Arc;

use fuser::{
    Errno, FileHandle, FopenFlags, Generation, INodeNo, OpenFlags, ReplyCreate, ReplyData,
    ReplyEmpty, ReplyOpen, ReplyWrite, Request, WriteFlags,
};

use super::adapter::{Adapter, done};
use super::convert::file_attr;
use super::data_reply::send_data;
use crate::sys::impersonate::Caller;
use crate::volume::writable::{Entered, Lock, OpenFile, Opened};
use crate::volume::{Files, NodeId};

/// Larger reads are the kernel's read-ahead, which has several under way and needs several threads.
const QUICK_READ_BYTES: usize = 64 << 10;

impl Adapter {
    pub fn open_file(&self, request: &Request, inode: INodeNo, flags: OpenFlags, reply: ReplyOpen) {
        if let Files::ReadOnly(_) = self.volume {
            return reply.error(Errno::ENOSYS);
        }
        let (caller, files) = (self.dispatcher.caller(request), Arc::clone(&self.files));
        let send = move |reply: ReplyOpen, Opened { file, keeps_pages }| {
            let flags =
                if keeps_pages { FopenFlags::FOPEN_KEEP_CACHE } else { FopenFlags::empty() };
            reply.opened(files.insert(file), flags);
        };
        self.serve(
            reply,
            move |volume, wait| volume.open(NodeId(inode.0), flags.0, caller, wait),
            send,
        );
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
        let (files, volume) = (Arc::clone(&self.files), self.volume.clone());
        let send = move |reply: ReplyCreate, (entered, file): (Entered, OpenFile)| {
            let entry = volume.entered(entered);
            let (lifetime, attr) = (entry.lifetime(), file_attr(entry.id, &entry.attributes));
            entry.hand_over();
            reply.created(&lifetime, &attr, Generation(0), files.insert(file), FopenFlags::empty());
        };
        self.pass_on(
            reply,
            move |volume| volume.create(NodeId(parent.0), &name, (mode, umask), flags, caller),
            send,
        );
    }

    pub fn read_file(
        &self,
        request: &Request,
        (inode, handle): (INodeNo, FileHandle),
        (offset, length): (u64, usize),
        reply: ReplyData,
    ) {
        let files = Arc::clone(&self.files);
        let read = move |volume: &Files, wait| match volume {
            Files::ReadOnly(catalog) => catalog.read(NodeId(inode.0), offset, length, wait),
            Files::Writable(_) => files.get(handle)?.read(offset, length, wait),
        };
        let (device, id) = (Arc::clone(&self.device), request.unique());
        let send = move |reply, data| send_data(device, id, reply, &data);
        if self.serve(reply, read, send) && length <= QUICK_READ_BYTES {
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
        let writer = move |file: &OpenFile| {
            if is_mapped { Caller { deadline: caller.deadline, ..file.opener } } else { caller }
        };
        self.pass_to_file(
            handle,
            reply,
            move |file| file.write(offset, &data, writer(file)),
            |reply, count| reply.written(count as u32),
        );
    }

    /// With a `waiter`, a lock that is taken is waited for.
    pub fn set_lock(
        &self,
        handle: FileHandle,
        (owner, lock): (u64, Lock),
        waiter: Option<Caller>,
        reply: ReplyEmpty,
    ) {
        let Ok(file) = self.files.get(handle) else { return reply.error(Errno::EBADF) };
        let (dispatcher, waiters, tried) =
            (self.dispatcher.clone(), Arc::clone(&self.waiters), Arc::clone(&file));
        // Whoever held the lock before may have written the file on the source.
        let attempt = move |_| {
            let is_granted = tried.try_lock(owner, lock)?;
            if is_granted && lock.kind != libc::F_UNLCK {
                tried.revalidate();
            }
            Ok(is_granted)
        };
        self.dispatcher.on_worker(reply, attempt, move |reply, is_granted| match waiter {
            _ if is_granted => reply.ok(),
            None => reply.error(Errno::EAGAIN),
            Some(caller) => {
                let granted = Arc::clone(&file);
                waiters.add(
                    caller,
                    move || file.try_lock(owner, lock),
                    move |result| {
                        dispatcher.on_worker(
                            reply,
                            move |_| result.map(|()| granted.revalidate()),
                            done,
                        );
                    },
                );
            }
        });
    }
}
