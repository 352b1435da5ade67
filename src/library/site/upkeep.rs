//! The thread that keeps the medium on show and the site in step, and its last round at an unmount.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::identifying::Unidentified;
use super::link::Link;
use super::member::{Member, Tie};
use super::spot_check::Rounds;
use super::sweep::Parts;
use super::watching::TICK;
use crate::library::Medium;
use crate::site::Error;

/// A sweep waits for the medium to have rested for the first time, but at most for the second.
const REST_BEFORE_SWEEP: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(30));
/// Going through a large tree takes at most about a tenth of the time.
const REST_FACTOR: u32 = 10;
const LONGEST_REST: Duration = Duration::from_secs(30);
const SCRAMBLED_PAUSE: Duration = Duration::from_secs(10);
/// How long after its last delivery from the medium a mount gives back the room that it has not used.
const ACCOUNT_LINGER: Duration = Duration::from_secs(3);

/// What the thread keeps for one stay of a medium.
struct Stay {
    medium: Arc<Medium>,
    rounds: Rounds,
    rests_until: Instant,
    was_crawled: bool,
}

impl Member {
    pub fn keep_up(&self) {
        let mut stay: Option<Stay> = None;
        while self.running.sleep(TICK) {
            let _tending = self.tending.lock();
            let shown = self.host.get().and_then(|host| host.medium());
            let has_left =
                |it: &mut Stay| !shown.as_ref().is_some_and(|now| Arc::ptr_eq(now, &it.medium));
            if let Some(Stay { medium, .. }) = stay.take_if(has_left) {
                self.finish(&medium, &|| self.is_undisturbed());
                self.drop_if_pending(medium.identity().info.id);
            }
            if let Some(medium) = shown {
                let new = || Stay {
                    medium,
                    rounds: Rounds::new(),
                    rests_until: Instant::now(),
                    was_crawled: false,
                };
                self.tend(stay.get_or_insert_with(new));
            }
            for link in self.links() {
                let state = link.state.lock();
                let is_done = state.parcels == 0 && state.rest() >= ACCOUNT_LINGER;
                drop(state);
                self.square_account(&link, is_done, false);
            }
        }
    }

    /// False once a command or an unmount wants to take over.
    fn is_undisturbed(&self) -> bool {
        self.claimants.load(Ordering::Relaxed) == 0 && !self.running.is_due()
    }

    fn tend(&self, stay: &mut Stay) {
        let medium = &*Arc::clone(&stay.medium);
        let is_wanted = || self.is_undisturbed() && (medium.is_present)();
        let link = match self.tie(medium.identity().info.id) {
            Some(Tie::Linked(link)) => link,
            Some(Tie::Pending(evidence, why))
                if why != Unidentified::DeviceUnhashed && Instant::now() >= stay.rests_until =>
            {
                let mut hashing = |_| {
                    while medium.cache.time_to_quiet().is_some() && self.is_undisturbed() {
                        self.running.sleep(TICK);
                    }
                    is_wanted()
                };
                self.identify(medium, evidence, Some(&mut hashing));
                if matches!(
                    self.tie(medium.identity().info.id),
                    Some(Tie::Pending(_, Unidentified::Scrambled))
                ) {
                    stay.rests_until = Instant::now() + SCRAMBLED_PAUSE;
                }
                return;
            }
            _ => return,
        };
        if !std::mem::replace(&mut stay.was_crawled, medium.is_crawled()) && stay.was_crawled {
            link.call_for_sweep();
        }
        let is_pure = self.settle_doubts(medium, &link, &is_wanted);
        let is_quiet = medium.cache.time_to_quiet().is_none();
        let is_idle = is_quiet && link.state.lock().rest() >= REST_BEFORE_SWEEP.0;
        let overdue = link.state.lock().sweep_overdue();
        let is_due = overdue.is_some_and(|time| is_idle || time >= REST_BEFORE_SWEEP.1);
        if is_pure && self.may_publish(&link) {
            let mut outcome = self.take_back(medium, &link);
            if outcome.is_ok() && is_due && Instant::now() >= stay.rests_until {
                let started = Instant::now();
                outcome = self.publish_cached(
                    (medium, &link),
                    if is_idle { Parts::Complete } else { Parts::Wait },
                    &is_wanted,
                );
                stay.rests_until = Instant::now() + self.rest_after(&link, started);
            }
            outcome.unwrap_or_else(|error| self.note_write_error(&error));
        }
        if is_idle && self.reading.is_up() && stay.rounds.take_due() {
            self.spot_check((medium, &link), &is_wanted)
                .unwrap_or_else(|error| self.note_read_error(&error));
        }
        self.save_memory(medium, &link);
    }

    /// Only a directory's tree has to be gone through.
    fn rest_after(&self, link: &Link, started: Instant) -> Duration {
        link.root
            .as_ref()
            .map_or(Duration::ZERO, |_| (started.elapsed() * REST_FACTOR).min(LONGEST_REST))
    }

    /// Deals with withdrawals. True if all that is cached is this medium's, as far as anyone knows.
    pub fn settle_doubts(
        &self,
        medium: &Medium,
        link: &Link,
        is_wanted: &dyn Fn() -> bool,
    ) -> bool {
        self.save_memory(medium, link);
        if self.reading.is_up() {
            self.announce_objection(link).unwrap_or_else(|error| self.note_write_error(&error));
        }
        let has_standing = link.state.lock().standing.is_some();
        let is_pure = self.purge_if_due((medium, link), is_wanted);
        self.save_memory(medium, link);
        is_pure && has_standing
    }

    fn publish_cached(
        &self,
        both @ (_, link): (&Medium, &Arc<Link>),
        parts: Parts,
        is_wanted: &(dyn Fn() -> bool + Sync),
    ) -> Result<(), Error> {
        let mut state = link.state.lock();
        (state.sweep_due_since, state.is_sweeping) = (None, true);
        drop(state);
        let is_done = self
            .publish_listings((both.0, link), false, is_wanted)
            .and_then(|()| self.sweep(both, parts, is_wanted));
        if is_done != Ok(true) || !is_wanted() {
            link.call_for_sweep();
        }
        link.state.lock().is_sweeping = false;
        is_done.map(drop)
    }

    /// Removes from the site what no longer holds.
    fn take_back(&self, medium: &Medium, link: &Link) -> Result<(), Error> {
        self.delete_outdated(link)?;
        self.look_again(link)?;
        self.follow_unpin(medium, link)
    }

    pub fn save_memory(&self, medium: &Medium, link: &Link) {
        let mut state = link.state.lock();
        if state.memory != state.saved_memory {
            state.saved_memory = state.memory.clone();
            let memory = state.memory.clone();
            drop(state);
            memory.save(&medium.cache, medium.identity(), self.site.ticket.site);
        }
    }

    /// Publishes what is left of a medium, without reading any more of it than an image's hash takes.
    pub fn finish(&self, medium: &Medium, is_wanted: &(dyn Fn() -> bool + Sync)) {
        let id = medium.identity().info.id;
        if let Some(Tie::Pending(evidence, Unidentified::ImageUnhashed)) = self.tie(id)
            && self.publishes
            && self.reading.is_up()
        {
            self.identify(medium, evidence, Some(&mut |_| is_wanted()));
        }
        let Some(link) = self.link(id) else { return };
        let is_present = || is_wanted() && (medium.is_present)();
        // An image that has only just been hashed has no standing yet.
        let is_admitted = self.publishes && self.may_read(&link);
        if self.settle_doubts(medium, &link, &is_present) && is_admitted && self.may_publish(&link)
        {
            let outcome = self.take_back(medium, &link).and_then(|()| {
                self.publish_cached((medium, &link), Parts::PublishAsTheyAre, is_wanted)
            });
            outcome.unwrap_or_else(|error| self.note_write_error(&error));
        }
        self.save_memory(medium, &link);
    }

    /// Tells the site that the medium is in use, and if it `is_done` how much room it has taken.
    pub fn square_account(&self, link: &Link, is_done: bool, is_last: bool) {
        if self.publishes && self.reading.is_up() && self.writing.is_up() {
            let close = |()| if is_done { self.close_account(link) } else { Ok(()) };
            let outcome = self.note_use(link, is_last).and_then(close);
            outcome.unwrap_or_else(|error| self.note_write_error(&error));
        }
    }
}
