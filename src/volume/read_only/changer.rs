//! The disc changer: which disc of a drive or an image is on show, or why none is.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::confirmation::UNCONFIRMED;
use super::presence::{Occupant, Presence};
use crate::cache::Cache;
use crate::formats;
use crate::library::disc::{self, Memo, Readers, preview, rewriting};
use crate::library::identity::Identity;
use crate::library::{Medium, Usage};
use crate::medium::{Drive, EjectError};
use crate::store::Claim;
use crate::sys::wakeup::Wakeup;
use crate::sys::workers::within;
use crate::units::DiscId;
use crate::volume::{Catalog, Error, VolumeOptions};

const REMEMBERED_DISCS: usize = 32;
pub(super) const COMPARING: &str =
    "the medium may have been rewritten, and is being compared with the cache";
const CLOSING_PATIENCE: Duration = Duration::from_secs(2);

pub(in crate::volume) struct Changer {
    pub(super) path: PathBuf,
    pub(super) drive: Option<Arc<Drive>>,
    pub(super) options: VolumeOptions,
    pub(super) cache: Arc<Cache>,
    pub catalog: Arc<Catalog>,
    pub(super) presence: Arc<Presence>,
    /// Woken when a disc has arrived.
    idle: Arc<Wakeup>,
    pub(super) state: Mutex<State>,
}

#[derive(Default)]
pub(super) struct State {
    shown: Option<SeenDisc>,
    /// On the disc that was last recognised, until the drive is found empty.
    pub claim: Option<Claim>,
    /// It is in doubt whether `shown` is still there.
    is_hidden: bool,
    problem: Option<String>,
    /// During this mount, the latest first.
    pub seen: VecDeque<SeenDisc>,
    /// The candidates for the disc whose root is shown while its samples are taken.
    unconfirmed: Vec<Identity>,
    /// What was on show before that root. If it proves to be the same, the drive was only reset.
    displaced: Option<Arc<Medium>>,
    /// `mount` waits for this to be dropped.
    starting: Option<mpsc::Sender<()>>,
}

#[derive(Clone)]
pub(super) struct SeenDisc {
    pub medium: Arc<Medium>,
    pub readers: Arc<Readers>,
}

impl Changer {
    pub(super) fn new(
        (path, drive): (&Path, Option<Arc<Drive>>),
        options: &VolumeOptions,
        cache: Arc<Cache>,
        idle: Arc<Wakeup>,
        starting: mpsc::Sender<()>,
    ) -> Self {
        Self {
            path: path.to_owned(),
            drive,
            options: options.clone(),
            cache,
            idle,
            catalog: Catalog::new(false, false),
            presence: Arc::default(),
            state: Mutex::new(State { starting: Some(starting), ..State::default() }),
        }
    }

    /// Shows the root of a disc that is probably one of `candidates`, if that can be done early.
    pub(super) fn show_preview(
        &self,
        disc: &Memo,
        options: &formats::Options,
        candidates: &[Identity],
    ) {
        if candidates.first().is_some_and(|it| self.catalog.make_way_for(it.info.fingerprint))
            && let Some(preview) = preview(&self.cache, disc, options, candidates)
        {
            let mut state = self.state.lock();
            if let Some(seen) = state.shown.take() {
                state.displaced = Some(seen.medium);
                self.cache.flush_soon();
            }
            self.catalog.show_unconfirmed(preview, Usage::full(disc::size_bytes(disc)));
            (state.problem, state.unconfirmed, state.starting) = (None, candidates.to_vec(), None);
        }
    }

    pub(super) fn let_mount_return(&self) {
        self.state.lock().starting = None;
    }

    pub(super) fn show(&self, seen: &SeenDisc) {
        let (identity, id) = (seen.identity(), seen.identity().info.id);
        identity.register(&self.cache);

        let mut state = self.state.lock();
        let before = state.displaced.take().or(state.shown.take().map(|shown| shown.medium));
        let is_new = before.is_none_or(|before| !Arc::ptr_eq(&before, &seen.medium));
        state.seen.retain(|other| other.identity().info.id != id);
        state.seen.push_front(seen.clone());
        state.seen.truncate(REMEMBERED_DISCS);
        (state.shown, state.is_hidden, state.problem) = (Some(seen.clone()), false, None);
        state.unconfirmed.clear();
        self.catalog.show(
            Some((Arc::clone(&seen.medium.tree), seen.medium.root.clone())),
            Usage::full(identity.info.size_bytes),
        );
        drop(state);

        if is_new {
            log::info!("showing {:?} ({})", identity.info.label, identity.info.format);
            self.cache.flush_soon();
            self.cache.forget_scrambled();
            seen.medium.crawl_again();
            self.idle.wake();
        }
    }

    /// Marks the medium that was on show, or all that it could be, as perhaps rewritten. Gives those
    /// that were not marked already.
    pub(super) fn mark_as_rewritten(&self) -> Vec<Identity> {
        let state = self.state.lock();
        let mut marked = state.unconfirmed.clone();
        marked.extend(state.shown.as_ref().map(|seen| seen.identity().clone()));
        drop(state);
        marked.retain(|identity| rewriting::mark(&self.cache, identity));
        marked
    }

    pub(super) fn is_comparing(&self) -> bool {
        self.state.lock().problem.as_deref() == Some(COMPARING)
    }

    /// Makes reads and the root wait until a disc, or nothing, is shown.
    pub(super) fn make_callers_wait(&self, reason: &str) {
        self.presence.set(Occupant::Unidentified);
        let mut state = self.state.lock();
        (state.is_hidden, state.problem) = (true, Some(reason.to_owned()));
        self.catalog.expect_tree();
    }

    pub(super) fn show_nothing(&self, problem: Option<String>) {
        self.presence.set(Occupant::Nobody);
        let mut state = self.state.lock();
        if state.shown.take().is_some() {
            self.cache.flush_soon();
        }
        if let Some(problem) =
            problem.as_ref().filter(|_| problem != state.problem && !state.seen.is_empty())
        {
            log::warn!("{problem}");
        }
        (state.problem, state.displaced, state.claim) = (problem, None, None);
        state.unconfirmed.clear();
        self.catalog.show(None, Usage::full(0));
    }

    /// Only a disc that has been confirmed.
    pub fn medium(&self) -> Result<Arc<Medium>, Error> {
        let state = self.state.lock();
        let shown = state.shown.as_ref().filter(|_| !state.is_hidden);
        let medium = shown.map(|seen| Arc::clone(&seen.medium));
        let unconfirmed = || (!state.unconfirmed.is_empty()).then(|| UNCONFIRMED.to_owned());
        medium.ok_or_else(|| {
            state.problem.clone().or_else(unconfirmed).map_or(Error::NoDisc, Error::Unusable)
        })
    }

    /// Waits for a disc that has only just been inserted, or is still spinning up.
    pub fn wait_for_medium(&self) -> Result<Arc<Medium>, Error> {
        self.presence.settle(Instant::now() + self.options.timeout);
        self.medium()
    }

    pub fn problem(&self) -> Option<String> {
        self.state.lock().problem.clone()
    }

    pub fn eject(&self) -> Result<(), Error> {
        self.drive.as_ref().ok_or(EjectError::NoTray)?.eject()?;
        self.show_nothing(None);
        // Has the tray looked at again, even if the drive reports no change.
        self.presence.set(Occupant::Unidentified);
        self.presence.settle(Instant::now() + self.options.timeout);
        Ok(())
    }

    pub fn forgotten(&self, disc: DiscId) {
        self.state.lock().seen.retain(|seen| seen.identity().info.id != disc);
    }

    pub fn close(&self) {
        self.presence.set(Occupant::Closed);
        self.state.lock().claim = None;
        if let Some(drive) = self.drive.clone() {
            within(CLOSING_PATIENCE, move || drive.restore_speed());
        }
    }
}

impl SeenDisc {
    pub(super) fn identity(&self) -> &Identity {
        self.medium.tree.identity()
    }
}
