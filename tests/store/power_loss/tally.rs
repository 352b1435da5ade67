//! Where in a journal the cuts fall, and how many have fallen in each kind of work.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::support::Random;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    OrdinaryWork,
    Recovery,
    Resize,
    HandOverOnUnmount,
    HandOverOnKill,
    Migration,
}

/// The events that belong to each phase. All others are ordinary work.
#[derive(Default)]
pub struct Phases(pub Vec<(Phase, Range<usize>)>);

impl Phases {
    /// Each phase gets the same share, however short it is, and one share falls anywhere.
    pub fn choose_points(&self, events: usize, count: usize, random: &mut Random) -> Vec<usize> {
        let ranges = self.0.iter().map(|(_, range)| range.clone()).filter(|it| !it.is_empty());
        let ranges: Vec<_> = ranges.chain(std::iter::once(0..events + 1)).collect();
        let choose = |range: &Range<usize>| range.start + random.below(range.len() as u64) as usize;
        let mut points: Vec<_> = ranges.iter().cycle().take(count).map(choose).collect();
        points.sort_unstable();
        points
    }

    pub fn at(&self, point: usize) -> Phase {
        let found = self.0.iter().find(|(_, range)| range.contains(&point));
        found.map_or(Phase::OrdinaryWork, |(phase, _)| *phase)
    }
}

#[derive(Default)]
pub struct Tally(pub BTreeMap<Phase, u64>);

impl Tally {
    pub fn count(&mut self, phase: Phase, cuts: u64) {
        *self.0.entry(phase).or_default() += cuts;
    }

    /// Prints the sum.
    pub fn report(histories: Vec<Self>) -> Self {
        let mut sum = Self::default();
        histories.iter().flat_map(|it| &it.0).for_each(|(phase, cuts)| sum.count(*phase, *cuts));
        println!("{} power cuts in {} histories: {:?}", sum.total(), histories.len(), sum.0);
        sum
    }

    pub fn total(&self) -> u64 {
        self.0.values().sum()
    }
}
