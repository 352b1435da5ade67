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

/// An open file.
pub(super) trait Holder: Send + Sync {
    /// Closes it on a source that has died.
    fn let_go(&self);

    /// Opens it anew on a FUSE share, after another machine has written it or has `moved` it there.
    fn open_again(&self, moved: Option<&File>) -> io::Result<()>;

    /// Closes it because another machine has removed it.
    fn orphan(&self);
}

pub(super) struct Descriptor(Mutex<Standing>);

pub(super) enum Standing {
    Waiting,
    Opened(Arc<File>),
    /// The source no longer lets us read the file.
    Refused,
    /// The source has died.
    Lost,
    /// Another machine has removed the file.
    Orphaned,
}

impl Descriptor {
    pub fn new(standing: Standing) -> Self {
        Self(Mutex::new(standing))
    }

    pub fn is_waiting(&self) -> bool {
        matches!(*self.0.lock(), Standing::Waiting)
    }

    pub fn file(&self) -> io::Result<Arc<File>> {
        match &*self.0.lock() {
            Standing::Waiting | Standing::Orphaned => Err(Errno::ESTALE.into()),
            Standing::Opened(file) => Ok(Arc::clone(file)),
            Standing::Refused => Err(Errno::EACCES.into()),
            Standing::Lost => Err(Errno::ENOMEDIUM.into()),
        }
    }

    /// The first outcome counts.
    pub fn end_wait(&self, outcome: Standing) {
        let mut standing = self.0.lock();
        if matches!(*standing, Standing::Waiting) {
            *standing = outcome;
        }
    }

    pub fn replace(&self, standing: Standing) {
        // Closing may wait for the source, so it happens after the lock is free again.
        let former = std::mem::replace(&mut *self.0.lock(), standing);
        drop(former);
    }
}
