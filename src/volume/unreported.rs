//! Reading a directory that can change, for a kernel that reports no opens.
//!
//! A mount that began on a medium that cannot change has told the kernel so for good, and is
//! read-only. If such a directory takes that medium's place, its files are opened when they are
//! read. The kernel remembers no name then, and each lookup does the rest of an open's job.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::writable::{OpenDirectory, OpenFile};
use super::{NodeId, Writable};
use crate::cache::Wait;
use crate::sys::impersonate::Caller;
use crate::sys::workers::within;

/// What has been opened since it was last tidied. Nothing is closed while it is locked, since that
/// may wait for the source.
#[derive(Default)]
pub struct Unreported(Mutex<Opened>);

#[derive(Default)]
struct Opened {
    files: HashMap<NodeId, Arc<OpenFile>>,
    folders: HashMap<NodeId, Arc<OpenDirectory>>,
}

impl Unreported {
    /// The node may be about to be opened, so nothing that was read of it before may be used.
    pub fn prepare_open(&self, volume: &Writable, id: NodeId) {
        let former = self.0.lock().files.remove(&id);
        drop(former);
        volume.kernel.get().inspect(|kernel| kernel.drop_pages(id));
    }

    /// The kernel has checked the permissions of whoever reads it.
    pub fn file(
        &self,
        volume: &Arc<Writable>,
        id: NodeId,
        wait: Wait,
    ) -> io::Result<Arc<OpenFile>> {
        if let Some(file) = self.0.lock().files.get(&id) {
            return Ok(Arc::clone(file));
        }
        let file = volume.open_file(id, libc::O_RDONLY, Caller::daemon(), wait)?.file;
        let _former = self.0.lock().files.insert(id, Arc::clone(&file));
        Ok(file)
    }

    pub fn folder(
        &self,
        volume: &Arc<Writable>,
        id: NodeId,
        wait: Wait,
    ) -> io::Result<Arc<OpenDirectory>> {
        if let Some(folder) = self.0.lock().folders.get(&id) {
            return Ok(Arc::clone(folder));
        }
        let folder = Arc::new(volume.open_directory(id, Caller::daemon(), wait)?);
        self.0.lock().folders.insert(id, Arc::clone(&folder));
        Ok(folder)
    }

    /// Closes all, without waiting.
    pub(super) fn tidy(&self) {
        let opened = std::mem::take(&mut *self.0.lock());
        if !opened.files.is_empty() {
            within(Duration::ZERO, move || drop(opened));
        }
    }
}
