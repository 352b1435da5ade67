//! The read discriminator: whether a miss goes into the cache file, and with what standing.

use std::time::Duration;

use super::streams::Step;
use super::{Admit, CacheOptions};
use crate::medium::Lane;
use crate::store::Class;

/// A run longer than this share of the cache is a stream, however fast it was delivered.
const STREAM_SHARE: u64 = 8;

pub(super) struct Miss {
    pub step: Step,
    pub medium_access_time: Duration,
    pub cache_access_time: Duration,
    pub file_bytes: u64,
    pub capacity_bytes: u64,
}

/// `None` keeps the miss out. `has_earned_a_place` is only asked about streams.
pub(super) fn judge(
    options: &CacheOptions,
    miss: &Miss,
    has_earned_a_place: impl FnOnce() -> bool,
) -> Option<Class> {
    let is_fast = miss.step.fast_for.is_some();
    let has_lasted = miss.step.fast_for.is_some_and(|time| time >= options.critical_time);
    let is_stream =
        has_lasted || (is_fast && miss.step.run_bytes > miss.capacity_bytes / STREAM_SHARE);
    let is_bypassed = match options.admit {
        Admit::Auto if is_stream => return Some(stream_class(miss, has_earned_a_place())),
        Admit::Auto | Admit::Always => false,
        Admit::Rate => has_lasted,
        Admit::Seek => miss.medium_access_time <= miss.cache_access_time * 5 / 4,
        Admit::SeekRate => is_fast && miss.step.lane != Lane::Scattered,
    };
    (!is_bypassed).then_some(Class::Data)
}

/// A stream that cannot stay whole would push out others, and then its own start, for nothing.
fn stream_class(miss: &Miss, has_earned_a_place: bool) -> Class {
    if has_earned_a_place && miss.file_bytes <= miss.capacity_bytes {
        Class::Data
    } else if miss.file_bytes <= miss.capacity_bytes / 2 {
        Class::Stream
    } else {
        Class::Spare
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn miss(fast_seconds: Option<u64>, access_ms: u64, file_bytes: u64) -> Miss {
        let lane = fast_seconds.map_or(Lane::Scattered, |_| Lane::Stream(1));
        Miss {
            step: Step { lane, fast_for: fast_seconds.map(Duration::from_secs), ..Step::default() },
            medium_access_time: Duration::from_millis(access_ms),
            cache_access_time: Duration::from_millis(8),
            file_bytes,
            capacity_bytes: 1000,
        }
    }

    fn verdict(admit: Admit, miss: &Miss, has_earned_a_place: bool) -> Option<Class> {
        judge(&CacheOptions { admit, ..CacheOptions::default() }, miss, || has_earned_a_place)
    }

    #[test]
    fn each_mode_bypasses_what_it_says() {
        let misses =
            [miss(None, 100, 1), miss(None, 10, 1), miss(Some(1), 0, 1), miss(Some(5), 0, 1)];
        let stored = |admit| misses.each_ref().map(|miss| verdict(admit, miss, false).is_some());
        assert_eq!(stored(Admit::Always), [true, true, true, true]);
        assert_eq!(stored(Admit::Rate), [true, true, true, false]);
        assert_eq!(stored(Admit::Seek), [true, false, false, false]);
        assert_eq!(stored(Admit::SeekRate), [true, true, false, false]);
    }

    #[test]
    fn auto_keeps_the_start_of_a_stream_and_a_second_play() {
        assert_eq!(verdict(Admit::Auto, &miss(Some(1), 0, 400), false), Some(Class::Data));
        assert_eq!(verdict(Admit::Auto, &miss(Some(5), 0, 400), false), Some(Class::Stream));
        assert_eq!(verdict(Admit::Auto, &miss(Some(5), 0, 900), true), Some(Class::Data));
    }

    #[test]
    fn auto_gives_a_stream_larger_than_the_cache_free_room_only() {
        assert_eq!(verdict(Admit::Auto, &miss(Some(5), 0, 3000), true), Some(Class::Spare));
    }
}
