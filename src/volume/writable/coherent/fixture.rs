//! For tests: tokens that let every call in, and have one piece of news.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::super::fixture::ChangedFile;
use super::state::Coherence;
use crate::library::{Call, OfferedData, Performer, TokenReport, Tokens};
use crate::units::{Change, Effect, HashedPath, Need, Offer, Scope};

/// The state of a mount that has `file` open, and has yet to hear of `effect` on it.
pub fn about_to_hear(file: &ChangedFile, effect: Effect) -> Coherence {
    let path = HashedPath::of("file".as_ref());
    let news = vec![Change { scope: Scope::item(path.clone()), effect }];
    let coherence = Coherence::new(Arc::new(Granted(news.into())), None, None);
    coherence.tracked.track(file.node(), path);
    file.node().opens.fetch_add(1, Ordering::Relaxed);
    coherence
}

struct Granted(Mutex<Vec<Change>>);

impl Tokens for Granted {
    fn take_news(&self) -> Vec<Change> {
        std::mem::take(&mut self.0.lock())
    }

    fn try_enter(&self, need: &Need, _: bool) -> Option<Box<dyn Call + '_>> {
        Some(self.queue(need.clone()))
    }

    fn queue(&self, _: Need) -> Box<dyn Call + '_> {
        Box::new(Admitted)
    }

    fn is_held(&self) -> bool {
        true
    }

    fn expected_back_by(&self) -> Option<Instant> {
        None
    }

    fn may_offer(&self, paths: &[PathBuf]) -> Vec<bool> {
        vec![false; paths.len()]
    }

    fn report(&self) -> TokenReport {
        TokenReport::default()
    }

    fn start(&self, _: Performer) {}
    fn wait_until_held(&self, _: Instant) {}
    fn delete_outdated(&self) {}
    fn offer(&self, _: PathBuf, _: Offer, _: OfferedData) {}
    fn tend(&self) {}
    fn note_failed_write(&self) {}
    fn close(&self) {}
}

struct Admitted;

impl Call for Admitted {
    fn wait(&mut self, _: Duration) -> Option<bool> {
        Some(true)
    }

    fn is_covered(&self) -> bool {
        true
    }

    fn leave(&mut self, _: Vec<Change>) -> bool {
        true
    }
}
