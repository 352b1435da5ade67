//! The machine's side of its exchange with the token server: one request at a time, and a watch.
//!
//! Each write is conditional on the one before. So one that was delayed cannot land after a later one,
//! and none can bring back a session that has been removed.

use std::time::Duration;

use super::claims::Stage;
use super::machine::{CHANGE_BATCH, Machine, Session};
use super::messages::{Action, Beat, Event, Post, Reply, Request, Revision, SessionId, Stored};
use super::news::condense;
use super::peers::{Stance, WatchOrder};
use super::roll::Roll;
use super::timing::{BEAT_INTERVAL, TICK, TRUST_TIME, Time};
use crate::units::{Duty, Effect};

const RETRY_PAUSE: Duration = Duration::from_millis(50);
/// Whoever waits looks again after a quarter of the time so far, but not sooner than this.
const SHORTEST_LOOK_PAUSE: Duration = Duration::from_millis(1);
/// With nobody waiting, about this many machines take the roll in each interval between beats.
const ROLL_TAKERS: usize = 16;
/// An election is over sooner. After a longer failure, the others get as long to come back.
const OUTAGE_TIME: Duration = Duration::from_secs(5);
/// Keeps a post within what the server takes.
const CHANGES_IN_A_POST: usize = 4 * CHANGE_BATCH;
/// Whoever joins takes a post's changes for news, and would drop the same data at every mount.
const TELLING_TIME: Duration = Duration::from_secs(20);

impl Machine {
    /// What to send now, if anything. It must be followed by [`Self::take_reply`] or [`Self::fail`].
    pub fn next_request(&mut self, now: Time) -> Option<Request> {
        if self.contact.sent.is_some() || now < self.contact.next_attempt || self.has_left() {
            return None;
        }
        if self.contact.request.is_none() {
            self.contact.request = Some((self.new_request(now)?, now));
        }
        self.contact.sent = Some(now);
        self.contact.request.as_ref().map(|(request, _)| request.clone())
    }

    fn new_request(&mut self, now: Time) -> Option<Request> {
        let Session { id, modified, .. } = self.session;
        let is_new = modified == 0;
        // With a source that still hangs, a new session would only hold the others up once more.
        if is_new && self.recalls.has(&Duty::Probe) {
            return None;
        }
        let lists_posts = is_new || self.peers.needs_listing;
        let is_look_due = now >= self.next_look(now);
        let silent = self.roll.silent(now).filter(|_| now >= self.contact.no_removals_until);
        let is_post_due = self.is_post_due
            || self.session.told_at.is_some_and(|at| now >= at + TELLING_TIME)
            || self.changes.len() >= CHANGE_BATCH
            || self.has_late_changes && !self.recalls.has(&Duty::Lapse);
        // A machine that cannot do its duty falls silent, so that the others can go on.
        let is_write_due =
            (is_new || is_post_due || self.is_beat_due(now)) && !self.recalls.is_stalled(now);
        let (session, modified, action) = if is_write_due {
            (id, modified, Action::Write(self.new_beat(), is_post_due.then(|| self.new_post(now))))
        } else if self.is_leaving && self.claims.all.is_empty() && self.calls.running.is_empty() {
            self.session.trusted_until = Time::ZERO;
            (id, modified, Action::Remove)
        } else if let Some((silent, modified)) = silent {
            (silent, modified, Action::Remove)
        } else if is_look_due || lists_posts {
            (id, modified, Action::Look)
        } else {
            return None;
        };
        let lists_beats = is_new || is_look_due || action == Action::Remove;
        Some(Request { session, modified, action, lists_beats, lists_posts })
    }

    fn is_beat_due(&self, now: Time) -> bool {
        let (told, withheld) = (&self.session.beat, self.peers.withheld());
        let is_news = |since: Revision| !told.yields_to(since) && !withheld.contains(&since);
        now >= self.session.beat_sent + BEAT_INTERVAL
            || self.peers.claims.iter().any(|claim| is_news(claim.since))
    }

    fn new_beat(&self) -> Beat {
        Beat {
            serial: self.session.beat.serial + 1,
            seen: self.peers.seen,
            withheld: self.peers.withheld(),
            machine: self.name.clone(),
        }
    }

    fn new_post(&mut self, now: Time) -> Post {
        (self.is_post_due, self.has_late_changes) = (false, false);
        self.session.post_serial += 1;
        self.session.wanted = self.wanted();
        let changes = condense(std::mem::take(&mut self.changes), CHANGES_IN_A_POST);
        self.session.told_at = (!changes.is_empty()).then_some(now);
        Post {
            serial: self.session.post_serial,
            claims: self.claims.all.iter().map(|own| own.claim.clone()).collect(),
            wanted: self.session.wanted.clone(),
            changes,
        }
    }

    /// When the others' beats are next to be listed.
    fn next_look(&self, now: Time) -> Time {
        let asked = self.claims.all.iter().filter(|own| own.stage == Stage::Asked);
        let pause = match asked.map(|own| own.made).max() {
            Some(made) if made >= self.roll.taken => Duration::ZERO,
            Some(made) => ((self.roll.taken - made) / 4).clamp(SHORTEST_LOOK_PAUSE, TICK),
            // Whoever is waited for may be dead.
            None if self.calls.waiting.values().any(|call| now >= call.since + TICK) => TICK,
            None if now < self.session.beat_sent + BEAT_INTERVAL && self.is_trusted(now) => {
                return Time::MAX;
            }
            None => BEAT_INTERVAL * (self.roll.len() / ROLL_TAKERS) as u32 + TICK,
        };
        self.roll.taken + pause
    }

    /// The request has failed, and may or may not have been carried out.
    pub fn fail(&mut self, now: Time) {
        let contact = &mut self.contact;
        let since = *contact.failing_since.get_or_insert(contact.sent.unwrap_or(now));
        contact.sent = None;
        contact.next_attempt =
            now + (now.saturating_sub(since) / 16).clamp(RETRY_PAUSE, BEAT_INTERVAL / 2);
        contact.request.take_if(|(request, _)| !matches!(request.action, Action::Write(..)));
    }

    pub fn take_reply(&mut self, reply: Reply, now: Time) {
        let Some(((request, first_sent), sent)) =
            self.contact.request.take().zip(self.contact.sent.take())
        else {
            return;
        };
        // A lapse must not go unnoticed for being over.
        self.follow_trust(now);
        if let Some(since) = self.contact.failing_since.take() {
            if now >= since + OUTAGE_TIME {
                self.contact.no_removals_until = now + OUTAGE_TIME;
            }
            // The watch is likely to be on the member that has failed.
            self.peers.watch_again();
        }
        let Reply { revision, has_acted, latest_event, beats, posts } = reply;
        let id = self.session.id;
        match request.action {
            Action::Write(beat, post) => {
                let is_it = |it: &&Stored<Beat>| it.session == id && it.value.serial == beat.serial;
                match (has_acted, beats.iter().flatten().find(is_it)) {
                    (true, _) => self.note_written(beat, post, revision, sent),
                    (false, Some(it)) => self.note_written(beat, post, it.modified, first_sent),
                    (false, None) => {
                        self.changes.splice(..0, post.into_iter().flat_map(|post| post.changes));
                        return self.lose_session(now);
                    }
                }
            }
            Action::Remove if request.session == id => return self.session.has_left = true,
            Action::Remove => self.counts.removals += u64::from(has_acted),
            Action::Look if has_acted => {}
            Action::Look => return self.lose_session(now),
        }
        if let Some(posts) = posts {
            self.peers.take_listing(posts, revision, id);
        }
        self.peers.compare(latest_event, revision, now);
        if let Some(beats) = beats {
            self.take_roll(beats, now);
        }
        // The claims that were there first do not wait for us, and may be in use already.
        if request.modified == 0 && request.session == id {
            self.peers.claims.iter_mut().for_each(|claim| claim.stance = Stance::Yielded);
        }
    }

    fn note_written(&mut self, beat: Beat, post: Option<Post>, revision: Revision, sent: Time) {
        let session = &mut self.session;
        (session.beat, session.modified, session.beat_sent) = (beat, revision, sent);
        session.trusted_until = sent + TRUST_TIME;
        post.inspect(|post| self.claims.note_posted(&post.claims, revision));
    }

    fn take_roll(&mut self, beats: Vec<Stored<Beat>>, now: Time) {
        let others = beats.into_iter().filter(|beat| beat.session != self.session.id);
        self.roll.take(others, self.peers.sessions(), now);
        for own in self.claims.all.iter_mut().filter(|own| own.stage == Stage::Asked) {
            if own.claim.since.is_some_and(|since| self.roll.unyielding(since).next().is_none()) {
                own.stage = Stage::YieldedTo;
            }
        }
    }

    /// Somebody has removed it, and its tokens with it.
    fn lose_session(&mut self, now: Time) {
        self.session = Session::new(SessionId(self.session.id.0.wrapping_add(1)));
        self.counts.losses += 1;
        self.follow_trust(now);
        self.claims.all.clear();
        self.recalls.disown();
        self.peers.forget();
        self.roll = Roll::default();
        // The others have doubted all that we held, but data may have reached the source only since.
        self.changes.retain(|change| matches!(change.effect, Effect::Data | Effect::Unknown));
        (self.is_post_due, self.has_late_changes) = (false, !self.changes.is_empty());
    }

    /// The watch that should be running, if any.
    pub fn watch_order(&self) -> Option<WatchOrder> {
        (self.session.modified != 0 && !self.has_left()).then_some(self.peers.watch)
    }

    /// The next events of the watch with `generation`.
    pub fn hear(&mut self, generation: u64, events: Vec<Event>) {
        if generation == self.peers.watch.generation {
            events.into_iter().for_each(|event| self.peers.hear(event, self.session.id));
        }
    }

    /// It has ended, perhaps because the server has forgotten the events that it was to start with.
    pub fn lose_watch(&mut self, generation: u64, is_compacted: bool) {
        match is_compacted {
            _ if generation != self.peers.watch.generation => {}
            true => self.peers.needs_listing = true,
            false => self.peers.watch_again(),
        }
    }

    /// When [`Self::advance`] and [`Self::next_request`] are to be called, if nothing happens before.
    pub fn next_wakeup(&self, now: Time) -> Time {
        let look = self.next_look(now).max(self.contact.next_attempt);
        let times = [Some(look), self.calls.next_end_of_favour(), Some(self.session.trusted_until)];
        times.into_iter().flatten().filter(|time| *time > now).fold(now + TICK, Time::min)
    }
}
