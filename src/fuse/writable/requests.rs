//! Each kernel request on a directory that can change, as a call on the volume.

use std::ffi::OsStr;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use fuser::{
    BsdFileFlags, FileHandle, Filesystem, FopenFlags, Generation, INodeNo, InitFlags, KernelConfig,
    LockOwner, OpenFlags, Owner, RenameFlags, ReplyAttr, ReplyCreate, ReplyData,
    ReplyDirectoryPlus, ReplyEmpty, ReplyEntry, ReplyLock, ReplyOpen, ReplyStatfs, ReplyWrite,
    ReplyXattr, Request, TimeOrNow, WriteFlags,
};

use super::{WritableFilesystem, done, lifetime};
use crate::fuse::convert::{file_attr, new_time, send_usage, send_xattr, visible_xattr_names};
use crate::fuse::session::configure;
use crate::sys::impersonate::Caller;
use crate::volume::NodeId;
use crate::volume::writable::{Entered, Listed, Lock, NewAttributes, NewNode, OpenFile, Opened};

/// What an entry takes in a reply to `readdirplus`, before its name.
const ENTRY_BYTES: usize = 152;

impl Filesystem for WritableFilesystem {
    fn init(&mut self, _request: &Request, config: &mut KernelConfig) -> io::Result<()> {
        let permissions = InitFlags::FUSE_POSIX_ACL
            | InitFlags::FUSE_DONT_MASK
            | InitFlags::FUSE_HANDLE_KILLPRIV_V2;
        configure(
            config,
            permissions | InitFlags::FUSE_AUTO_INVAL_DATA | InitFlags::FUSE_POSIX_LOCKS,
        );
        Ok(())
    }

    fn lookup(&self, _request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let name = name.to_owned();
        self.serve_entry(reply, move |volume| volume.lookup(NodeId(parent.0), &name));
    }

    fn forget(&self, _request: &Request, inode: INodeNo, lookups: u64) {
        self.volume.forget(NodeId(inode.0), lookups);
    }

    fn getattr(
        &self,
        _request: &Request,
        inode: INodeNo,
        _handle: Option<FileHandle>,
        reply: ReplyAttr,
    ) {
        self.serve_attributes(NodeId(inode.0), reply, move |volume| {
            volume.attributes(NodeId(inode.0))
        });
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
        let (node, caller, files) =
            (NodeId(inode.0), self.dispatcher.caller(request), Arc::clone(&self.files));
        self.serve_attributes(node, reply, move |volume| {
            volume.set_attributes(
                node,
                new,
                handle.and_then(|handle| files.get(handle).ok()).as_deref(),
                caller,
            )
        });
    }

    fn readlink(&self, _request: &Request, inode: INodeNo, reply: ReplyData) {
        self.serve(
            reply,
            move |volume| volume.read_link(NodeId(inode.0)),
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
        self.serve(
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
        let (caller, files, notifier) =
            (self.dispatcher.caller(request), Arc::clone(&self.files), Arc::clone(&self.notifier));
        let send = move |reply: ReplyOpen, Opened { file, is_unchanged }| {
            if is_unchanged {
                return reply.opened(files.insert(file), FopenFlags::FOPEN_KEEP_CACHE);
            }
            // The kernel drops the pages by itself, but would keep the old size. A negative offset
            // touches attributes only, which takes no lock that this open could be holding.
            let _ = notifier.wait().inval_inode(inode, -1, 0);
            reply.opened(files.insert(file), FopenFlags::empty());
        };
        self.serve(reply, move |volume| volume.open_file(NodeId(inode.0), flags.0, caller), send);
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
        let (name, caller, files, revalidate) = (
            name.to_owned(),
            self.dispatcher.caller(request),
            Arc::clone(&self.files),
            self.volume.revalidate,
        );
        let send = move |reply: ReplyCreate, (entered, file): (Entered, OpenFile)| {
            let attributes = entered.attributes;
            let attr = file_attr(entered.hand_over(), &attributes);
            reply.created(
                &lifetime(revalidate, &attributes),
                &attr,
                Generation(0),
                files.insert(file),
                FopenFlags::empty(),
            );
        };
        self.serve(
            reply,
            move |volume| volume.create(NodeId(parent.0), &name, (mode, umask), flags, caller),
            send,
        );
    }

    fn read(
        &self,
        _request: &Request,
        _inode: INodeNo,
        handle: FileHandle,
        offset: u64,
        size: u32,
        _flags: OpenFlags,
        _owner: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let files = Arc::clone(&self.files);
        self.dispatcher.try_here(
            reply,
            move |wait| files.get(handle)?.read(offset, size as usize, wait),
            |reply, data| reply.data(&data),
        );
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
        self.serve_file(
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
        self.serve_file(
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
        self.serve_file(handle, reply, move |file| file.sync(only_data), done);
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
        self.serve_file(
            handle,
            reply,
            move |file| file.test_lock(owner.0, Lock { first, last, kind, pid }),
            send,
        );
    }

    fn setlk(
        &self,
        request: &Request,
        inode: INodeNo,
        handle: FileHandle,
        owner: LockOwner,
        first: u64,
        last: u64,
        kind: i32,
        pid: u32,
        may_wait: bool,
        reply: ReplyEmpty,
    ) {
        let (lock, notifier) = (Lock { first, last, kind, pid }, Arc::clone(&self.notifier));
        let waiter = (may_wait && kind != libc::F_UNLCK).then(|| self.dispatcher.caller(request));
        let take = move |file: &OpenFile| {
            file.set_lock(owner.0, lock, waiter)?;
            // Whoever held the lock before may have written the file on the source.
            if kind != libc::F_UNLCK && !file.revalidate() {
                let _ = notifier.wait().inval_inode(inode, 0, 0);
            }
            Ok(())
        };
        let file = self.files.get(handle);
        match waiter {
            Some(_) => self.dispatcher.without_deadline(reply, move || take(&*file?), done),
            None => self.serve_file(handle, reply, take, done),
        }
    }

    fn opendir(&self, request: &Request, inode: INodeNo, _flags: OpenFlags, reply: ReplyOpen) {
        let (caller, directories) =
            (self.dispatcher.caller(request), Arc::clone(&self.directories));
        let send = move |reply: ReplyOpen, directory| {
            reply.opened(directories.insert(directory), FopenFlags::empty())
        };
        self.serve(reply, move |volume| volume.open_directory(NodeId(inode.0), caller), send);
    }

    fn readdirplus(
        &self,
        _request: &Request,
        _inode: INodeNo,
        handle: FileHandle,
        offset: u64,
        reply: ReplyDirectoryPlus,
    ) {
        let (directory, revalidate, mut room_bytes) =
            (self.directories.get(handle), self.volume.revalidate, reply.remaining_capacity());
        let fits = move |name: &OsStr| {
            room_bytes
                .checked_sub(ENTRY_BYTES + name.len().next_multiple_of(8))
                .map(|rest| room_bytes = rest)
                .is_some()
        };
        let send = move |mut reply: ReplyDirectoryPlus, page: Vec<Listed>| {
            for Listed { name, next_position, id, attributes, entered } in page {
                if reply.add(
                    INodeNo(id.0),
                    next_position,
                    name,
                    &lifetime(revalidate, &attributes),
                    &file_attr(id, &attributes),
                    Generation(0),
                ) {
                    break;
                }
                entered.map(Entered::hand_over);
            }
            reply.ok();
        };
        self.serve(reply, move |_| directory?.list(offset, fits), send);
    }

    fn fsyncdir(
        &self,
        _request: &Request,
        _inode: INodeNo,
        handle: FileHandle,
        _only_data: bool,
        reply: ReplyEmpty,
    ) {
        let directory = self.directories.get(handle);
        self.serve(reply, move |_| directory?.sync(), done);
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
        self.serve(reply, |volume| volume.usage(), send_usage);
    }

    fn getxattr(
        &self,
        _request: &Request,
        inode: INodeNo,
        name: &OsStr,
        size: u32,
        reply: ReplyXattr,
    ) {
        let name = name.to_owned();
        self.serve(reply, move |volume| volume.xattr(NodeId(inode.0), &name), send_xattr(size));
    }

    fn listxattr(&self, request: &Request, inode: INodeNo, size: u32, reply: ReplyXattr) {
        let caller = self.dispatcher.caller(request);
        self.serve(
            reply,
            move |volume| Ok(visible_xattr_names(&volume.xattr_names(NodeId(inode.0))?, caller)),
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
        self.serve(
            reply,
            move |volume| volume.set_xattr(NodeId(inode.0), &name, Some((&value, flags)), caller),
            done,
        );
    }

    fn removexattr(&self, request: &Request, inode: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let (name, caller) = (name.to_owned(), self.dispatcher.caller(request));
        self.serve(
            reply,
            move |volume| volume.set_xattr(NodeId(inode.0), &name, None, caller),
            done,
        );
    }
}
