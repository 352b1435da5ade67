//! What the kernel's file handles stand for.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use fuser::FileHandle;
use nix::errno::Errno;
use parking_lot::Mutex;

/// Files and directories count together, so that one is never taken for the other.
static NEXT_HANDLE: AtomicU64 = AtomicU64::new(1);

/// That of whatever is open on a medium that cannot change, or was never reported as open.
pub(super) const NO_HANDLE: FileHandle = FileHandle(0);

pub(super) struct Handles<T>(Mutex<HashMap<u64, Arc<T>>>);

impl<T> Handles<T> {
    pub fn new() -> Arc<Self> {
        Arc::new(Self(Mutex::default()))
    }

    pub fn insert(&self, value: Arc<T>) -> FileHandle {
        let handle = NEXT_HANDLE.fetch_add(1, Ordering::Relaxed);
        self.0.lock().insert(handle, value);
        FileHandle(handle)
    }

    pub fn get(&self, handle: FileHandle) -> io::Result<Arc<T>> {
        self.0.lock().get(&handle.0).cloned().ok_or_else(|| Errno::EBADF.into())
    }

    pub fn remove(&self, handle: FileHandle) -> Option<Arc<T>> {
        self.0.lock().remove(&handle.0)
    }
}
