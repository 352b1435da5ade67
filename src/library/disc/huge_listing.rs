//! Letting a mount and its idle crawl use one copy of a huge listing, which may take 200 MiB.

use std::io;
use std::sync::{Arc, Weak};
use std::time::Instant;

use parking_lot::Mutex;

use crate::cache::Wait;
use crate::library::Item;

/// Tens of thousands of entries. Smaller directories are simply listed again.
const HUGE_DIRECTORY_BYTES: u64 = 2 << 20;

#[derive(Default)]
pub(super) struct HugeListing(Mutex<Latest>);

#[derive(Default)]
struct Latest {
    folder_identity: Option<u64>,
    items: Weak<Vec<Item>>,
}

impl HugeListing {
    pub fn list(
        &self,
        folder: &Item,
        wait: Wait,
        list: impl FnOnce() -> io::Result<Vec<Item>>,
    ) -> io::Result<Arc<Vec<Item>>> {
        if folder.size() < HUGE_DIRECTORY_BYTES {
            return list().map(Arc::new);
        }
        // `Never` ends here, since a miss half-way through would waste all the parsing before it.
        let time_left = wait.deadline()?.saturating_duration_since(Instant::now());
        // The crawl yields to every other reader of the drive, so a request cannot rely on it.
        let Some(mut latest) = self.0.try_lock_for(time_left / 4) else {
            return list().map(Arc::new);
        };
        if let Some(items) =
            latest.items.upgrade().filter(|_| latest.folder_identity == folder.entry.identity)
        {
            return Ok(items);
        }
        let items = Arc::new(list()?);
        *latest = Latest { folder_identity: folder.entry.identity, items: Arc::downgrade(&items) };
        Ok(items)
    }
}
