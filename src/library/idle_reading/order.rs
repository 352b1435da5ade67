//! The order of idle reading: what follows the latest read, then the small files and the starts of the
//! others, then the rest. Each of those is swept onward from where the head is.
//!
//! Whether small files or starts save more waiting depends on the program. So they are read together
//! until misses show that one kind, for its size, costs clearly more.

use std::collections::BTreeMap;
use std::ops::Range;

use super::choice::{Want, Worth};
use crate::cache::{Demand, Object, Region};
use crate::units::{SECTOR_BYTES, Span};

/// A reader that comes this close to something missing gets twice as much read for it. It lies beyond
/// a stream's read-ahead, and the margin spares a player of a film two seeks for every chunk.
const NEAR_BYTES: u64 = 8 << 20;
/// How many times as costly one kind of file must be, to be read before the other.
const CLEAR_LEAD: u128 = 2;

/// A place on the medium, and the part that has sectors there.
type Key = (u64, usize);

pub struct Order {
    parts: Vec<(Object, Region)>,
    /// What is left to read: one tier for each worth.
    tiers: [BTreeMap<Key, Span>; 4],
    /// How much was missing at first of small files and of starts, and what misses in each have cost.
    missing_bytes: [u64; 2],
    cost_bytes: [u64; 2],
    left_bytes: u64,
    head: u64,
    near: Range<u64>,
}

/// At most a chunk of one file.
#[derive(Clone, Copy)]
pub struct Step {
    part: usize,
    tier: usize,
    pub span: Span,
    pub position: u64,
}

impl Order {
    pub fn new(parts: Vec<(Object, Region)>, wants: &[Want]) -> Self {
        let missing_bytes = [Worth::SmallFile, Worth::Start].map(|worth| {
            wants.iter().filter(|want| want.worth == worth).map(|want| want.span.bytes()).sum()
        });
        let (tiers, cost_bytes, left_bytes, head, near) = Default::default();
        let mut order = Self { parts, tiers, missing_bytes, cost_bytes, left_bytes, head, near };
        wants.iter().for_each(|want| order.insert(want.worth as usize, want.part, want.span));
        order
    }

    pub fn left_bytes(&self) -> u64 {
        self.left_bytes
    }

    pub fn part(&self, step: &Step) -> &(Object, Region) {
        &self.parts[step.part]
    }

    /// From the first place to the last that has something left.
    pub fn extent(&self) -> Range<u64> {
        let start = self.first_from(0).map_or(0, |(_, (position, _))| position);
        let lasts = self.tiers.iter().filter_map(BTreeMap::last_key_value);
        start..lasts.map(|(key, span)| key.0.saturating_add(span.bytes())).max().unwrap_or(start)
    }

    pub fn follow(&mut self, demand: Demand) {
        self.cost_bytes = [0, 1].map(|kind| self.cost_bytes[kind] + demand.cost_bytes[kind]);
        let Some(position) = demand.position else { return };
        let start = self.cut(position);
        let is_close = |(_, key): (usize, Key)| key.0 < position.saturating_add(NEAR_BYTES);
        if self.first_from(start).is_some_and(is_close) {
            self.near = start..position.saturating_add(2 * NEAR_BYTES);
        }
    }

    pub fn take_next(&mut self) -> Option<Step> {
        let near = self.first_from(self.near.start).filter(|(_, key)| key.0 < self.near.end);
        let onward = |worths: &&[Worth]| {
            let tiers = || worths.iter().map(|worth| *worth as usize);
            self.first_among(tiers(), self.head).or_else(|| self.first_among(tiers(), 0))
        };
        let (tier, key) = near.or_else(|| self.sweeps().iter().find_map(onward))?;
        self.take(tier, key)
    }

    /// The step that continues `last` within one object, if it has at most `sectors`.
    pub fn take_adjacent(&mut self, last: &Step, sectors: u64) -> Option<Step> {
        let (tier, key) = self.first_from(last.position.saturating_add(last.span.bytes()))?;
        let span = self.tiers[tier].get(&key)?;
        let continues =
            span.start == last.span.end && self.parts[key.1].0.key == self.part(last).0.key;
        if continues && span.sectors() <= sectors { self.take(tier, key) } else { None }
    }

    fn sweeps(&self) -> &'static [&'static [Worth]] {
        use Worth::{Essential, Rest, SmallFile, Start};
        // Each kind's cost for a byte, with both sides multiplied out.
        let [small, starts] = [0, 1].map(|kind| {
            u128::from(self.cost_bytes[kind]) * u128::from(self.missing_bytes[1 - kind])
        });
        if small / CLEAR_LEAD > starts {
            &[&[Essential], &[SmallFile], &[Start], &[Rest]]
        } else if starts / CLEAR_LEAD > small {
            &[&[Essential], &[Start], &[SmallFile], &[Rest]]
        } else {
            &[&[Essential], &[SmallFile, Start], &[Rest]]
        }
    }

    /// The first step at or after `position`, or else the first of all.
    pub fn take_from(&mut self, position: u64) -> Option<Step> {
        let start = self.cut(position);
        let (tier, key) = self.first_from(start).or_else(|| self.first_from(0))?;
        self.take(tier, key)
    }

    pub fn put_back(&mut self, step: Step) {
        self.insert(step.tier, step.part, step.span);
    }

    pub fn leave_out(&mut self, places: Range<u64>) {
        let places = self.cut(places.start)..self.cut(places.end);
        self.remove(|(position, _)| places.contains(&position));
    }

    /// Leaves out the rest of the part that `step` belongs to.
    pub fn leave_out_part(&mut self, step: &Step) {
        let (object, region) = self.part(step);
        let [start, end] = [region.span.start, region.span.end]
            .map(|sector| object.origin.as_ref().map_or(0, |origin| origin.position_of(sector)));
        for spans in &mut self.tiers {
            let of_part =
                spans.extract_if((start, 0)..=(end, usize::MAX), |key, _| key.1 == step.part);
            self.left_bytes -= of_part.map(|(_, span)| span.bytes()).sum::<u64>();
        }
    }

    fn remove(&mut self, is_meant: impl Fn(Key) -> bool) {
        for spans in &mut self.tiers {
            let meant = spans.extract_if(.., |key, _| is_meant(*key));
            self.left_bytes -= meant.map(|(_, span)| span.bytes()).sum::<u64>();
        }
    }

    fn insert(&mut self, tier: usize, part: usize, span: Span) {
        let Some(origin) = self.parts[part].0.origin.as_ref().filter(|_| !span.is_empty()) else {
            return;
        };
        let replaced = self.tiers[tier].insert((origin.position_of(span.start), part), span);
        self.left_bytes = self.left_bytes + span.bytes() - replaced.map_or(0, Span::bytes);
    }

    fn take(&mut self, tier: usize, key @ (position, part): Key) -> Option<Step> {
        let whole = self.tiers[tier].remove(&key)?;
        self.left_bytes -= whole.bytes();
        let span = Span::new(whole.start, self.parts[part].1.chunk(whole.start).end.min(whole.end));
        self.insert(tier, part, Span::new(span.end, whole.end));
        self.head = position;
        Some(Step { part, tier, span, position })
    }

    fn first_from(&self, position: u64) -> Option<(usize, Key)> {
        self.first_among(0..self.tiers.len(), position)
    }

    fn first_among(
        &self,
        tiers: impl Iterator<Item = usize>,
        position: u64,
    ) -> Option<(usize, Key)> {
        let first = |tier: usize| Some((tier, *self.tiers[tier].range((position, 0)..).next()?.0));
        tiers.filter_map(first).min_by_key(|(_, key)| *key)
    }

    /// Makes a span start with the chunk that holds `position`, and says where that is.
    fn cut(&mut self, position: u64) -> u64 {
        let mut start = position;
        for tier in 0..self.tiers.len() {
            let before = self.tiers[tier].range(..(position, 0)).next_back();
            let Some((&(first, part), &span)) = before else { continue };
            let sector = span.start.plus((position - first) / SECTOR_BYTES);
            if span.contains(sector) {
                let middle = self.parts[part].1.chunk(sector).start.max(span.start);
                self.tiers[tier].remove(&(first, part));
                self.left_bytes -= span.bytes();
                self.insert(tier, part, Span::new(span.start, middle));
                self.insert(tier, part, Span::new(middle, span.end));
                start = start.min(first + Span::new(span.start, middle).bytes());
            }
        }
        start
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::super::choice::layers;
    use super::*;
    use crate::cache::{Moment, Origin};
    use crate::medium::{Depth, Queue, Reader};
    use crate::units::{DiscId, NameKey};

    const MIB: u64 = 1 << 20;

    struct Absent;

    impl Reader for Absent {
        fn read(&self, _: Span) -> std::io::Result<bytes::Bytes> {
            Err(std::io::ErrorKind::NotFound.into())
        }
    }

    /// Of files with these places and sizes.
    fn order(files: &[(u64, u64)]) -> Order {
        let part = |&(position, size): &(u64, u64)| {
            let origin =
                Origin { reader: Arc::new(Absent), queue: Queue::new(Depth::Fixed(1)), position };
            let (disc, key) = (DiscId::random(), NameKey::volatile());
            let object = Object {
                disc,
                key,
                is_structure: false,
                as_of: Moment::ALWAYS,
                origin: Some(origin),
                subject: None,
            };
            (object, Region::whole(size))
        };
        let parts: Vec<_> = files.iter().map(part).collect();
        let wants = (parts.iter().enumerate())
            .flat_map(|(part, (_, region))| layers(part, *region, region.span, files[part].1));
        let wants: Vec<Want> = wants.collect();
        Order::new(parts, &wants)
    }

    /// The unbroken sweeps that reading it all makes, in whole MiB.
    fn sweeps(mut order: Order) -> Vec<Range<u64>> {
        let mut sweeps: Vec<Range<u64>> = Vec::new();
        while let Some(Step { position, span, .. }) = order.take_next() {
            assert!(span.sectors() <= 127);
            match sweeps.last_mut().filter(|last| last.end == position) {
                Some(last) => last.end += span.bytes(),
                None => sweeps.push(position..position + span.bytes()),
            }
        }
        assert_eq!(order.left_bytes(), 0);
        sweeps.iter().map(|sweep| sweep.start.div_ceil(MIB)..sweep.end / MIB).collect()
    }

    #[test]
    fn surroundings_come_first_then_small_files_and_starts_then_the_rest() {
        let mut order =
            order(&[(0, 9000), (MIB, 99 * MIB), (150 * MIB, 9000), (200 * MIB, 9 * MIB)]);
        order.follow(Demand { position: Some(50 * MIB), ..Demand::default() });
        assert_eq!(sweeps(order), [50..66, 150..150, 200..209, 0..0, 1..49, 67..100]);
    }

    #[test]
    fn kind_of_file_that_has_cost_more_for_its_size_comes_first() {
        let places = |cost_bytes| {
            let half = MIB / 2;
            let mut order =
                order(&[(0, half), (MIB, 9 * MIB), (20 * MIB, half), (30 * MIB, 9 * MIB)]);
            order.follow(Demand { position: None, cost_bytes });
            sweeps(order).iter().map(|sweep| sweep.start).collect::<Vec<_>>()
        };
        assert_eq!(places([MIB, 18 * MIB]), [0, 1, 20, 30]);
        assert_eq!(places([MIB, 5 * MIB]), [0, 20, 30, 1]);
        assert_eq!(places([MIB, 50 * MIB]), [1, 30, 0, 20]);
    }

    #[test]
    fn reader_with_enough_ahead_of_it_does_not_move_the_head() {
        let mut order = order(&[(0, 20 * MIB), (50 * MIB, 20 * MIB)]);
        order.follow(Demand { position: Some(41 * MIB), ..Demand::default() });
        assert_eq!(sweeps(order), [0..20, 50..70]);
    }

    #[test]
    fn scratch_is_left_out_of_the_middle_of_a_file() {
        let mut order = order(&[(0, 20 * MIB)]);
        order.leave_out(5 * MIB..9 * MIB);
        assert_eq!(sweeps(order), [0..4, 9..20]);
    }
}
