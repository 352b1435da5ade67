//! The kernel's pages of mapped files, which are all that it keeps of a coherent mount.
//!
//! Dropping a page waits for its lock, and a read that waits for a token holds that. Such a page is
//! empty, so the drop goes around it.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::super::Writable;
use super::tracked::TrackedFile;
use crate::sys::workers::within;

/// How long a drop may wait before it is looked whether a read is in its way.
const FIRST_PATIENCE: Duration = Duration::from_millis(2);
/// A changed page cannot be dropped if this machine lacks the token to write it.
const LONGEST_PATIENCE: Duration = Duration::from_secs(2);

/// A read of pages that may have to wait for its token.
pub(super) struct AwaitedPages<'a>(&'a TrackedFile, Range<u64>);

impl<'a> AwaitedPages<'a> {
    pub fn new(tracked: &'a TrackedFile, bytes: Range<u64>) -> Self {
        tracked.state.lock().awaited_pages.push(bytes.clone());
        Self(tracked, bytes)
    }
}

impl Drop for AwaitedPages<'_> {
    fn drop(&mut self) {
        let awaited = &mut self.0.state.lock().awaited_pages;
        awaited.iter().position(|bytes| *bytes == self.1).map(|index| awaited.swap_remove(index));
    }
}

impl Writable {
    /// It returns once the changed ones have been written.
    pub(super) fn drop_pages_of(self: &Arc<Self>, tracked: &TrackedFile) {
        let dropping = tracked.dropping_pages.lock();
        if std::mem::take(&mut tracked.state.lock().has_pages) {
            self.drop_unawaited_pages(tracked);
        }
        drop(dropping);
        drop(tracked.page_writes.write());
    }

    fn drop_unawaited_pages(self: &Arc<Self>, tracked: &TrackedFile) {
        let (mut patience, mut progress) = (FIRST_PATIENCE, (Instant::now(), 0));
        loop {
            let (state, volume, id) = (tracked.state.lock(), Arc::clone(self), tracked.node.id);
            let (ranges, changes) = (around(state.awaited_pages.clone()), state.changes);
            drop(state);
            let drop_all = move || {
                let kernel = volume.kernel.get();
                kernel
                    .inspect(|kernel| ranges.into_iter().for_each(|it| kernel.drop_bytes(id, it)));
            };
            if within(patience, drop_all).is_some() {
                return;
            } else if changes != progress.1 {
                progress = (Instant::now(), changes);
            } else if progress.0.elapsed() >= LONGEST_PATIENCE {
                log::warn!("the pages of a mapped file cannot be dropped, and may be out of date");
                tracked.state.lock().has_pages = true;
                return;
            }
            patience = (patience * 2).min(LONGEST_PATIENCE);
        }
    }
}

/// All of a file but these bytes.
fn around(mut spared: Vec<Range<u64>>) -> Vec<Range<u64>> {
    spared.sort_by_key(|bytes| bytes.start);
    let (mut rest, mut start) = (Vec::new(), 0);
    for bytes in spared {
        rest.extend((start < bytes.start).then_some(start..bytes.start));
        start = start.max(bytes.end);
    }
    rest.push(start..u64::MAX);
    rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn drop_goes_around_awaited_pages() {
        assert_eq!(around(vec![8..12, 0..4, 9..10]), [4..8, 12..u64::MAX]);
        assert_eq!(around(Vec::new()).first(), Some(&(0..u64::MAX)));
    }
}
