//! A medium's rules in memory, and their record in the cache file.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Instant, SystemTime, UNIX_EPOCH};

use bytes::Buf;
use parking_lot::Mutex;

use super::{Move, Rules};
use crate::cache::{Cache, QUEUE_PATIENCE, refusal};
use crate::library::identity::Identity;
use crate::library::recipe::PinSummary;
use crate::units::{NameKey, Span};

/// For a cache disk that is spinning up.
const READ_ATTEMPTS: usize = 3;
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
    pub(super) marking: Mutex<()>,
    /// Held while the record is written.
    saved: Mutex<Saved>,
    /// Never held for long, since writes and renames need it.
    state: Mutex<State>,
}

struct Saved {
    /// Tells the latest among the copies. It follows the clock, since a cache file that was left out
    /// for a while may hold a copy from before the others were released.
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
        let mut is_unread = false;
        let read = |key: &NameKey| {
            let answer = (0..READ_ATTEMPTS).find_map(|_| cache.try_read_revision(*key).ok());
            is_unread |= answer.is_none();
            let mut bytes = answer??;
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
        change(Arc::make_mut(&mut self.state.lock().rules));
    }

    pub fn hold(&self) -> Hold<'_> {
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

    /// Returns once the rules are on disk.
    pub fn save(&self) -> io::Result<()> {
        let mut saved = self.saved.lock();
        let (rules, is_adopting) = (self.rules(), self.adoption() != Adoption::Done);
        if !rules.has_pins() && !self.is_unread {
            self.keys.iter().for_each(|key| self.cache.withdraw(*key, Span::ALL));
        } else if saved.state != Some((rules.version, is_adopting)) || !self.is_stored() {
            self.write(&mut saved, &rules)?;
            saved.state = Some((rules.version, is_adopting));
        }
        Ok(())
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
        if self.is_unread {
            return Err(io::Error::other(
                "the cache disk did not give this medium's pins in time; mount it again",
            ));
        }
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_micros();
        *saved = Saved { number: saved.number.saturating_add(1).max(now as u64), state: None };
        let mut bytes = saved.number.to_le_bytes().to_vec();
        bytes.push(u8::from(self.adoption() != Adoption::Done));
        rules.encode(&mut bytes);
        let covers_root = rules.covers("".as_ref());
        let summary = PinSummary { covers_root, ..self.identity.recorded_pins(&self.cache) };
        self.identity.record_pins(&self.cache, summary);
        let (disc, deadline) = (self.identity.info.id, Instant::now() + QUEUE_PATIENCE);
        let write = |key: &NameKey| self.cache.write_revision((disc, *key), &bytes, true, deadline);
        let revisions = self.keys.iter().map(write).collect::<io::Result<Vec<_>>>()?;
        if self.cache.commit_revisions(&revisions)? { Ok(()) } else { Err(refusal()) }
    }
}
