//! The simulated share's answers to the kernel: files and directories only, and nothing cached.

use std::ffi::OsStr;
use std::fs::{self, File, FileTimes, Permissions};
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use fuser::{
    BsdFileFlags, Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, Generation,
    INodeNo, LockOwner, OpenFlags, Owner, RenameFlags, ReplyAttr, ReplyCreate, ReplyData,
    ReplyDirectory, ReplyEmpty, ReplyEntry, ReplyOpen, ReplyWrite, Request, TimeOrNow, WriteFlags,
};
use parking_lot::Mutex;

use super::nodes::Nodes;
use super::{Conditions, Link, fail_with};

const UNCACHED: &Duration = &Duration::ZERO;

pub struct Passthrough {
    pub(super) link: Arc<Link>,
    pub(super) nodes: Arc<Mutex<Nodes>>,
}

impl Passthrough {
    fn serve<T>(&self, work: impl FnOnce(Conditions) -> Result<T, Errno>) -> Result<T, Errno> {
        work(self.link.request()?)
    }

    fn path(&self, node: INodeNo) -> Result<PathBuf, Errno> {
        self.nodes.lock().path(node)
    }

    fn attributes(&self, node: INodeNo) -> Result<FileAttr, Errno> {
        let open = self.nodes.lock().any_file(node);
        let metadata = match open {
            Some(file) => file.metadata()?,
            None => fs::symlink_metadata(self.path(node)?)?,
        };
        let mut attributes = FileAttr { ino: node, ..FileAttr::try_from(&metadata)? };
        if self.link.state.lock().conditions.coarse_clock {
            let seconds = attributes.mtime.duration_since(UNIX_EPOCH).unwrap().as_secs();
            attributes.mtime = UNIX_EPOCH + Duration::from_secs(seconds / 2 * 2);
            attributes.ctime = attributes.mtime;
        }
        Ok(attributes)
    }

    fn entry(&self, path: &Path) -> Result<FileAttr, Errno> {
        let mut nodes = self.nodes.lock();
        nodes.part_from_replaced(path, &fs::symlink_metadata(path)?);
        let node = nodes.number(path);
        drop(nodes);
        self.attributes(node)
    }

    fn remove(&self, parent: INodeNo, name: &OsStr, directory: bool) -> Result<(), Errno> {
        self.link.request()?;
        let path = self.path(parent)?.join(name);
        if directory { fs::remove_dir(&path) } else { fs::remove_file(&path) }?;
        self.nodes.lock().removed(&path);
        Ok(())
    }

    /// A descriptor of the node's own, which works after an unlink too.
    fn reopen(&self, node: INodeNo, writable: bool) -> Result<File, Errno> {
        let open = self.nodes.lock().any_file(node);
        match open {
            Some(file) => Ok(file.try_clone()?),
            None => Ok(File::options().read(true).write(writable).open(self.path(node)?)?),
        }
    }
}

fn send_entry(reply: ReplyEntry, result: Result<FileAttr, Errno>) {
    match result {
        Ok(attributes) => reply.entry(UNCACHED, &attributes, Generation(0)),
        Err(error) => reply.error(error),
    }
}

fn send_attributes(reply: ReplyAttr, result: Result<FileAttr, Errno>) {
    match result {
        Ok(attributes) => reply.attr(UNCACHED, &attributes),
        Err(error) => reply.error(error),
    }
}

fn send_empty(reply: ReplyEmpty, result: Result<(), Errno>) {
    match result {
        Ok(()) => reply.ok(),
        Err(error) => reply.error(error),
    }
}

impl Filesystem for Passthrough {
    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let result = self.serve(|conditions| {
            fail_with(conditions.unreadable.is_some_and(|it| name == it).then_some(libc::EIO))?;
            let name = if conditions.folds_case { name.to_ascii_lowercase() } else { name.into() };
            self.entry(&self.path(parent)?.join(name))
        });
        send_entry(reply, result);
    }

    fn getattr(&self, _: &Request, node: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        send_attributes(reply, self.serve(|_| self.attributes(node)));
    }

    fn setattr(
        &self,
        _: &Request,
        node: INodeNo,
        mode: Option<u32>,
        uid: Option<u32>,
        gid: Option<u32>,
        size: Option<u64>,
        _: Option<TimeOrNow>,
        mtime: Option<TimeOrNow>,
        _: Option<SystemTime>,
        _: Option<FileHandle>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<BsdFileFlags>,
        _: bool,
        reply: ReplyAttr,
    ) {
        let result = self.serve(|_| {
            let file = self.reopen(node, size.is_some())?;
            if uid.or(gid).is_some() {
                fchown(&file, uid, gid)?;
            }
            mode.map(|mode| file.set_permissions(Permissions::from_mode(mode))).transpose()?;
            size.map(|size| file.set_len(size)).transpose()?;
            let mtime = mtime.map(|time| match time {
                TimeOrNow::SpecificTime(time) => time,
                TimeOrNow::Now => SystemTime::now(),
            });
            mtime.map(|time| file.set_times(FileTimes::new().set_modified(time))).transpose()?;
            self.attributes(node)
        });
        send_attributes(reply, result);
    }

    fn mkdir(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        _: Owner,
        reply: ReplyEntry,
    ) {
        let result = self.serve(|_| {
            let path = self.path(parent)?.join(name);
            fs::DirBuilder::new().mode(mode).create(&path)?;
            self.entry(&path)
        });
        send_entry(reply, result);
    }

    fn unlink(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        send_empty(reply, self.remove(parent, name, false));
    }

    fn rmdir(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        send_empty(reply, self.remove(parent, name, true));
    }

    fn rename(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        new_parent: INodeNo,
        new_name: &OsStr,
        flags: RenameFlags,
        _: Option<Owner>,
        reply: ReplyEmpty,
    ) {
        let result = self.serve(|_| {
            fail_with((!flags.is_empty()).then_some(libc::EINVAL))?;
            self.link.wait_while(|conditions| conditions.holding_renames);
            let (from, to) = (self.path(parent)?.join(name), self.path(new_parent)?.join(new_name));
            let mut nodes = self.nodes.lock();
            fs::rename(&from, &to)?;
            nodes.renamed(&from, &to);
            Ok(())
        });
        send_empty(reply, result);
    }

    fn open(&self, _: &Request, node: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        // Opened by name where it has one, since the server may have replaced the file.
        let file = self.serve(|_| match self.path(node) {
            Ok(path) => Ok(File::options().read(true).write(true).open(path)?),
            Err(_) => self.reopen(node, true),
        });
        match file.map(|file| self.nodes.lock().opened(node, file)) {
            Ok(handle) => reply.opened(handle, FopenFlags::FOPEN_DIRECT_IO),
            Err(error) => reply.error(error),
        }
    }

    fn create(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        flags: i32,
        _: bool,
        _: Owner,
        reply: ReplyCreate,
    ) {
        let result = self.serve(|_| {
            let path = self.path(parent)?.join(name);
            let flags = flags & (libc::O_EXCL | libc::O_TRUNC) | libc::O_CREAT;
            let file = File::options()
                .read(true)
                .write(true)
                .custom_flags(flags)
                .mode(mode)
                .open(&path)?;
            let attributes = self.entry(&path)?;
            Ok((attributes, self.nodes.lock().opened(attributes.ino, file)))
        });
        match result {
            Ok((attributes, handle)) => {
                let flags = FopenFlags::FOPEN_DIRECT_IO;
                reply.created(UNCACHED, &attributes, Generation(0), handle, flags);
            }
            Err(error) => reply.error(error),
        }
    }

    fn read(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let mut buffer = vec![0; size as usize];
        let result = self.serve(|_| {
            let file = self.nodes.lock().file(handle)?;
            let length = file.read_at(&mut buffer, offset)?;
            self.link.wait_while(|conditions| conditions.holding_reads);
            self.link.transfer(length);
            self.link.state.lock().counts.read_bytes += length as u64;
            Ok(length)
        });
        match result {
            Ok(length) => reply.data(&buffer[..length]),
            Err(error) => reply.error(error),
        }
    }

    fn write(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        offset: u64,
        data: &[u8],
        _: WriteFlags,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        let result = self.serve(|conditions| {
            fail_with(conditions.write_error)?;
            self.link.transfer(data.len());
            let file = self.nodes.lock().file(handle)?;
            file.write_all_at(data, offset)?;
            self.nodes.lock().open.entry(handle).and_modify(|open| open.written = true);
            self.link.state.lock().counts.written_bytes += data.len() as u64;
            Ok(())
        });
        match result {
            Ok(()) => reply.written(data.len() as u32),
            Err(error) => reply.error(error),
        }
    }

    fn flush(&self, _: &Request, _: INodeNo, handle: FileHandle, _: LockOwner, reply: ReplyEmpty) {
        // Only a file with unsent writes has anything to tell the server.
        let mut nodes = self.nodes.lock();
        let written = nodes.open.get_mut(&handle).map(|open| std::mem::take(&mut open.written));
        drop(nodes);
        match written {
            Some(true) => send_empty(reply, self.serve(|now| fail_with(now.close_error))),
            _ => reply.ok(),
        }
    }

    fn release(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        _: Option<LockOwner>,
        _: bool,
        reply: ReplyEmpty,
    ) {
        self.nodes.lock().open.remove(&handle);
        reply.ok();
    }

    fn fsync(&self, _: &Request, _: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.link.state.lock().counts.syncs += 1;
        self.link.wait_while(|conditions| conditions.holding_syncs);
        send_empty(reply, self.serve(|conditions| fail_with(conditions.sync_error)));
    }

    fn readdir(
        &self,
        _: &Request,
        node: INodeNo,
        _: FileHandle,
        offset: u64,
        mut reply: ReplyDirectory,
    ) {
        let result = self.serve(|conditions| {
            let path = self.path(node)?;
            let is_denied = conditions.unlistable.is_some_and(|name| path.ends_with(name));
            fail_with(is_denied.then_some(libc::EACCES))?;
            let mut entries = fs::read_dir(path)?.collect::<Result<Vec<_>, _>>()?;
            // A position is the hash of a name, so that it survives removals during the listing.
            let position = |entry: &fs::DirEntry| {
                1 + u64::from(crc32fast::hash(entry.file_name().as_encoded_bytes()))
            };
            entries.sort_by_cached_key(position);
            for entry in entries.iter().filter(|entry| position(entry) > offset) {
                let kind = FileType::from_std(entry.file_type()?).ok_or(Errno::EIO)?;
                let number = self.nodes.lock().number(&entry.path());
                if reply.add(number, position(entry), kind, entry.file_name()) {
                    break;
                }
            }
            Ok(())
        });
        match result {
            Ok(()) => reply.ok(),
            Err(error) => reply.error(error),
        }
    }
}
