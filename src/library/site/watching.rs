//! The thread that finds out whether the site is up, and what it says of the media in use.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::link::{Link, readable};
use super::member::{Member, STANDING_TIME};
use crate::site::Error;

pub(super) const TICK: Duration = Duration::from_millis(250);
/// Trimming goes by when media were last used, which need be no more exact than this.
const USE_INTERVAL: Duration = Duration::from_secs(600);

impl Member {
    pub fn watch(&self) {
        loop {
            let is_due = self.reading.may_be_tried(Instant::now());
            if is_due || self.reading.is_up() && self.is_in_doubt.swap(false, Ordering::Relaxed) {
                match self.probe() {
                    Ok(()) if self.reading.recover() => log::info!("the site is back"),
                    Ok(()) => {}
                    Err(error) => self.note_outage(&error),
                }
            }
            if self.writing.may_be_tried(Instant::now()) {
                self.writing.recover();
            }
            let shown = self.host.get().and_then(|host| host.medium());
            if let Some(link) = shown.and_then(|medium| self.link(medium.identity().info.id))
                && self.reading.is_up()
            {
                // Early, so that no reader has to ask.
                let checked = self.check_standing(&link, STANDING_TIME * 3 / 4, self.deadline());
                checked.unwrap_or_else(|error| self.note_outage(&error));
            }
            if !self.running.sleep(TICK) {
                return;
            }
        }
    }

    /// A site that gives its small header in time may still be too slow for fragments. But one
    /// fragment that hangs must not keep it down for good.
    fn probe(&self) -> Result<(), Error> {
        self.site.header(self.deadline())?;
        let overdue = self.overdue.lock().clone().filter(|_| !self.reading.has_failed_for_long());
        if let Some((link, place)) = overdue {
            readable(link.holding.fragment(place, self.deadline()))?;
        }
        *self.overdue.lock() = None;
        Ok(())
    }

    /// Tells the site that the medium is in use, if it has been since the last time. `at_once` cuts
    /// the interval short.
    pub fn note_use(&self, link: &Link, at_once: bool) -> Result<(), Error> {
        let state = link.state.lock();
        let is_due = state.was_used
            && (at_once || state.use_noted_at.is_none_or(|at| at.elapsed() >= USE_INTERVAL));
        drop(state);
        if is_due && self.may_publish(link) {
            link.holding.note_use()?;
            let mut state = link.state.lock();
            (state.was_used, state.use_noted_at) = (false, Some(Instant::now()));
        }
        Ok(())
    }
}
