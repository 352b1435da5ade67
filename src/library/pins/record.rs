//! A medium's rules in memory, and their record in the cache file.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Buf;
use parking_lot::Mutex;

use super::Rules;
use crate::cache::Cache;
use crate::library::identity::Identity;
use crate::library::recipe::PinSummary;
use crate::units::{NameKey, Span};

const QUEUE_PATIENCE: Duration = Duration::from_secs(30);
/// A longer record is not written for each rename, which would flood the cache.
const WRITTEN_AHEAD_RULES: usize = 256;

/// Locks are taken in the order of the fields.
pub struct Pins {
    cache: Arc<Cache>,
    identity: Identity,
    /// Each cache file has a copy of the record.
    pub(in crate::library) keys: Vec<NameKey>,
    /// Held while bits are set or cleared by a snapshot of the rules.
    pub(super) marking: Mutex<()>,
    /// Held while the record is written.
    saved: Mutex<Saved>,
    /// Never held for long, since writes and renames need it.
    state: Mutex<State>,
}

struct Saved {
    /// Counts the records written, to tell the latest among the copies.
    number: u64,
    /// The version of the rules and whether adoption was under way, if that is what all copies hold.
    state: Option<(u64, bool)>,
}

struct State {
    rules: Arc<Rules>,
    adoption: Adoption,
    holds: usize,
    epoch: Epoch,
    /// The rules' version and the pinned bytes at the last count, and what was missing.
    missing: Option<((u64, u64), u64)>,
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
        let read = |key: &NameKey| {
            let mut bytes = cache.read_revision(*key)?;
            let (number, is_adopting) =
                (bytes.try_get_u64_le().ok()?, bytes.try_get_u8().ok()? != 0);
            Some((number, (Rules::decode(bytes)?, is_adopting)))
        };
        let copies: Vec<_> = keys.iter().filter_map(read).collect();
        let number = copies.iter().map(|(number, _)| *number).max().unwrap_or(0);
        let are_equal = copies.iter().filter(|(other, _)| *other == number).count() == keys.len();
        let record =
            copies.into_iter().find(|(other, _)| *other == number).map(|(_, record)| record);
        let has_bits = cache.disc(identity.info.id).is_some_and(|disc| disc.pinned_bytes > 0);
        let state = record.as_ref().map(|(rules, is_adopting)| (rules.version, *is_adopting));
        let saved = Saved { number, state: state.filter(|_| are_equal) };
        let (rules, is_adopting) = record.unwrap_or_else(|| {
            let root = identity.recorded_pins(&cache).covers_root.then(Default::default);
            (Rules::pinning(root.as_slice()), has_bits)
        });
        let state = State {
            adoption: if is_adopting { Adoption::Due } else { Adoption::Done },
            rules: Arc::new(rules),
            holds: 0,
            epoch: Epoch(0),
            missing: None,
        };
        Self {
            cache,
            identity,
            keys,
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
        change(Arc::make_mut(&mut self.state.lock().rules));
    }

    pub fn hold(&self) -> Hold<'_> {
        self.state.lock().holds += 1;
        Hold(self)
    }

    /// `None` during a hold.
    pub fn epoch(&self) -> Option<Epoch> {
        let state = self.state.lock();
        (state.holds == 0).then_some(state.epoch)
    }

    /// As [`Self::edit`], unless the epoch is over.
    pub(super) fn edit_within(&self, epoch: Epoch, change: impl FnOnce(&mut Rules)) {
        let mut state = self.state.lock();
        if state.holds == 0 && state.epoch == epoch {
            change(Arc::make_mut(&mut state.rules));
        }
    }

    /// Returns once the rules are on disk.
    pub fn save(&self) -> io::Result<()> {
        let mut saved = self.saved.lock();
        let (rules, is_adopting) = (self.rules(), self.adoption() != Adoption::Done);
        if !rules.has_pins() {
            self.keys.iter().for_each(|key| self.cache.withdraw(*key, Span::ALL));
        } else if saved.state != Some((rules.version, is_adopting)) || !self.is_stored() {
            self.write(&mut saved, &rules)?;
            saved.state = Some((rules.version, is_adopting));
        }
        Ok(())
    }

    /// The rules as `change` would leave them, if they should be on disk before it is made.
    pub fn preview(&self, change: impl FnOnce(&mut Rules)) -> Option<Rules> {
        let old = Some(self.rules()).filter(|rules| rules.iter().len() <= WRITTEN_AHEAD_RULES)?;
        let mut new = Rules::clone(&old);
        change(&mut new);
        (new.version != old.version).then_some(new)
    }

    /// Puts a preview on disk, until the next [`Self::save`].
    pub fn save_ahead(&self, preview: &Rules) -> io::Result<()> {
        self.write(&mut self.saved.lock(), preview)
    }

    /// The medium's data and record are gone from the cache.
    pub fn forgotten(&self) {
        self.edit(|rules| rules.set("".as_ref(), false));
        self.set_adoption(Adoption::Done);
    }

    /// Whether every cache file has some of a record.
    pub(in crate::library) fn is_stored(&self) -> bool {
        self.keys.iter().all(|key| !self.cache.cached(*key, Span::ALL).is_empty())
    }

    pub(super) fn adoption(&self) -> Adoption {
        self.state.lock().adoption
    }

    pub(super) fn set_adoption(&self, adoption: Adoption) {
        self.state.lock().adoption = adoption;
    }

    pub(super) fn counted_missing(&self, stamp: (u64, u64)) -> Option<u64> {
        self.state.lock().missing.filter(|(then, _)| *then == stamp).map(|(_, bytes)| bytes)
    }

    pub(super) fn note_missing(&self, stamp: (u64, u64), bytes: u64) {
        self.state.lock().missing = Some((stamp, bytes));
    }

    fn write(&self, saved: &mut Saved, rules: &Rules) -> io::Result<()> {
        *saved = Saved { number: saved.number.saturating_add(1), state: None };
        let mut bytes = saved.number.to_le_bytes().to_vec();
        bytes.push(u8::from(self.adoption() != Adoption::Done));
        rules.encode(&mut bytes);
        let covers_root = rules.covers("".as_ref());
        let summary = PinSummary { covers_root, ..self.identity.recorded_pins(&self.cache) };
        self.identity.record_pins(&self.cache, summary);
        let (disc, deadline) = (self.identity.info.id, Instant::now() + QUEUE_PATIENCE);
        let write = |key: &NameKey| self.cache.write_revision((disc, *key), &bytes, true, deadline);
        self.cache.commit_revisions(&self.keys.iter().map(write).collect::<io::Result<Vec<_>>>()?)
    }
}
