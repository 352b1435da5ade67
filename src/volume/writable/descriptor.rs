//! How an open file reaches the source: through a descriptor, not yet, or no longer.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::time::Instant;

use nix::errno::Errno;
use parking_lot::Mutex;

use crate::library::directory::Version;

pub(super) enum Access {
    Opened(Arc<File>),
    Deferred(Arc<Deferred>),
}

/// Shared by those who have opened a file from the cache alone.
pub(super) struct Deferred {
    /// `None` if the node can follow its file through changes, as a descriptor would: the file has
    /// a lasting identity, and was known to have the cached version when it was opened.
    pub version: Option<Version>,
    pub since: Instant,
    pub descriptor: Descriptor,
}

pub(super) trait DescriptorOwner: Send + Sync {
    /// Also ends its locks.
    fn close_descriptors(&self, reason: DescriptorState);

    /// Opens it anew on a FUSE share, after another machine has written it or has `moved` it there.
    fn open_again(&self, moved: Option<&File>) -> io::Result<()>;
}

pub(super) struct Descriptor(Mutex<DescriptorState>);

#[derive(Clone)]
pub(super) enum DescriptorState {
    Waiting,
    Opened(Arc<File>),
    /// The source no longer lets us read the file.
    Refused,
    SourceDead,
    /// Another machine has removed the file.
    Orphaned,
}

impl Descriptor {
    pub fn new(state: DescriptorState) -> Self {
        Self(Mutex::new(state))
    }

    pub fn is_waiting(&self) -> bool {
        matches!(*self.0.lock(), DescriptorState::Waiting)
    }

    pub fn file(&self) -> io::Result<Arc<File>> {
        match &*self.0.lock() {
            DescriptorState::Waiting | DescriptorState::Orphaned => Err(Errno::ESTALE.into()),
            DescriptorState::Opened(file) => Ok(Arc::clone(file)),
            DescriptorState::Refused => Err(Errno::EACCES.into()),
            DescriptorState::SourceDead => Err(Errno::ENOMEDIUM.into()),
        }
    }

    /// The first outcome counts.
    pub fn end_wait(&self, outcome: DescriptorState) {
        let mut state = self.0.lock();
        if matches!(*state, DescriptorState::Waiting) {
            *state = outcome;
        }
    }

    pub fn replace(&self, state: DescriptorState) {
        // Closing may wait for the source, so it happens after the lock is free again.
        let former = std::mem::replace(&mut *self.0.lock(), state);
        drop(former);
    }
}
