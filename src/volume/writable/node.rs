//! A file or directory of the source that the kernel knows.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Weak};
use std::time::Instant;

use parking_lot::Mutex;

use super::descriptor::{Deferred, Descriptor, DescriptorState};
use super::size_news::SizeNews;
use super::validity::Validity;
use crate::library::directory::{Confirmed, FileId, Root, Version, attributes_of};
use crate::units::{Attributes, Kind};
use crate::volume::NodeId;

/// A file that was found under a name.
#[derive(Clone, Copy)]
pub(super) struct Finding {
    pub file: Option<FileId>,
    pub inode: u64,
    pub attributes: Attributes,
}

impl From<Confirmed> for Finding {
    fn from(Confirmed { file, inode, attributes, .. }: Confirmed) -> Self {
        Self { file, inode, attributes }
    }
}

impl Finding {
    pub fn of(root: &Root, file: &File, metadata: &Metadata) -> Self {
        let file = FileId::of(root, file, metadata);
        Self { file, inode: metadata.ino(), attributes: attributes_of(metadata) }
    }

    pub fn version(&self, root: &Root) -> Version {
        Version::new(root, self.attributes, self.file.map(|_| self.inode))
    }

    /// As far as that shows: only where inode numbers last can two names be told to be one file.
    pub fn has_other_names(&self) -> bool {
        self.file.is_some() && self.attributes.kind != Kind::Directory && self.attributes.links > 1
    }
}

pub(super) struct Node {
    pub id: NodeId,
    /// Tells it from the other files that have had its number.
    pub generation: u32,
    pub kind: Kind,
    /// Where inode numbers last; otherwise the node is whatever bears its name.
    pub file: Option<FileId>,
    /// The source's, when the node was made.
    pub inode: u64,
    /// Held for the length of a change, so that the source and the cache see one order.
    pub changing: Mutex<()>,
    pub validity: Mutex<Validity>,
    pub size_news: SizeNews,
    /// Since when the source has owed an answer about the file.
    pub probed_since: Mutex<Option<Instant>>,
    pub lockers: Mutex<Vec<Locker>>,
    /// Keeps a file within reach until it has settled, if it has only names that we do not know.
    pub anchor: Mutex<Option<Arc<File>>>,
    /// How often it is open on the mount, with or without a descriptor.
    pub opens: AtomicUsize,
    /// Since it was last synced for another machine.
    pub has_unsynced_writes: AtomicBool,
    /// The error of a sync that no program had asked for.
    lost_write: Mutex<Option<i32>>,
    seen: Mutex<Seen>,
    /// Each with whether it is open for writing.
    open_files: Mutex<Vec<(Weak<File>, bool)>>,
    /// It may be taken while `open_files` is held.
    deferred: Mutex<Weak<Deferred>>,
}

/// Whether no more than the access time differs.
pub(super) fn is_same_state(first: Attributes, second: Attributes) -> bool {
    Attributes { accessed: second.accessed, ..first } == second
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

impl Locker {
    pub fn was_made_through(&self, file: &Arc<File>) -> bool {
        std::ptr::eq(self.made_through.as_ptr(), Arc::as_ptr(file))
    }
}

impl Node {
    pub fn new((id, generation): (NodeId, u32), finding: &Finding) -> Arc<Self> {
        let Finding { file, inode, attributes } = *finding;
        Arc::new(Self {
            inode,
            has_unsynced_writes: AtomicBool::new(false),
            lost_write: Mutex::default(),
            id,
            generation,
            opens: AtomicUsize::new(0),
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
            deferred: Mutex::default(),
        })
    }

    pub fn attributes(&self) -> Attributes {
        self.seen.lock().attributes
    }

    pub fn has_other_names(&self) -> bool {
        Finding { file: self.file, inode: self.inode, attributes: self.attributes() }
            .has_other_names()
    }

    /// Whether that is the node's file, in the state that the node knows.
    pub fn matches(&self, found: &Finding) -> bool {
        (found.file == self.file || self.id == NodeId::ROOT)
            && is_same_state(found.attributes, self.attributes())
    }

    pub fn note_lost_write(&self, error: &io::Error) {
        *self.lost_write.lock() = Some(error.raw_os_error().unwrap_or(libc::EIO));
    }

    /// Fails once for each write that was lost.
    pub fn report_lost_write(&self) -> io::Result<()> {
        self.lost_write
            .lock()
            .take()
            .map_or(Ok(()), |errno| Err(io::Error::from_raw_os_error(errno)))
    }

    /// Returns whether more than the access time differs from what was seen last.
    pub fn note_attributes(&self, attributes: Attributes) -> bool {
        let old = self.note_own_attributes(attributes);
        if (old.size, old.modified) != (attributes.size, attributes.modified) {
            self.size_news.note_change();
        }
        !is_same_state(old, attributes)
    }

    /// For the outcome of a change that the kernel asked for. Returns what was seen last.
    pub fn note_own_attributes(&self, attributes: Attributes) -> Attributes {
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

    /// In the order in which they were opened.
    pub fn open_files(&self) -> Vec<Arc<File>> {
        self.open_files.lock().iter().filter_map(|(file, _)| file.upgrade()).collect()
    }

    pub fn files_open_for_writing(&self) -> Vec<Arc<File>> {
        let files = self.open_files.lock();
        files.iter().filter(|(_, writes)| *writes).filter_map(|(file, _)| file.upgrade()).collect()
    }

    /// Counts in a reader who has no descriptor. If others have one, the node follows
    /// their file wherever it goes: the reader then gets that too if `may_share`, and otherwise `None`.
    pub fn defer(&self, version: Option<Version>, may_share: bool) -> Option<Arc<Deferred>> {
        // Declared first, since closing may wait for the source and so must come after the locks.
        let (former, shared);
        let files = self.open_files.lock();
        let mut deferred = self.deferred.lock();
        former = deferred.upgrade();
        shared = files.iter().find_map(|(file, _)| file.upgrade());
        let is_written = files.iter().any(|(file, writes)| *writes && file.strong_count() > 0);
        let state = match (&shared, &former) {
            (Some(file), _) if may_share && !is_written => {
                DescriptorState::Opened(Arc::clone(file))
            }
            (Some(_), _) => return None,
            (None, Some(former)) => {
                return Some(Arc::clone(former))
                    .filter(|it| it.descriptor.is_waiting() && it.version == version);
            }
            (None, None) => DescriptorState::Waiting,
        };
        let new = Arc::new(Deferred {
            version,
            since: Instant::now(),
            descriptor: Descriptor::new(state),
        });
        // One that is still waiting is about to be opened by whoever has the descriptor.
        if !former.as_ref().is_some_and(|former| former.descriptor.is_waiting()) {
            *deferred = Arc::downgrade(&new);
        }
        Some(new)
    }

    /// Those who have the file open, and are waiting for a descriptor.
    pub fn waiting_readers(&self) -> Option<Arc<Deferred>> {
        let deferred = self.deferred.lock().upgrade();
        deferred.filter(|deferred| deferred.descriptor.is_waiting())
    }

    /// The version that the node stands for, while its readers have no descriptor.
    pub fn held_version(&self) -> Option<Version> {
        self.waiting_readers()?.version
    }

    pub fn is_open_on_source(&self) -> bool {
        self.open_files.lock().iter().any(|(file, _)| file.strong_count() > 0)
    }

    pub fn is_open(&self) -> bool {
        self.opens.load(Ordering::Relaxed) > 0
            || self.is_open_on_source()
            || self.deferred.lock().strong_count() > 0
    }

    pub fn is_open_for_writing(&self) -> bool {
        let files = self.open_files.lock();
        files.iter().any(|(file, is_writable)| *is_writable && file.strong_count() > 0)
    }
}
