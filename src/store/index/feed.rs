//! What a leader keeps for one follower.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use parking_lot::{Condvar, Mutex};

use super::account::Account;
use crate::store::change::Change;
use crate::store::format::group::GroupNumber;
use crate::store::message::Answer;
use crate::units::{NameKey, Span};

#[derive(Default)]
pub struct Feed {
    pub account: Arc<Mutex<Account>>,
    pub applied: u64,
    pub durable: u64,
    /// A serial, and for each cache file the commit that will make it durable.
    pub checkpoint: Option<(u64, Vec<u64>)>,
    pub answers: Vec<(u64, Answer)>,
    /// The cache file and group at which the first round through all of them goes on.
    pub first_round: (usize, u32),
    pub edited: BTreeSet<(usize, GroupNumber)>,
    pub has_lost_pins: bool,
    pub told: Told,
    /// Its data under these ends with it.
    pub volatile_keys: HashSet<NameKey>,
    /// The thread that sends the news waits on this.
    pub wakeup: Arc<Condvar>,
    /// That thread is letting changes gather, and is woken for an answer alone.
    pub is_pausing: bool,
}

/// How things stood at the last update.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Told {
    pub applied: u64,
    /// `None` until the directory has been sent.
    pub directory_edits: Option<u64>,
    pub commits: u64,
    pub damaged: u64,
    pub io_errors: u64,
}

impl Feed {
    pub fn wake(&self) {
        if !self.is_pausing {
            self.wakeup.notify_one();
        }
    }

    pub fn answer(&mut self, serial: u64, answer: Answer) {
        self.answers.push((serial, answer));
        self.wakeup.notify_one();
    }

    pub fn note_key(&mut self, key: NameKey) {
        if key.is_volatile() {
            self.volatile_keys.insert(key);
        }
    }

    pub fn note_change(&mut self, change: &Change) {
        match *change {
            Change::Withdraw(key, Span::ALL) => _ = self.volatile_keys.remove(&key),
            Change::Rekey { old, new } => {
                self.volatile_keys.remove(&old);
                self.note_key(new);
            }
            // Its own directory has changed, even if ours does not.
            Change::Register(_) | Change::Amend(_) => self.told.directory_edits = None,
            _ => {}
        }
    }
}
