//! Bringing `validity` what the source says: at an open, and around each change that we make.
//!
//! Before the source is touched, the file's data leaves its lasting key, durably if that key could
//! come to name other contents. So no crash leaves old data to be served as new.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use parking_lot::MutexGuard;

use super::Writable;
use super::locating::is_absence;
use super::node::Node;
use super::validity::{Answer, Touches};
use crate::library::directory::{Version, attributes_of};
use crate::library::samples::{SAMPLE_LIMIT, spread_sectors};
use crate::medium::source_file::read_sectors;
use crate::sys::impersonate::Caller;
use crate::units::{Attributes, Kind, NameKey, Span};

/// How long a change waits for the cache file to lose a key. A write is guarded by the file's
/// version as well.
const WRITE_PATIENCE: Duration = Duration::from_secs(1);
pub(super) const RENAME_PATIENCE: Duration = Duration::from_secs(20);
/// Up to this much is compared whole. Beyond it that would cost what the cache is there to save.
const WHOLE_COMPARISON_BYTES: u64 = 2 << 20;

/// A change under way. Dropping it records the file's new version.
pub(super) struct Change<'a> {
    volume: &'a Writable,
    node: &'a Arc<Node>,
    file: &'a File,
    /// Whether the change has kept track of the file's size, and so need not ask the source.
    knows_size: bool,
    touches: Touches,
    pub old_size: u64,
    /// For when neither the source nor the cache can tell.
    new_size: Option<u64>,
    _order: MutexGuard<'a, ()>,
}

impl Writable {
    /// Asks the source about a file, and drops its cached data if somebody changed it.
    pub(super) fn observe(
        &self,
        node: &Node,
        file: &File,
        is_opening: bool,
    ) -> io::Result<Metadata> {
        let ask = || if is_opening { self.root.status_after_open(file) } else { file.metadata() };
        self.observe_by(node, ask, is_opening)
    }

    pub(super) fn observe_by(
        &self,
        node: &Node,
        ask: impl FnOnce() -> io::Result<Metadata>,
        is_opening: bool,
    ) -> io::Result<Metadata> {
        let question = node.validity.lock().ask();
        let metadata = ask()?;
        let (attributes, version) = (attributes_of(&metadata), Version::of(&self.root, &metadata));
        let mut validity = node.validity.lock();
        if node.held_version().is_some_and(|held| held != version) {
            return Err(Errno::ESTALE.into());
        }
        let key = || self.lasting_key(node, version);
        let answer = Answer { question, version, inode: metadata.ino() };
        if let Some(has_changed) = validity.learn(&self.cache, answer, is_opening, key) {
            node.note_attributes(attributes);
            drop(validity);
            if has_changed {
                self.note_outside_change(node);
            }
        }
        Ok(metadata)
    }

    /// For a descriptor that is about to be used. sshfs asks for its attributes by a path, and finds none
    /// if the file has been moved. It still reads and writes, and so goes on past the cache.
    pub(super) fn observe_descriptor(&self, node: &Node, file: &File) -> io::Result<()> {
        match self.observe(node, file, false) {
            Err(error) if is_absence(&error) && self.root.is_fuse_share() => {
                node.validity.lock().discard_as_changed(&self.cache);
                Ok(())
            }
            outcome => outcome.map(drop),
        }
    }

    /// `None` for a file that goes by its path, and has none left.
    pub(super) fn lasting_key(&self, node: &Node, version: Version) -> Option<NameKey> {
        let path =
            if version.inode.is_some() { PathBuf::new() } else { self.table.path(node.id)? };
        Some(version.key(self.medium.identity(), &path))
    }

    /// Compares what we wrote with the source, if its clock cannot vouch for that. `open` gives a
    /// fresh descriptor for reading.
    pub(super) fn compare_with_source(&self, node: &Node, open: impl FnOnce() -> io::Result<File>) {
        let data = self.root.is_remote().then(|| node.validity.lock().data_to_compare());
        let Some((key, size)) = data.flatten() else { return };
        // RAM may hold sectors that the cache file declined, and they would go uncompared.
        self.cache.drop_from_ram(key);
        let mut spans = self.cache.cached(key, Span::ALL);
        if spans.iter().map(|span| span.bytes()).sum::<u64>() > WHOLE_COMPARISON_BYTES {
            spans = spread_sectors(&spans, SAMPLE_LIMIT as u64)
                .map(|sector| Span::at(sector, 1))
                .collect();
        }
        let is_same = |file: File| {
            spans.iter().all(|span| {
                read_sectors(&file, size, *span)
                    .is_ok_and(|data| Some(data) == self.cache.peek(key, *span))
            })
        };
        if !spans.is_empty() && !open().is_ok_and(is_same) {
            node.validity.lock().discard_as_changed(&self.cache);
        }
    }

    /// Must precede each change to the source.
    pub(super) fn prepare_change(&self, caller: Caller) {
        self.confirmations.withdraw_record(self.cache_deadline(caller, RENAME_PATIENCE));
        // Listings that nobody waits for would hold up the changes that follow.
        if self.root.is_remote() {
            *self.last_remote_change.lock() = Some(Instant::now());
            self.cache.note_activity();
        }
    }

    /// `None` for what has no data.
    pub(super) fn begin_change<'a>(
        &'a self,
        (node, file): (&'a Arc<Node>, &'a File),
        touches: Touches,
        caller: Caller,
    ) -> io::Result<Option<Change<'a>>> {
        self.prepare_change(caller);
        self.void_confirmations(node);
        if node.kind != Kind::File {
            return Ok(None);
        }
        self.track(node, None);
        let order = node.changing.lock();
        node.has_unsynced_writes.fetch_or(touches == Touches::Data, Ordering::Relaxed);
        if node.file.is_none() && matches!(touches, Touches::Data | Touches::Times) {
            let paths = self.table.paths(node.id);
            self.medium.pins.edit(|rules| paths.iter().for_each(|it| rules.forget_likeness(it)));
        }
        let mut validity = node.validity.lock();
        validity.check_watch(&self.cache);
        if validity.needs_version() {
            MutexGuard::unlocked(&mut validity, || self.observe_descriptor(node, file))?;
        }
        let mut watch = None;
        if !validity.is_changed_here() {
            watch = MutexGuard::unlocked(&mut validity, || self.watcher.watch(file));
        }
        validity.begin_change(&self.cache, touches, watch);
        let old_size = validity.data().map_or_else(|| node.attributes().size, |(_, size)| size);
        if let Some(key) = validity.former_key(touches, node.file.is_none()) {
            let patience = if touches == Touches::Data { WRITE_PATIENCE } else { RENAME_PATIENCE };
            let deadline = self.cache_deadline(caller, patience);
            // A slow or failing cache must not fail the change.
            if MutexGuard::unlocked(&mut validity, || {
                self.cache.make_withdrawn_durable(key, deadline)
            }) {
                validity.note_former_key_gone();
            }
        }
        // That may have taken a while, and afterwards our own write would hide anyone else's.
        validity.check_watch(&self.cache);
        drop(validity);
        let change = Change {
            volume: self,
            node,
            file,
            knows_size: false,
            touches,
            old_size,
            new_size: None,
            _order: order,
        };
        // Only now can no further reader join them.
        self.end_deferral(node, file)?;
        Ok(Some(change))
    }
}

impl Change<'_> {
    /// The source has taken `data` at `offset`.
    pub fn wrote(&mut self, offset: u64, data: &[u8]) {
        let Self { volume, node, .. } = *self;
        let pin = volume.is_pinned(node);
        volume.note_written(node, Span::covering(offset, data.len() as u64));
        let mut validity = node.validity.lock();
        if let Some((key, size)) = validity.data() {
            volume.cache.write(&volume.tree.object(key, None), size, offset, data, pin);
            validity.wrote(Span::covering(offset, data.len() as u64), offset + data.len() as u64);
            self.knows_size = true;
        }
    }

    /// The bytes went through a descriptor whose file may have been replaced.
    pub fn wrote_maybe_elsewhere(&mut self, offset: u64, length: u64) {
        self.voided(Span::covering(offset, length), self.old_size.max(offset + length));
        self.node.validity.lock().pages.spoil();
    }

    /// `span` no longer holds what it did, and the file has `size` bytes.
    pub fn voided(&mut self, span: Span, size: u64) {
        self.new_size = Some(size);
        self.node.validity.lock().voided(&self.volume.cache, span, size);
    }

    /// The source has written what it held back. A small file on a server that counts whole seconds
    /// will be compared whole in any case, so its new version is not worth a round trip.
    pub fn pushed_out(&mut self) {
        let is_coarse =
            Version::new(&self.volume.root, self.node.attributes(), None).counts_whole_seconds();
        if is_coarse && Span::covering(0, self.old_size).bytes() <= WHOLE_COMPARISON_BYTES {
            self.node.validity.lock().insist_on_comparing();
            self.knows_size = true;
        }
    }

    /// Passes on the outcome of a call that was to change `span`. If it failed, nobody can say what
    /// that holds, nor whether the source still has our earlier writes.
    pub fn outcome<T>(&mut self, span: Span, result: io::Result<T>) -> io::Result<T> {
        result.inspect_err(|_| self.node.validity.lock().drop_own_writes(&self.volume.cache, span))
    }
}

impl Drop for Change<'_> {
    fn drop(&mut self) {
        let Self { volume, node, .. } = *self;
        if self.touches == Touches::Times {
            volume.table.paths(node.id).iter().for_each(|path| volume.outdate_on_site(path));
        }
        let answer =
            (!self.knows_size || !volume.root.is_remote()).then(|| self.file.metadata().ok());
        let version = answer
            .as_ref()
            .map(|answer| answer.as_ref().map(|found| Version::of(&volume.root, found)));
        let mut validity = node.validity.lock();
        validity.end_change(&volume.cache, self.touches, version);
        let size = validity.data().map(|(_, size)| size).or(self.new_size);
        let reckoned = size.map(|size| Attributes { size, ..node.attributes() });
        let attributes = answer.flatten().as_ref().map(attributes_of).or(reckoned);
        attributes.map(|attributes| node.note_own_attributes(attributes));
        if validity.data().is_none() {
            node.size_news.note_change();
        }
        drop(validity);
        volume.void_confirmations(node);
        volume.settle_later(node);
    }
}
