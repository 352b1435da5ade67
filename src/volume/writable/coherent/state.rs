//! What the calls on a coherent mount share.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::backdated::BackdatedPaths;
use super::heard_offers::HeardOffers;
use super::known::Known;
use super::tracked::TrackedFiles;
use crate::library::Tokens;
use crate::sys::wakeup::Wakeup;

/// A question that was under way as news came may leave its answer in the client after it.
const CLIENT_MARGIN: Duration = Duration::from_secs(1);
/// A client that remembers for longer would hide a writer who bypasses us for over a minute.
const SHORT_MEMORY: Duration = Duration::from_secs(5);

pub(in crate::volume::writable) struct Coherence {
    pub tokens: Arc<dyn Tokens>,
    /// What there is to tell the user about the share's client.
    pub warning: Option<String>,
    /// Closed when the mount ends.
    pub running: Wakeup,
    pub(super) applying_news: Mutex<()>,
    /// Counts the times that news, or a change of ours, may have moved an open file.
    pub(super) path_epoch: AtomicU64,
    pub(super) known: Mutex<Known>,
    pub(super) backdated: Mutex<BackdatedPaths>,
    pub(super) tracked: TrackedFiles,
    pub(super) offers: Mutex<HeardOffers>,
    /// For how long the share's client keeps an answer, if that is short.
    client_memory: Option<Duration>,
    client_outdated_at: Mutex<Instant>,
}

impl Coherence {
    pub fn new(
        tokens: Arc<dyn Tokens>,
        client_memory: Option<Duration>,
        warning: Option<String>,
    ) -> Self {
        Self {
            tokens,
            warning,
            running: Wakeup::default(),
            applying_news: Mutex::default(),
            path_epoch: AtomicU64::new(0),
            known: Mutex::default(),
            backdated: Mutex::default(),
            tracked: TrackedFiles::default(),
            offers: Mutex::default(),
            client_memory: client_memory.filter(|memory| *memory <= SHORT_MEMORY),
            client_outdated_at: Mutex::new(Instant::now()),
        }
    }

    pub(super) fn note_client_outdated(&self) {
        *self.client_outdated_at.lock() = Instant::now();
    }

    pub(super) fn may_client_be_outdated(&self) -> bool {
        self.client_memory
            .is_none_or(|it| self.client_outdated_at.lock().elapsed() < it + CLIENT_MARGIN)
    }
}
