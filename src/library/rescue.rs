//! The order in which to read a medium that has unreadable stretches.
//!
//! Each failure can take a drive many seconds, so the good parts come first, in three passes:
//!
//! 1. **Copy** from start to end, skipping ahead after a failure, twice as far each time.
//! 2. **Trim** each skipped gap from both ends, up to its first and last bad sector.
//! 3. **Probe** what is left, largest piece first, until many probes in a row have failed.
//!
//! Probes avoid the sectors that are known to be bad, and are placed partly by chance. So another
//! run works further into the gaps, even after a remount.

use std::collections::BinaryHeap;
use std::time::{Duration, Instant};

use crate::units::{GROUP_SECTORS, Sector, Span};

/// A DVD's error-correction block, which is lost as a whole.
const BLOCK_SECTORS: u64 = 16;
const TRIM_STEPS_SECTORS: [u64; 3] = [GROUP_SECTORS, BLOCK_SECTORS, 1];
/// What a skip jumps too far has to be read backwards, which is slow.
const SKIPS_PER_MEDIUM: u64 = 32;
/// For each gap, counted from the last probe that found something.
const FRUITLESS_PROBES: u32 = 48;
/// Where much is readable, the search goes on for longer.
const PROBES_PER_FIND: u32 = 4;
const FRUITLESS_TIME: Duration = Duration::from_secs(60);

/// What is to be read, as one sequence of sectors.
pub trait Surface {
    type Error;

    /// Reads some of the start of `span`, or tries to.
    fn read(&mut self, span: Span) -> Result<Step, Self::Error>;
    fn known_bad(&self, span: Span) -> Vec<Sector>;
    /// The file that holds `sector`.
    fn file_at(&self, sector: Sector) -> Span;
}

pub enum Step {
    /// All before this sector is dealt with.
    Reached(Sector),
    /// All before these sectors is dealt with, and at least one of them is unreadable.
    Failed(Span),
    /// The same, but the drive withholds them, and will not give the rest of the file either.
    Withheld(Span),
}

pub struct Rescue<'a, S> {
    pub surface: &'a mut S,
    pub random_state: u64,
}

impl<S: Surface> Rescue<'_, S> {
    /// Gives the stretches in which it may have skipped something.
    pub fn run(&mut self, whole: Span) -> Result<Vec<Span>, S::Error> {
        let gaps = self.copy(whole)?;
        let trimmed = gaps.into_iter().map(|gap| self.trim(gap)).collect::<Result<Vec<_>, _>>()?;
        trimmed.iter().try_for_each(|gap| self.probe(*gap))?;
        Ok(trimmed)
    }

    /// Gives the gaps that it has left.
    fn copy(&mut self, whole: Span) -> Result<Vec<Span>, S::Error> {
        let longest_skip = (whole.sectors() / SKIPS_PER_MEDIUM).max(8 * GROUP_SECTORS);
        let (mut rest, mut gaps, mut skip) = (whole, Vec::<Span>::new(), 0);
        while !rest.is_empty() {
            rest.start = match self.surface.read(rest)? {
                Step::Reached(end) => {
                    skip = 0;
                    end
                }
                Step::Failed(failed) => {
                    let end = failed.end.plus(skip).min(whole.end);
                    match gaps.last_mut() {
                        Some(last) if last.end == failed.start => last.end = end,
                        _ => gaps.push(Span::new(failed.start, end)),
                    }
                    skip = (2 * skip).max(failed.sectors()).min(longest_skip);
                    end
                }
                Step::Withheld(failed) => {
                    let end = self.surface.file_at(failed.start).end;
                    self.trim(Span::new(failed.start, end))?;
                    end
                }
            };
        }
        Ok(gaps)
    }

    /// Gives what lies between the first and the last bad sector.
    fn trim(&mut self, gap: Span) -> Result<Span, S::Error> {
        let gap = self.trim_start(gap)?;
        self.trim_end(gap)
    }

    fn trim_start(&mut self, mut gap: Span) -> Result<Span, S::Error> {
        for sectors in TRIM_STEPS_SECTORS {
            while !gap.is_empty() {
                let step = Span::at(gap.start, sectors).intersection(gap);
                match self.failure_in(step)? {
                    None => gap.start = step.end,
                    Some(failed) if failed.sectors() == 1 => {
                        return Ok(Span::new(failed.end, gap.end));
                    }
                    Some(failed) => {
                        gap.start = failed.start;
                        break;
                    }
                }
            }
        }
        Ok(gap)
    }

    fn trim_end(&mut self, mut gap: Span) -> Result<Span, S::Error> {
        for sectors in TRIM_STEPS_SECTORS {
            while !gap.is_empty() {
                let step = Span::new(gap.end.minus(sectors), gap.end).intersection(gap);
                match self.failure_in(step)? {
                    None => gap.end = step.start,
                    Some(_) if step.sectors() == 1 => return Ok(Span::new(gap.start, step.start)),
                    Some(_) => break,
                }
            }
        }
        Ok(gap)
    }

    fn probe(&mut self, gap: Span) -> Result<(), S::Error> {
        let mut known_bad = self.surface.known_bad(gap);
        let untried = gap.without(known_bad.iter().map(|sector| Span::at(*sector, 1)));
        let mut pieces = BinaryHeap::new();
        untried.into_iter().for_each(|piece| pieces.push(self.ranked(piece)));
        let (mut probes_left, mut since) = (FRUITLESS_PROBES, Instant::now());
        while probes_left > 0 && since.elapsed() < FRUITLESS_TIME {
            let piece = match pieces.pop() {
                Some((.., piece)) => piece,
                None if known_bad.is_empty() => break,
                None => {
                    let index = self.draw(known_bad.len() as u64);
                    Span::at(known_bad.swap_remove(index as usize), 1)
                }
            };
            let probe = Span::at(self.place_in(piece), 1);
            let mut rest = [Span::new(piece.start, probe.start), Span::new(probe.end, piece.end)];
            if self.failure_in(probe)?.is_some() {
                probes_left -= 1;
            } else {
                rest = [self.trim_end(rest[0])?, self.trim_start(rest[1])?];
                probes_left = probes_left.saturating_add(PROBES_PER_FIND).max(FRUITLESS_PROBES);
                since = Instant::now();
            }
            pieces.extend(rest.into_iter().filter(|it| !it.is_empty()).map(|it| self.ranked(it)));
        }
        Ok(())
    }

    /// The start of a file comes first: it may be all that there is of a small one.
    fn ranked(&self, piece: Span) -> (bool, u64, Span) {
        (self.surface.file_at(piece.end.minus(1)).start >= piece.start, piece.sectors(), piece)
    }

    fn place_in(&mut self, piece: Span) -> Sector {
        let third = piece.sectors() / 3;
        let middle = piece.start.plus(third + self.draw(piece.sectors() - 2 * third));
        let file = self.surface.file_at(middle);
        [file.start, file.end].into_iter().find(|start| piece.contains(*start)).unwrap_or(middle)
    }

    /// A number below `limit`, from a linear congruential generator.
    fn draw(&mut self, limit: u64) -> u64 {
        self.random_state = self.random_state.wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(1);
        (self.random_state >> 24) % limit
    }

    /// Reads `span` up to the first failure.
    fn failure_in(&mut self, mut span: Span) -> Result<Option<Span>, S::Error> {
        while !span.is_empty() {
            match self.surface.read(span)? {
                Step::Reached(end) => span.start = end,
                Step::Failed(failed) | Step::Withheld(failed) => return Ok(Some(failed)),
            }
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::ops::Range;

    use super::*;

    struct Disc {
        file_sectors: u64,
        bad: Vec<Range<u64>>,
        is_withheld: bool,
        is_read: Vec<bool>,
        known_bad: BTreeSet<Sector>,
        /// How many sectors had been read at each failure.
        failures: Vec<u64>,
        read_sectors: u64,
    }

    impl Surface for Disc {
        type Error = ();

        fn read(&mut self, span: Span) -> Result<Step, ()> {
            let step =
                Span::at(span.start, 254).intersection(span).intersection(self.file_at(span.start));
            if self.bad.iter().any(|bad| bad.start < step.end.0 && step.start.0 < bad.end) {
                self.failures.push(self.read_sectors);
                self.known_bad.extend((step.sectors() == 1).then_some(step.start));
                return Ok(if self.is_withheld {
                    Step::Withheld(step)
                } else {
                    Step::Failed(step)
                });
            }
            for is_read in &mut self.is_read[step.start.0 as usize..step.end.0 as usize] {
                self.read_sectors += u64::from(!std::mem::replace(is_read, true));
            }
            Ok(Step::Reached(step.end))
        }

        fn known_bad(&self, span: Span) -> Vec<Sector> {
            self.known_bad.range(span.start..span.end).copied().collect()
        }

        fn file_at(&self, sector: Sector) -> Span {
            Span::at(Sector(sector.0 / self.file_sectors * self.file_sectors), self.file_sectors)
        }
    }

    fn disc(files: u64, file_sectors: u64, bad: impl IntoIterator<Item = Range<u64>>) -> Disc {
        let (known_bad, failures, read_sectors) = Default::default();
        let (bad, is_read) =
            (bad.into_iter().collect(), vec![false; (files * file_sectors) as usize]);
        Disc { file_sectors, bad, is_withheld: false, is_read, known_bad, failures, read_sectors }
    }

    impl Disc {
        /// Gives the number of good sectors that are still unread.
        fn rescue(&mut self, random_state: u64) -> u64 {
            let sectors = self.is_read.len() as u64;
            self.failures.clear();
            Rescue { surface: self, random_state }.run(Span::at(Sector(0), sectors)).unwrap();
            sectors
                - self.read_sectors
                - self.bad.iter().map(|bad| bad.end - bad.start).sum::<u64>()
        }
    }

    #[test]
    fn million_bad_sectors_cost_a_hundred_failures_and_most_come_last() {
        for (files, file_sectors) in [(1, 2_000_000), (200_000, 10)] {
            let mut disc = disc(files, file_sectors, Some(500_003..1_500_003));
            assert_eq!(disc.rescue(1), 0);
            assert!(disc.failures.len() <= 100, "{} failures", disc.failures.len());
            let early = disc.failures.iter().filter(|read| **read < 900_000).count();
            assert!(early <= 32, "{early} failures before the good parts");
        }
    }

    #[test]
    fn scattered_scratches_cost_no_good_sector() {
        for spacing in [3, 40, 300, 1000] {
            let bad = (0..20_000 / spacing).map(|index| index * spacing..index * spacing + 2);
            for random_state in 0..5 {
                assert_eq!(disc(4, 5000, bad.clone()).rescue(random_state), 0, "every {spacing}");
            }
        }
    }

    #[test]
    fn short_scratch_is_tried_whole() {
        let mut disc = disc(1, 5000, Some(1000..1040));
        assert_eq!((disc.rescue(1), disc.known_bad.len()), (0, 40));
    }

    #[test]
    fn later_runs_find_a_small_island_with_or_without_memory() {
        for remembers in [true, false] {
            let mut disc = disc(1, 10_000, [1000..3333, 3343..9000]);
            let runs = (1..200).find(|random_state| {
                disc.known_bad.retain(|_| remembers);
                disc.rescue(*random_state) == 0
            });
            assert!(runs.is_some_and(|runs| runs > 1), "{runs:?}");
        }
    }

    #[test]
    fn small_file_between_two_ruined_ones_is_found() {
        let mut disc = disc(3, 50_000, [0..50_000, 50_001..150_000]);
        assert_eq!(disc.rescue(1), 0);
    }

    #[test]
    fn withheld_files_cost_a_few_refusals_each_and_hide_no_other_file() {
        let mut disc = disc(5, 100_000, [10..99_000, 200_000..400_000]);
        disc.is_withheld = true;
        assert_eq!(disc.rescue(1), 0);
        assert!(disc.failures.len() <= 3 * 7, "{} refusals", disc.failures.len());
    }
}
