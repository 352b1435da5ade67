//! Decides what a cache file's writer does next, and moves runs from the queue into groups.
//!
//! A full chunk gets a group of its own. Smaller runs share groups with others of their class, in
//! order of arrival, and pinned ones are kept apart so that they hold nothing else in place.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::queue::{Strand, Waiting};
use super::ring::{Batch, MAX_PACKED_ENTRIES, MIN_ROOM_SLOTS, Ring};
use super::state::State;
use crate::store::Class;
use crate::store::format::group::{ContentKey, Entry, SLOTS};
use crate::units::{GROUP_SECTORS, Span};

/// How long a run waits for the rest of its chunk, or for others to fill a group with.
const PATIENCE: Duration = Duration::from_secs(1);
/// Spreads the cost of looking through the queue.
const MAX_COMPARISONS: usize = 64;

pub enum Step {
    /// These whole chunks may be in the cache already.
    Share(Vec<(Strand, ContentKey)>),
    /// These are of one kind, and fill a group or have waited long enough.
    Write(Vec<Strand>),
    /// Nothing to do until then, or until more arrives.
    Wait(Option<Instant>),
}

#[derive(Default)]
struct Lane {
    strands: Vec<Strand>,
    sectors: u64,
    is_overdue: bool,
}

impl State {
    pub fn next_step(&self, home: usize, now: Instant) -> Step {
        let strands = self.queue.strands();
        let small = strands.iter().filter(|strand| !strand.fills_group());
        let is_crowded =
            small.map(|strand| strand.span.bytes()).sum::<u64>() >= self.queue_limit_bytes / 2;
        let mut lanes: BTreeMap<(Class, bool), Lane> = BTreeMap::new();
        let mut shareable = Vec::new();
        let mut wake: Option<Instant> = None;
        let mut full = None;
        let mut is_held_up = false;
        for strand in strands.iter().copied().filter(|strand| strand.home == home) {
            let due = strand.last_grown + PATIENCE;
            wake = Some(wake.map_or(due, |wake| wake.min(due)));
            let is_overdue = is_crowded || due <= now || strand.arrival < self.flush_before;
            let content = if strand.settled { None } else { self.queue.content(&strand) };
            if let Some(content) = content.filter(|&content| self.has_content(content)) {
                if self.is_half_written(home, content, &strands) {
                    is_held_up |= is_overdue;
                } else {
                    shareable.push((strand, content));
                }
            } else if strand.fills_group() {
                full = Some(vec![strand]);
            } else if is_overdue || strand.settled || strand.is_whole_chunk() {
                let lane = lanes.entry((strand.class, strand.pinned)).or_default();
                lane.strands.push(strand);
                lane.sectors += strand.span.sectors();
                lane.is_overdue |= is_overdue;
                if lane.sectors >= GROUP_SECTORS || lane.strands.len() >= MAX_PACKED_ENTRIES {
                    full = Some(std::mem::take(&mut lane.strands));
                }
            }
            if full.is_some() || shareable.len() == MAX_COMPARISONS {
                break;
            }
        }
        // Overdue runs are older than whatever filled a group, which must not starve them.
        let overdue = lanes
            .into_values()
            .find(|lane| (lane.is_overdue || is_held_up) && !lane.strands.is_empty());
        match overdue.map(|lane| lane.strands).or(full) {
            _ if !shareable.is_empty() => Step::Share(shareable),
            Some(strands) => Step::Write(strands),
            None => Step::Wait(wake),
        }
    }

    fn has_content(&self, content: ContentKey) -> bool {
        self.rings.iter().any(|ring| ring.index.find_content(content).next().is_some())
    }

    /// Whether a chunk with this content was cut at the end of a group, and its rest still waits.
    fn is_half_written(&self, home: usize, content: ContentKey, strands: &[Strand]) -> bool {
        let mut cut = self.rings[home]
            .index
            .find_content(content)
            .filter(|entry| entry.sectors < content.sectors);
        cut.any(|entry| {
            let is_rest = |rest: &Strand| {
                rest.settled
                    && (rest.home, rest.key, rest.span.start) == (home, entry.key, entry.span().end)
            };
            strands.iter().any(is_rest)
        })
    }

    /// Another file for data that this one has no room for, where that would lose what somebody
    /// counts on.
    fn roomier_file(&mut self, home: usize, strand: &Strand) -> Option<usize> {
        let has_room = |ring: &mut Ring| match strand.class {
            _ if strand.pinned => ring.pin_room() > 0,
            Class::Idle => ring.has_idle_room(strand.disc.into()),
            _ => true,
        };
        if has_room(&mut self.rings[home]) {
            return None;
        }
        self.rings.iter_mut().position(|ring| has_room(ring) && ring.is_healthy())
    }

    /// Gives as many of the strands as fit a place in one group. From here on they are found in
    /// the index. `None` if they were declined, or passed on to another file.
    pub fn pack(&mut self, home: usize, strands: &[Strand]) -> Option<Batch> {
        let first = strands.first()?;
        let ring = &self.rings[home];
        let active = ring.active_group(first.class, first.pinned).filter(|_| !first.fills_group());
        if active.is_none()
            && let Some(other) = self.roomier_file(home, first)
        {
            for strand in strands {
                self.queue.update(strand.key, strand.span, |waiting| waiting.home = other);
            }
            return None;
        }
        let ring = &mut self.rings[home];
        let Some(number) = active.or_else(|| ring.claim(first.class, first.disc.into())) else {
            for strand in strands {
                for Waiting { run, sender, .. } in self.queue.take(strand.key, strand.span) {
                    if strand.class != Class::Idle {
                        let bytes = run.piece.span().bytes();
                        sender.count(&mut self.totals, |totals| totals.declined_bytes += bytes);
                    }
                }
            }
            return None;
        };
        let pinned = first.pinned && ring.may_pin(number);
        let group = ring.index.group(number);
        let mut batch = Batch {
            group: number,
            first_slot: group.used,
            parts: Vec::new(),
            senders: Vec::new(),
            began: Instant::now(),
        };
        let mut slot = group.used;
        let mut entries: Vec<Entry> = Vec::new();
        for strand in strands.iter().take(MAX_PACKED_ENTRIES - group.entries.len()) {
            let content = self.queue.content(strand);
            if content.is_some()
                && !strand.settled
                && entries.iter().any(|entry| entry.content() == content)
            {
                // It stays behind, to be shared with its likeness in this batch.
                continue;
            }
            let sectors = (strand.span.sectors() as u8).min(SLOTS - slot);
            if u64::from(sectors) < strand.span.sectors() && sectors < MIN_ROOM_SLOTS {
                break;
            }
            let taken = self.queue.take(strand.key, Span::at(strand.span.start, sectors.into()));
            for waiting in taken {
                batch.parts.push(waiting.run.piece.data);
                batch.senders.push(waiting.sender);
            }
            // What did not fit opens the next group.
            self.queue.update(strand.key, strand.span, |rest| rest.settled = true);
            let (key, start, disc) = (strand.key, strand.span.start, strand.disc.into());
            let entry = Entry {
                key,
                start,
                disc,
                slot,
                sectors,
                pinned,
                chunk_sectors: 0,
                chunk_checksum: 0,
            };
            entries.push(entry.with_content(content));
            slot += sectors;
        }
        ring.edit(number, |group| {
            group.add(&entries);
            // The write pointer may be about to reach an old group that has just gained new data.
            group.hit |= active.is_some();
        });
        ring.batch = Some(batch.clone());
        Some(batch)
    }
}
