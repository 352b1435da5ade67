//! What a medium's requests cost, measured as it is used.

use std::time::Duration;

/// Smaller reads say more about overhead than about the rate.
const RATE_SAMPLE_BYTES: u64 = 128 << 10;
/// A forward gap this short is read through rather than sought over.
const NEAR_BYTES: u64 = 64 << 10;
/// Discs and hard disks move about this much in the time of a seek. It stands in until the rate
/// has been measured.
const USUAL_SEEK_WORTH_BYTES: f64 = 512.0 * 1024.0;
/// Anything longer is a spin-up or a retry.
const LONGEST_SEEK_SECONDS: f64 = 0.4;
/// What each new sample leaves of the weight of those before.
const DECAY: f64 = 0.9;

#[derive(Clone, Copy, Debug, Default)]
struct DecayingRatio {
    numerator: f64,
    denominator: f64,
}

impl DecayingRatio {
    fn add(&mut self, numerator: f64, denominator: f64) {
        *self = Self {
            numerator: self.numerator * DECAY + numerator,
            denominator: self.denominator * DECAY + denominator,
        };
    }

    fn ratio(self) -> Option<f64> {
        (self.denominator > 0.0).then(|| self.numerator / self.denominator)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Cost {
    /// The position just after the last request.
    head: u64,
    seek_seconds: DecayingRatio,
    bytes_per_second: DecayingRatio,
}

impl Cost {
    /// `after_pause` marks a request that a drive may have answered from its buffer.
    pub(super) fn record(
        &mut self,
        position: u64,
        bytes: u64,
        elapsed: Duration,
        after_pause: bool,
    ) {
        let seconds = elapsed.as_secs_f64();
        if !self.is_near(position) {
            let seek_seconds = match self.bytes_per_second.ratio() {
                Some(rate) => (seconds - bytes as f64 / rate).max(0.0),
                None => seconds / (1.0 + bytes as f64 / USUAL_SEEK_WORTH_BYTES),
            };
            self.seek_seconds.add(seek_seconds.min(LONGEST_SEEK_SECONDS), 1.0);
        } else if bytes >= RATE_SAMPLE_BYTES && !after_pause {
            self.bytes_per_second.add(bytes as f64, seconds);
        }
        self.head = position.saturating_add(bytes);
    }

    pub(super) fn head(&self) -> u64 {
        self.head
    }

    pub fn is_near(&self, position: u64) -> bool {
        position.checked_sub(self.head).is_some_and(|gap| gap <= NEAR_BYTES)
    }

    pub fn seek(&self) -> Duration {
        Duration::from_secs_f64(self.seek_seconds.ratio().unwrap_or(LONGEST_SEEK_SECONDS / 4.0))
    }

    /// How long the head needs from where it is to `position`.
    pub fn access(&self, position: u64) -> Duration {
        if self.is_near(position) { Duration::ZERO } else { self.seek() }
    }

    /// How much could be read in the time of one seek.
    pub fn seek_worth_bytes(&self) -> u64 {
        let measured = self.bytes_per_second.ratio().map(|rate| rate * self.seek().as_secs_f64());
        measured.unwrap_or(USUAL_SEEK_WORTH_BYTES) as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn seek_and_rate_are_told_apart() {
        let mut cost = Cost::default();
        for index in 0..20 {
            cost.record(index * 1_000_000, 1_000_000, Duration::from_millis(100), false);
        }
        for index in 1..20 {
            cost.record(index * 50_000_000, 200_000, Duration::from_millis(80), false);
        }
        assert!((59..=60).contains(&cost.seek().as_millis()));
        assert!((599_000..=600_001).contains(&cost.seek_worth_bytes()));
        assert_eq!(cost.access(cost.head()), Duration::ZERO);
        assert_eq!(cost.access(0), cost.seek());
    }
}
