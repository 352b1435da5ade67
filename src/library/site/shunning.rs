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

    pub fn shuns(&self, path: &Path, now: Instant) -> bool {
        let is_shunned = |path: HashedPath| self.0.get(&path).is_some_and(|until| now < *until);
        !self.0.is_empty() && HashedPath::of(path).ancestors().any(is_shunned)
    }
}
