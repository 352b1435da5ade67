//! What is known of one file's cached data: its key, its version, and how far it can be relied on.

use std::time::Instant;

use super::super::watcher::Watch;
use super::kernel_pages::KernelPages;
use crate::cache::Cache;
use crate::library::directory::Version;
use crate::units::{NameKey, Span};

#[derive(Default)]
pub struct Validity {
    /// `None` until the file is first opened or changed.
    pub(super) cached: Option<Box<Cached>>,
    /// Odd during a change of ours. What the source says across one is no news of others' changes.
    pub(super) change_sequence: u64,
    pub(super) questions_asked: u64,
    pub(super) latest_answered: u64,
    pub pages: KernelPages,
    /// Counts the changes by others that we have noticed.
    pub(super) outside_changes: u64,
}

pub(super) struct Cached {
    pub(super) key: NameKey,
    pub(super) size: u64,
    /// `None` after a write to a remote source, where asking would cost a round trip.
    pub(super) version: Option<Version>,
    /// The source's latest number for the file, even where that does not last.
    pub(super) inode: u64,
    pub(super) phase: Phase,
}

pub(super) enum Phase {
    Settled,
    /// Somebody else changed the file within a step of the source's clock.
    Recent {
        first_seen: Instant,
    },
    Ours(Ours),
}

pub(super) struct Ours {
    pub(super) watch: Option<Watch>,
    pub(super) last_change: Instant,
    pub(super) is_written: bool,
    /// From the first sector that we wrote to the last.
    pub(super) written: Span,
    /// Whether a change of ours left a version that a further change could have left too.
    pub(super) was_recent: bool,
    /// We have not asked which version our change left, so the next one that we see may be anybody's.
    pub(super) must_be_compared: bool,
    /// A lasting key that the cache file may still hold the old data under.
    pub(super) former_key: Option<NameKey>,
}

impl Cached {
    /// Whether somebody else has written the file since this was last asked.
    pub(super) fn take_write_seen(&mut self) -> bool {
        let Phase::Ours(Ours { watch: Some(watch), .. }) = &mut self.phase else { return false };
        watch.take_write_seen()
    }
}

impl Validity {
    /// The key of the file's data, and its size.
    pub fn data(&self) -> Option<(NameKey, u64)> {
        self.cached.as_ref().map(|cached| (cached.key, cached.size))
    }

    pub fn is_settled_at(&self, version: Version) -> bool {
        self.settled_version() == Some(version)
    }

    pub fn settled_version(&self) -> Option<Version> {
        self.cached.as_ref().filter(|cached| matches!(cached.phase, Phase::Settled))?.version
    }

    pub fn version(&self) -> Option<Version> {
        self.cached.as_ref()?.version
    }

    pub fn outside_changes(&self) -> u64 {
        self.outside_changes
    }

    /// Somebody else has changed the file, though no new version has shown it.
    pub fn discard_as_changed(&mut self, cache: &Cache) {
        self.outside_changes += 1;
        self.discard(cache);
    }

    /// The file has gone from the source, and another may come to have its version.
    pub fn detach_from_version(&mut self, cache: &Cache) {
        if let Some(cached) = &mut self.cached {
            cache.rekey(std::mem::replace(&mut cached.key, NameKey::volatile()), cached.key);
            cached.phase = Phase::Settled;
        }
    }

    /// Drops all that is cached of the file.
    pub fn discard(&mut self, cache: &Cache) {
        self.pages.spoil();
        if let Some(cached) = self.cached.take() {
            cache.withdraw(cached.key, Span::ALL);
        }
    }

    pub fn is_changed_here(&self) -> bool {
        self.is_changing()
            || self.cached.as_ref().is_some_and(|cached| matches!(cached.phase, Phase::Ours(_)))
    }

    fn is_changing(&self) -> bool {
        !self.change_sequence.is_multiple_of(2)
    }

    /// Whether no change of ours has been under way since `change_sequence` was current.
    pub(super) fn is_unchanged_since(&self, change_sequence: u64) -> bool {
        self.change_sequence == change_sequence && !self.is_changing()
    }

    pub(super) fn ours(&mut self) -> Option<&mut Ours> {
        match &mut self.cached.as_mut()?.phase {
            Phase::Ours(ours) => Some(ours),
            _ => None,
        }
    }
}
