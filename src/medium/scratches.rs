//! Reading around unreadable sectors, and not asking for them again too soon.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use parking_lot::Mutex;

use super::{Reader, SCRAMBLED, SCRAMBLED_ADVICE};
use crate::sys::wakeup::Wakeup;
use crate::units::{NameKey, Piece, Sector, Span};

/// A failed read is repeated in these steps: a DVD's error-correction block, then the sector.
/// Each failure can take a drive many seconds, so halving would cost far more.
const STEPS_SECTORS: [u64; 3] = [u64::MAX, 16, 1];
/// A bad sector rests longer the longer it took to fail, but never for good: discs get cleaned.
const SHORTEST_REST: Duration = Duration::from_secs(10);
const LONGEST_REST: Duration = Duration::from_secs(120);
const REMEMBERED_LIMIT: usize = 1 << 15;

/// The readable start of a span, and why it ends early if it does.
#[derive(Clone, Debug, Default)]
pub struct Salvage {
    pub pieces: Vec<Piece>,
    pub failure: Option<Failure>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Failure {
    pub sector: Sector,
    pub errno: Errno,
}

#[derive(Default)]
pub struct Scratches {
    /// When each bad sector may be tried again.
    bad: Mutex<BTreeMap<(NameKey, Sector), Instant>>,
    /// From the first to the last sector that the drive withheld. They do not rest: a refusal takes
    /// no time, and a player may unlock the drive at any moment.
    scrambled: Mutex<BTreeMap<NameKey, Span>>,
    /// Woken when sectors of either kind may have become readable.
    pub on_recovery: OnceLock<Arc<Wakeup>>,
}

impl Scratches {
    /// Reads `span` up to its first unreadable sector. Without `insist`, the first failure ends it.
    pub fn read(&self, reader: &dyn Reader, key: NameKey, span: Span, insist: bool) -> Salvage {
        let resting = self.first_resting(key, span);
        let end = resting.unwrap_or(span.end);
        let mut salvage = Salvage {
            pieces: Vec::new(),
            failure: resting.map(|sector| Failure { sector, errno: Errno::EIO }),
        };
        let follows_bad =
            self.first_resting(key, Span::new(span.start.minus(1), span.start)).is_some();
        // Each level of ever smaller steps lasts until the end of the step that failed above it.
        let mut level_ends = vec![end];
        if follows_bad {
            level_ends.extend([span.start.plus(1); 2]);
        }
        let mut next = span.start;
        while next < end {
            level_ends.retain(|level_end| *level_end > next);
            let step = Span::at(next, STEPS_SECTORS[level_ends.len() - 1])
                .intersection(Span::new(next, end));
            let started = Instant::now();
            match reader.read(step) {
                Ok(data) => {
                    salvage.pieces.push(Piece { start: next, data });
                    self.heal(key, step);
                    next = step.end;
                }
                Err(error) if insist && concerns_only_its_sectors(&error) && step.sectors() > 1 => {
                    level_ends.push(step.end)
                }
                Err(error) => {
                    let errno = if is_scratch(&error) { Errno::EIO } else { errno_of(&error) };
                    if is_scratch(&error) && step.sectors() == 1 {
                        self.remember(key, next, started.elapsed());
                    } else if errno == SCRAMBLED && step.sectors() == 1 {
                        self.remember_scrambled(key, next);
                    }
                    salvage.failure = Some(Failure { sector: next, errno });
                    break;
                }
            }
        }
        salvage
    }

    /// How many sectors failed when last tried.
    pub fn count(&self) -> u64 {
        self.bad.lock().len() as u64
    }

    pub fn within(&self, key: NameKey, span: Span) -> Vec<Sector> {
        let bad = self.bad.lock();
        bad.range((key, span.start)..(key, span.end)).map(|((_, sector), _)| *sector).collect()
    }

    pub fn is_scrambled(&self) -> bool {
        !self.scrambled.lock().is_empty()
    }

    pub fn forget_scrambled(&self) {
        if !std::mem::take(&mut *self.scrambled.lock()).is_empty() {
            self.report_recovery();
        }
    }

    /// Lets every bad sector be tried again at once.
    pub fn retry_all(&self) {
        let now = Instant::now();
        self.bad.lock().values_mut().for_each(|until| *until = now);
    }

    fn first_resting(&self, key: NameKey, span: Span) -> Option<Sector> {
        let now = Instant::now();
        let bad = self.bad.lock();
        bad.range((key, span.start)..(key, span.end))
            .find(|(_, until)| **until > now)
            .map(|((_, sector), _)| *sector)
    }

    fn remember(&self, key: NameKey, sector: Sector, took: Duration) {
        let mut bad = self.bad.lock();
        if bad.is_empty() {
            log::warn!("the medium has unreadable sectors; `opticache status` counts them");
        }
        if bad.len() >= REMEMBERED_LIMIT {
            bad.pop_first();
        }
        bad.insert((key, sector), Instant::now() + (took * 10).clamp(SHORTEST_REST, LONGEST_REST));
    }

    fn remember_scrambled(&self, key: NameKey, sector: Sector) {
        let mut scrambled = self.scrambled.lock();
        if scrambled.is_empty() {
            log::warn!("{SCRAMBLED_ADVICE}");
        }
        if scrambled.len() < REMEMBERED_LIMIT {
            let span = scrambled.entry(key).or_insert(Span::at(sector, 1));
            *span = Span::new(span.start.min(sector), span.end.max(sector.plus(1)));
        }
    }

    fn heal(&self, key: NameKey, span: Span) {
        // A drive that gives some of them gives them all. A single sector proves little, as a
        // film's navigation sectors are never scrambled.
        let is_proof =
            |withheld: &Span| withheld.intersection(span).sectors() >= withheld.sectors().min(2);
        if self.scrambled.lock().get(&key).is_some_and(is_proof) {
            self.forget_scrambled();
        }
        if self.bad.lock().extract_if((key, span.start)..(key, span.end), |_, _| true).count() > 0 {
            self.report_recovery();
        }
    }

    fn report_recovery(&self) {
        self.on_recovery.get().inspect(|wakeup| wakeup.wake());
    }
}

fn concerns_only_its_sectors(error: &io::Error) -> bool {
    is_scratch(error) || errno_of(error) == SCRAMBLED
}

fn is_scratch(error: &io::Error) -> bool {
    matches!(
        errno_of(error),
        Errno::EIO | Errno::EILSEQ | Errno::ENODATA | Errno::EBADMSG | Errno::EREMOTEIO
    )
}

fn errno_of(error: &io::Error) -> Errno {
    error.raw_os_error().map_or(Errno::EIO, Errno::from_raw)
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;

    use super::*;

    struct Scratched {
        bad: Mutex<Span>,
        failures: Mutex<u32>,
    }

    impl Reader for Scratched {
        fn read(&self, span: Span) -> io::Result<Bytes> {
            if span.overlaps(*self.bad.lock()) {
                *self.failures.lock() += 1;
                return Err(Errno::EIO.into());
            }
            Ok(vec![0; span.bytes() as usize].into())
        }
    }

    fn scratched() -> (Scratched, Scratches, NameKey) {
        let disc = Scratched { bad: Mutex::new(Span::at(Sector(100), 3)), failures: Mutex::new(0) };
        (disc, Scratches::default(), NameKey::volatile())
    }

    #[test]
    fn everything_before_the_bad_sector_is_read_for_three_failures() {
        let (disc, scratches, key) = scratched();
        let salvage = scratches.read(&disc, key, Span::at(Sector(0), 256), true);
        assert_eq!(salvage.pieces.iter().map(|piece| piece.span().sectors()).sum::<u64>(), 100);
        assert_eq!(salvage.failure, Some(Failure { sector: Sector(100), errno: Errno::EIO }));
        assert_eq!(*disc.failures.lock(), 3);
    }

    #[test]
    fn known_bad_sector_is_left_alone_and_its_neighbour_costs_one_failure() {
        let (disc, scratches, key) = scratched();
        scratches.read(&disc, key, Span::at(Sector(100), 1), true);
        assert!(scratches.read(&disc, key, Span::at(Sector(0), 256), true).failure.is_some());
        assert_eq!(*disc.failures.lock(), 1);
        scratches.read(&disc, key, Span::at(Sector(101), 256), true);
        assert_eq!((*disc.failures.lock(), scratches.count()), (2, 2));
    }

    #[test]
    fn any_read_among_withheld_sectors_shows_that_the_drive_is_unlocked() {
        let (disc, scratches, key) = scratched();
        [1000, 5000]
            .into_iter()
            .for_each(|sector| scratches.remember_scrambled(key, Sector(sector)));
        let still_scrambled = [(900, 100), (3000, 1), (3000, 2)].map(|(start, sectors)| {
            scratches.read(&disc, key, Span::at(Sector(start), sectors), true);
            scratches.is_scrambled()
        });
        assert_eq!(still_scrambled, [true, true, false]);
    }

    #[test]
    fn cleaned_sector_is_no_longer_counted() {
        let (disc, scratches, key) = scratched();
        scratches.read(&disc, key, Span::at(Sector(0), 256), true);
        *disc.bad.lock() = Span::default();
        scratches.retry_all();
        assert_eq!(scratches.read(&disc, key, Span::at(Sector(0), 256), true).failure, None);
        assert_eq!(scratches.count(), 0);
    }
}
