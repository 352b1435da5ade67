//! An open file: how it gets its descriptor on the source, has that replaced, and loses it.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use nix::errno::Errno;
use nix::fcntl::OFlag;

use super::Writable;
use super::descriptor::{Access, Deferred, Descriptor, DescriptorOwner, DescriptorState};
use super::node::Node;
use crate::sys::beneath::reopen;
use crate::sys::file::flags_of;
use crate::sys::impersonate::Caller;

pub struct OpenFile {
    pub(super) volume: Arc<Writable>,
    pub(super) node: Arc<Node>,
    /// While it is waiting, `deferred` will have one.
    pub(super) descriptor: Descriptor,
    pub(super) deferred: Option<Arc<Deferred>>,
    /// See [`super::appending`].
    pub(super) spare: Option<Descriptor>,
    /// How many changes by others the node had seen when its descriptor was opened.
    pub(super) outside_changes: AtomicU64,
    /// Stands in for the writer of mapped pages, whom the kernel does not name.
    pub opener: Caller,
    pub(super) has_unflushed_writes: AtomicBool,
    /// The epoch whose pages the kernel drops at this open.
    spoiled_epoch: Option<u64>,
    /// The latest that the kernel had been told at this open.
    size_news: u64,
}

impl Writable {
    pub(super) fn new_open_file(
        self: &Arc<Self>,
        node: Arc<Node>,
        access: Access,
        opener: Caller,
    ) -> Arc<OpenFile> {
        let opener = Caller { deadline: None, ..opener };
        let tell = || self.kernel.get().into_iter().for_each(|it| it.drop_attributes(node.id));
        let size_news = if self.is_coherent() { 0 } else { node.size_news.deliver(tell) };
        let validity = node.validity.lock();
        let (spoiled_epoch, outside_changes) =
            (validity.pages.spoiled_epoch(), validity.outside_changes());
        drop(validity);
        let (spare, state, deferred) = match access {
            Access::Opened(file) => {
                (self.open_spare(&file, opener), DescriptorState::Opened(file), None)
            }
            Access::Deferred(deferred) => (None, DescriptorState::Waiting, Some(deferred)),
        };
        node.opens.fetch_add(1, Ordering::Relaxed);
        let file = Arc::new(OpenFile {
            deferred,
            spare: spare.map(Descriptor::new),
            outside_changes: outside_changes.into(),
            size_news,
            spoiled_epoch,
            volume: Arc::clone(self),
            node,
            descriptor: Descriptor::new(state),
            opener,
            has_unflushed_writes: AtomicBool::new(false),
        });
        self.note_open((Arc::downgrade(&file) as _, Arc::downgrade(&file.node)));
        file
    }
}

impl OpenFile {
    pub(super) fn keeps_pages(&self) -> bool {
        // News does not reach the pages of a file that is closed.
        self.spoiled_epoch.is_none() && !self.volume.is_coherent()
    }

    /// The source's descriptor, for which a deferred file is opened now.
    pub(super) fn file(&self) -> io::Result<Arc<File>> {
        if let Some(deferred) = self.deferred.as_ref().filter(|_| self.descriptor.is_waiting()) {
            self.volume.open_deferred_by_name(&self.node)?;
            // Locks tell by the descriptor through which open they were made.
            let own = deferred.descriptor.file()?.try_clone()?;
            self.descriptor.end_wait(DescriptorState::Opened(Arc::new(own)));
        }
        self.descriptor.file()
    }

    /// Gives what is left to drop, if that may wait for the source.
    pub fn close_without_source(self: Arc<Self>) -> Option<Box<dyn Send>> {
        let mut file = match Arc::try_unwrap(self) {
            // It may be the last to hold a source that has left.
            Ok(file) if file.descriptor.is_waiting() && !file.volume.root.has_left() => file,
            open_or_shared => return Some(Box::new(open_or_shared)),
        };
        // Only its last holder can know that nobody is about to give it a descriptor.
        match Arc::try_unwrap(file.deferred.take()?) {
            Ok(deferred) if deferred.descriptor.is_waiting() => None,
            open_or_shared => Some(Box::new(open_or_shared)),
        }
    }

    /// A request through this file shows that the kernel has acted on what it was told at its open.
    pub(super) fn note_open_finished(&self) {
        self.node.size_news.confirm(self.size_news);
        self.spoiled_epoch.inspect(|epoch| self.node.validity.lock().pages.note_dropped(*epoch));
    }

    pub(super) fn is_superseded(&self) -> bool {
        self.volume.is_superseded(&self.node, self.outside_changes.load(Ordering::Acquire))
    }

    fn replace_descriptor(&self, state: &DescriptorState) {
        self.descriptor.replace(state.clone());
        self.deferred.iter().for_each(|deferred| deferred.descriptor.replace(state.clone()));
    }
}

impl DescriptorOwner for OpenFile {
    fn close_descriptors(&self, reason: DescriptorState) {
        self.spare.iter().for_each(|spare| spare.replace(reason.clone()));
        self.replace_descriptor(&reason);
        self.unlock_all(|_| true);
    }

    fn open_again(&self, moved: Option<&File>) -> io::Result<()> {
        let (old, outside_changes) = (self.file()?, self.node.validity.lock().outside_changes());
        let flags = self.volume.source_flags(flags_of(&old)?.bits());
        let access = flags & OFlag::O_ACCMODE;
        // One that never reads has read nothing ahead.
        if moved.is_some() || access != OFlag::O_WRONLY {
            let found = moved.unwrap_or(&old);
            let new = match self.opener.act(found, || reopen(found, flags)) {
                // It goes on past the cache.
                Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                    return moved.map_or(Ok(()), |_| Err(Errno::ESTALE.into()));
                }
                new => Arc::new(new?),
            };
            self.node.add_open_file(&new, access != OFlag::O_RDONLY);
            self.move_locks(&old, &new);
            if let Some(spare) = self.spare.as_ref().filter(|_| moved.is_some()) {
                spare.replace(
                    self.volume.open_spare(&new, self.opener).unwrap_or(DescriptorState::Refused),
                );
            }
            self.replace_descriptor(&DescriptorState::Opened(new));
        }
        self.outside_changes.store(outside_changes, Ordering::Release);
        Ok(())
    }
}

impl Drop for OpenFile {
    fn drop(&mut self) {
        self.node.opens.fetch_sub(1, Ordering::Relaxed);
        if let Ok(file) = self.descriptor.file() {
            self.unlock_all(|locker| locker.was_made_through(&file));
        }
    }
}
