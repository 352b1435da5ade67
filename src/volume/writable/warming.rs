//! `warm` on a source that may change before or while it is read.

use std::path::PathBuf;
use std::sync::Arc;

use super::Writable;
use super::upkeep::SHORT_PATIENCE;
use crate::library::{Error, Progress, Warmed};

/// A file that is written all the time would never let it end.
const ATTEMPTS: usize = 3;

impl Writable {
    pub(in crate::volume) fn warm(
        self: &Arc<Self>,
        paths: &[PathBuf],
        pin: bool,
        progress: &mut dyn FnMut(Progress) -> bool,
    ) -> Result<Warmed, Error> {
        let (mut attempts, mut fetched_bytes) = (0, 0);
        loop {
            attempts += 1;
            // What was just written is cached already, but not yet under the key that warming looks for.
            self.settle_now(&self.unsettled_files());
            let warmed = match self.medium.warm(paths, pin, progress) {
                // Former versions of pinned files take up room until the pins have followed, which
                // they do only after the first crawl.
                Err(Error::PinLimit { .. } | Error::DoesNotFit { .. })
                    if attempts == 1 && self.medium.pins.rules().has_pins() =>
                {
                    self.medium.wait_for_crawl(SHORT_PATIENCE);
                    self.refresh_now();
                    continue;
                }
                warmed => warmed?,
            };
            fetched_bytes += warmed.fetched_bytes;
            match &warmed.changed[..] {
                [_, ..] if attempts < ATTEMPTS => self.refresh_now(),
                // Files that are unreadable for another reason matter more, and get the whole list shown.
                [path, ..] if warmed.changed == warmed.unreadable => {
                    return Err(Error::KeptChanging(path.clone()));
                }
                _ => return Ok(Warmed { fetched_bytes, ..warmed }),
            }
        }
    }
}
