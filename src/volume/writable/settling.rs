//! Giving the data of files that we have changed a lasting key again.
//!
//! The source must hold the data durably first, or after a power cut the cache would have the only
//! copy.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use nix::fcntl::OFlag;

use super::Writable;
use super::locating::is_stale;
use super::node::Node;
use crate::library::pins::Hold;
use crate::sys::beneath::reopen;
use crate::units::Span;

/// Longer than any source's clock step.
pub(super) const SETTLING_DELAY: Duration = Duration::from_millis(2100);
/// A file that is open for writing would soon have to give its lasting key up again, which costs
/// syncs. A pinned one is worth that once it has been left alone for so long.
const OPEN_FILE_DELAY: Duration = Duration::from_secs(5);
/// From this many files on, syncing the whole filesystem first is cheaper.
const MANY_FILES: usize = 32;

impl Writable {
    pub(super) fn settle_later(&self, node: &Arc<Node>) {
        self.has_changed.store(true, Ordering::Relaxed);
        // The node's names are needed later, even if the kernel forgets it meanwhile.
        self.table.with(|graph| graph.hold(node.id));
        if self.unsettled.lock().insert(node.id, Arc::clone(node)).is_some() {
            self.table.release(node.id, 1);
        }
        self.settler.wake();
    }

    pub(super) fn unsettled_files(&self) -> Vec<Arc<Node>> {
        self.unsettled.lock().values().cloned().collect()
    }

    /// Settles the files that have been left alone for a while.
    pub(super) fn settle_quiet_files(&self) {
        let is_due = |node: &Arc<Node>| {
            let Some(quiet) = node.validity.lock().time_since_change() else {
                return true;
            };
            quiet >= SETTLING_DELAY
                && (!node.is_open_for_writing() || quiet >= OPEN_FILE_DELAY && self.is_pinned(node))
        };
        let (due, busy): (Vec<_>, Vec<_>) = self.unsettled_files().into_iter().partition(is_due);
        self.settle_all(&due);
        for node in &busy {
            // A remote file's version is learnt here if its writer never closes it.
            let observe = || node.open_file().map(|file| self.observe(node, &file, false));
            self.unless_disputed(node, observe);
        }
        if !self.unsettled.lock().is_empty() {
            self.settler.wake();
        }
    }

    /// Settles these files as soon as the source's clock allows, unless they are changed again.
    pub(super) fn settle_now(&self, nodes: &[Arc<Node>]) {
        let waits = nodes.iter().filter_map(|node| node.validity.lock().settles_in(SETTLING_DELAY));
        std::thread::sleep(waits.max().unwrap_or_default());
        self.settle_all(nodes);
    }

    fn settle_all(&self, nodes: &[Arc<Node>]) {
        let is_written = |node: &&Arc<Node>| {
            node.validity.lock().unsettled().is_some_and(|state| state.is_written)
        };
        if nodes.iter().filter(is_written).count() >= MANY_FILES {
            let root = self.root.directory().and_then(|root| reopen(&root, OFlag::O_RDONLY));
            let _ = root.map(nix::unistd::syncfs);
        }
        for node in nodes {
            let _hold = self.settle(node);
            // Under the node's lock, so that a change which begins now puts it back afterwards.
            let validity = node.validity.lock();
            if !validity.is_changed_here() && self.unsettled.lock().remove(&node.id).is_some() {
                self.table.paths(node.id).iter().for_each(|path| self.tree.stale.note_change(path));
                self.table.release(node.id, 1);
                // Pins that could not be fetched while the file was changing can be now.
                self.tree.stale.wakeup.wake();
                let anchor = node.anchor.lock().take();
                drop((validity, anchor));
            }
        }
    }

    /// The hold must last until the file's folders have been marked as stale.
    fn settle(&self, node: &Arc<Node>) -> Option<Hold<'_>> {
        let mut validity = node.validity.lock();
        // The files before it may have taken long enough for this one to be changed again.
        let may_settle = validity.settles_in(SETTLING_DELAY).is_some_and(|wait| wait.is_zero());
        let state = validity.unsettled().filter(|_| may_settle)?;
        drop(validity);
        let needs_sync = state.is_written && !self.cache.cached(state.key, Span::ALL).is_empty();
        let checked = match self.unless_disputed(node, || self.check_with_source(node, needs_sync))
        {
            Some(checked) => checked,
            // Its next call settles the dispute, and may need the data.
            None if node.is_open() => return None,
            None => {
                node.validity.lock().discard(&self.cache);
                Ok(())
            }
        };

        let hold = self.medium.pins.hold();
        let mut validity = node.validity.lock();
        match checked {
            Ok(()) => {}
            Err(error) if is_stale(&error) && !self.root.has_left() => {
                validity.discard(&self.cache)
            }
            // The source is away or failing. What we did not write is as good as it was.
            Err(_) => validity.drop_own_writes(&self.cache, Span::default()),
        }
        validity.settle(&self.cache, &state, |version| self.lasting_key(node, version));
        Some(hold)
    }

    /// Checks with the source that the file is as we left it.
    fn check_with_source(&self, node: &Node, needs_sync: bool) -> io::Result<()> {
        let file = self.locate(node.id)?.file;
        if needs_sync {
            reopen(&file, OFlag::O_RDONLY)?.sync_all()?;
        }
        self.observe(node, &file, false)?;
        self.compare_with_source(node, || reopen(&file, OFlag::O_RDONLY));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::super::fixture::ChangedFile;

    #[test]
    fn file_that_was_changed_again_while_it_waited_for_its_turn_does_not_settle() {
        let file = ChangedFile::new();
        file.volume.settle_all(std::slice::from_ref(file.node()));
        assert!(file.has_unsettled_data());
    }
}
