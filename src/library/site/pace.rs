//! Whether asking the site pays, going by how long it and the medium have lately taken for a fragment.

use std::time::{Duration, Instant};

use crate::site::FRAGMENT_LIMIT_BYTES;

const WEIGHT_OF_PAST: f64 = 0.9;
/// Until it has been asked, the site is taken to be on the local network.
const USUAL_SITE_TIME: Duration = Duration::from_millis(1);
/// A hit also spares the drive, or the share's link. That is worth this many times the wait.
const SITE_ALLOWANCE: f64 = 2.0;

const CHANCE_LEFT_BY_MISS: f64 = 0.75;
/// While the site has nothing, it is asked for one part in this many of the time.
const FRUITLESS_SHARE: u32 = 40;
/// A site that was slower than the medium gets another try after this long.
const SLOW_SITE_REST: Duration = Duration::from_secs(30);

pub(super) struct Pace {
    medium: Duration,
    site: Duration,
    asked_at: Option<Instant>,
    hit_chance: f64,
}

fn moving_average(old: Duration, new: Duration) -> Duration {
    old.mul_f64(WEIGHT_OF_PAST) + new.mul_f64(1.0 - WEIGHT_OF_PAST)
}

impl Pace {
    /// `medium` is what such a medium usually takes.
    pub fn new(medium: Duration) -> Self {
        Self { medium, site: USUAL_SITE_TIME, asked_at: None, hit_chance: 1.0 }
    }

    pub fn note_medium(&mut self, bytes: u64, took: Duration) {
        let share = (FRAGMENT_LIMIT_BYTES as f64 / bytes.max(1) as f64).min(1.0);
        self.medium = moving_average(self.medium, took.mul_f64(share));
    }

    pub fn note_site(&mut self, took: Duration, is_hit: bool, now: Instant) {
        let is_recent = self.asked_at.replace(now).is_some_and(|at| now - at < SLOW_SITE_REST);
        self.site = if is_recent { moving_average(self.site, took) } else { took };
        self.hit_chance = if is_hit { 1.0 } else { self.hit_chance * CHANCE_LEFT_BY_MISS };
    }

    pub fn favours_site(&self, now: Instant) -> bool {
        let allowed = self.medium.mul_f64(SITE_ALLOWANCE);
        let rest = self.asked_at.map_or(Duration::MAX, |at| now - at);
        match self.site < allowed {
            true => {
                self.site < allowed.mul_f64(self.hit_chance) || rest > self.site * FRUITLESS_SHARE
            }
            false => USUAL_SITE_TIME < allowed && rest > SLOW_SITE_REST,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const fn ms(count: u64) -> Duration {
        Duration::from_millis(count)
    }

    #[test]
    fn local_disk_goes_without_the_site_until_it_proves_slow() {
        let (mut pace, now) = (Pace::new(Duration::ZERO), Instant::now());
        pace.note_medium(512 << 10, Duration::from_micros(300));
        assert!(!pace.favours_site(now) && !pace.favours_site(now + SLOW_SITE_REST * 2));
        pace.note_medium(4096, ms(15));
        assert!(pace.favours_site(now));
    }

    #[test]
    fn site_that_is_slower_than_the_drive_is_only_tried_now_and_then() {
        let (mut pace, now) = (Pace::new(ms(100)), Instant::now());
        assert!(pace.favours_site(now));
        pace.note_site(ms(500), true, now);
        assert!(!pace.favours_site(now + ms(29_000)) && pace.favours_site(now + ms(31_000)));
        pace.note_site(ms(3), true, now + ms(31_000));
        assert!(pace.favours_site(now + ms(31_000)));
    }

    #[test]
    fn site_that_keeps_missing_is_asked_rarely_until_it_hits() {
        let (mut pace, now) = (Pace::new(ms(100)), Instant::now());
        (0..20).for_each(|_| pace.note_site(ms(10), false, now));
        assert!(!pace.favours_site(now + ms(390)) && pace.favours_site(now + ms(410)));
        pace.note_site(ms(10), true, now + ms(410));
        assert!(pace.favours_site(now + ms(410)));
    }
}
