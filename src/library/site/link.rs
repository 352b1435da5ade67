//! One medium on one site, and what this mount has learnt of what the site holds of it.

use std::collections::HashMap;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::lag::Lag;
use super::memory::Memory;
use super::pace::Pace;
use super::quarantine::{Quarantine, TokenSession};
use crate::cache::Subject;
use crate::library::directory::Root;
use crate::site::{
    Account, Digest, Error, FRAGMENT_SECTORS, Fragment, Holding, ObjectId, Record, Withdrawal,
};
use crate::units::Span;

/// 256 GiB in whole fragments. What is forgotten costs one more request.
const KNOWN_LIMIT: usize = 1 << 20;

/// An object, and the index of one of its fragments.
pub(super) type Place = (ObjectId, u64);

pub(super) struct Link {
    pub holding: Holding,
    pub record: Record,
    /// If the medium is a directory, and here.
    pub root: Option<Arc<Root>>,
    token_session: TokenSession,
    pub state: Mutex<State>,
    pub registration: Mutex<Registration>,
}

pub(super) struct State {
    pub pace: Pace,
    pub lag: Lag,
    pub quarantine: Quarantine,

    pub offer_timed_out_at: Option<Instant>,
    pub memory: Memory,
    /// As the cache file has it.
    pub saved_memory: Memory,
    pub site_withdrawal: Option<Withdrawal>,
    pub withdrawal_checked_at: Option<Instant>,
    /// The medium was forgotten or trimmed under this mount, which must not bring it straight back.
    pub is_removed: bool,
    /// Since when the cache may have had something that the site lacks.
    pub sweep_due_since: Option<Instant>,
    pub is_sweeping: bool,
    /// In the outbox, or on their way from it.
    pub parcels: usize,
    pub last_delivery: Option<Instant>,
    /// Since the site was last told so.
    pub was_used: bool,
    pub use_noted_at: Option<Instant>,
    /// For each folder, the digest of the stored listing that the site was last brought up to.
    pub listed: HashMap<PathBuf, Digest>,
    pub known: HashMap<Place, Known>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Known {
    /// A bit for each sector that the site is sure to have.
    pub held: u128,
    /// It is on its way there.
    pub is_queued: bool,
    pub was_taken: bool,
    /// It came from this medium, or has been compared with it.
    pub is_checked: bool,
}

pub(super) struct Registration {
    pub account: Account,
    /// When the medium's record was last seen on the site.
    pub seen_at: Option<Instant>,
    /// Room has been claimed since the account was last closed.
    pub is_open: bool,
}

impl Link {
    pub fn new(
        (holding, record): (Holding, Record),
        (root, token_session): (Option<Arc<Root>>, TokenSession),
        memory: Memory,
        usual_time: Duration,
    ) -> Arc<Self> {
        let state = State {
            pace: Pace::new(usual_time),
            lag: Lag::of(root.as_deref()),
            quarantine: Quarantine::default(),
            offer_timed_out_at: None,
            saved_memory: Memory::default(),
            memory,
            site_withdrawal: None,
            withdrawal_checked_at: None,
            is_removed: false,
            sweep_due_since: Some(Instant::now()),
            is_sweeping: false,
            parcels: 0,
            last_delivery: None,
            was_used: false,
            use_noted_at: None,
            listed: HashMap::new(),
            known: HashMap::new(),
        };
        let account = Account::new(holding.clone());
        let registration = Mutex::new(Registration { account, seen_at: None, is_open: false });
        Arc::new(Self {
            holding,
            record,
            root,
            token_session,
            state: Mutex::new(state),
            registration,
        })
    }

    /// These names are part of the site's format.
    pub fn object_id(&self, subject: &Subject) -> ObjectId {
        let (kind, numbers, path): (&[u8], _, &[u8]) = match subject {
            Subject::Sectors { .. } => (b"sectors", Vec::new(), b""),
            Subject::Track { frames, .. } => (b"frames", vec![frames.start.0, frames.end.0], b""),
            Subject::Offer(offer) => (b"offer", vec![offer.stamp], b""),
            Subject::File { path, version } => {
                let times = [version.modified, version.changed];
                let times = times.map(|it| [it.seconds.cast_unsigned(), it.nanoseconds.into()]);
                let numbers =
                    [&[version.inode.unwrap_or(0), version.size_bytes], times.as_flattened()];
                (b"file", numbers.concat(), path.as_os_str().as_bytes())
            }
        };
        let numbers: Vec<u8> = numbers.into_iter().flat_map(u64::to_le_bytes).collect();
        self.holding.key.object_id(&[kind, b":", &numbers, path].concat())
    }

    pub fn known(&self, place: Place) -> Option<Known> {
        self.state.lock().known.get(&place).copied()
    }

    pub fn note(&self, place: Place, change: impl FnOnce(&mut Known)) {
        let known = &mut self.state.lock().known;
        if known.len() >= KNOWN_LIMIT {
            known.clear();
        }
        change(known.entry(place).or_default());
    }

    /// Whether the site is not known to have all of these `sectors`, nor about to get them.
    pub fn lacks(&self, place: Place, sectors: u128) -> bool {
        self.known(place).is_none_or(|known| sectors & !known.held != 0 && !known.is_queued)
    }

    /// Without change times, one file can pass for another.
    pub fn repeats_versions(&self) -> bool {
        self.root.as_ref().is_some_and(|root| !root.is_unix())
    }

    /// Whether the site, or this machine's cache, may have an earlier file's data under that name.
    pub fn is_outdated(&self, subject: &Subject) -> bool {
        let Subject::File { path, .. } = subject else { return false };
        // First, since its news pass on to the quarantine.
        if self.repeats_versions() && self.token_session.may_be_backdated(path) {
            return true;
        }
        let state = self.state.lock();
        state.memory.is_outdated(path)
            || !state.quarantine.time_left(path, Instant::now()).is_zero()
    }

    /// See [`super::lag`].
    pub fn holds_back(&self, subject: &Subject) -> bool {
        let Subject::File { path, version } = subject else { return false };
        self.state.lock().lag.holds_back(path, version.modified)
    }

    pub fn call_for_sweep(&self) {
        self.state.lock().sweep_due_since.get_or_insert_with(Instant::now);
    }
}

impl State {
    /// The one in force, as far as is known.
    pub fn withdrawal(&self) -> Option<&Withdrawal> {
        self.memory.objection.as_ref().or(self.site_withdrawal.as_ref().filter(|it| !it.is_lifted))
    }

    /// Why the site is not to get any more of the medium, if that is so.
    pub fn obstacle(&self) -> Option<String> {
        let withdrawn = |Withdrawal { reporter, publisher, .. }: &Withdrawal| {
            format!(
                "the medium is withdrawn, since {reporter} found that it differs from what \
                 {publisher} has published; `opticache forget --site` lets it start afresh"
            )
        };
        let removed = "the medium was removed from the site; `warm --publish` brings it back";
        self.withdrawal().map(withdrawn).or_else(|| self.is_removed.then(|| removed.to_owned()))
    }

    pub fn time_since_delivery(&self) -> Duration {
        self.last_delivery.map_or(Duration::MAX, |at| at.elapsed())
    }

    /// How long a sweep has been due, if one is.
    pub fn sweep_overdue(&mut self) -> Option<Duration> {
        let release = self.lag.release.take_if(|at| *at <= Instant::now());
        self.sweep_due_since = self.sweep_due_since.or(release);
        self.sweep_due_since.map(|at| at.elapsed())
    }

    /// The site may have lost any of the medium.
    pub fn forget_holdings(&mut self) {
        self.known.clear();
        self.listed.clear();
    }
}

/// A bit for each sector of `spans` in the fragment with `index`.
pub(super) fn bits(index: u64, spans: impl IntoIterator<Item = Span>) -> u128 {
    let within = spans.into_iter().map(|span| span.intersection(Fragment::span_of(index)));
    within.filter(|span| !span.is_empty()).fold(0, |bits, span| {
        bits | u128::MAX >> (FRAGMENT_SECTORS - span.sectors()) << (span.start.0 % FRAGMENT_SECTORS)
    })
}

pub(super) fn bits_of(fragment: &Fragment) -> u128 {
    bits(fragment.index, fragment.pieces().iter().map(|piece| piece.span()))
}

/// At the ends of its audio, each drive gives zeros for what its offset puts out of its reach.
pub(super) fn is_alike_on_all_drives(subject: &Subject, index: u64) -> bool {
    let end = Fragment::indices(subject.span()).end;
    !matches!(subject, Subject::Track { is_audio: true, .. }) || index > 0 && index + 2 < end
}

/// What is damaged is replaced as if it were missing.
pub(super) fn readable<T>(object: Result<Option<T>, Error>) -> Result<Option<T>, Error> {
    object.or_else(|error| if error == Error::Damaged { Ok(None) } else { Err(error) })
}
