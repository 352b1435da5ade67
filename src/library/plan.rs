//! The parts of files that are to be read into the cache, and one pass through them.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::rescue::{Rescue, Step, Surface};
use super::{Error, Left, Medium};
use crate::cache::{Object, Region};
use crate::medium::is_removal;
use crate::units::{SECTOR_BYTES, Sector, Span, SpanSet, random_number};

pub(super) struct Part {
    pub path: Arc<Path>,
    pub object: Object,
    pub region: Region,
    pub position: u64,
}

#[derive(Default)]
pub(super) struct Plan {
    pub parts: Vec<Part>,
    pub files: u64,
    pub unreadable: BTreeSet<PathBuf>,
    pub changed: BTreeSet<PathBuf>,
    pub left: Left,
    pub fetched_bytes: u64,
    /// How long to wait before the keys of all parts can be trusted.
    pub settles_in: Duration,
}

/// Why a part was not read whole.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Mishap {
    Scratched,
    Scrambled,
    /// The file as a whole cannot be read.
    Refused,
    /// The file is no longer the one that was listed.
    Changed,
}

/// The plan's parts laid end to end.
struct Pass<'a> {
    medium: &'a Medium,
    parts: &'a [Part],
    /// Where each part starts, and the last ends.
    starts: Vec<Sector>,
    pin: bool,
    advance: &'a mut dyn FnMut(u64) -> bool,
    fetched_bytes: u64,
    mishaps: BTreeMap<usize, Mishap>,
}

impl Plan {
    /// What the parts hold together. Those of a CD's several views overlap.
    pub fn spans(&self) -> SpanSet {
        self.parts.iter().map(|part| (part.object.key, part.region.span)).collect()
    }

    /// Reads the parts, and takes out those of files that cannot be read whole. `advance` is told
    /// of each step, and ends the work by returning false.
    pub fn read(
        &mut self,
        medium: &Medium,
        pin: bool,
        advance: &mut dyn FnMut(u64) -> bool,
    ) -> Result<(), Error> {
        let (mut starts, mut end) = (vec![Sector(0)], Sector(0));
        for part in &self.parts {
            end = end.plus(part.region.span.sectors());
            starts.push(end);
        }
        let (parts, mishaps) = (&self.parts[..], BTreeMap::new());
        let mut pass = Pass { medium, parts, starts, pin, advance, fetched_bytes: 0, mishaps };
        let random_state = random_number();
        let stretches =
            Rescue { surface: &mut pass, random_state }.run(Span::new(Sector(0), end))?;
        self.fetched_bytes += pass.fetched_bytes;
        // A file in the middle of a bad stretch may not have been tried at all.
        for stretch in stretches {
            for index in pass.indices(stretch) {
                pass.mishaps.entry(index).or_insert(Mishap::Scratched);
            }
        }
        for (index, mishap) in pass.mishaps {
            let Part { path, object, region, .. } = &parts[index];
            let gaps = medium.cache.uncached(object.key, region.span);
            let bytes: u64 = gaps.iter().map(|gap| gap.bytes()).sum();
            match mishap {
                Mishap::Scratched => {
                    let bad =
                        gaps.iter().flat_map(|gap| medium.cache.bad_sectors(object.key, *gap));
                    let bad_bytes = bad.count() as u64 * SECTOR_BYTES;
                    self.left.bad_bytes += bad_bytes;
                    self.left.untried_bytes += bytes - bad_bytes;
                }
                Mishap::Scrambled => self.left.scrambled_bytes += bytes,
                Mishap::Refused => {}
                Mishap::Changed => _ = self.changed.insert(path.to_path_buf()),
            }
            if bytes > 0 || matches!(mishap, Mishap::Refused | Mishap::Changed) {
                self.unreadable.insert(path.to_path_buf());
            }
        }
        self.parts.retain(|part| !self.unreadable.contains(&*part.path));
        Ok(())
    }
}

impl Pass<'_> {
    fn index_at(&self, sector: Sector) -> usize {
        self.starts.partition_point(|start| *start <= sector).clamp(1, self.parts.len()) - 1
    }

    fn indices(&self, span: Span) -> Range<usize> {
        let first = self.index_at(span.start);
        first..if span.is_empty() { first } else { self.index_at(span.end.minus(1)) + 1 }
    }

    /// The sectors of a part's object that stand for `span`, as far as that lies in the part.
    fn in_object(&self, index: usize, span: Span) -> Span {
        let span = span.intersection(Span::new(self.starts[index], self.starts[index + 1]));
        let skipped = Span::new(self.starts[index], span.start).sectors();
        Span::at(self.parts[index].region.span.start.plus(skipped), span.sectors())
    }

    fn in_plan(&self, index: usize, sector: Sector) -> Sector {
        self.starts[index].plus(Span::new(self.parts[index].region.span.start, sector).sectors())
    }

    fn warm(&mut self, index: usize, span: Span) -> Result<Step, Error> {
        let (Medium { cache, pins, tree, .. }, part) = (self.medium, &self.parts[index]);
        let step = cache.warm(&part.object, part.region, span, self.pin);
        if self.pin && !pins.rules().covers(&part.path) {
            // `unpin` or a rename came in between, and may have missed this step.
            step.iter().for_each(|step| cache.unpin(part.object.key, step.done));
            self.medium.mark();
            return Err(Error::PinGone(part.path.to_path_buf()));
        }
        let step = match step {
            Ok(step) => step,
            Err(error) if error.raw_os_error().is_none() => return Err(error.into()),
            Err(error) if is_removal(&error) => return Err(Error::Removed),
            Err(error) => {
                log::debug!("cannot warm {:?}: {error}", part.path);
                let mishap = match error.raw_os_error() {
                    Some(libc::ESTALE | libc::ENOENT) => {
                        tree.note_outdated(&part.path);
                        Mishap::Changed
                    }
                    Some(libc::EBUSY) => Mishap::Changed,
                    _ => Mishap::Refused,
                };
                self.mishaps.insert(index, mishap);
                return Ok(Step::Reached(self.in_plan(index, span.end)));
            }
        };
        self.fetched_bytes += step.fetched_bytes;
        let failed = Span::at(self.in_plan(index, step.done.end), step.failed.sectors());
        Ok(if failed.is_empty() {
            Step::Reached(failed.start)
        } else if step.is_scrambled {
            self.mishaps.insert(index, Mishap::Scrambled);
            Step::Withheld(failed)
        } else {
            self.mishaps.entry(index).or_insert(Mishap::Scratched);
            Step::Failed(failed)
        })
    }
}

impl Surface for Pass<'_> {
    type Error = Error;

    fn read(&mut self, span: Span) -> Result<Step, Error> {
        let index = self.index_at(span.start);
        let step = match self.mishaps.get(&index) {
            Some(Mishap::Refused | Mishap::Changed) => {
                Step::Reached(self.starts[index + 1].min(span.end))
            }
            _ => self.warm(index, self.in_object(index, span))?,
        };
        let (Step::Reached(end)
        | Step::Failed(Span { start: end, .. })
        | Step::Withheld(Span { start: end, .. })) = step;
        if (self.advance)(Span::new(span.start, end).bytes()) {
            Ok(step)
        } else {
            Err(Error::Stopped)
        }
    }

    fn known_bad(&self, span: Span) -> Vec<Sector> {
        let of_part = |index: usize| {
            let key = self.parts[index].object.key;
            let bad = self.medium.cache.bad_sectors(key, self.in_object(index, span));
            bad.into_iter().map(move |sector| self.in_plan(index, sector))
        };
        self.indices(span).flat_map(of_part).collect()
    }

    fn file_at(&self, sector: Sector) -> Span {
        let index = self.index_at(sector);
        Span::new(self.starts[index], self.starts[index + 1])
    }
}
