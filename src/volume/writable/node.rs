//! A file or directory of the source that the kernel knows.

use std::fs::File;
use std::sync::{Arc, Weak};
use std::time::Instant;

use parking_lot::Mutex;

use super::size_news::SizeNews;
use super::validity::Validity;
use crate::library::directory::FileId;
use crate::units::{Attributes, Kind};
use crate::volume::NodeId;

pub(super) struct Node {
    pub id: NodeId,
    pub kind: Kind,
    /// Where inode numbers last; otherwise the node is whatever bears its name.
    pub file: Option<FileId>,
    /// Held for the length of a change, so that the source and the cache see one order.
    pub changing: Mutex<()>,
    pub validity: Mutex<Validity>,
    pub size_news: SizeNews,
    /// Since when the source has owed an answer about the file.
    pub probed_since: Mutex<Option<Instant>>,
    pub lockers: Mutex<Vec<Locker>>,
    /// Keeps a file within reach until it has settled, if it has only names that we do not know.
    pub anchor: Mutex<Option<Arc<File>>>,
    seen: Mutex<Seen>,
    /// Each with whether it is open for writing.
    open_files: Mutex<Vec<(Weak<File>, bool)>>,
}

struct Seen {
    /// The latest that the source gave.
    attributes: Attributes,
    /// When it was found to have no extended attributes.
    no_xattrs: Option<XattrCheck>,
}

#[derive(Clone, Copy)]
pub(super) struct XattrCheck {
    pub time: Instant,
    /// How many changes to any extended attributes we had made by then.
    pub own_changes: u64,
}

/// One owner of record locks on the file.
pub(super) struct Locker {
    pub owner: u64,
    pub pid: u32,
    pub description: Arc<File>,
    pub made_through: Weak<File>,
}

impl Node {
    pub fn new(id: NodeId, file: Option<FileId>, attributes: Attributes) -> Arc<Self> {
        Arc::new(Self {
            id,
            kind: attributes.kind,
            file,
            changing: Mutex::default(),
            validity: Mutex::default(),
            size_news: SizeNews::default(),
            probed_since: Mutex::default(),
            lockers: Mutex::default(),
            anchor: Mutex::default(),
            seen: Mutex::new(Seen { attributes, no_xattrs: None }),
            open_files: Mutex::default(),
        })
    }

    pub fn attributes(&self) -> Attributes {
        self.seen.lock().attributes
    }

    /// Returns whether more than the access time differs from what was seen last.
    pub fn note(&self, attributes: Attributes) -> bool {
        let old = self.note_own(attributes);
        if (old.size, old.modified) != (attributes.size, attributes.modified) {
            self.size_news.note_change();
        }
        Attributes { accessed: attributes.accessed, ..old } != attributes
    }

    /// For the outcome of a change that the kernel asked for. Returns what was seen last.
    pub fn note_own(&self, attributes: Attributes) -> Attributes {
        std::mem::replace(&mut self.seen.lock().attributes, attributes)
    }

    pub fn note_no_xattrs(&self, check: Option<XattrCheck>) {
        self.seen.lock().no_xattrs = check;
    }

    pub fn no_xattrs(&self) -> Option<XattrCheck> {
        self.seen.lock().no_xattrs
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
        let files = self.open_files.lock();
        files.iter().any(|(file, is_writable)| *is_writable && file.strong_count() > 0)
    }
}
