//! Open files: reading through the cache, and writing through to the source.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use nix::errno::Errno;
use nix::fcntl::{FallocateFlags, OFlag, fallocate};

use super::Writable;
use super::change::Change;
use super::coherent::{Intent, Way};
use super::descriptor::{Access, Deferred, Descriptor, DescriptorOwner, DescriptorState};
use super::node::Node;
use super::open_reader::{OpenReader, WeakAccess};
use super::validity::Touches;
use crate::cache::{Object, Region, Subject, Wait};
use crate::library::directory::position_for;
use crate::medium::source_file;
use crate::sys::beneath::reopen;
use crate::sys::file::{close, flags_of};
use crate::sys::impersonate::Caller;
use crate::units::{Offer, Slices, Span};

pub struct OpenFile {
    pub(super) volume: Arc<Writable>,
    pub(super) node: Arc<Node>,
    /// While it is waiting, `deferred` will have one.
    descriptor: Descriptor,
    deferred: Option<Arc<Deferred>>,
    /// See [`super::appending`].
    pub(super) spare: Option<Descriptor>,
    /// How many changes by others the node had seen when its descriptor was opened.
    outside_changes: AtomicU64,
    /// Stands in for the writer of mapped pages, whom the kernel does not name.
    pub opener: Caller,
    /// Since the last flush.
    was_written: AtomicBool,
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
            was_written: AtomicBool::new(false),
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

    /// The kernel has been told that a write failed, which the source has taken after all.
    pub fn note_unacknowledged_write(&self) {
        self.node.validity.lock().pages.spoil();
        self.node.size_news.note_change();
    }

    /// Short only at the end of the file.
    pub fn read(&self, offset: u64, length: usize, way: Way, wait: Wait) -> io::Result<Slices> {
        self.note_open_finished();
        let bytes = offset..offset.saturating_add(length as u64);
        let read = |offer| self.read_through_cache((offset, length), offer, wait);
        self.volume.read_coherently(&self.node, (bytes, way), wait, read)
    }

    fn read_through_cache(
        &self,
        (offset, length): (u64, usize),
        offer: Option<Offer>,
        wait: Wait,
    ) -> io::Result<Slices> {
        if self.node.validity.lock().data().is_none() {
            wait.deadline()?;
            self.volume.observe_descriptor(&self.node, &*self.file()?)?;
        }
        let cached =
            self.object(offer).ok_or(Errno::ESTALE.into()).and_then(|(object, size_bytes)| {
                let length = size_bytes.saturating_sub(offset).min(length as u64) as usize;
                self.volume.cache.read_slices(
                    &object,
                    Region::whole(size_bytes),
                    (offset, length),
                    wait,
                    &|_| {},
                )
            });
        match cached {
            // The file is changing under us, so this read goes past the cache.
            Err(error) if error.raw_os_error() == Some(libc::ESTALE) => {
                wait.deadline()?;
                let data = match self.is_superseded() {
                    true => self.read_superseded(offset, length),
                    false => source_file::read_up_to(&*self.file()?, offset, length),
                }?;
                self.volume.root.check_device()?;
                Ok(data.into())
            }
            result => result,
        }
    }

    /// Checks the file as an open does, and has the kernel drop what no longer holds.
    pub fn revalidate(&self) {
        let Self { volume, node, .. } = self;
        if let Ok(file) = self.file()
            && volume.observe(node, &file, true).is_ok()
        {
            volume.compare_with_source(node, || reopen(&file, OFlag::O_RDONLY));
        }
        let spoiled_epoch = node.validity.lock().pages.spoiled_epoch();
        if let Some((epoch, kernel)) = spoiled_epoch.zip(volume.kernel.get()) {
            kernel.drop_pages(node.id);
            node.validity.lock().pages.note_dropped(epoch);
        }
    }

    /// A request through this file shows that the kernel has acted on what it was told at its open.
    fn note_open_finished(&self) {
        self.node.size_news.confirm(self.size_news);
        self.spoiled_epoch.inspect(|epoch| self.node.validity.lock().pages.note_dropped(*epoch));
    }

    pub(super) fn is_superseded(&self) -> bool {
        self.volume.is_superseded(&self.node, self.outside_changes.load(Ordering::Acquire))
    }

    fn object(&self, offer: Option<Offer>) -> Option<(Object, u64)> {
        let validity = self.node.validity.lock();
        let ((key, size_bytes), settled) = (validity.data()?, validity.settled_version());
        let is_offered = |offer: &Offer| {
            validity
                .version()
                .is_some_and(|it| (it.size, it.modified) == (offer.size_bytes, offer.modified))
        };
        let offer = offer.filter(is_offered);
        drop(validity);
        if self.is_superseded() {
            return None;
        }
        let volume = Arc::clone(&self.volume);
        let access = match &self.deferred {
            Some(deferred) => WeakAccess::Deferred(Arc::downgrade(deferred)),
            None => WeakAccess::Opened(
                self.descriptor.file().as_ref().map(Arc::downgrade).unwrap_or_default(),
            ),
        };
        let reader = OpenReader {
            volume,
            node: Arc::clone(&self.node),
            access,
            outside_changes: self.outside_changes.load(Ordering::Acquire),
            key,
            size_bytes,
        };
        let Writable { tree, table, .. } = &*self.volume;
        let mut object = tree.object(key, Some(tree.origin(Arc::new(reader), position_for(key))));
        if let Some(offer) = offer {
            object.subject = Some(Arc::new(Subject::Offer(offer)));
        } else if let Some(version) = settled {
            object = tree.shared(object, version, || table.paths(self.node.id).pop());
        }
        Some((object, size_bytes))
    }

    /// Writes at `offset`, or at the end if there is none. The count is short if the source took only
    /// part.
    pub fn write(
        &self,
        offset: Option<u64>,
        data: &[u8],
        way: Way,
        writer: Caller,
    ) -> io::Result<usize> {
        let write = || self.write_through(offset, data, writer);
        self.volume.with_write_tokens(Intent::Write(self.node.id, way), writer, write)
    }

    fn write_through(&self, offset: Option<u64>, data: &[u8], writer: Caller) -> io::Result<usize> {
        let file = self.file()?;
        let mut change = self.begin_write(&file, writer)?;
        self.was_written.store(true, Ordering::Relaxed);
        let result = writer.write_to(&file, || self.write_on_source(&file, offset, data));
        let offset = offset.unwrap_or(change.old_size);
        let written = change.outcome(Span::covering(offset, data.len() as u64), result)?;
        match self.is_superseded() {
            true => change.wrote_maybe_elsewhere(offset, written as u64),
            false => change.wrote(offset, &data[..written]),
        }
        Ok(written)
    }

    pub fn allocate(&self, offset: u64, length: u64, mode: i32, caller: Caller) -> io::Result<()> {
        let allocate = || self.allocate_on_source((offset, length), mode, caller);
        self.volume.with_write_tokens(Intent::Write(self.node.id, Way::Direct), caller, allocate)
    }

    fn allocate_on_source(
        &self,
        (offset, length): (u64, u64),
        mode: i32,
        caller: Caller,
    ) -> io::Result<()> {
        let mode = FallocateFlags::from_bits_retain(mode);
        let file = self.file()?;
        let mut change = self.begin_write(&file, caller)?;
        let result = caller.write_to(&file, || {
            Ok(fallocate(&*file, mode, offset as libc::off_t, length as libc::off_t)?)
        });
        if result.as_ref().is_err_and(|error| error.raw_os_error() == Some(libc::EOPNOTSUPP)) {
            return result;
        }
        change.outcome(Span::covering(offset, length), result)?;
        let keeps_data = mode.difference(FallocateFlags::FALLOC_FL_KEEP_SIZE).is_empty();
        let end = if mode.contains(FallocateFlags::FALLOC_FL_KEEP_SIZE) {
            0
        } else {
            offset.saturating_add(length)
        };
        change.voided(
            if keeps_data { Span::default() } else { Span::covering(offset, length) },
            change.old_size.max(end),
        );
        Ok(())
    }

    /// Called at each `close`, which is when a network source reports what it could not write.
    pub fn flush(&self, lock_owner: u64, wait: Wait) -> io::Result<()> {
        self.note_open_finished();
        if self.has_locks(lock_owner) || self.was_written.load(Ordering::Relaxed) {
            wait.deadline()?;
        }
        self.unlock_all(|locker| locker.owner == lock_owner);
        if !self.was_written.swap(false, Ordering::Relaxed) {
            return Ok(());
        }
        let file = self.file()?;
        self.push_out(&file, || close(file.try_clone()?))
    }

    pub fn sync(&self, only_data: bool) -> io::Result<()> {
        let file = self.file()?;
        self.push_out(&file, || if only_data { file.sync_data() } else { file.sync_all() })
    }

    /// Runs a call that makes the source write what it holds back. A server stamps the file's time
    /// only then, so for a file of ours that counts as our change.
    fn push_out(&self, file: &File, call: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        let call = || call().and(self.node.report_lost_write());
        if self.volume.root.is_remote() && self.node.validity.lock().is_changed_here() {
            let mut change = self.begin_write(file, self.opener)?;
            change.outcome(Span::default(), call())?;
            change.pushed_out();
            return Ok(());
        }
        call().inspect_err(|_| {
            self.node.validity.lock().drop_own_writes(&self.volume.cache, Span::default())
        })
    }

    fn replace_descriptor(&self, state: &DescriptorState) {
        self.descriptor.replace(state.clone());
        self.deferred.iter().for_each(|deferred| deferred.descriptor.replace(state.clone()));
    }

    fn begin_write<'a>(&'a self, file: &'a File, caller: Caller) -> io::Result<Change<'a>> {
        self.volume
            .begin_change((&self.node, file), Touches::Data, caller)?
            .ok_or_else(|| Errno::EINVAL.into())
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
            self.unlock_all(|locker| {
                std::ptr::eq(locker.made_through.as_ptr(), Arc::as_ptr(&file))
            });
        }
    }
}
