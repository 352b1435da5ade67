//! A medium's rules in memory, kept in step with their record in the cache file.
//!
//! Another mount may show the same medium. So the record is written, and the bits are changed, only in
//! a turn at them, which begins by taking in what the other has recorded.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use parking_lot::{Mutex, MutexGuard};

use super::stored::{self, Found, Places, Record};
use super::{Move, Rules};
use crate::cache::Cache;
use crate::library::identity::Identity;
use crate::library::recipe::PinSummary;
use crate::store::Turn;
use crate::units::NameKey;

/// For another mount that is going through a large tree, or waiting for a slow cache disk.
const TURN_PATIENCE: Duration = Duration::from_secs(20);
/// A longer record is written before a rename only if nothing else would find the pin again.
const WRITTEN_AHEAD_RULES: usize = 256;

/// Locks are taken in the order of the fields.
pub struct Pins {
    cache: Arc<Cache>,
    identity: Identity,
    /// Each cache file has a copy of the record.
    pub(in crate::library) keys: Vec<NameKey>,
    /// The record is there but could not be read, so it must be neither replaced nor acted against.
    is_unread: bool,
    /// Held while bits are set or cleared by a snapshot of the rules.
    marking: Mutex<()>,
    /// Held while the record is written.
    saved: Mutex<Saved>,
    /// Never held for long, since writes and renames need it.
    state: Mutex<State>,
}

/// The record as we last read or wrote it.
struct Saved {
    number: u64,
    rules: Rules,
    places: Places,
    /// The version of our rules and whether adoption was under way, if that is what all copies hold.
    state: Option<(u64, bool)>,
}

/// Held while bits are set or cleared by a snapshot of the rules.
pub(in crate::library) struct Marking<'a> {
    _turn: Option<Turn>,
    _own: MutexGuard<'a, ()>,
    /// Otherwise another mount may have rules that we lack, and no bit must be cleared.
    pub is_current: bool,
}

struct State {
    rules: Arc<Rules>,
    adoption: Adoption,
    holds: usize,
    epoch: Epoch,
    counted_missing_bytes: Option<(Stamp, u64)>,
}

/// Changes whenever the count of missing bytes may have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Stamp {
    pub rules_version: u64,
    pub pinned_bytes: u64,
}

/// How far bits that have no record have been turned into rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Adoption {
    Due,
    /// Done as far as the stored listings went before they were crawled again.
    Begun,
    Done,
}

/// A stretch of time in which no [`Hold`] ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Epoch(u64);

/// Says that rules, keys and listings are out of step, as during a rename. No bit is cleared for
/// want of a rule meanwhile.
pub struct Hold<'a>(&'a Pins);

impl Drop for Hold<'_> {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        state.holds -= 1;
        state.epoch.0 += 1;
    }
}

impl Pins {
    pub fn load(cache: Arc<Cache>, identity: Identity) -> Self {
        let keys = cache.key_in_each_file(identity.key(&[b"pins"]));
        let places = stored::places(&cache, &keys);
        let Found { latest, is_in_all, is_late: is_unread } = stored::read(&cache, &keys);
        let has_bits = cache.disc(identity.info.id).is_some_and(|disc| disc.pinned_bytes > 0);
        let state = latest.as_ref().map(|record| (record.rules.version, record.is_adopting));
        let Record { number, is_adopting, rules } = latest.unwrap_or_else(|| {
            let root = identity.recorded_pins(&cache).covers_root.then(Default::default);
            Record { number: 0, is_adopting: has_bits, rules: Rules::pinning(root.as_slice()) }
        });
        let saved =
            Saved { number, rules: rules.clone(), places, state: state.filter(|_| is_in_all) };
        let state = State {
            adoption: if is_adopting { Adoption::Due } else { Adoption::Done },
            rules: Arc::new(rules),
            holds: 0,
            epoch: Epoch(0),
            counted_missing_bytes: None,
        };
        Self {
            cache,
            identity,
            keys,
            is_unread,
            marking: Mutex::default(),
            saved: saved.into(),
            state: state.into(),
        }
    }

    /// A snapshot.
    pub fn rules(&self) -> Arc<Rules> {
        Arc::clone(&self.state.lock().rules)
    }

    /// The change lasts once it has been saved.
    pub fn edit(&self, change: impl FnOnce(&mut Rules)) {
        self.review();
        change(Arc::make_mut(&mut self.state.lock().rules));
    }

    /// Takes back the edits that led from `before` to `after`.
    pub fn undo(&self, before: &Rules, after: &Rules) {
        self.edit(|rules| rules.merge(after, before));
    }

    pub fn hold(&self) -> Hold<'_> {
        self.review();
        self.state.lock().holds += 1;
        Hold(self)
    }

    /// `None` during a hold.
    pub fn epoch(&self) -> Option<Epoch> {
        let state = self.state.lock();
        (state.holds == 0 && !self.is_unread).then_some(state.epoch)
    }

    /// As [`Self::edit`], unless the epoch is over.
    pub(super) fn edit_within(&self, epoch: Epoch, change: impl FnOnce(&mut Rules)) {
        let mut state = self.state.lock();
        if state.holds == 0 && state.epoch == epoch {
            change(Arc::make_mut(&mut state.rules));
        }
    }

    /// Takes in what another mount has recorded, unless we are just writing the record ourselves.
    pub fn review(&self) {
        if let Some(mut saved) = self.saved.try_lock() {
            self.take_in(&mut saved);
        }
    }

    pub(in crate::library) fn lock_marking(&self) -> Marking<'_> {
        let own = self.marking.lock();
        let turn = self.cache.take_turn(self.identity.key(&[b"marking"]), TURN_PATIENCE);
        let is_current = self.take_in(&mut self.saved.lock()) && turn.is_some();
        Marking { _turn: turn, _own: own, is_current }
    }

    /// Returns once the rules are on disk.
    pub fn save(&self) -> io::Result<()> {
        let mut saved = self.saved.lock();
        self.take_in(&mut saved);
        if self.is_saved(&saved) {
            return Ok(());
        }
        let _turn = self.turn_at_record(&mut saved)?;
        let (rules, is_adopting) = (self.rules(), self.is_adopting());
        if !rules.has_pins() {
            for (key, spans) in self.keys.iter().zip(self.places()) {
                spans.into_iter().for_each(|span| self.cache.withdraw(*key, span));
            }
            (saved.rules, saved.places) = (Rules::default(), self.places());
        } else if !self.is_saved(&saved) {
            self.write(&mut saved, Rules::clone(&rules))?;
            saved.state = Some((rules.version, is_adopting));
        }
        Ok(())
    }

    fn places(&self) -> Places {
        stored::places(&self.cache, &self.keys)
    }

    fn is_saved(&self, saved: &Saved) -> bool {
        let rules = self.rules();
        match rules.has_pins() || self.is_unread {
            true => saved.state == Some((rules.version, self.is_adopting())) && self.is_stored(),
            false => self.places().iter().all(Vec::is_empty),
        }
    }

    fn turn_at_record(&self, saved: &mut Saved) -> io::Result<Turn> {
        let turn = self.cache.take_turn(self.identity.key(&[b"pins"]), TURN_PATIENCE);
        let turn = turn.ok_or_else(another_mount_is_stuck)?;
        if self.is_unread || !self.take_in(saved) {
            return Err(io::Error::other(
                "the cache disk did not give this medium's pins in time; mount it again",
            ));
        }
        Ok(turn)
    }

    /// False if the record has changed, and cannot be read now.
    fn take_in(&self, saved: &mut Saved) -> bool {
        let places = self.places();
        if places == saved.places {
            return true;
        }
        let Found { latest, is_in_all, is_late } = stored::read(&self.cache, &self.keys);
        let record = match latest {
            _ if is_late => return false,
            Some(record) if record.number > saved.number => record,
            None if self.is_released() => {
                Record { number: saved.number, is_adopting: false, rules: Rules::default() }
            }
            // It is damaged, and will be written again.
            None => return true,
            Some(_) => {
                saved.places = places;
                return true;
            }
        };
        let mut state = self.state.lock();
        let version = state.rules.version;
        Arc::make_mut(&mut state.rules).merge(&saved.rules, &record.rules);
        // What was surveyed by the old rules must not decide what is released.
        state.epoch.0 += u64::from(state.rules.version != version);
        let is_ours = is_in_all && state.rules.iter().eq(record.rules.iter());
        let state = is_ours.then_some((state.rules.version, record.is_adopting));
        *saved = Saved { number: record.number, rules: record.rules, places, state };
        true
    }

    pub(super) fn pinned_bytes(&self) -> u64 {
        self.cache.disc(self.identity.info.id).map_or(0, |disc| disc.pinned_bytes)
    }

    /// Whether the medium shows no sign of pins, as after the last has been released.
    fn is_released(&self) -> bool {
        self.pinned_bytes() == 0
            && self.identity.recorded_pins(&self.cache) == PinSummary::default()
    }

    /// The rules that should be on disk during a rename, if they differ: a crash in the middle of it
    /// must leave both places pinned.
    pub fn preview(&self, from: &Path, to: &Path, how: Move) -> Option<Rules> {
        let old = self.rules();
        let is_lost = |from: &Path, to: &Path| {
            old.covers(from) && !old.covers(to) && old.get(from).is_none_or(|it| it.own_trace == 0)
        };
        let is_needed = is_lost(from, to) || how == Move::Exchange && is_lost(to, from);
        if old.iter().len() > WRITTEN_AHEAD_RULES && !is_needed {
            return None;
        }
        let mut new = Rules::clone(&old);
        match how {
            Move::Exchange => new.rename(from, to, how),
            _ => new.copy(from, to),
        }
        (new.version != old.version).then_some(new)
    }

    /// Puts a preview on disk, until the next [`Self::save`].
    pub fn save_ahead(&self, preview: &Rules) -> io::Result<()> {
        let mut saved = self.saved.lock();
        let (mut preview, base) = (preview.clone(), saved.rules.clone());
        let _turn = self.turn_at_record(&mut saved)?;
        preview.merge(&base, &saved.rules);
        self.write(&mut saved, preview)
    }

    /// The medium's data and record are gone from the cache.
    pub fn forgotten(&self) {
        self.edit(|rules| rules.set("".as_ref(), false));
        self.set_adoption(Adoption::Done);
    }

    /// Whether every cache file has some of a record.
    pub(in crate::library) fn is_stored(&self) -> bool {
        !self.places().iter().any(Vec::is_empty)
    }

    pub(super) fn adoption(&self) -> Adoption {
        self.state.lock().adoption
    }

    fn is_adopting(&self) -> bool {
        self.adoption() != Adoption::Done
    }

    pub(super) fn set_adoption(&self, adoption: Adoption) {
        self.state.lock().adoption = adoption;
    }

    pub(super) fn counted_missing(&self, stamp: Stamp) -> Option<u64> {
        self.state
            .lock()
            .counted_missing_bytes
            .filter(|(then, _)| *then == stamp)
            .map(|(_, bytes)| bytes)
    }

    pub(super) fn note_missing(&self, stamp: Stamp, bytes: u64) {
        self.state.lock().counted_missing_bytes = Some((stamp, bytes));
    }

    fn write(&self, saved: &mut Saved, rules: Rules) -> io::Result<()> {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_micros();
        (saved.number, saved.state) = (saved.number.saturating_add(1).max(now as u64), None);
        let covers_root = rules.covers("".as_ref());
        let summary = PinSummary { covers_root, ..self.identity.recorded_pins(&self.cache) };
        self.identity.record_pins(&self.cache, summary);
        let record = Record { number: saved.number, is_adopting: self.is_adopting(), rules };
        record.write(&self.cache, self.identity.info.id, &self.keys)?;
        (saved.rules, saved.places) = (record.rules, self.places());
        Ok(())
    }
}

pub(super) fn another_mount_is_stuck() -> io::Error {
    io::Error::other("another mount of this cache does not answer; if it is stopped, let it go on")
}
