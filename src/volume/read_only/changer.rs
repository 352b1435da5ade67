//! The disc changer: it recognises the disc that has arrived in a drive or an image, and shows it.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::confirmation::UNCONFIRMED;
use super::presence::{Occupant, Presence, StaysOf};
use crate::cache::{Cache, Wait};
use crate::formats::{self, Filesystem};
use crate::library::disc::{self, Bare, DiscTree, Memo, Readers, Shift, preview, rewriting};
use crate::library::identity::Identity;
use crate::library::recipe::{Recipe, View};
use crate::library::{Evidence, Medium, Tree, Usage, twins};
use crate::medium::{Disc, Drive, EjectError};
use crate::store::Claim;
use crate::sys::wakeup::Wakeup;
use crate::sys::workers::within;
use crate::units::{DiscId, Timestamp};
use crate::volume::{Catalog, Error, VolumeOptions};

const REMEMBERED_DISCS: usize = 32;
pub(super) const COMPARING: &str =
    "the medium may have been rewritten, and is being compared with the cache";
const CLOSING_PATIENCE: Duration = Duration::from_secs(2);

pub(in crate::volume) struct Changer {
    path: PathBuf,
    pub(super) drive: Option<Arc<Drive>>,
    pub(super) options: VolumeOptions,
    pub(super) cache: Arc<Cache>,
    pub catalog: Arc<Catalog>,
    pub(super) presence: Arc<Presence>,
    /// Woken when a disc has arrived.
    idle: Arc<Wakeup>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    shown: Option<Met>,
    /// On the disc that was last recognised, until the drive is found empty.
    claim: Option<Claim>,
    /// It is in doubt whether `shown` is still there.
    is_hidden: bool,
    problem: Option<String>,
    /// The discs seen during this mount, latest first.
    met: VecDeque<Met>,
    /// The candidates for the disc whose root is shown while its samples are taken.
    unconfirmed: Vec<Identity>,
    /// What was on show before that root. If it proves to be the same, the drive was only reset.
    displaced: Option<Arc<Medium>>,
    /// `mount` waits for this to be dropped.
    starting: Option<mpsc::Sender<()>>,
}

#[derive(Clone)]
struct Met {
    medium: Arc<Medium>,
    readers: Arc<Readers>,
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

    /// Recognises `disc` and shows it. After a write, all that is cached is compared with it.
    pub(super) fn take_in(
        &self,
        disc: &Arc<dyn Disc>,
        is_rewritten: bool,
    ) -> Result<(), formats::Error> {
        let memo = Memo::new(Arc::clone(disc));
        let met = self.meet(&memo, is_rewritten)?;
        if let Some(site) = &self.options.site {
            let session_start = self.options.format.session_start.or(disc.session_start());
            let (path, ignores_codes) = (self.path.clone(), self.options.ignore_codes);
            site.meet(
                &met.medium,
                Evidence::Disc { disc: memo.clone(), path, session_start, ignores_codes },
            );
        }
        self.catalog.confirm(&met.medium, Wait::Until(Instant::now() + self.options.timeout));
        let was_shown = self.state.lock().met.iter().any(|it| Arc::ptr_eq(&it.medium, &met.medium));
        let has_old_pages = was_shown && self.is_comparing();
        self.show(&met);
        if has_old_pages {
            // The kernel's pages have not been compared.
            self.catalog.renumber();
        }
        self.presence.set(Occupant::Known(met.identity().info.id, memo));
        Ok(())
    }

    fn meet(&self, disc: &Arc<Memo>, is_rewritten: bool) -> Result<Met, formats::Error> {
        // Two discs that have changed places must not wait for each other.
        self.state.lock().claim = None;
        let session_start = self.options.format.session_start.or(disc.session_start());
        let raw = self.options.raw;
        let options = formats::Options { session_start, raw, ..self.options.format.clone() };
        let fingerprint = disc::fingerprint_with_tracks(disc.as_ref(), session_start);
        let earlier: Vec<Met> = self.state.lock().met.iter().cloned().collect();
        let met_as = |identity: &Identity| {
            earlier.iter().find(|met| met.identity().info.id == identity.info.id)
        };

        let candidates = earlier.iter().map(|met| met.identity().clone());
        let mut candidates: Vec<Identity> = candidates
            .filter(|candidate| {
                candidate.is_lasting && Some(candidate.info.fingerprint) == fingerprint
            })
            .collect();
        let (stored, _turn) = Identity::candidates(fingerprint, &self.cache);
        candidates.extend(stored.into_iter().filter(|candidate| met_as(candidate).is_none()));
        candidates.retain(|it| met_as(it).is_none_or(|met| met.readers.suit(disc.as_ref())));
        if is_rewritten {
            candidates.iter().for_each(|candidate| _ = rewriting::mark(&self.cache, candidate));
        }
        let is_suspect = |candidate| is_rewritten || rewriting::is_marked(&self.cache, candidate);
        if !candidates.iter().any(is_suspect) {
            self.show_root(disc, &options, &candidates);
        }
        let read_samples = |it: &Identity| met_as(it).map(|met| met.readers.samples());
        let identity = self.choose(disc, candidates, &read_samples, is_rewritten);
        let identity = identity.unwrap_or_else(|| {
            let identity = Identity::new(fingerprint);
            self.claim(disc, &identity, Shift::default());
            identity
        });
        if !disc.is_present() {
            self.state.lock().claim = None;
            return Err(formats::Error::Io(nix::errno::Errno::ENOMEDIUM.into()));
        }
        if let Some(met) = met_as(&identity) {
            disc.stop_recording();
            if self.catalog.unconfirmed().is_some() {
                // Its root is about to be listed, which the cache may have dropped.
                self.presence.set(Occupant::Opening(identity.info.id, disc.clone()));
            }
            return Ok(met.clone());
        }
        let identity = self.describe(identity, disc.as_ref(), &options)?;
        identity.register(&self.cache);
        disc.stop_recording();
        self.presence.set(Occupant::Opening(identity.info.id, disc.clone()));
        self.grow_tree(identity, disc.as_ref(), options)
    }

    /// Sets how the audio of `disc` is read, which other mounts see in the claim.
    pub(super) fn claim(&self, disc: &Memo, identity: &Identity, shift: Shift) {
        disc.align(shift);
        self.state.lock().claim = twins::claim(&self.cache, disc, identity);
    }

    /// Shows the root of a disc that is probably one of `candidates`, if that can be done early.
    fn show_root(&self, disc: &Memo, options: &formats::Options, candidates: &[Identity]) {
        if candidates.first().is_some_and(|it| self.catalog.make_way_for(it.info.fingerprint))
            && let Some(preview) = preview(&self.cache, disc, options, candidates)
        {
            let mut state = self.state.lock();
            if let Some(met) = state.shown.take() {
                state.displaced = Some(met.medium);
                self.cache.flush_soon();
            }
            self.catalog.show_unconfirmed(preview, Usage::full(disc::size_bytes(disc)));
            (state.problem, state.unconfirmed, state.starting) = (None, candidates.to_vec(), None);
        }
    }

    /// Lets `mount` return.
    pub(super) fn end_start(&self) {
        self.state.lock().starting = None;
    }

    /// Fills in the disc's record. A new disc is read bare, so one that is unusable leaves none.
    fn describe(
        &self,
        mut identity: Identity,
        disc: &dyn Disc,
        options: &formats::Options,
    ) -> Result<Identity, formats::Error> {
        let info = &mut identity.info;
        info.size_bytes = info.size_bytes.max(disc::size_bytes(disc));
        match Recipe::decode(&info.recipe) {
            Some(recipe) if options.raw => {
                info.recipe = recipe.remounted_raw(options).encode();
                return Ok(identity);
            }
            Some(recipe) if recipe.view == View::Parsed => return Ok(identity),
            _ => {}
        }
        match formats::open(&Bare(disc), options) {
            Ok(filesystem) => {
                (info.label, info.format) =
                    (filesystem.summary().label.clone(), filesystem.summary().format.clone())
            }
            Err(_) if self.options.raw && disc.defect().is_none() => info.format = "raw".to_owned(),
            Err(error) => return Err(error),
        }
        info.content_bytes = disc::content_bytes(disc).unwrap_or(info.size_bytes);
        let root = DiscTree::raw_root(options, Timestamp::default()).entry.attributes;
        info.recipe = Recipe::new(View::Raw, &root, None, options.clone()).encode();
        Ok(identity)
    }

    fn grow_tree(
        &self,
        identity: Identity,
        disc: &dyn Disc,
        options: formats::Options,
    ) -> Result<Met, formats::Error> {
        let stays = StaysOf { id: identity.info.id, presence: Arc::clone(&self.presence) };
        let readers = Readers::new(stays, disc);
        let raw_root = DiscTree::raw_root(&options, Timestamp::default());
        let mut tree = DiscTree::new(
            identity,
            options.clone(),
            Arc::clone(&self.cache),
            Some(Arc::clone(&readers)),
        );
        let wait = Wait::Until(Instant::now() + self.options.timeout);
        let opened = tree
            .filesystem(wait)?
            .map(|filesystem| (Filesystem::root(filesystem), filesystem.summary().clone()));
        let root = opened.map_or(raw_root, |(root, summary)| {
            let info = &mut tree.identity.info;
            info.recipe =
                Recipe::new(View::Parsed, &root.attributes, Some(summary.serial), options).encode();
            (info.label, info.format) = (summary.label, summary.format);
            root.into()
        });
        // The head is near the root directory now, and everyone will want it.
        let _ = tree.list(&root, Path::new(""), wait);
        let (id, presence) = (tree.identity.info.id, Arc::clone(&self.presence));
        let medium = Medium::new(Arc::clone(&self.cache), (Arc::new(tree), root), move || {
            presence.holds(id)
        });
        Ok(Met { medium, readers })
    }

    fn show(&self, met: &Met) {
        let (identity, id) = (met.identity(), met.identity().info.id);
        identity.register(&self.cache);

        let mut state = self.state.lock();
        let before = state.displaced.take().or(state.shown.take().map(|shown| shown.medium));
        let is_new = before.is_none_or(|before| !Arc::ptr_eq(&before, &met.medium));
        state.met.retain(|other| other.identity().info.id != id);
        state.met.push_front(met.clone());
        state.met.truncate(REMEMBERED_DISCS);
        (state.shown, state.is_hidden, state.problem) = (Some(met.clone()), false, None);
        state.unconfirmed.clear();
        self.catalog.show(
            Some((Arc::clone(&met.medium.tree), met.medium.root.clone())),
            Usage::full(identity.info.size_bytes),
        );
        drop(state);

        if is_new {
            log::info!("showing {:?} ({})", identity.info.label, identity.info.format);
            self.cache.flush_soon();
            self.cache.forget_scrambled();
            met.medium.crawl_again();
            self.idle.wake();
        }
    }

    /// Marks the medium that was on show, or all that it could be, as perhaps rewritten. Gives those
    /// that were not marked already.
    pub(super) fn suspect_rewrite(&self) -> Vec<Identity> {
        let state = self.state.lock();
        let mut suspects = state.unconfirmed.clone();
        suspects.extend(state.shown.as_ref().map(|met| met.identity().clone()));
        drop(state);
        suspects.retain(|suspect| rewriting::mark(&self.cache, suspect));
        suspects
    }

    fn is_comparing(&self) -> bool {
        self.state.lock().problem.as_deref() == Some(COMPARING)
    }

    /// Makes reads and the root wait until a disc, or nothing, is shown.
    pub(super) fn hold_on(&self, reason: &str) {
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
            problem.as_ref().filter(|_| problem != state.problem && !state.met.is_empty())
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
        let medium = shown.map(|met| Arc::clone(&met.medium));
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
        self.state.lock().met.retain(|met| met.identity().info.id != disc);
    }

    pub fn close(&self) {
        self.presence.set(Occupant::Closed);
        self.state.lock().claim = None;
        if let Some(drive) = self.drive.clone() {
            within(CLOSING_PATIENCE, move || drive.restore_speed());
        }
    }
}

impl Met {
    fn identity(&self) -> &Identity {
        self.medium.tree.identity()
    }
}
