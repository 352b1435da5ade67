//! Which of a file's siblings are worth reading along with it.

use std::collections::VecDeque;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::cache::{LARGEST_BLOCK_BYTES, Neighbourhood};
use crate::library::Place;
use crate::medium::Cost;
use crate::units::Span;

const REMEMBERED_LISTINGS: usize = 64;
/// Whoever has read a file within this time is taken to open folders for their files.
const READING_MEMORY: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Surroundings {
    neighbourhood: Neighbourhood,
    /// How long the latest listings kept somebody waiting.
    listings: Mutex<VecDeque<(PathBuf, Duration)>>,
    last_seek: Mutex<Option<Instant>>,
}

impl Surroundings {
    /// Whether files are being read from the medium, and not only listed.
    pub fn are_being_read(&self) -> bool {
        self.last_seek.lock().is_some_and(|time| time.elapsed() < READING_MEMORY)
    }

    pub fn listed(&self, folder: &Path, took: Duration) {
        let mut listings = self.listings.lock();
        listings.truncate(REMEMBERED_LISTINGS - 1);
        listings.push_front((folder.to_owned(), took));
    }

    /// Notes a seek to `span` of `file`, and gives the positions that are worth reading now. The
    /// seeks of listing a folder count too: if they took longer than reading all of it would, the
    /// first miss buys it.
    pub fn block_around(&self, file: Place, span: Span, cost: &Cost) -> Option<Range<u64>> {
        *self.last_seek.lock() = Some(Instant::now());
        let mut listings = self.listings.lock();
        let took = listings
            .iter()
            .position(|(folder, _)| folder == file.folder)
            .and_then(|index| listings.remove(index));
        drop(listings);
        let whole_folder = took.and_then(|(_, took)| {
            let files = || file.items.iter().filter(|item| item.key().is_some());
            let start = files().map(|item| item.position()).min()?;
            let end = files().map(|item| item.position().saturating_add(item.size())).max()?;
            let paid_bytes = (took.as_secs_f64() / cost.seek().as_secs_f64()
                * cost.seek_worth_bytes() as f64) as u64;
            (end - start <= paid_bytes.min(LARGEST_BLOCK_BYTES)).then_some(start..end)
        });
        let position = file.item().position().saturating_add(span.start.offset());
        whole_folder.or_else(|| {
            self.neighbourhood.seek(position, file.item().size(), cost.seek_worth_bytes())
        })
    }
}
