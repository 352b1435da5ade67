//! Leaving a site alone after it has failed, for twice as long each time.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::site::Error;

const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// A site that fails again sooner than this had not really come back.
const RECOVERY_TIME: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Availability(Mutex<State>);

#[derive(Default)]
struct State {
    problem: Option<Error>,
    failed_at: Option<Instant>,
    pause: Duration,
}

impl Availability {
    pub fn problem(&self) -> Option<Error> {
        self.0.lock().problem.clone()
    }

    pub fn is_up(&self) -> bool {
        self.0.lock().problem.is_none()
    }

    /// False if it was down already. The requests that were under way then count as one.
    pub fn fail(&self, error: Error, now: Instant) -> bool {
        let mut state = self.0.lock();
        let since = state.failed_at.map_or(Duration::MAX, |at| now - at);
        let is_news = state.problem.replace(error).is_none();
        if is_news || since >= state.pause {
            let doubled =
                if is_news && since > RECOVERY_TIME { Duration::ZERO } else { state.pause * 2 };
            (state.pause, state.failed_at) =
                (doubled.clamp(SHORTEST_PAUSE, LONGEST_PAUSE), Some(now));
        }
        is_news
    }

    /// Whether it is down, and the pause is over.
    pub fn may_be_tried(&self, now: Instant) -> bool {
        let state = self.0.lock();
        state.problem.is_some() && state.failed_at.is_none_or(|at| now - at >= state.pause)
    }

    pub fn has_failed_for_long(&self) -> bool {
        self.0.lock().pause == LONGEST_PAUSE
    }

    /// False if it was up already.
    pub fn recover(&self) -> bool {
        self.0.lock().problem.take().is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pause_doubles_until_the_site_has_stayed_up() {
        let (site, start) = (Availability::default(), Instant::now());
        let at = |seconds| start + Duration::from_secs_f64(seconds);
        assert!(site.fail(Error::NoSite, at(0.0)));
        assert!(!site.fail(Error::NoSite, at(0.5)));
        assert!(!site.is_up() && !site.may_be_tried(at(0.9)) && site.may_be_tried(at(1.0)));
        assert!(site.recover() && site.is_up());

        site.fail(Error::NoSite, at(2.0));
        assert!(!site.may_be_tried(at(3.9)) && site.may_be_tried(at(4.0)));
        site.fail(Error::NoSite, at(4.0));
        assert!(!site.may_be_tried(at(7.9)) && site.may_be_tried(at(8.0)));

        site.recover();
        site.fail(Error::NoSite, at(100.0));
        assert!(site.may_be_tried(at(101.0)));
    }
}
