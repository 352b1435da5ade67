//! What readers are doing to the medium. Background work waits until they are quiet, and idle reading
//! starts where they have stopped.

use std::time::{Duration, Instant};

use super::admission::Use;
use super::fetch::Route;
use super::gathering::Gathered;
use super::stats::Level;
use super::{Cache, Demand, State};
use crate::medium::Urgency;
use crate::units::Span;

const QUIET_TIME: Duration = Duration::from_secs(1);

impl Cache {
    /// Notes that somebody is using the medium in a way that its queue does not see.
    pub fn note_activity(&self) {
        self.state.lock().last_activity = Some(Instant::now());
    }

    /// How long it is until nobody has needed the medium for a while. `None` if that is so now.
    pub fn time_to_quiet(&self) -> Option<Duration> {
        self.state.lock().last_activity.and_then(|last| QUIET_TIME.checked_sub(last.elapsed()))
    }

    /// Returns once nobody has needed the medium for a while. It is for background work that cannot
    /// stand in the medium's queue, such as listing a source directory.
    pub fn wait_for_quiet(&self) {
        while let Some(remaining) = self.time_to_quiet() {
            std::thread::sleep(remaining);
        }
    }

    /// What readers have done since the last call.
    pub fn take_demand(&self) -> Demand {
        std::mem::take(&mut self.state.lock().demand)
    }
}

impl State {
    pub(super) fn note_fetch(&mut self, route: Route) {
        if route.level == Level::Medium && route.urgency != Urgency::Background {
            self.last_activity = Some(Instant::now());
        }
    }

    pub(super) fn note_use(&mut self, used: &Use, span: Span, gathered: &Gathered) {
        let Some(origin) = used.object.origin.as_ref().filter(|_| !used.object.is_structure) else {
            return;
        };
        let missed = gathered.parts.iter().filter(|(_, level)| *level == Level::Medium);
        let missed_bytes = missed.map(|(piece, _)| piece.span().bytes()).sum();
        let has_sought = !used.access_time.is_zero();
        self.demand.note(origin.position_of(span.end), used.region, missed_bytes, has_sought);
    }
}
