//! Requests on a medium that does not change.
//!
//! The kernel is told to keep names, attributes, listings and pages for good, and not to report
//! opens, so that nothing read twice reaches the daemon.

use std::ffi::OsStr;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use fuser::{
    Errno, FileHandle, Filesystem, FopenFlags, Generation, INodeNo, InitFlags, KernelConfig,
    LockOwner, OpenFlags, ReplyAttr, ReplyData, ReplyDirectoryPlus, ReplyEmpty, ReplyEntry,
    ReplyOpen, ReplyStatfs, ReplyXattr, Request,
};

use super::convert::{file_attr, send_usage, send_xattr, visible_xattr_names};
use super::dispatch::{Dispatcher, Reply};
use super::session::configure;
use crate::cache::Wait;
use crate::units::{Attributes, Kind, Timestamp};
use crate::volume::read_only::{Found, Page, PageEntry};
use crate::volume::{Catalog, NodeId};

const FOR_GOOD: Duration = Duration::from_secs(10 * 365 * 24 * 3600);
const FOR_NOW: Duration = Duration::from_secs(1);

pub(super) struct ReadOnlyFilesystem {
    pub catalog: Arc<Catalog>,
    pub dispatcher: Dispatcher,
}

impl ReadOnlyFilesystem {
    fn lifetime(&self) -> Duration {
        if self.catalog.is_provisional { FOR_NOW } else { FOR_GOOD }
    }

    fn serve<R: Reply, T>(
        &self,
        reply: R,
        work: impl Fn(&Catalog, Wait) -> io::Result<T> + Send + 'static,
        send: impl FnOnce(R, T) + Send + 'static,
    ) {
        let catalog = Arc::clone(&self.catalog);
        self.dispatcher.try_here(reply, move |wait| work(&catalog, wait), send);
    }
}

impl Filesystem for ReadOnlyFilesystem {
    fn init(&mut self, _request: &Request, config: &mut KernelConfig) -> io::Result<()> {
        let mut capabilities = InitFlags::FUSE_CACHE_SYMLINKS;
        capabilities.set(InitFlags::FUSE_POSIX_ACL, self.catalog.has_xattrs);
        configure(config, capabilities);
        Ok(())
    }

    fn lookup(&self, _request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let (name, lifetime) = (name.to_owned(), self.lifetime());
        let send = move |reply: ReplyEntry, Found { node, may_be_remembered }| {
            // Node 0 says that there is no such name, in a way that the kernel can remember.
            let (node, attributes) =
                node.unwrap_or((NodeId(0), Attributes::blank(Kind::File, Timestamp::default())));
            let name_lifetime = if may_be_remembered { lifetime } else { Duration::ZERO };
            reply.entry_with_ttls(
                &lifetime,
                &name_lifetime,
                &file_attr(node, &attributes),
                Generation(0),
            );
        };
        self.serve(reply, move |catalog, wait| catalog.lookup(NodeId(parent.0), &name, wait), send);
    }

    fn getattr(
        &self,
        _request: &Request,
        inode: INodeNo,
        _handle: Option<FileHandle>,
        reply: ReplyAttr,
    ) {
        let (node, lifetime) = (NodeId(inode.0), self.lifetime());
        self.serve(
            reply,
            move |catalog, wait| catalog.attributes(node, wait),
            move |reply, found| reply.attr(&lifetime, &file_attr(node, &found)),
        );
    }

    fn readlink(&self, _request: &Request, inode: INodeNo, reply: ReplyData) {
        self.serve(
            reply,
            move |catalog, wait| catalog.read_link(NodeId(inode.0), wait),
            |reply, target| reply.data(&target),
        );
    }

    fn open(
        &self,
        _request: &Request,
        _inode: INodeNo,
        _flags: OpenFlags,
        _kill_suid_gid: bool,
        reply: ReplyOpen,
    ) {
        reply.error(Errno::ENOSYS);
    }

    fn read(
        &self,
        _request: &Request,
        inode: INodeNo,
        _handle: FileHandle,
        offset: u64,
        size: u32,
        _flags: OpenFlags,
        _owner: Option<LockOwner>,
        reply: ReplyData,
    ) {
        self.serve(
            reply,
            move |catalog, wait| catalog.read(NodeId(inode.0), offset, size as usize, wait),
            |reply, data| reply.data(&data),
        );
    }

    fn flush(
        &self,
        _request: &Request,
        _inode: INodeNo,
        _handle: FileHandle,
        _owner: LockOwner,
        reply: ReplyEmpty,
    ) {
        reply.error(Errno::ENOSYS);
    }

    fn opendir(&self, _request: &Request, _inode: INodeNo, _flags: OpenFlags, reply: ReplyOpen) {
        // Unless it is asked each time, the kernel keeps a listing with no time limit.
        if self.catalog.is_provisional {
            reply.opened(FileHandle(0), FopenFlags::empty())
        } else {
            reply.error(Errno::ENOSYS)
        }
    }

    fn readdirplus(
        &self,
        _request: &Request,
        inode: INodeNo,
        _handle: FileHandle,
        offset: u64,
        reply: ReplyDirectoryPlus,
    ) {
        let lifetime = self.lifetime();
        let send = move |mut reply: ReplyDirectoryPlus, page: Page| {
            for PageEntry { name, next_position, node, attributes, may_be_remembered } in
                page.entries()
            {
                let lifetime = if may_be_remembered { lifetime } else { Duration::ZERO };
                if reply.add(
                    INodeNo(node.0),
                    next_position,
                    name,
                    &lifetime,
                    &file_attr(node, &attributes),
                    Generation(0),
                ) {
                    break;
                }
            }
            reply.ok();
        };
        self.serve(reply, move |catalog, wait| catalog.list(NodeId(inode.0), offset, wait), send);
    }

    fn statfs(&self, _request: &Request, _inode: INodeNo, reply: ReplyStatfs) {
        send_usage(reply, self.catalog.usage());
    }

    fn getxattr(
        &self,
        _request: &Request,
        inode: INodeNo,
        name: &OsStr,
        size: u32,
        reply: ReplyXattr,
    ) {
        if !self.catalog.has_xattrs {
            return reply.error(Errno::ENOSYS);
        }
        let name = name.to_owned();
        self.serve(
            reply,
            move |catalog, wait| catalog.xattr(NodeId(inode.0), &name, wait),
            send_xattr(size),
        );
    }

    fn listxattr(&self, request: &Request, inode: INodeNo, size: u32, reply: ReplyXattr) {
        let caller = self.dispatcher.caller(request);
        self.serve(
            reply,
            move |catalog, wait| {
                Ok(visible_xattr_names(&catalog.xattr_names(NodeId(inode.0), wait)?, caller))
            },
            send_xattr(size),
        );
    }
}
