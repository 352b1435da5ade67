//! Idle reading itself: listing what is missing, timing the medium, and reading what was chosen.

use std::collections::HashSet;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use nix::errno::Errno;
use parking_lot::Mutex;

use super::choice::{Want, fit, is_within_first_layer, layers, surplus};
use super::order::{Order, Step};
use super::{IdleReport, IdleState};
use crate::cache::{Cache, Demand, Object, Region, Wait};
use crate::library::{Item, Medium, Visit, go_on_if, walk};
use crate::medium::{Reader, is_removal};
use crate::units::{GROUP_SECTORS, NameKey, Span};

/// Bounds the memory of one pass. A medium with more missing parts takes several.
const WANT_LIMIT: usize = 50_000;
const PASS_LIMIT: usize = 32;
const PAUSE: Duration = Duration::from_millis(20);
/// A trial is a long seek and a megabyte. A hard disk needs 20 ms for that, a USB 2 stick 35 ms and a
/// Blu-ray drive 200 ms. The majority decides, so that a spin-up or a cached page does not.
const SLOW_TRIAL: Duration = Duration::from_millis(30);
const TRIAL_BYTES: u64 = 1 << 20;
const TRIAL_REQUESTS: usize = 32;
const TRIALS: usize = 5;

/// The medium has left, or the caller has other work.
struct Stopped;

#[derive(Default)]
struct Missing {
    parts: Vec<(Object, Region)>,
    wants: Vec<Want>,
    unused: Unused,
}

/// What was read idly before, beyond the files' first layers, and may give way to those.
#[derive(Default)]
struct Unused {
    keys: Vec<NameKey>,
    layers: Vec<Want>,
}

impl Unused {
    fn note(&mut self, cache: &Cache, key: NameKey, region: Region, file_bytes: u64) {
        if is_within_first_layer(region) {
            return;
        }
        let spans = cache.unused(key, region.span).into_iter();
        let all = spans.flat_map(|span| layers(self.keys.len(), region, span, file_bytes));
        let later: Vec<_> = all.filter(|want| want.layer > 0).collect();
        if !later.is_empty() && self.layers.len() < WANT_LIMIT {
            self.layers.extend(later);
            self.keys.push(key);
        }
    }
}

struct Pass<'a> {
    medium: &'a Medium,
    is_wanted: &'a dyn Fn() -> bool,
    order: Order,
    /// Adds up the time that the medium has taken, without the waits for it.
    busy: Arc<Mutex<Duration>>,
    has_failed: bool,
}

struct Timed {
    reader: Arc<dyn Reader>,
    busy: Arc<Mutex<Duration>>,
    is_trial: bool,
}

impl Reader for Timed {
    fn read(&self, span: Span) -> io::Result<Bytes> {
        if self.is_trial {
            self.reader.drop_pages();
        }
        let started = Instant::now();
        let result = self.reader.read(span);
        *self.busy.lock() += started.elapsed();
        result
    }
}

impl Medium {
    /// Reads into spare room as much as fits, or until `is_wanted` turns false. With `only_if_slow`,
    /// the medium is timed first.
    pub fn read_idly(&self, only_if_slow: bool, is_wanted: &dyn Fn() -> bool) {
        let is_wanted = || is_wanted() && (self.is_present)();
        let state = self.make_passes(only_if_slow, &is_wanted).unwrap_or(IdleState::Waiting);
        log::debug!("idle reading of {:?}: {state:?}", self.identity().info.label);
        self.idle.set(state);
        self.cache.flush_soon();
    }

    fn make_passes(
        &self,
        only_if_slow: bool,
        is_wanted: &dyn Fn() -> bool,
    ) -> Result<IdleState, Stopped> {
        let id = self.identity().info.id;
        let is_slow = || if only_if_slow { self.idle.findings.lock().is_slow } else { Some(true) };
        let (mut before, mut has_failed) = (None, false);
        for _ in 0..PASS_LIMIT {
            if self.is_forgotten() {
                return Ok(IdleState::Forgotten);
            } else if is_slow() == Some(false) {
                return Ok(IdleState::Fast);
            }
            let Missing { parts, mut wants, unused } = self.find_missing(is_wanted)?;
            let (is_complete, is_cut) = (wants.is_empty(), wants.len() >= WANT_LIMIT);
            let bytes = wants.iter().fold(0_u64, |sum, it| sum.saturating_add(it.span.bytes()));
            let now = Some((bytes, parts.last().map(|(object, region)| (object.key, region.span))));
            let room = self.cache.offer_idle_room(id);
            let capacity_bytes = self.cache.room().capacity_bytes;
            let surplus = surplus(unused.layers, &wants, room, capacity_bytes);
            let fits = fit(&mut wants, room, capacity_bytes);
            if !fits && !surplus.is_empty() {
                surplus
                    .iter()
                    .for_each(|it| self.cache.withdraw_unused(unused.keys[it.part], it.span));
                continue;
            }
            let mut order = Order::new(parts, &wants);
            let findings = self.idle.findings.lock();
            findings.skipped.iter().for_each(|places| order.leave_out(places.clone()));
            let is_damaged = !findings.skipped.is_empty() || !findings.unlisted.is_empty();
            if is_complete && findings.unlisted.is_empty() {
                return Ok(IdleState::Whole);
            } else if order.left_bytes() == 0 || has_failed && !is_cut || now == before {
                let is_unreadable = fits && (is_damaged || has_failed);
                return Ok(if is_unreadable { IdleState::Unreadable } else { IdleState::Full });
            }
            drop((findings, wants));
            let mut pass =
                Pass { medium: self, is_wanted, order, busy: Arc::default(), has_failed };
            if is_slow().is_none() {
                let verdict = pass.is_slow()?;
                self.idle.findings.lock().is_slow = Some(verdict);
            }
            if is_slow() == Some(true) {
                pass.read_all()?;
            }
            (before, has_failed) = (now, pass.has_failed);
        }
        Ok(IdleState::Full)
    }

    fn is_forgotten(&self) -> bool {
        self.identity().is_lasting && self.cache.disc(self.identity().info.id).is_none()
    }

    fn find_missing(&self, is_wanted: &dyn Fn() -> bool) -> Result<Missing, Stopped> {
        let (mut missing, mut seen) = (Missing::default(), HashSet::new());
        // A whole disc shown as one file ends in run-out blocks.
        let is_raw = self.tree.naming().is_some_and(|naming| naming.raw);
        let list =
            |folder: &Item, path: &Path| self.tree.list_shared(folder, path, Wait::InBackground);
        let enters = |path: &Path| !self.idle.findings.lock().unlisted.contains(path);
        let _ = walk(&list, (&self.root, Path::new("")), &enters, &mut |visit| {
            let file = match visit {
                Visit::File(file) => file,
                Visit::Folder { .. } => return go_on_if(is_wanted()),
                Visit::Unreadable(path, error) => {
                    if !is_removal(&error) {
                        self.idle.findings.lock().unlisted.insert(path.to_owned());
                    }
                    return go_on_if(is_wanted());
                }
            };
            for (object, region) in self.tree.parts(file) {
                missing.unused.note(&self.cache, object.key, region, file.item().size());
                let safe = object.origin.as_ref().filter(|_| is_raw);
                let span = safe.map_or(region.span, |origin| origin.reader.safe_ahead(region.span));
                let gaps = self.cache.uncached(object.key, span);
                if gaps.is_empty()
                    || missing.wants.len() >= WANT_LIMIT
                    || !seen.insert((object.key, span))
                {
                    continue;
                }
                let cut = |gap| layers(missing.parts.len(), region, gap, file.item().size());
                missing.wants.extend(gaps.into_iter().flat_map(cut));
                missing.parts.push((object, region));
            }
            go_on_if(missing.wants.len() < WANT_LIMIT)
        });
        if is_wanted() { Ok(missing) } else { Err(Stopped) }
    }
}

impl Pass<'_> {
    fn read_all(&mut self) -> Result<(), Stopped> {
        let Medium { cache, idle, .. } = self.medium;
        while cache.has_idle_room(self.medium.identity().info.id) {
            idle.set(IdleReport { state: IdleState::Reading, left_bytes: self.order.left_bytes() });
            self.order.follow(cache.take_demand());
            let Some(step) = self.order.take_next() else { break };
            // Neighbouring small files share a request.
            let (mut steps, mut sectors) = (vec![step], step.span.sectors());
            while let Some(next) =
                self.order.take_adjacent(&steps[steps.len() - 1], GROUP_SECTORS - sectors)
            {
                sectors += next.span.sectors();
                steps.push(next);
            }
            let regions: Vec<_> = steps.iter().map(|step| self.order.part(step).1).collect();
            if self.read(&step, Span::at(step.span.start, sectors), &regions)? == Err(Errno::ENOSPC)
                && self.medium.is_forgotten()
            {
                break;
            }
        }
        Ok(())
    }

    /// What the trials read waits in RAM, so that nothing of a fast medium enters the cache file.
    fn is_slow(&mut self) -> Result<bool, Stopped> {
        let (extent, demand) = (self.order.extent(), self.medium.cache.take_demand());
        let length = (extent.end - extent.start).max(1);
        let first = demand.position.unwrap_or(extent.start);
        let (mut start, mut taken) = (first, Vec::new());
        let [mut slow, mut fast] = [0; 2];
        for _ in 0..TRIALS {
            match self.try_at(start, &mut taken)? {
                Duration::ZERO => {}
                took if took < SLOW_TRIAL => fast += 1,
                _ => slow += 1,
            }
            if slow.max(fast) > TRIALS / 2 {
                break;
            }
            let across =
                (start.saturating_sub(extent.start) % length).wrapping_add(length / 16 * 7);
            start = extent.start + across % length;
        }
        taken.into_iter().for_each(|step| self.order.put_back(step));
        self.order.follow(Demand { position: Some(first), ..demand });
        Ok(slow >= fast)
    }

    /// How long the medium took for the steps from `position` on, which are added to `taken`.
    fn try_at(&mut self, mut position: u64, taken: &mut Vec<Step>) -> Result<Duration, Stopped> {
        let (mut bytes, mut took) = (0, Duration::ZERO);
        for _ in 0..TRIAL_REQUESTS {
            let Some(step) = self.order.take_from(position) else { break };
            if self.read(&step, step.span, &[])?.is_ok() {
                taken.push(step);
                took += *self.busy.lock();
            }
            (position, bytes) = (step.position, bytes + step.span.bytes());
            if bytes + step.span.bytes() > TRIAL_BYTES || took >= SLOW_TRIAL {
                break;
            }
        }
        Ok(took)
    }

    /// Makes one request for `span`, which starts with `step`, and stores what lies in `regions`.
    fn read(
        &mut self,
        step: &Step,
        span: Span,
        regions: &[Region],
    ) -> Result<Result<(), Errno>, Stopped> {
        let Medium { cache, idle, .. } = self.medium;
        loop {
            if !(self.is_wanted)() {
                return Err(Stopped);
            } else if !idle.is_paused() && !cache.is_lagging() {
                break;
            }
            std::thread::sleep(PAUSE);
        }
        let mut object = self.order.part(step).0.clone();
        if let Some(origin) = &mut object.origin {
            let (reader, busy) = (Arc::clone(&origin.reader), Arc::clone(&self.busy));
            origin.reader = Arc::new(Timed { reader, busy, is_trial: regions.is_empty() });
        }
        *self.busy.lock() = Duration::ZERO;
        let Err(error) = cache.read_idly(&object, regions, span) else {
            return Ok(Ok(()));
        };
        let errno = error.raw_os_error().map_or(Errno::EIO, Errno::from_raw);
        match errno {
            Errno::ENOMEDIUM => return Err(Stopped),
            // The next pass finds it missing.
            Errno::ENOSPC => {}
            Errno::EIO => {
                let skipped = idle.findings.lock().note_failure(step.position, *self.busy.lock());
                self.order.leave_out(skipped);
            }
            _ => {
                self.order.leave_out_part(step);
                self.has_failed = true;
            }
        }
        Ok(Err(errno))
    }
}
