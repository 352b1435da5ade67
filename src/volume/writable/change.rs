//! The bracket around each change that we make to a file.
//!
//! Before the source is touched, the file's data leaves its lasting key, durably if that key could
//! come to name other contents. So no crash, at any point, leaves old data to be served as new.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use parking_lot::MutexGuard;

use super::Writable;
use super::contents::{Cached, Ours, Trust};
use super::node::Node;
use crate::cache::Object;
use crate::library::directory::Version;
use crate::units::{Kind, NameKey, Span};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Touches {
    Data,
    Times,
    /// Names, owner, permissions and the like.
    Metadata,
}

/// A change under way. Dropping it records the file's new version.
pub(super) struct Change<'a> {
    volume: &'a Writable,
    node: &'a Arc<Node>,
    file: &'a File,
    /// The file's size, if the change keeps track of it and so need not ask the source.
    tracked_size: Option<u64>,
    touches: Touches,
    pub old_size: u64,
    _order: MutexGuard<'a, ()>,
}

impl Writable {
    /// `None` for what has no data.
    pub(super) fn begin<'a>(
        &'a self,
        node: &'a Arc<Node>,
        file: &'a File,
        touches: Touches,
    ) -> io::Result<Option<Change<'a>>> {
        if node.kind != Kind::File {
            return Ok(None);
        }
        let order = node.changing.lock();
        let old_size = self.leave_lasting_key(node, file, touches)?;
        self.make_durable(node, touches);
        let mut change = Change {
            volume: self,
            node,
            file,
            tracked_size: None,
            touches,
            old_size,
            _order: order,
        };
        // That may have taken a while, and afterwards our own write would hide anyone else's.
        if node.contents.lock().cached.as_mut().is_some_and(Cached::take_news) {
            change.discard();
        }
        Ok(Some(change))
    }

    /// The first half of [`Self::begin`]. Doing it for many files first lets one sync serve all.
    pub(super) fn leave_lasting_key(
        &self,
        node: &Arc<Node>,
        file: &File,
        touches: Touches,
    ) -> io::Result<u64> {
        let mut contents = node.contents.lock();
        if let Some(cached) = contents.cached.as_mut().filter(|cached| cached.version.is_none())
            && cached.take_news()
        {
            self.discard(&mut contents);
        }
        if contents.cached.as_ref().is_none_or(|cached| cached.version.is_some()) {
            let metadata = MutexGuard::unlocked(&mut contents, || file.metadata())?;
            self.update(node, &mut contents, Version::of(&self.root, &metadata), false);
        }
        contents.edges |= 1;
        let watch = if contents.is_ours() {
            None
        } else {
            MutexGuard::unlocked(&mut contents, || self.watcher.watch(file))
        };

        let contents = &mut *contents;
        let Some(cached) = &mut contents.cached else { return Ok(node.attributes.lock().size) };
        if matches!(cached.trust, Trust::Recent { .. }) {
            self.cache.withdraw(cached.key, Span::ALL);
            contents.are_pages_good = false;
        }
        if !matches!(cached.trust, Trust::Ours(_)) {
            let former_key = std::mem::replace(&mut cached.key, NameKey::volatile());
            self.cache.rekey(former_key, cached.key);
            let former_key = Some(former_key).filter(|key| !key.is_volatile());
            cached.trust = Trust::Ours(Ours {
                watch,
                last_change: Instant::now(),
                is_written: false,
                written: Span::default(),
                was_recent: false,
                former_key,
            });
        }
        if let Trust::Ours(ours) = &mut cached.trust {
            ours.is_written |= touches == Touches::Data;
        }
        Ok(cached.size)
    }

    /// A key that holds an inode's change time can only return if a crash takes that time back,
    /// which is harmless unless the data changed. A key that holds a path can return at any time.
    pub(super) fn make_durable(&self, node: &Node, touches: Touches) {
        let former_key = match &mut node.contents.lock().cached {
            Some(Cached { trust: Trust::Ours(ours), .. })
                if touches == Touches::Data || node.inode.is_none() =>
            {
                ours.former_key.take()
            }
            _ => None,
        };
        // A failing cache must not fail the change. The file's version still stands guard.
        if former_key.is_some_and(|key| !self.cache.make_withdrawn_durable(key)) {
            log::debug!("the cache file did not confirm a withdrawal");
        }
    }

    /// Drops `span` of a file's cached data, and all that we wrote since it was last settled.
    pub(super) fn distrust_writes(&self, node: &Node, span: Span) {
        let contents = &mut *node.contents.lock();
        contents.are_pages_good = false;
        if let Some(Cached { key, trust: Trust::Ours(ours), .. }) = &contents.cached {
            self.cache.withdraw(*key, span);
            self.cache.withdraw(*key, ours.written);
        }
    }

    /// Records the version that our change has left, or the size alone.
    pub(super) fn finish(
        &self,
        node: &Arc<Node>,
        file: &File,
        touches: Touches,
        tracked_size: Option<u64>,
    ) {
        let metadata = if tracked_size.is_some() && self.root.is_remote() {
            None
        } else {
            Some(file.metadata())
        };
        let mut contents = node.contents.lock();
        contents.edges += contents.edges % 2;
        let Some(cached) = &mut contents.cached else { return };
        cached.take_news();
        match metadata {
            None => {
                cached.version = None;
                node.attributes.lock().size = cached.size;
            }
            Some(Ok(metadata)) => {
                let (attributes, version) =
                    (node.note(&metadata), Version::of(&self.root, &metadata));
                // A network client may learn only now that another machine has written the file.
                let was_written = touches == Touches::Metadata
                    && cached.version.is_some_and(|old| old.modified != version.modified);
                if was_written || attributes.size != cached.size {
                    return self.discard(&mut contents);
                }
                cached.version = Some(version);
            }
            // The old version stays, and will not match if the change got through.
            Some(Err(_)) => {}
        }
        if let Trust::Ours(ours) = &mut cached.trust {
            ours.last_change = Instant::now();
            ours.was_recent |= cached
                .version
                .is_none_or(|version| !version.settles_in(SystemTime::now()).is_zero());
        }
        drop(contents);
        self.settle_later(node);
    }
}

impl Change<'_> {
    /// The source has taken `data` at `offset`.
    pub fn wrote(&mut self, offset: u64, data: &[u8]) {
        if let Some(cached) = &mut self.node.contents.lock().cached {
            let (cache, disc) = (&self.volume.cache, self.volume.identity().info.id);
            let object = Object {
                disc,
                key: cached.key,
                is_structure: false,
                as_of: cache.now(),
                origin: None,
            };
            cache.write(&object, cached.size, offset, data);
            cached.size = cached.size.max(offset + data.len() as u64);
            self.tracked_size = Some(cached.size);
            if let Trust::Ours(ours) = &mut cached.trust {
                let (new, old) = (Span::covering(offset, data.len() as u64), ours.written);
                ours.written = if old.is_empty() {
                    new
                } else {
                    Span::new(old.start.min(new.start), old.end.max(new.end))
                };
            }
        }
    }

    /// `span` no longer holds what it did, and the file has `size` bytes.
    pub fn voided(&mut self, span: Span, size: u64) {
        if let Some(cached) = &mut self.node.contents.lock().cached {
            self.volume.cache.withdraw(cached.key, span);
            cached.size = size;
        }
    }

    /// The file is gone, or nobody can say what it holds.
    pub fn discard(&mut self) {
        self.volume.discard(&mut self.node.contents.lock());
    }

    /// Passes on the outcome of a call that was to change `span`. If it failed, nobody can say what
    /// that holds, nor whether the source still has our earlier writes.
    pub fn outcome<T>(&mut self, span: Span, result: io::Result<T>) -> io::Result<T> {
        result.inspect_err(|_| self.volume.distrust_writes(self.node, span))
    }
}

impl Drop for Change<'_> {
    fn drop(&mut self) {
        self.volume.finish(self.node, self.file, self.touches, self.tracked_size);
    }
}
