//! Checking our own writes against a source whose clock cannot vouch for them.
//!
//! On a server that counts whole seconds, another machine can overwrite a file in the same tick as
//! we did and leave its version as it is. No watcher on this machine sees that. So until the tick is
//! over, and once more then, the cached data is compared with the source.

use std::fs::File;
use std::io;

use super::Writable;
use super::contents::{Cached, Trust};
use super::node::Node;
use crate::library::samples::{SAMPLE_LIMIT, spread_sectors};
use crate::medium::source_file::read_sectors;
use crate::units::Span;

/// Up to this much is compared whole. Beyond it that would cost what the cache is there to save.
const WHOLE_COMPARISON_BYTES: u64 = 2 << 20;

impl Writable {
    /// Drops the file's cached data if it is in doubt and differs from the source's. `open` gives a
    /// fresh descriptor for reading.
    pub(super) fn compare_with_source(&self, node: &Node, open: impl FnOnce() -> io::Result<File>) {
        let mut contents = node.contents.lock();
        let (key, size) = match &contents.cached {
            Some(Cached { key, size, version: Some(version), trust: Trust::Ours(ours) })
                if ours.was_recent && version.counts_whole_seconds() && self.root.is_remote() =>
            {
                (*key, *size)
            }
            _ => return,
        };
        contents.are_pages_good = false;
        drop(contents);
        // RAM may hold sectors that the cache file declined, and they would go uncompared.
        self.cache.drop_from_ram(key);

        let mut spans = self.cache.cached(key, Span::ALL);
        if spans.iter().map(|span| span.bytes()).sum::<u64>() > WHOLE_COMPARISON_BYTES {
            spans = spread_sectors(&spans, SAMPLE_LIMIT as u64)
                .map(|sector| Span::at(sector, 1))
                .collect();
        }
        let is_same = |file: File| {
            spans.iter().all(|span| {
                read_sectors(&file, size, *span)
                    .is_ok_and(|data| Some(data) == self.cache.peek(key, *span))
            })
        };
        if !spans.is_empty() && !open().is_ok_and(is_same) {
            self.discard(&mut node.contents.lock());
        }
    }
}
