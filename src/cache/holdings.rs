//! What the cache file holds: which media, which of their sectors, and which of those are pinned.

use std::io;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::Cache;
use crate::store::{Claim, DiscInfo, DiscReport, Room, StoreStats, Turn};
use crate::units::{DiscId, Fingerprint, NameKey, Span};

/// Each does what the call of the same name on [`crate::store::Store`] does.
impl Cache {
    pub fn register(&self, info: DiscInfo) {
        self.store.register(info);
    }

    pub fn amend(&self, info: DiscInfo) {
        self.store.amend(info);
    }

    pub fn known(&self, fingerprint: Fingerprint) -> Vec<DiscInfo> {
        self.store.known(fingerprint)
    }

    pub fn discs(&self) -> Vec<DiscReport> {
        self.store.discs()
    }

    pub fn disc(&self, id: DiscId) -> Option<DiscReport> {
        self.store.disc(id)
    }

    /// RAM is emptied if there were changes, since the writer may have replaced what it holds.
    pub fn refresh(&self) -> bool {
        let has_changed = self.store.refresh();
        if has_changed {
            let mut state = self.state.lock();
            state.changes.record_all();
            state.ram.clear();
        }
        has_changed
    }

    pub fn cached(&self, key: NameKey, span: Span) -> Vec<Span> {
        self.store.cached(key, span)
    }

    pub fn pinned(&self, key: NameKey, span: Span) -> Vec<Span> {
        self.store.pinned(key, span)
    }

    pub fn used(&self, key: NameKey, span: Span) -> Vec<Span> {
        self.store.used(key, span)
    }

    pub fn unused(&self, key: NameKey, span: Span) -> Vec<Span> {
        self.store.unused(key, span)
    }

    pub fn withdraw_unused(&self, key: NameKey, span: Span) {
        self.store.withdraw_unused(key, span);
    }

    pub fn pin(&self, key: NameKey, span: Span) {
        self.store.pin(key, span);
    }

    pub fn unpin(&self, key: NameKey, span: Span) {
        self.store.unpin(key, span);
    }

    pub fn unpin_disc(&self, disc: DiscId) {
        self.store.unpin_disc(disc);
    }

    pub fn pinned_runs(&self, disc: DiscId) -> Vec<(NameKey, Span)> {
        self.store.pinned_runs(disc)
    }

    pub fn unpinned_runs(&self, disc: DiscId) -> Vec<(NameKey, Span)> {
        self.store.unpinned_runs(disc)
    }

    pub fn forget(&self, disc: DiscId) -> io::Result<()> {
        self.store.forget(disc).inspect(|()| self.empty_ram())
    }

    pub fn on_pin_loss(&self, hook: impl Fn() + Send + Sync + 'static) {
        self.store.on_pin_loss(Box::new(hook));
    }

    pub fn make_withdrawn_durable(&self, key: NameKey, deadline: Instant) -> bool {
        self.store.make_withdrawn_durable(key, deadline)
    }

    pub fn wait_for_queue(&self, deadline: Instant) -> bool {
        self.store.wait_for_queue(deadline)
    }

    pub fn flush(&self) -> io::Result<()> {
        self.store.flush()
    }

    pub fn flush_soon(&self) {
        self.store.flush_soon();
    }

    pub fn catch_up(&self, patience: Duration) -> bool {
        self.store.catch_up(patience)
    }

    pub fn take_turn(&self, name: NameKey, patience: Duration) -> Option<Turn> {
        self.store.take_turn(name, patience)
    }

    pub fn claim(&self, name: NameKey, place: &[u8]) -> Claim {
        self.store.claim(name, place)
    }

    pub fn is_claimed_elsewhere(&self, name: NameKey, place: &[u8]) -> bool {
        self.store.is_claimed_elsewhere(name, place)
    }

    pub fn close(&self) -> io::Result<()> {
        self.store.close()
    }

    pub fn paths(&self) -> Vec<PathBuf> {
        self.store.paths()
    }

    pub fn key_in_each_file(&self, key: NameKey) -> Vec<NameKey> {
        self.store.key_in_each_file(key)
    }

    pub fn room(&self) -> Room {
        self.store.room()
    }

    pub fn queued_bytes(&self) -> u64 {
        self.store.queued_bytes()
    }

    pub fn file_stats(&self) -> StoreStats {
        self.store.stats()
    }
}

impl Cache {
    pub(crate) fn uncached(&self, key: NameKey, span: Span) -> Vec<Span> {
        span.without(self.cached(key, span))
    }

    pub(crate) fn has_any(&self, key: NameKey) -> bool {
        !self.cached(key, Span::ALL).is_empty()
    }

    pub(crate) fn has_any_pinned(&self, key: NameKey) -> bool {
        !self.pinned(key, Span::ALL).is_empty()
    }
}
