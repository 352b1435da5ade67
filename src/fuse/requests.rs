//! Each kernel request, as a call on the volume. The longer ones go on in `files` and `folders`.
//!
//! On a medium that does not change, the kernel is told not to report opens and closes at all, so
//! that nothing read twice reaches the daemon. `ENOSYS` says that, once for the whole mount.

use std::ffi::OsStr;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use fuser::{
    BsdFileFlags, Errno, FileHandle, Filesystem, INodeNo, KernelConfig, LockOwner, OpenFlags,
    Owner, RenameFlags, ReplyAttr, ReplyCreate, ReplyData, ReplyDirectoryPlus, ReplyEmpty,
    ReplyEntry, ReplyLock, ReplyOpen, ReplyStatfs, ReplyWrite, ReplyXattr, Request, TimeOrNow,
    WriteFlags,
};

use super::adapter::{Adapter, done, send_attributes};
use super::convert::{new_time, send_usage, send_xattr, visible_xattr_names};
use super::handshake::negotiate;
use crate::volume::writable::{Lock, NewAttributes, NewNode};
use crate::volume::{Files, NodeId};

impl Filesystem for Adapter {
    fn init(&mut self, _request: &Request, config: &mut KernelConfig) -> io::Result<()> {
        negotiate(&self.volume, config);
        Ok(())
    }

    fn lookup(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.look_up(request, parent, name, reply);
    }

    fn forget(&self, _request: &Request, inode: INodeNo, lookups: u64) {
        if let Files::Writable(writable) = &self.volume {
            writable.forget(NodeId(inode.0), lookups);
        }
    }

    fn getattr(
        &self,
        request: &Request,
        inode: INodeNo,
        _handle: Option<FileHandle>,
        reply: ReplyAttr,
    ) {
        let (node, caller) = (NodeId(inode.0), self.dispatcher.caller(request));
        let get = move |volume: &Files, wait| volume.attributes(node, caller, wait);
        if self.serve(reply, get, send_attributes) {
            self.stay_awake(request);
        }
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
        self.move_name(request, (parent, name), (new_parent, new_name), flags, reply);
    }

    fn open(
        &self,
        request: &Request,
        inode: INodeNo,
        flags: OpenFlags,
        _kill_suid_gid: bool,
        reply: ReplyOpen,
    ) {
        self.open_file(request, inode, flags, reply);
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
        self.create_file(request, (parent, name), (mode, umask), flags, reply);
    }

    fn read(
        &self,
        request: &Request,
        inode: INodeNo,
        handle: FileHandle,
        offset: u64,
        size: u32,
        _flags: OpenFlags,
        _owner: Option<LockOwner>,
        reply: ReplyData,
    ) {
        self.read_file(request, (inode, handle), (offset, size as usize), reply);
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
        self.write_file(request, handle, (offset, data), (write_flags, flags), reply);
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
        self.open_folder(request, inode, reply);
    }

    fn readdirplus(
        &self,
        _request: &Request,
        inode: INodeNo,
        handle: FileHandle,
        offset: u64,
        reply: ReplyDirectoryPlus,
    ) {
        self.list(inode, handle, offset, reply);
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
        request: &Request,
        inode: INodeNo,
        name: &OsStr,
        size: u32,
        reply: ReplyXattr,
    ) {
        if matches!(&self.volume, Files::ReadOnly(catalog) if !catalog.has_xattrs) {
            return reply.error(Errno::ENOSYS);
        }
        let (node, name) = (NodeId(inode.0), name.to_owned());
        let get = move |volume: &Files, wait| volume.xattr(node, &name, wait);
        if self.serve(reply, get, send_xattr(size)) {
            self.stay_awake(request);
        }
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
