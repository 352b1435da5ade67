//! How many requests a medium gets at once. A source with no head of its own is tried both ways.

use std::time::Duration;

const PARALLEL_REQUESTS: usize = 4;
const TRIAL_REQUESTS: u32 = 24;
/// A challenger that has less than this share of the other rate after so many requests has lost.
const HOPELESS_SHARE: f64 = 0.8;
const EARLY_VERDICT_REQUESTS: u32 = 6;
/// The losing depth gets another chance after this many trials' worth of requests.
const TRIALS_BETWEEN_CHALLENGES: u32 = 20;
/// A challenge costs a distant share some round trips, which only a long transfer makes up for.
const FIRST_CHALLENGE: u32 = 4;
const GAIN_NEEDED: f64 = 1.05;

#[derive(Clone, Copy, Debug)]
pub enum Depth {
    Fixed(usize),
    Measured(Trials),
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Trials {
    is_parallel: bool,
    is_challenge: bool,
    finished_trials: u32,
    requests: u32,
    bytes: u64,
    elapsed: Duration,
    /// Bytes a second, one at a time and in parallel.
    rates: [f64; 2],
}

impl Depth {
    /// It starts in parallel: a link stands idle between requests that are made one at a time.
    pub fn measured() -> Self {
        Self::Measured(Trials { is_parallel: true, ..Trials::default() })
    }

    pub(super) fn requests(&self) -> usize {
        match self {
            Self::Fixed(requests) => *requests,
            Self::Measured(trials) if trials.is_parallel => PARALLEL_REQUESTS,
            Self::Measured(_) => 1,
        }
    }

    /// Takes a request that ended `interval` after the one before, while more were waiting.
    pub(super) fn record(&mut self, bytes: u64, interval: Duration) {
        let Self::Measured(trials) = self else { return };
        trials.requests += 1;
        trials.bytes += bytes;
        trials.elapsed += interval;
        let (own, other) = (usize::from(trials.is_parallel), usize::from(!trials.is_parallel));
        let mut rates = trials.rates;
        rates[own] = trials.bytes as f64 / trials.elapsed.as_secs_f64();
        let has_lost = trials.is_challenge
            && trials.requests >= EARLY_VERDICT_REQUESTS
            && rates[own] < rates[other] * HOPELESS_SHARE;
        if trials.requests < TRIAL_REQUESTS && !has_lost {
            return;
        }
        let parallel_wins = rates[1] > rates[0] * GAIN_NEEDED;
        let finished_trials = (trials.finished_trials + 1) % TRIALS_BETWEEN_CHALLENGES;
        let is_challenge = finished_trials == FIRST_CHALLENGE;
        *trials = Trials {
            is_parallel: parallel_wins != is_challenge,
            is_challenge,
            finished_trials,
            rates,
            ..Trials::default()
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn depth_after_trials(interval_ms: impl Fn(usize) -> u64) -> usize {
        let mut depth = Depth::measured();
        for _ in 0..TRIAL_REQUESTS * (FIRST_CHALLENGE + 2) {
            depth.record(1 << 19, Duration::from_millis(interval_ms(depth.requests())));
        }
        depth.requests()
    }

    #[test]
    fn share_that_overlaps_requests_gets_several() {
        assert_eq!(depth_after_trials(|requests| 40 / requests as u64), PARALLEL_REQUESTS);
    }

    #[test]
    fn share_spends_few_requests_on_trying_one_at_a_time() {
        let (mut depth, mut single) = (Depth::measured(), 0);
        for _ in 0..TRIAL_REQUESTS * TRIALS_BETWEEN_CHALLENGES {
            single += u32::from(depth.requests() == 1);
            depth.record(1 << 19, Duration::from_millis(40 / depth.requests() as u64));
        }
        assert_eq!(single, EARLY_VERDICT_REQUESTS);
    }

    #[test]
    fn source_that_gains_nothing_gets_one() {
        assert_eq!(depth_after_trials(|_| 40), 1);
    }
}
