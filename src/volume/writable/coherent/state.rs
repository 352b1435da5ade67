//! What the calls on a coherent mount share.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::known::Known;
use super::suspects::Suspects;
use super::ties::Ties;
use crate::library::Tokens;
use crate::sys::wakeup::Wakeup;
use crate::units::{HashedPath, Offer};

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
    /// Held while news is taken and acted on.
    pub(super) hearing: Mutex<()>,
    /// Counts the times that news, or a change of ours, may have moved an open file.
    pub(super) stirrings: AtomicU64,
    pub(super) known: Mutex<Known>,
    pub(super) suspects: Mutex<Suspects>,
    pub(super) ties: Ties,
    /// The others' offers, each with when it was heard of.
    pub(super) offers: Mutex<HashMap<HashedPath, (Offer, Instant)>>,
    /// For how long the share's client keeps an answer, if that is short.
    client_memory: Option<Duration>,
    last_doubt: Mutex<Instant>,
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
            hearing: Mutex::default(),
            stirrings: AtomicU64::new(0),
            known: Mutex::default(),
            suspects: Mutex::default(),
            ties: Ties::default(),
            offers: Mutex::default(),
            client_memory: client_memory.filter(|memory| *memory <= SHORT_MEMORY),
            last_doubt: Mutex::new(Instant::now()),
        }
    }

    /// What the client remembers now may be out of date.
    pub(super) fn doubt_client(&self) {
        *self.last_doubt.lock() = Instant::now();
    }

    pub(super) fn is_client_in_doubt(&self) -> bool {
        self.client_memory.is_none_or(|it| self.last_doubt.lock().elapsed() < it + CLIENT_MARGIN)
    }
}
