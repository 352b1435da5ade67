//! Reading an open file through the cache, which fetches what it lacks from the source.

use std::fs::File;
use std::io;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};

use bytes::Bytes;
use nix::errno::Errno;
use nix::fcntl::OFlag;

use super::coherent::Way;
use super::descriptor::Deferred;
use super::locating::{is_absence, is_stale};
use super::node::Node;
use super::{OpenFile, Writable};
use crate::cache::{Object, Region, Subject, Wait};
use crate::library::directory::position_for;
use crate::medium::{Reader, source_file};
use crate::sys::beneath::reopen;
use crate::units::{NameKey, Offer, Slices, Span};

impl OpenFile {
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
            Err(error) if is_stale(&error) => {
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
            object = tree.shared(object, version, || table.path(self.node.id));
        }
        Some((object, size_bytes))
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
}

/// Reads a file for as long as it is open and its data goes by `key`.
struct OpenReader {
    volume: Arc<Writable>,
    node: Arc<Node>,
    access: WeakAccess,
    outside_changes: u64,
    key: NameKey,
    size_bytes: u64,
}

enum WeakAccess {
    Opened(Weak<File>),
    Deferred(Weak<Deferred>),
}

impl Reader for OpenReader {
    fn read(&self, span: Span) -> io::Result<Bytes> {
        let file = match &self.access {
            WeakAccess::Opened(file) => file.upgrade().ok_or(Errno::ESTALE)?,
            // Opening it may mean waiting for a rename, which the queue must not. The caller can.
            WeakAccess::Deferred(deferred) => {
                deferred.upgrade().ok_or(Errno::ESTALE)?.descriptor.file()?
            }
        };
        self.check()?;
        let data = self.volume.root.read_sectors(&file, self.size_bytes, span);
        self.volume.root.check_device()?;
        match self.volume.observe(&self.node, &file, false) {
            // sshfs cannot tell the version of a file that has been moved.
            Err(error) if is_absence(&error) => Err(Errno::ESTALE.into()),
            observed => observed.and_then(|_| self.check()).and(data),
        }
    }
}

impl OpenReader {
    /// Whether what it reads belongs under its key.
    fn check(&self) -> io::Result<()> {
        let is_current = self.node.validity.lock().data().is_some_and(|(key, _)| key == self.key);
        let is_own = is_current && !self.volume.is_superseded(&self.node, self.outside_changes);
        if is_own { Ok(()) } else { Err(Errno::ESTALE.into()) }
    }
}
