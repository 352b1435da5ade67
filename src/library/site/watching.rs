//! The thread that finds out whether the site is up, and what it says of the media in use.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::link::readable;
use super::member::{ANSWER_LIFE, Member};
use crate::site::Error;

pub(super) const TICK: Duration = Duration::from_millis(250);

impl Member {
    pub fn watch(&self) {
        loop {
            let is_due = self.reading.may_be_tried(Instant::now());
            if is_due || self.reading.is_up() && self.is_probe_due.swap(false, Ordering::Relaxed) {
                match self.probe() {
                    Ok(()) if self.reading.recover() => log::info!("the site is back"),
                    Ok(()) => {}
                    Err(error) => self.note_outage(&error),
                }
            }
            if self.writing.may_be_tried(Instant::now()) {
                self.writing.recover();
            }
            if let Some(link) = self.shown_link()
                && self.reading.is_up()
            {
                // Early, so that no reader has to ask.
                let checked = self.check_withdrawal(&link, ANSWER_LIFE * 3 / 4, self.deadline());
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
        let late_fragment =
            self.late_fragment.lock().clone().filter(|_| !self.reading.has_failed_for_long());
        if let Some((link, place)) = late_fragment {
            readable(link.holding.fragment(place, self.deadline()))?;
        }
        *self.late_fragment.lock() = None;
        Ok(())
    }
}
