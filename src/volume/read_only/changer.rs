//! The disc changer: it watches the tray of a drive or an image, and shows whichever disc is there.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;
use std::thread::sleep;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::presence::{DiscReader, Occupant, Presence};
use crate::cache::{Cache, Origin, Wait};
use crate::formats::{self, Filesystem};
use crate::library::Medium;
use crate::library::disc::{DiscTree, recognise};
use crate::library::identity::Identity;
use crate::library::recipe::{Recipe, View};
use crate::library::{Item, Tree, Usage, samples};
use crate::medium::{Absence, Depth, Disc, Drive, Queue, Tray};
use crate::sys::wakeup::Wakeup;
use crate::sys::workers::spawn;
use crate::units::{DiscId, Kind, Timestamp};
use crate::volume::{Catalog, Error, VolumeOptions};

const POLL_INTERVAL: Duration = Duration::from_millis(400);
/// A loop device announces a change just before it makes it.
const CHANGE_SETTLES_IN: Duration = Duration::from_millis(100);
const SPIN_UP_PATIENCE: Duration = Duration::from_secs(10);
const RETRY_UNREADABLE_AFTER: Duration = Duration::from_secs(30);
const REMEMBERED_DISCS: usize = 32;

pub(in crate::volume) struct Changer {
    drive: Option<Arc<Drive>>,
    options: VolumeOptions,
    cache: Arc<Cache>,
    pub catalog: Arc<Catalog>,
    presence: Arc<Presence>,
    /// Woken when a disc has arrived.
    idle: Arc<Wakeup>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    shown: Option<Met>,
    problem: Option<String>,
    /// The discs seen during this mount, latest first.
    met: VecDeque<Met>,
}

#[derive(Clone)]
struct Met {
    medium: Arc<Medium>,
    reader: Arc<DiscReader>,
}

/// What the last look into the tray found.
#[derive(Default)]
struct Sighting {
    disc: Option<Arc<dyn Disc>>,
    is_spinning_up: bool,
    retry_at: Option<Instant>,
}

impl Changer {
    /// An optical drive mounts whatever it holds; anything else must be usable now.
    pub fn open(
        path: &Path,
        (tray, drive): (Arc<dyn Tray>, Option<Arc<Drive>>),
        options: &VolumeOptions,
        cache: Arc<Cache>,
        idle: Arc<Wakeup>,
    ) -> Result<Arc<Self>, Error> {
        let catalog = Catalog::new(false, false);
        let volume = Arc::new(Self {
            drive,
            options: options.clone(),
            cache,
            idle,
            catalog,
            presence: Arc::default(),
            state: Mutex::default(),
        });
        let patience = Instant::now() + SPIN_UP_PATIENCE.min(volume.options.timeout / 2);
        let mut sighting = volume.look(&tray, Duration::ZERO);
        while sighting.is_spinning_up && Instant::now() < patience {
            sleep(POLL_INTERVAL);
            sighting = volume.look(&tray, Duration::ZERO);
        }
        let problem = volume.state.lock().problem.clone();
        if let Some(problem) =
            problem.filter(|_| !volume.drive.as_ref().is_some_and(|drive| drive.is_optical()))
        {
            return Err(Error::Unusable(format!("{}: {problem}", path.display())));
        }
        let watcher = Arc::clone(&volume);
        spawn("tray", move || watcher.watch(&tray, sighting));
        Ok(volume)
    }

    fn watch(self: &Arc<Self>, tray: &Arc<dyn Tray>, mut sighting: Sighting) {
        loop {
            let is_unidentified = match self.presence.watch(POLL_INTERVAL) {
                Occupant::Closed => return,
                occupant => matches!(occupant, Occupant::Unidentified),
            };
            let is_due = sighting.retry_at.is_some_and(|time| time <= Instant::now());
            if is_unidentified
                || is_due
                || !sighting.disc.as_ref().is_some_and(|disc| disc.is_present())
            {
                sighting = self.look(tray, CHANGE_SETTLES_IN);
            }
        }
    }

    /// Shows what is in the tray now.
    fn look(self: &Arc<Self>, tray: &Arc<dyn Tray>, settling_time: Duration) -> Sighting {
        let disc = match Arc::clone(tray).load() {
            Ok(disc) => disc,
            Err(absence) => {
                let is_spinning_up = absence == Absence::NotReady;
                self.show_nothing(if let Absence::Unusable(problem) = absence {
                    Some(problem)
                } else {
                    None
                });
                return Sighting { is_spinning_up, ..Sighting::default() };
            }
        };
        self.presence.set(Occupant::Unidentified);
        sleep(settling_time);
        let mut retry_at = None;
        match self.meet(&disc) {
            Ok(met) => self.show(met),
            Err(_) if !disc.is_present() => self.show_nothing(None),
            Err(error) => {
                retry_at = matches!(error, formats::Error::Io(_))
                    .then(|| Instant::now() + RETRY_UNREADABLE_AFTER);
                self.show_nothing(Some(
                    disc.defect().map_or_else(|| error.to_string(), str::to_owned),
                ));
            }
        }
        Sighting { disc: Some(disc), is_spinning_up: false, retry_at }
    }

    /// Recognises `disc`, and lets reads reach it.
    fn meet(&self, disc: &Arc<dyn Disc>) -> Result<Met, formats::Error> {
        let session_start = self.options.format.session_start.or(disc.session_start());
        let options = formats::Options { session_start, ..self.options.format.clone() };
        let fingerprint = recognise::fingerprint(disc.as_ref(), session_start);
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
        let stored = fingerprint.into_iter().flat_map(|fingerprint| self.cache.known(fingerprint));
        candidates
            .extend(stored.map(Identity::known).filter(|candidate| met_as(candidate).is_none()));
        let identity = samples::best(candidates, |candidate| {
            let read_samples =
                met_as(candidate).map(|met| met.reader.read_samples()).unwrap_or_default();
            recognise::compare(&self.cache, disc.as_ref(), candidate, &read_samples)
        })
        .unwrap_or_else(|| Identity::new(fingerprint));
        if !disc.is_present() {
            return Err(formats::Error::Io(nix::errno::Errno::ENOMEDIUM.into()));
        }
        let occupant = Occupant::Known(identity.info.id, Arc::clone(disc));
        if let Some(met) = met_as(&identity) {
            self.presence.set(occupant);
            return Ok(met.clone());
        }
        let identity = self.describe(identity, disc.as_ref(), &options)?;
        identity.register(&self.cache);
        self.presence.set(occupant);
        self.grow_tree(identity, options)
    }

    /// Fills in the disc's record. A new disc is read bare, so one that is unusable leaves none.
    fn describe(
        &self,
        mut identity: Identity,
        disc: &dyn Disc,
        options: &formats::Options,
    ) -> Result<Identity, formats::Error> {
        let info = &mut identity.info;
        let view = Recipe::decode(&info.recipe).map(|recipe| recipe.view);
        info.size_bytes = info.size_bytes.max(disc.size_bytes());
        if view == Some(View::Parsed) || (view.is_some() && self.options.raw) {
            return Ok(identity);
        }
        match formats::open(&recognise::Bare(disc), options) {
            Ok(filesystem) => {
                (info.label, info.format) =
                    (filesystem.summary().label.clone(), filesystem.summary().format.clone())
            }
            Err(_) if self.options.raw && disc.defect().is_none() => info.format = "raw".to_owned(),
            Err(error) => return Err(error),
        }
        info.content_bytes = info.size_bytes;
        info.recipe =
            Recipe::new(View::Raw, &plain_root().entry.attributes, None, options.clone()).encode();
        Ok(identity)
    }

    fn grow_tree(
        &self,
        identity: Identity,
        options: formats::Options,
    ) -> Result<Met, formats::Error> {
        let reader = DiscReader::new(identity.info.id, Arc::clone(&self.presence));
        let origin =
            Origin { reader: reader.clone(), queue: Queue::new(Depth::Fixed(1)), position: 0 };
        let parsed = (!self.options.raw).then(|| options.clone());
        let mut tree = DiscTree::new(identity, parsed, Arc::clone(&self.cache), Some(origin));
        let wait = Wait::Until(Instant::now() + self.options.timeout);
        let opened = tree
            .filesystem(wait)?
            .map(|filesystem| (Filesystem::root(filesystem), filesystem.summary().clone()));
        let root = opened.map_or_else(plain_root, |(root, summary)| {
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
        Ok(Met { medium, reader })
    }

    fn show(&self, met: Met) {
        let (identity, id) = (met.identity(), met.identity().info.id);
        identity.register(&self.cache);

        let mut state = self.state.lock();
        let is_new =
            state.shown.as_ref().is_none_or(|shown| !Arc::ptr_eq(&shown.medium, &met.medium));
        state.met.retain(|other| other.identity().info.id != id);
        state.met.push_front(met.clone());
        state.met.truncate(REMEMBERED_DISCS);
        (state.shown, state.problem) = (Some(met.clone()), None);
        self.catalog.show(
            Some((Arc::clone(&met.medium.tree), met.medium.root.clone())),
            Usage::full(identity.info.size_bytes),
        );
        drop(state);

        if is_new {
            log::info!("showing {:?} ({})", identity.info.label, identity.info.format);
            self.cache.flush_soon();
            met.medium.crawl_again();
            self.idle.wake();
        }
    }

    fn show_nothing(&self, problem: Option<String>) {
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
        state.problem = problem;
        self.catalog.show(None, Usage::full(0));
    }

    pub fn medium(&self) -> Result<Arc<Medium>, Error> {
        let state = self.state.lock();
        let medium = state.shown.as_ref().map(|met| Arc::clone(&met.medium));
        medium.ok_or_else(|| state.problem.clone().map_or(Error::NoDisc, Error::Unusable))
    }

    pub fn problem(&self) -> Option<String> {
        self.state.lock().problem.clone()
    }

    pub fn eject(&self) -> Result<(), Error> {
        let drive = self.drive.as_ref().filter(|drive| drive.is_optical()).ok_or(Error::NoTray)?;
        drive.eject()?;
        self.show_nothing(None);
        // Has the tray looked at again, even if the drive reports no change.
        self.presence.set(Occupant::Unidentified);
        Ok(())
    }

    pub fn forgotten(&self, disc: DiscId) {
        self.state.lock().met.retain(|met| met.identity().info.id != disc);
    }

    pub fn close(&self) {
        self.presence.set(Occupant::Closed);
    }
}

impl Met {
    fn identity(&self) -> &Identity {
        self.medium.tree.identity()
    }
}

fn plain_root() -> Item {
    Item::made_up(b"", Kind::Directory, 0, Timestamp::default())
}
