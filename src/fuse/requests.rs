//! Each kernel request, as a call on the volume.
//!
//! On a medium that does not change, the kernel is told not to report opens and closes at all, so
//! that nothing read twice reaches the daemon. `ENOSYS` says that, once for the whole mount.

use std::ffi::OsStr;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use fuser::{
    BsdFileFlags, Errno, FileHandle, Filesystem, FopenFlags, Generation, INodeNo, InitFlags,
    KernelConfig, LockOwner, OpenFlags, Owner, RenameFlags, ReplyAttr, ReplyCreate, ReplyData,
    ReplyDirectoryPlus, ReplyEmpty, ReplyEntry, ReplyLock, ReplyOpen, ReplyStatfs, ReplyWrite,
    ReplyXattr, Request, TimeOrNow, WriteFlags,
};

use super::adapter::{Adapter, done, send_attributes, send_entry};
use super::convert::{file_attr, new_time, send_usage, send_xattr, visible_xattr_names};
use crate::sys::impersonate::Caller;
use crate::volume::writable::{Entered, Lock, NewAttributes, NewNode, OpenFile, Opened};
use crate::volume::{Files, Listed, NodeId};

/// What an entry takes in a reply to `readdirplus`, before its name.
const ENTRY_BYTES: usize = 152;
/// Read-ahead shares this many places, and misses hold theirs for a long time.
const BACKGROUND_REQUESTS: u16 = 1024;
const LARGEST_REQUEST_BYTES: u32 = 1 << 20;

impl Filesystem for Adapter {
    fn init(&mut self, _request: &Request, config: &mut KernelConfig) -> io::Result<()> {
        let own = match &self.volume {
            Files::ReadOnly(catalog) if !catalog.has_xattrs => InitFlags::FUSE_CACHE_SYMLINKS,
            Files::ReadOnly(_) => InitFlags::FUSE_CACHE_SYMLINKS | InitFlags::FUSE_POSIX_ACL,
            Files::Writable(_) => {
                InitFlags::FUSE_POSIX_ACL
                    | InitFlags::FUSE_DONT_MASK
                    | InitFlags::FUSE_HANDLE_KILLPRIV_V2
                    | InitFlags::FUSE_AUTO_INVAL_DATA
                    | InitFlags::FUSE_POSIX_LOCKS
            }
        };
        // Each is asked for by itself, since one that the kernel lacks would fail them all.
        for capability in own | InitFlags::FUSE_DO_READDIRPLUS | InitFlags::FUSE_PARALLEL_DIROPS {
            let _ = config.add_capabilities(capability);
        }
        let _ = config.set_max_background(BACKGROUND_REQUESTS);
        let _ = config.set_congestion_threshold(BACKGROUND_REQUESTS);
        let _ = config.set_max_write(LARGEST_REQUEST_BYTES);
        Ok(())
    }

    fn lookup(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let (parent, name, thread) = (NodeId(parent.0), name.to_owned(), request.pid());
        self.serve(
            reply,
            move |volume, wait| volume.lookup(parent, &name, thread, wait),
            send_entry,
        );
    }

    fn forget(&self, _request: &Request, inode: INodeNo, lookups: u64) {
        if let Files::Writable(writable) = &self.volume {
            writable.forget(NodeId(inode.0), lookups);
        }
    }

    fn getattr(
        &self,
        _request: &Request,
        inode: INodeNo,
        _handle: Option<FileHandle>,
        reply: ReplyAttr,
    ) {
        let node = NodeId(inode.0);
        self.serve(reply, move |volume, wait| volume.attributes(node, wait), send_attributes);
    }

    fn setattr(
        &self,
        request: &Request,
        inode: INodeNo,
        permissions: Option<u32>,
        uid: Option<u32>,
        gid: Option<u32>,
        size: Option<u64>,
        accessed: Option<TimeOrNow>,
        modified: Option<TimeOrNow>,
        _changed: Option<SystemTime>,
        handle: Option<FileHandle>,
        _created: Option<SystemTime>,
        _mac_changed: Option<SystemTime>,
        _backed_up: Option<SystemTime>,
        _flags: Option<BsdFileFlags>,
        _kill_suid_gid: bool,
        reply: ReplyAttr,
    ) {
        let new = NewAttributes {
            permissions,
            uid,
            gid,
            size,
            accessed: accessed.map(new_time),
            modified: modified.map(new_time),
        };
        let (node, caller, volume) =
            (NodeId(inode.0), self.dispatcher.caller(request), self.volume.clone());
        let file = handle.and_then(|handle| self.files.get(handle).ok());
        self.pass_on(
            reply,
            move |writable| writable.set_attributes(node, new, file.as_deref(), caller),
            move |reply, attributes| send_attributes(reply, volume.entry(node, attributes, true)),
        );
    }

    fn readlink(&self, _request: &Request, inode: INodeNo, reply: ReplyData) {
        self.serve(
            reply,
            move |volume, wait| volume.read_link(NodeId(inode.0), wait),
            |reply, target| reply.data(&target),
        );
    }

    fn mknod(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        umask: u32,
        device: u32,
        _owner: Owner,
        reply: ReplyEntry,
    ) {
        self.make(request, parent, name, NewNode::Special { mode, umask, device }, reply);
    }

    fn mkdir(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        umask: u32,
        _owner: Owner,
        reply: ReplyEntry,
    ) {
        self.make(request, parent, name, NewNode::Directory { mode, umask }, reply);
    }

    fn symlink(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        target: &Path,
        _owner: Owner,
        reply: ReplyEntry,
    ) {
        self.make(request, parent, name, NewNode::Symlink(target.to_owned()), reply);
    }

    fn link(
        &self,
        request: &Request,
        inode: INodeNo,
        parent: INodeNo,
        name: &OsStr,
        reply: ReplyEntry,
    ) {
        self.make(request, parent, name, NewNode::Link(NodeId(inode.0)), reply);
    }

    fn unlink(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.remove(request, parent, name, false, reply);
    }

    fn rmdir(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.remove(request, parent, name, true, reply);
    }

    fn rename(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        new_parent: INodeNo,
        new_name: &OsStr,
        flags: RenameFlags,
        _owner: Option<Owner>,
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

    fn open(
        &self,
        request: &Request,
        inode: INodeNo,
        flags: OpenFlags,
        _kill_suid_gid: bool,
        reply: ReplyOpen,
    ) {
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

    fn create(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        umask: u32,
        flags: i32,
        _kill_suid_gid: bool,
        _owner: Owner,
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

    fn read(
        &self,
        _request: &Request,
        inode: INodeNo,
        handle: FileHandle,
        offset: u64,
        size: u32,
        _flags: OpenFlags,
        _owner: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let (files, length) = (Arc::clone(&self.files), size as usize);
        let read = move |volume: &Files, wait| match volume {
            Files::ReadOnly(catalog) => catalog.read(NodeId(inode.0), offset, length, wait),
            Files::Writable(_) => files.get(handle)?.read(offset, length, wait),
        };
        self.serve(reply, read, |reply, data| reply.data(&data));
    }

    fn write(
        &self,
        request: &Request,
        _inode: INodeNo,
        handle: FileHandle,
        offset: u64,
        data: &[u8],
        write_flags: WriteFlags,
        flags: OpenFlags,
        _owner: Option<LockOwner>,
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

    fn fallocate(
        &self,
        request: &Request,
        _inode: INodeNo,
        handle: FileHandle,
        offset: u64,
        length: u64,
        mode: i32,
        reply: ReplyEmpty,
    ) {
        let caller = self.dispatcher.caller(request);
        self.pass_to_file(
            handle,
            reply,
            move |file| file.allocate(offset, length, mode, caller),
            done,
        );
    }

    fn flush(
        &self,
        _request: &Request,
        _inode: INodeNo,
        handle: FileHandle,
        owner: LockOwner,
        reply: ReplyEmpty,
    ) {
        if let Files::ReadOnly(_) = self.volume {
            return reply.error(Errno::ENOSYS);
        }
        let files = Arc::clone(&self.files);
        self.dispatcher.try_here(reply, move |wait| files.get(handle)?.flush(owner.0, wait), done);
    }

    fn fsync(
        &self,
        _request: &Request,
        _inode: INodeNo,
        handle: FileHandle,
        only_data: bool,
        reply: ReplyEmpty,
    ) {
        if let Files::ReadOnly(_) = self.volume {
            return reply.error(Errno::ENOSYS);
        }
        self.pass_to_file(handle, reply, move |file| file.sync(only_data), done);
    }

    fn release(
        &self,
        _request: &Request,
        _inode: INodeNo,
        handle: FileHandle,
        _flags: OpenFlags,
        _owner: Option<LockOwner>,
        _flush: bool,
        reply: ReplyEmpty,
    ) {
        let file = self.files.remove(handle);
        self.dispatcher.in_background(move || drop(file));
        reply.ok();
    }

    fn getlk(
        &self,
        _request: &Request,
        _inode: INodeNo,
        handle: FileHandle,
        owner: LockOwner,
        first: u64,
        last: u64,
        kind: i32,
        pid: u32,
        reply: ReplyLock,
    ) {
        let send =
            |reply: ReplyLock, lock: Lock| reply.locked(lock.first, lock.last, lock.kind, lock.pid);
        self.pass_to_file(
            handle,
            reply,
            move |file| file.test_lock(owner.0, Lock { first, last, kind, pid }),
            send,
        );
    }

    fn setlk(
        &self,
        request: &Request,
        _inode: INodeNo,
        handle: FileHandle,
        owner: LockOwner,
        first: u64,
        last: u64,
        kind: i32,
        pid: u32,
        may_wait: bool,
        reply: ReplyEmpty,
    ) {
        let waiter = may_wait.then(|| self.dispatcher.caller(request));
        self.set_lock(handle, (owner.0, Lock { first, last, kind, pid }), waiter, reply);
    }

    fn opendir(&self, request: &Request, inode: INodeNo, _flags: OpenFlags, reply: ReplyOpen) {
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

    fn readdirplus(
        &self,
        _request: &Request,
        inode: INodeNo,
        handle: FileHandle,
        offset: u64,
        reply: ReplyDirectoryPlus,
    ) {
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

    fn fsyncdir(
        &self,
        _request: &Request,
        _inode: INodeNo,
        handle: FileHandle,
        _only_data: bool,
        reply: ReplyEmpty,
    ) {
        if let Files::ReadOnly(_) = self.volume {
            return reply.error(Errno::ENOSYS);
        }
        let directory = self.directories.get(handle);
        self.pass_on(reply, move |_| directory?.sync(), done);
    }

    fn releasedir(
        &self,
        _request: &Request,
        _inode: INodeNo,
        handle: FileHandle,
        _flags: OpenFlags,
        reply: ReplyEmpty,
    ) {
        self.directories.remove(handle);
        reply.ok();
    }

    fn statfs(&self, _request: &Request, _inode: INodeNo, reply: ReplyStatfs) {
        self.serve(reply, Files::usage, send_usage);
    }

    fn getxattr(
        &self,
        _request: &Request,
        inode: INodeNo,
        name: &OsStr,
        size: u32,
        reply: ReplyXattr,
    ) {
        if matches!(&self.volume, Files::ReadOnly(catalog) if !catalog.has_xattrs) {
            return reply.error(Errno::ENOSYS);
        }
        let (node, name) = (NodeId(inode.0), name.to_owned());
        self.serve(reply, move |volume, wait| volume.xattr(node, &name, wait), send_xattr(size));
        self.stay_awake();
    }

    fn listxattr(&self, request: &Request, inode: INodeNo, size: u32, reply: ReplyXattr) {
        let caller = self.dispatcher.caller(request);
        self.serve(
            reply,
            move |volume, wait| {
                Ok(visible_xattr_names(&volume.xattr_names(NodeId(inode.0), wait)?, caller))
            },
            send_xattr(size),
        );
    }

    fn setxattr(
        &self,
        request: &Request,
        inode: INodeNo,
        name: &OsStr,
        value: &[u8],
        flags: i32,
        _position: u32,
        reply: ReplyEmpty,
    ) {
        let (name, value, caller) =
            (name.to_owned(), value.to_vec(), self.dispatcher.caller(request));
        self.pass_on(
            reply,
            move |volume| volume.set_xattr(NodeId(inode.0), &name, Some((&value, flags)), caller),
            done,
        );
    }

    fn removexattr(&self, request: &Request, inode: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let (name, caller) = (name.to_owned(), self.dispatcher.caller(request));
        self.pass_on(
            reply,
            move |volume| volume.set_xattr(NodeId(inode.0), &name, None, caller),
            done,
        );
    }
}
