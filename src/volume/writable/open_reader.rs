//! How the cache fetches an open file's sectors from the source.

use std::fs::File;
use std::io;
use std::sync::{Arc, Weak};

use bytes::Bytes;
use nix::errno::Errno;

use super::Writable;
use super::descriptor::Deferred;
use super::locating::is_absence;
use super::node::Node;
use crate::medium::Reader;
use crate::units::{NameKey, Span};

/// Reads a file for as long as it is open and its data goes by `key`.
pub(super) struct OpenReader {
    pub volume: Arc<Writable>,
    pub node: Arc<Node>,
    pub access: WeakAccess,
    pub outside_changes: u64,
    pub key: NameKey,
    pub size_bytes: u64,
}

pub(super) enum WeakAccess {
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
