//! Doing without the site for files that may pass for earlier ones.
//!
//! Where a version is only a path, a size and a time, another machine's rename can give a file the
//! version of the one that it replaces. That machine deletes the old data from the site, but not at once.

use std::collections::HashMap;
use std::path::Path;
use std::time::{Duration, Instant};

use crate::units::{Change, HashedPath};

const SHUNNING_TIME: Duration = Duration::from_secs(60);
const PATH_LIMIT: usize = 1 << 14;

/// Each path with until when it is shunned, and all beneath it.
#[derive(Default)]
pub(super) struct Shunning(HashMap<HashedPath, Instant>);

impl Shunning {
    pub fn hear(&mut self, news: &[Change], now: Instant) {
        if self.0.len() >= PATH_LIMIT {
            self.0.retain(|_, until| now < *until);
        }
        for change in news.iter().filter(|change| change.may_backdate()) {
            let path =
                if self.0.len() < PATH_LIMIT { &change.scope.path } else { &HashedPath::default() };
            self.0.insert(path.clone(), now + SHUNNING_TIME);
        }
    }

    /// For how long the file at `path` is still shunned.
    pub fn time_left(&self, path: &Path, now: Instant) -> Duration {
        let hashed = (!self.0.is_empty()).then(|| HashedPath::of(path));
        let ends = hashed.iter().flat_map(|it| it.ancestors()).filter_map(|it| self.0.get(&it));
        ends.max().map_or(Duration::ZERO, |end| end.saturating_duration_since(now))
    }
}
