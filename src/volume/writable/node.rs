//! A file or directory of the source that the kernel knows.

use std::fs::{File, Metadata};
use std::os::unix::fs::MetadataExt;
use std::sync::{Arc, Weak};
use std::time::Instant;

use parking_lot::Mutex;

use super::contents::Contents;
use super::locks::Locker;
use crate::library::directory::attributes_of;
use crate::units::{Attributes, Kind};
use crate::volume::NodeId;

pub(super) struct Node {
    pub id: NodeId,
    pub kind: Kind,
    /// Where inode numbers last; otherwise the node is whatever bears its name.
    pub inode: Option<u64>,
    /// The latest that the source gave.
    pub attributes: Mutex<Attributes>,
    /// Never held across a call to the source.
    pub contents: Mutex<Contents>,
    /// Held for the length of a change, so that the source and the cache see one order.
    pub changing: Mutex<()>,
    /// Since when the source has owed an answer about the file.
    pub probed_since: Mutex<Option<Instant>>,
    pub lockers: Mutex<Vec<Locker>>,
    /// Each with whether it is open for writing.
    open_files: Mutex<Vec<(Weak<File>, bool)>>,
}

impl Node {
    pub fn new(id: NodeId, inode: Option<u64>, attributes: Attributes) -> Arc<Self> {
        Arc::new(Self {
            id,
            kind: attributes.kind,
            inode,
            attributes: Mutex::new(attributes),
            contents: Mutex::default(),
            changing: Mutex::default(),
            probed_since: Mutex::default(),
            lockers: Mutex::default(),
            open_files: Mutex::default(),
        })
    }

    /// Whether `metadata` describes this node, and not another that has taken its name.
    pub fn is(&self, metadata: &Metadata) -> bool {
        // Even a passing inode number stays as it is while the file is open.
        let inode = self.inode.or_else(|| Some(self.open_file()?.metadata().ok()?.ino()));
        attributes_of(metadata).kind == self.kind
            && inode.is_none_or(|inode| inode == metadata.ino())
    }

    pub fn note(&self, metadata: &Metadata) -> Attributes {
        let attributes = attributes_of(metadata);
        *self.attributes.lock() = attributes;
        attributes
    }

    pub fn add_open_file(&self, file: &Arc<File>, is_writable: bool) {
        let mut files = self.open_files.lock();
        files.retain(|(file, _)| file.strong_count() > 0);
        files.push((Arc::downgrade(file), is_writable));
    }

    pub fn open_file(&self) -> Option<Arc<File>> {
        self.open_files.lock().iter().find_map(|(file, _)| file.upgrade())
    }

    pub fn is_open(&self) -> bool {
        self.open_files.lock().iter().any(|(file, _)| file.strong_count() > 0)
    }

    pub fn is_open_for_writing(&self) -> bool {
        self.open_files
            .lock()
            .iter()
            .any(|(file, is_writable)| *is_writable && file.strong_count() > 0)
    }
}
