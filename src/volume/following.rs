//! Following a source directory whose filesystem comes and goes.
//!
//! The source is whatever its path leads to. When that changes, the medium on show leaves, and the
//! next is recognised as it would be by a new mount. That a medium has left is decided from the
//! kernel's tables alone, so one that hangs holds up nothing.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::location::Location;
use super::shown::Shown;
use super::{Switch, VolumeOptions};
use crate::cache::Cache;
use crate::library::IdleState;
use crate::library::directory::{Condition, Root, Term};
use crate::sys::mounts::{Mount, TableWatch};
use crate::sys::wakeup::Wakeup;
use crate::sys::workers::{Workers, deadline_after, spawn};

/// For what the table of mounts does not show: a share that has died, a folder that was replaced.
const POLL_INTERVAL: Duration = Duration::from_secs(1);
const LONGEST_RETRY_DELAY: Duration = Duration::from_secs(8);
/// The kernel forgets the files that nobody has open much sooner than this.
const FORGETTING_PATIENCE: Duration = Duration::from_millis(250);
const ARRIVING: &str = "the source is being recognised; if that lasts, check that it answers";

/// A medium, and why its files are not read in idle time, if that is so.
type Arrived = (Shown, Option<IdleState>);

pub(super) struct Following {
    switch: Arc<Switch>,
    options: VolumeOptions,
    cache: Arc<Cache>,
    /// Woken when a medium has arrived.
    idle: Arc<Wakeup>,
    /// One thread, which records in turn what is known of the media that have left.
    departures: Arc<Workers>,
    /// Never held while the source is asked.
    state: Mutex<State>,
}

struct State {
    table: TableWatch,
    location: Location,
    shown: Shown,
    exemption: Option<IdleState>,
    /// The number of the attempt to show a medium that is under way.
    attempt: Option<u64>,
    attempts: u64,
    /// After an attempt has failed: when the next is due, and how long after it.
    retry: Option<(Instant, Duration)>,
    is_closed: bool,
}

impl Following {
    /// `switch` shows `first`, which was found at `location`.
    pub fn start(
        (location, first, exemption): (Location, Shown, Option<IdleState>),
        switch: Arc<Switch>,
        options: &VolumeOptions,
        (cache, idle): (Arc<Cache>, Arc<Wakeup>),
    ) -> io::Result<Arc<Self>> {
        let mut options = options.clone();
        if !switch.reports_opens {
            // A lookup is all that tells of an open then, so each must reach the source.
            (options.revalidate, options.trust) = (Duration::ZERO, Duration::ZERO);
        }
        first.root().inspect(|root| root.lease.watch(location.term()));
        let (table, own_table) = (TableWatch::new()?, TableWatch::new()?);
        let (attempt, attempts, retry, is_closed) = Default::default();
        let state =
            State { table, location, shown: first, exemption, attempt, attempts, retry, is_closed };
        let (departures, state) = (Workers::new("departure", 1), Mutex::new(state));
        let following = Arc::new(Self { switch, options, cache, idle, departures, state });

        let (asked, own) = (Arc::downgrade(&following), Arc::clone(&following));
        following.switch.review_by(move || asked.upgrade().iter().for_each(|it| it.review(false)));
        // The source may have changed while the cache was being opened.
        let mut state = following.state.lock();
        state.retry = state.location.awaits_automounter().then(|| (Instant::now(), POLL_INTERVAL));
        following.react(&mut state, true);
        drop(state);
        spawn("following", move || own.run(&own_table));
        Ok(following)
    }

    pub fn current(&self) -> Arrived {
        let state = self.state.lock();
        (state.shown.clone(), state.exemption)
    }

    /// Stops following. What is on show is left to be closed.
    pub fn close(&self) {
        let mut state = self.state.lock();
        (state.is_closed, state.attempt) = (true, None);
        drop(state);
        self.wait_for_departures();
    }

    fn run(self: &Arc<Self>, table: &TableWatch) {
        let (mut due, mut uses) = (Instant::now() + POLL_INTERVAL, None);
        while !self.state.lock().is_closed {
            table.has_changed_within(due.saturating_duration_since(Instant::now()));
            self.review(true);
            if due <= Instant::now() {
                due = Instant::now() + POLL_INTERVAL;
                self.switch.tidy();
                tend(&self.current().0, &mut uses);
            }
        }
    }

    /// Unless it `is_thorough`, it costs one system call while nothing has changed.
    fn review(self: &Arc<Self>, is_thorough: bool) {
        let state = &mut *self.state.lock();
        let has_table_changed = state.table.has_changed();
        if has_table_changed || is_thorough {
            state.shown.root().inspect(|root| root.lease.check());
        }
        self.react(state, has_table_changed);
    }

    fn react(self: &Arc<Self>, state: &mut State, has_table_changed: bool) {
        let mut has_moved = false;
        if has_table_changed {
            let before = state.location.mount.clone();
            state.location.look();
            has_moved = !state.location.leads_onto(before.as_ref());
        }
        let is_news = match state.shown.root() {
            Some(root) if state.location.is_covered() && root.lease.term() == Term::ForGood => {
                false
            }
            Some(root) => root.lease.has_ended() || !state.location.leads_onto(root.mount.as_ref()),
            None => has_moved,
        };
        // A mount that has replaced another may have got its numbers.
        let is_retry_due = state.attempt.is_none()
            && state.retry.is_some_and(|(due, _)| has_table_changed || due <= Instant::now());
        if !state.is_closed && (is_news || is_retry_due) {
            self.start_over(state, is_news);
        }
    }

    /// Callers wait for the first attempt after `is_news`, but not for those that repeat a failure.
    fn start_over(self: &Arc<Self>, state: &mut State, is_news: bool) {
        let obstacle = state.location.obstacle();
        if is_news {
            (state.retry, state.exemption) = (None, None);
            state.shown.root().inspect(|root| root.lease.end());
            obstacle.iter().for_each(|problem| log::warn!("{problem}"));
            let away = Shown::Away(obstacle.clone().unwrap_or_else(|| ARRIVING.to_owned()));
            let former = std::mem::replace(&mut state.shown, away);
            self.switch.show_nothing(obstacle.is_none());
            self.departures.run(move || former.leave());
        }
        state.attempt = None;
        if obstacle.is_none() || state.location.awaits_automounter() {
            state.attempts += 1;
            let (following, attempt) = (Arc::clone(self), state.attempts);
            let (path, mount) = (state.location.path.clone(), state.location.mount.clone());
            let term = state.location.term();
            state.attempt = Some(attempt);
            let arrive = move || following.end_attempt(attempt, following.open(&path, mount, term));
            if !spawn("arrival", arrive) {
                self.fail(state, &io::ErrorKind::OutOfMemory.into());
            }
        }
    }

    /// Recognises the directory at `path`, provided that it lies on `mount`.
    fn open(&self, path: &Path, mount: Option<Mount>, term: Term) -> io::Result<Arrived> {
        let root = Arc::new(Root::open_again(path, mount.as_ref())?);
        // It may be the very medium that has left, whose pins are still being recorded.
        self.wait_for_departures();
        let (cache, idle) = (Arc::clone(&self.cache), Arc::clone(&self.idle));
        let shown = Shown::directory(Arc::clone(&root), &self.options, cache, idle)?;
        let exemption = shown.exemption(self.options.warm, path, &self.cache);
        root.lease.watch(term);
        self.switch.wait_for_first_slot(Instant::now() + FORGETTING_PATIENCE);
        Ok((shown, exemption))
    }

    fn end_attempt(&self, attempt: u64, outcome: io::Result<Arrived>) {
        let state = &mut *self.state.lock();
        let is_wanted = state.attempt.take_if(|own| *own == attempt).is_some();
        let (shown, exemption) = match outcome {
            Ok(arrived) => arrived,
            Err(error) if is_wanted => return self.fail(state, &error),
            Err(_) => return,
        };
        match is_wanted.then(|| self.switch.show(shown.files())) {
            Some(Ok(())) => {
                log::info!("showing what is now at {}", state.location.path.display());
                (state.shown, state.exemption, state.retry) = (shown, exemption, None);
                return self.idle.wake();
            }
            Some(Err(error)) => self.fail(state, &error),
            None => {}
        }
        self.departures.run(move || shown.leave());
    }

    fn fail(&self, state: &mut State, error: &io::Error) {
        let unreadable = || format!("cannot read {}: {error}", state.location.path.display());
        let problem = state.location.obstacle().unwrap_or_else(unreadable);
        if state.retry.is_none() {
            log::warn!("{problem}");
        }
        let delay = state.retry.map_or(POLL_INTERVAL / 2, |(_, delay)| delay * 2);
        let delay = delay.min(LONGEST_RETRY_DELAY);
        (state.attempt, state.retry) = (None, Some((Instant::now() + delay, delay)));
        state.shown = Shown::Away(problem);
        self.switch.show_nothing(false);
    }

    fn wait_for_departures(&self) {
        let deadline = deadline_after(self.options.timeout);
        self.departures.start(|| ()).wait_until(deadline);
    }
}

/// Lets go of a source that has died. One that we do not keep busy anyway is asked nothing. `uses`
/// is what its lease said last time.
fn tend(shown: &Shown, uses: &mut Option<u64>) {
    let Some(root) = shown.root() else { return };
    let writable = shown.writable();
    let before = std::mem::replace(uses, root.lease.uses());
    let is_in_use = before.is_some() && uses.is_some() && before != *uses;
    if is_in_use || writable.is_some_and(|writable| writable.has_files_open_on_source()) {
        root.probe();
    }
    root.check_for_removal();
    if let Some(writable) = writable {
        writable.tidy(root.condition() == Condition::Dead || root.check_device().is_err());
    }
}
