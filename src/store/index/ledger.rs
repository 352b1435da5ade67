//! How far the records of one cache file lag behind memory.
//!
//! A changed record is *dirty*, then *saved* to its first copy, then *copied* to its second by a
//! commit. The two copies are never being written together, so one of them always survives a power cut.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::mem::take;
use std::time::{Duration, Instant};

use crate::store::format::group::GroupNumber;
use crate::store::format::layout::RecordId;
use crate::units::NameKey;

const COMMIT_DELAY: Duration = Duration::from_secs(3);
/// A commit starts early after this many saved records, which bounds the unsynced data at 32 MiB.
const COMMIT_RECORDS: usize = 128;

#[derive(Default)]
pub struct Ledger {
    dirty: BTreeSet<RecordId>,
    saved: BTreeMap<RecordId, Vec<u8>>,
    copying: BTreeSet<RecordId>,
    /// Keys that lost sectors in memory which a record on disk may still give them.
    withdrawn: HashSet<NameKey>,
    /// The same, for the commit in progress.
    withdrawing: HashSet<NameKey>,
    /// Until a commit has succeeded, the disk may hold anything that the last process left unsynced.
    has_committed: bool,
    due: Option<Instant>,
    /// `due` has moved since the committer was last told.
    has_news: bool,
    pub commits_begun: u64,
    pub commits_ended: u64,
    /// The number of the last commit that succeeded, counted from 1.
    pub last_success: u64,
}

impl Ledger {
    pub fn mark(&mut self, record: RecordId) {
        self.dirty.insert(record);
        self.schedule();
    }

    pub fn schedule(&mut self) {
        if self.due.is_none() {
            self.due = Some(Instant::now() + COMMIT_DELAY);
            self.has_news = true;
        }
    }

    pub fn hurry(&mut self) {
        self.due = Some(Instant::now());
        self.has_news = true;
    }

    /// When the next commit should begin.
    pub fn due(&self) -> Option<Instant> {
        self.due
    }

    pub fn take_news(&mut self) -> bool {
        take(&mut self.has_news)
    }

    pub fn note_withdrawn(&mut self, key: NameKey) {
        if !key.is_volatile() {
            self.withdrawn.insert(key);
        }
    }

    /// Whether a crash could give `key` back something that it has lost.
    pub fn could_restore(&self, key: NameKey) -> bool {
        !key.is_volatile()
            && (!self.has_committed
                || self.withdrawn.contains(&key)
                || self.withdrawing.contains(&key))
    }

    pub fn is_clean(&self) -> bool {
        self.due.is_none() && self.commits_begun == self.commits_ended
    }

    /// Whether the group may have been written since the last sync.
    pub fn is_recent(&self, group: GroupNumber) -> bool {
        let record = RecordId::Group(group);
        self.saved.contains_key(&record) || self.copying.contains(&record)
    }

    pub fn recent_groups(&self) -> Vec<GroupNumber> {
        let group = |record: &RecordId| match record {
            RecordId::Group(group) => Some(*group),
            RecordId::Disc(_) => None,
        };
        self.saved.keys().chain(&self.copying).filter_map(group).collect()
    }

    /// A follower writes nothing, and needs only to know which groups are [recent](Self::is_recent).
    pub fn mirroring(recent: Vec<GroupNumber>) -> Self {
        Self { copying: recent.into_iter().map(RecordId::Group).collect(), ..Self::default() }
    }

    /// A group that is being overwritten has nothing to lose, and need not wait for its second copy.
    pub fn release(&mut self, group: GroupNumber) {
        self.copying.remove(&RecordId::Group(group));
    }

    /// The dirty records whose second copy is not being written.
    pub fn take_dirty(&mut self) -> Vec<RecordId> {
        self.dirty.extract_if(.., |record| !self.copying.contains(record)).collect()
    }

    pub fn note_saved(&mut self, record: RecordId, payload: Vec<u8>) {
        self.saved.insert(record, payload);
        if self.saved.len() == COMMIT_RECORDS {
            self.hurry();
        }
    }

    /// The first copy may be torn now, so the second must be left alone.
    pub fn note_unsaved(&mut self, record: RecordId) {
        self.saved.remove(&record);
        self.mark(record);
    }

    pub fn begin_commit(&mut self) {
        self.commits_begun += 1;
        self.due = None;
        self.withdrawing = take(&mut self.withdrawn);
    }

    pub fn begin_copying(&mut self) -> BTreeMap<RecordId, Vec<u8>> {
        self.copying = self.saved.keys().copied().collect();
        take(&mut self.saved)
    }

    pub fn end_commit(&mut self, succeeded: bool) {
        self.commits_ended += 1;
        self.copying.clear();
        let withdrawing = take(&mut self.withdrawing);
        if succeeded {
            self.has_committed = true;
            self.last_success = self.commits_ended;
        } else {
            self.withdrawn.extend(withdrawing);
            self.schedule();
        }
    }
}
