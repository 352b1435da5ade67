//! Doing without the site for files that may pass for earlier ones.
//!
//! Where a version is only a path, a size and a time, another machine's rename can give a file the
//! version of the one that it replaces. That machine deletes the old data from the site, but not at once.
//! And a machine that has not heard of it yet must not put the old data back.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::site::tokens::Session;
use crate::units::{Change, HashedPath};

const QUARANTINE_TIME: Duration = Duration::from_secs(60);
const PATH_LIMIT: usize = 1 << 14;

/// Empty on a mount without tokens. It still answers once it is closed, which the last round of
/// publishing needs.
#[derive(Clone, Default)]
pub(super) struct TokenSession(Arc<Mutex<Option<Arc<Session>>>>);

impl TokenSession {
    pub fn set(&self, session: &Arc<Session>) {
        *self.0.lock() = Some(Arc::clone(session));
    }

    pub fn may_be_backdated(&self, path: &Path) -> bool {
        let session = self.0.lock().clone();
        session.is_some_and(|session| session.may_be_backdated(HashedPath::of(path)))
    }
}

/// When it ends for each path, and so for all beneath that.
#[derive(Default)]
pub(super) struct Quarantine(HashMap<HashedPath, Instant>);

impl Quarantine {
    pub fn hear(&mut self, news: &[Change], now: Instant) {
        if self.0.len() >= PATH_LIMIT {
            self.0.retain(|_, until| now < *until);
        }
        for change in news.iter().filter(|change| change.may_backdate()) {
            let path =
                if self.0.len() < PATH_LIMIT { &change.scope.path } else { &HashedPath::default() };
            self.0.insert(path.clone(), now + QUARANTINE_TIME);
        }
    }

    pub fn time_left(&self, path: &Path, now: Instant) -> Duration {
        let hashed = (!self.0.is_empty()).then(|| HashedPath::of(path));
        let ends = hashed.iter().flat_map(|it| it.ancestors()).filter_map(|it| self.0.get(&it));
        ends.max().map_or(Duration::ZERO, |end| end.saturating_duration_since(now))
    }
}
