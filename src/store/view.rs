//! What a read-only store last saw of its files, and looking again.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::cache_file::CacheFile;
use super::open;
use super::recovery::{Tables, recover};
use super::tasks::Shared;

/// Tables that take longer than this to read are not read again at once.
const QUICK_LOAD: Duration = Duration::from_millis(100);

pub struct View {
    stamps: Vec<Option<Bytes>>,
    not_before: Instant,
}

impl View {
    /// Replaces the state with what the files say now.
    pub fn of(shared: &Shared, files: Vec<Arc<CacheFile>>) -> Self {
        let began = Instant::now();
        // Read first, so that a change during the load shows next time.
        let stamps = files.iter().map(|file| file.stamp()).collect();
        let read = |file: Arc<CacheFile>| Tables::read(Arc::clone(&file), file.layout.size_bytes);
        let state = recover(files.into_iter().map(read).collect());
        let old = std::mem::replace(&mut *shared.state.lock(), state);
        drop(old);
        Self { stamps, not_before: Instant::now() + began.elapsed().saturating_sub(QUICK_LOAD) * 4 }
    }

    /// True if the writer has changed anything.
    pub fn refresh(&mut self, shared: &Shared) -> bool {
        if Instant::now() < self.not_before {
            return false;
        }
        let current = |file: Arc<CacheFile>| {
            file.disk
                .is_replaced()
                .then(|| open::for_reading(&file.path).ok())
                .flatten()
                .unwrap_or(file)
        };
        let files: Vec<_> = shared.files().into_iter().map(current).collect();
        let has_changed = files.iter().map(|file| file.stamp()).ne(self.stamps.iter().cloned());
        if has_changed {
            *self = Self::of(shared, files);
        }
        has_changed
    }
}
