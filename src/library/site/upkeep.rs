//! The thread that keeps the medium on show and the site in step, and its last round at an unmount.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::identifying::Unidentified;
use super::link::Link;
use super::member::{Linkage, Member};
use super::spot_check::Rounds;
use super::sweep::IfPartial;
use super::watching::TICK;
use crate::library::Medium;
use crate::site::Error;

const REST_BEFORE_SWEEP: Duration = Duration::from_secs(1);
/// For a medium that never rests.
const LONGEST_SWEEP_DELAY: Duration = Duration::from_secs(30);
/// Going through a large tree takes at most about a tenth of the time.
const REST_FACTOR: u32 = 10;
const LONGEST_REST: Duration = Duration::from_secs(30);
const SCRAMBLED_PAUSE: Duration = Duration::from_secs(10);
/// How long after its last delivery from the medium a mount gives back the room that it has not used.
const ACCOUNT_LINGER: Duration = Duration::from_secs(3);

/// What the thread keeps for one stay of a medium.
struct Schedule {
    medium: Arc<Medium>,
    rounds: Rounds,
    rests_until: Instant,
    was_crawled: bool,
}

impl Member {
    pub fn keep_up(&self) {
        let mut schedule: Option<Schedule> = None;
        while self.running.sleep(TICK) {
            let _upkeep = self.upkeep_lock.lock();
            let shown = self.shown();
            let has_left =
                |it: &mut Schedule| !shown.as_ref().is_some_and(|now| Arc::ptr_eq(now, &it.medium));
            if let Some(Schedule { medium, .. }) = schedule.take_if(has_left) {
                self.finish(&medium, &|| self.is_undisturbed());
                self.drop_if_pending(medium.identity().info.id);
            }
            if let Some(medium) = shown {
                let new = || Schedule {
                    medium,
                    rounds: Rounds::new(),
                    rests_until: Instant::now(),
                    was_crawled: false,
                };
                self.tend(schedule.get_or_insert_with(new));
            }
            for link in self.links() {
                let state = link.state.lock();
                let is_done = state.parcels == 0 && state.time_since_delivery() >= ACCOUNT_LINGER;
                drop(state);
                self.update_account(&link, is_done, false);
            }
        }
    }

    /// False once a command or an unmount wants to take over.
    fn is_undisturbed(&self) -> bool {
        self.waiting_commands.load(Ordering::Relaxed) == 0 && !self.running.is_due()
    }

    fn tend(&self, schedule: &mut Schedule) {
        let medium = &*Arc::clone(&schedule.medium);
        let is_wanted = || self.is_undisturbed() && (medium.is_present)();
        let link = match self.linkage(medium.identity().info.id) {
            Some(Linkage::Linked(link)) => link,
            Some(Linkage::Pending(evidence, why))
                if why != Unidentified::DeviceUnhashed
                    && Instant::now() >= schedule.rests_until =>
            {
                let mut hashing = |_| {
                    while medium.cache.time_to_quiet().is_some() && self.is_undisturbed() {
                        self.running.sleep(TICK);
                    }
                    is_wanted()
                };
                self.identify(medium, evidence, Some(&mut hashing));
                if matches!(
                    self.linkage(medium.identity().info.id),
                    Some(Linkage::Pending(_, Unidentified::Scrambled))
                ) {
                    schedule.rests_until = Instant::now() + SCRAMBLED_PAUSE;
                }
                return;
            }
            _ => return,
        };
        if !std::mem::replace(&mut schedule.was_crawled, medium.is_crawled())
            && schedule.was_crawled
        {
            link.call_for_sweep();
        }
        let is_cache_trusted = self.handle_withdrawals(medium, &link, &is_wanted);
        let is_quiet = medium.cache.time_to_quiet().is_none();
        let is_idle = is_quiet && link.state.lock().time_since_delivery() >= REST_BEFORE_SWEEP;
        let overdue = link.state.lock().sweep_overdue();
        let is_due = overdue.is_some_and(|time| is_idle || time >= LONGEST_SWEEP_DELAY);
        if is_cache_trusted && self.may_publish(&link) {
            let mut outcome = self.delete_obsolete(medium, &link);
            if outcome.is_ok() && is_due && Instant::now() >= schedule.rests_until {
                let started = Instant::now();
                outcome = self.publish_cached(
                    (medium, &link),
                    if is_idle { IfPartial::Complete } else { IfPartial::Wait },
                    &is_wanted,
                );
                schedule.rests_until = Instant::now() + self.rest_after(&link, started);
            }
            outcome.unwrap_or_else(|error| self.note_write_error(&error));
        }
        if is_idle && self.reading.is_up() && schedule.rounds.take_due() {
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

    fn publish_cached(
        &self,
        both @ (_, link): (&Medium, &Arc<Link>),
        if_partial: IfPartial,
        is_wanted: &(dyn Fn() -> bool + Sync),
    ) -> Result<(), Error> {
        let mut state = link.state.lock();
        (state.sweep_due_since, state.is_sweeping) = (None, true);
        drop(state);
        let is_done = self
            .publish_listings((both.0, link), false, is_wanted)
            .and_then(|()| self.sweep(both, if_partial, is_wanted));
        if is_done != Ok(true) || !is_wanted() {
            link.call_for_sweep();
        }
        link.state.lock().is_sweeping = false;
        is_done.map(drop)
    }

    /// Removes from the site what no longer holds.
    fn delete_obsolete(&self, medium: &Medium, link: &Link) -> Result<(), Error> {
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
        if let Some(Linkage::Pending(evidence, Unidentified::ImageUnhashed)) = self.linkage(id)
            && self.publishes
            && self.reading.is_up()
        {
            self.identify(medium, evidence, Some(&mut |_| is_wanted()));
        }
        let Some(link) = self.link(id) else { return };
        let is_present = || is_wanted() && (medium.is_present)();
        // The site has not yet been asked about an image that has only just been hashed.
        let is_admitted = self.publishes && self.may_read(&link);
        if self.handle_withdrawals(medium, &link, &is_present)
            && is_admitted
            && self.may_publish(&link)
        {
            let outcome = self.delete_obsolete(medium, &link).and_then(|()| {
                self.publish_cached((medium, &link), IfPartial::PublishAsItIs, is_wanted)
            });
            outcome.unwrap_or_else(|error| self.note_write_error(&error));
        }
        self.save_memory(medium, &link);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::{fs, thread};

    use nix::unistd::gettid;

    use super::super::memory::Memory;
    use super::*;
    use crate::library::SiteOptions;
    use crate::library::directory::fixture::Source;
    use crate::site::bucket::Address;
    use crate::site::{Digest, Holding, Record, Site};

    fn member_with(source: &Source, medium: &Medium) -> (Member, Arc<Link>) {
        let (ticket, path) = (source.join("../ticket"), source.join("../store"));
        Site::create(&ticket, Address::Directory { path }, None, 1 << 30).unwrap();
        let (site, digest) = (Site::open(&ticket).unwrap(), Digest([1; 32]));
        let key = site.ticket.grant.key_by_digest(digest).unwrap();
        let member =
            Member::new(site.clone(), &SiteOptions { ticket, share: None, publishes: false });
        let (label, format, publisher, is_share, size_bytes, content_bytes, recipe, tracks) =
            Default::default();
        let record = Record {
            digest,
            label,
            format,
            publisher,
            is_share,
            size_bytes,
            content_bytes,
            recipe,
            tracks,
        };
        let (holding, session) = (Holding { site, key }, member.token_session.clone());
        let link = Link::new((holding, record), (None, session), Memory::default(), Duration::ZERO);
        member.media.lock().put(medium.identity().info.id, Linkage::Linked(link.clone()));
        (member, link)
    }

    #[test]
    fn upkeep_that_waits_for_the_cache_holds_no_lock_that_the_cache_may_want() {
        let source = Source::with(&[]);
        let medium = source.medium();
        let (member, link) = member_with(&source, &medium);
        let mut schedule = Schedule {
            medium,
            rounds: Rounds::new(),
            rests_until: Instant::now(),
            was_crawled: false,
        };
        // The first round asks the cache for more, and would wait there.
        member.tend(&mut schedule);
        let (sender, started) = mpsc::channel();
        thread::scope(|scope| {
            let _cache = source.cache.hold_lock();
            scope.spawn(|| {
                sender.send(gettid()).unwrap();
                member.tend(&mut schedule);
            });
            let status = format!("/proc/self/task/{}/status", started.recv().unwrap());
            let is_waiting = |_| {
                thread::sleep(Duration::from_millis(1));
                fs::read_to_string(&status).unwrap().contains("State:\tS")
            };
            assert!((0..60_000).any(is_waiting), "it never asks the cache");
            let patience = Duration::from_secs(30);
            assert!(member.media.try_lock_for(patience).is_some());
            assert!(link.state.try_lock_for(patience).is_some());
        });
    }
}
