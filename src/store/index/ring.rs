//! One cache file's share of the state. Every change to a group passes through here, so that its
//! record is marked for writing.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::account::Sender;
use super::eviction::Pointers;
use super::groups::{Index, Standing};
use super::ledger::Ledger;
use crate::store::Class;
use crate::store::cache_file::CacheFile;
use crate::store::format::group::{
    BLOCK_SLOTS, DiscTag, Entry, Group, GroupNumber, MAX_ENTRIES, Marker, SLOTS, Seal, Slots,
};
use crate::store::format::layout::RecordId;
use crate::units::{NameKey, Span};

/// A group with less room than this counts as full.
pub const MIN_ROOM_SLOTS: u8 = BLOCK_SLOTS;
/// Packing and sharing stop here, which leaves a record some room for entries that are cut in two.
pub const MAX_PACKED_ENTRIES: usize = MAX_ENTRIES - 4;
/// Enough for one of each class, and a pinned one of each that can be.
const MAX_ACTIVE_GROUPS: usize = 8;
/// New data goes to other files while a write has taken longer than this.
const STALL: Duration = Duration::from_secs(1);
/// And for this long after a write has failed.
const RETRY: Duration = Duration::from_secs(10);

/// Data that has its place and its entries, and is being written. Readers are served from here.
#[derive(Clone)]
pub struct Batch {
    pub group: GroupNumber,
    /// 0 if the group is overwritten, more if it is added to.
    pub first_slot: u8,
    /// Fill consecutive slots.
    pub parts: Vec<Bytes>,
    /// One for each part.
    pub senders: Vec<Sender>,
    pub began: Instant,
}

impl Batch {
    pub fn bytes_by_sender(&self) -> impl Iterator<Item = (&Sender, u64)> {
        self.senders.iter().zip(self.parts.iter().map(|part| part.len() as u64))
    }
}

pub struct Ring {
    pub file: Arc<CacheFile>,
    pub index: Index,
    pub ledger: Ledger,
    /// The disc in each record of the file's directory.
    pub disc_records: Vec<Option<DiscTag>>,
    /// Groups that were written just before a crash, whose data may not have arrived.
    pub unconfirmed: Vec<(GroupNumber, Seal)>,
    pub batch: Option<Batch>,
    /// Pinned sectors have gone that nobody withdrew, and the store's user has yet to be told.
    pub has_lost_pins: bool,
    /// When the last write of data failed, if it did.
    failed: Option<Instant>,
    /// Groups with room for more small runs, oldest first.
    active: Vec<GroupNumber>,
    pub pointers: Pointers,
    last_marker: Marker,
}

fn has_room(group: &Group) -> bool {
    SLOTS - group.used >= MIN_ROOM_SLOTS
        && (1..MAX_PACKED_ENTRIES).contains(&group.entries.len())
        && !group.needs_wipe
}

impl Ring {
    pub fn new(file: Arc<CacheFile>, mut index: Index, disc_records: Vec<Option<DiscTag>>) -> Self {
        let by_age = |(number, group): (GroupNumber, &Group)| (group.marker, number);
        let newest = index.groups().map(by_age).max().filter(|&(marker, _)| marker > Marker(0));
        let mut roomy: Vec<_> =
            index.groups().filter(|(_, group)| has_room(group)).map(by_age).collect();
        roomy.sort_unstable();
        let active = &roomy[roomy.len().saturating_sub(MAX_ACTIVE_GROUPS)..];
        let pointers = Pointers::after(newest.map(|(_, number)| number));
        pointers.protect_young(&mut index);
        Self {
            file,
            ledger: Ledger::default(),
            disc_records,
            unconfirmed: Vec::new(),
            batch: None,
            has_lost_pins: false,
            failed: None,
            active: active.iter().map(|&(_, number)| number).collect(),
            pointers,
            last_marker: newest.map_or(Marker(0), |(marker, _)| marker),
            index,
        }
    }

    pub fn set_failing(&mut self, failing: bool) {
        self.failed = failing.then(Instant::now);
    }

    pub fn is_healthy(&self) -> bool {
        self.failed.is_none_or(|failed| failed.elapsed() > RETRY)
            && self.batch.as_ref().is_none_or(|batch| batch.began.elapsed() < STALL)
    }

    /// How many more groups may be pinned.
    pub fn pin_room(&self) -> u32 {
        self.file.layout.pin_limit_groups().saturating_sub(self.index.count(Standing::Pinned))
    }

    pub fn may_pin(&self, group: GroupNumber) -> bool {
        let layout = &self.file.layout;
        let limit = match self.index.group(group).class {
            Class::Directory => layout.listing_pin_limit_groups(),
            _ => layout.pin_limit_groups(),
        };
        self.index.standing(group) == Standing::Pinned || self.index.count(Standing::Pinned) < limit
    }

    /// For changes that take no sector from any key.
    pub fn edit(&mut self, number: GroupNumber, change: impl FnOnce(&mut Group)) {
        self.index.edit(number, change);
        self.ledger.mark(RecordId::Group(number));
    }

    /// For changes that may take sectors from keys.
    pub fn reduce(&mut self, number: GroupNumber, change: impl FnOnce(&mut Group)) {
        let old = self.index.edit(number, change);
        let new = &self.index.group(number).entries;
        for entry in old.entries.iter().filter(|entry| !new.contains(entry)) {
            self.ledger.note_withdrawn(entry.key);
        }
        self.ledger.mark(RecordId::Group(number));
    }

    /// Takes every name from slots whose data is lost.
    pub fn vacate(&mut self, number: GroupNumber, slots: Slots) {
        let mut has_lost_pins = false;
        self.reduce(number, |group| has_lost_pins = group.vacate(slots));
        self.has_lost_pins |= has_lost_pins;
    }

    /// Gives up slots that failed under `seal`. False if the group has been rewritten since, or
    /// they had no name left: then nothing was lost.
    pub fn discard(&mut self, number: GroupNumber, seal: &Seal, slots: Slots) -> bool {
        let group = self.index.group(number);
        let is_loss = group.seal() == *seal && !group.named().within(slots).is_empty();
        if is_loss {
            self.vacate(number, slots);
            self.active.retain(|&active| active != number);
        }
        is_loss
    }

    /// The group that the next small runs of this kind should be added to.
    pub fn active_group(&self, class: Class, pinned: bool) -> Option<GroupNumber> {
        self.active.iter().rev().copied().find(|&number| {
            let group = self.index.group(number);
            has_room(group) && group.class == class && group.has_pins() == pinned
        })
    }

    /// Remembers a group that was just written, if it has room left.
    pub fn keep_active(&mut self, number: GroupNumber) {
        self.active.retain(|&other| other != number);
        self.active.push(number);
        self.active.retain(|&other| has_room(self.index.group(other)));
        self.active.drain(..self.active.len().saturating_sub(MAX_ACTIVE_GROUPS));
    }

    /// Empties a group for data of this class and disc, and gives it the next marker.
    pub fn claim(&mut self, class: Class, disc: DiscTag) -> Option<GroupNumber> {
        let victim = self.pointers.pick(&mut self.index, class, disc)?;
        self.last_marker = Marker(self.last_marker.0.saturating_add(1));
        let mut fresh = Group { class, hit: victim.out_of_turn, ..Group::default() };
        fresh.set_seal(Seal::new(self.file.layout.id, victim.group, self.last_marker));
        self.reduce(victim.group, |group| *group = fresh);
        self.ledger.release(victim.group);
        Some(victim.group)
    }

    pub fn has_idle_room(&mut self, disc: DiscTag) -> bool {
        self.pointers.has_idle_room(&self.index, disc)
    }

    fn groups_with(
        &self,
        key: NameKey,
        span: Span,
        test: impl Fn(&Entry) -> bool,
    ) -> BTreeSet<GroupNumber> {
        self.index
            .find(key, span)
            .filter(|(_, entry)| test(entry))
            .map(|(number, _)| number)
            .collect()
    }

    pub fn touch(&mut self, key: NameKey, span: Span) {
        for number in self.groups_with(key, span, |_| true) {
            self.index.set_hit(number, true);
            let group = self.index.group(number);
            if group.class > Class::Data
                || self.index.standing(number) == Standing::Data && !group.has_served
            {
                self.edit(number, |group| (group.class, group.has_served) = (Class::Data, true));
            }
        }
    }

    /// Gives `class` to the groups that were read in idle time.
    pub fn raise_idle(&mut self, key: NameKey, span: Span, class: Class) {
        for number in self.groups_with(key, span, |_| true) {
            if self.index.standing(number) == Standing::Idle {
                self.edit(number, |group| group.class = class);
            }
        }
    }

    pub fn withdraw(&mut self, key: NameKey, span: Span) {
        for number in self.groups_with(key, span, |_| true) {
            let entries = split(&self.index.group(number).entries, key, span, |_| None);
            let mut has_lost_pins = false;
            self.reduce(number, |group| has_lost_pins = group.cut_to(entries));
            self.has_lost_pins |= has_lost_pins;
        }
    }

    pub fn rekey(&mut self, old: NameKey, key: NameKey) {
        for number in self.groups_with(old, Span::ALL, |_| true) {
            let entries = &self.index.group(number).entries;
            let entries = split(entries, old, Span::ALL, |entry| Some(Entry { key, ..entry }));
            self.reduce(number, |group| group.entries = entries.into());
        }
    }

    pub fn set_pinned(&mut self, key: NameKey, span: Span, pinned: bool) {
        for number in self.groups_with(key, span, |entry| entry.pinned != pinned) {
            if pinned && !self.may_pin(number) {
                // A follower may have expected otherwise.
                self.index.note_edited(number);
                continue;
            }
            let old = &self.index.group(number).entries;
            let mut entries = split(old, key, span, |entry| Some(Entry { pinned, ..entry }));
            if entries.len() > MAX_ENTRIES {
                // No room to cut entries, so one that reaches into the span errs on the pinned side.
                entries = old.to_vec();
                for entry in entries.iter_mut().filter(|entry| entry.key == key) {
                    let inside = entry.span().intersection(span);
                    if inside == entry.span() || (pinned && !inside.is_empty()) {
                        entry.pinned = pinned;
                    }
                }
            }
            self.edit(number, |group| {
                group.entries = entries.into();
                group.class = group.class.min(Class::Data);
            });
        }
    }

    fn groups_of(&self, disc: DiscTag) -> Vec<GroupNumber> {
        if self.index.usage(disc).cached_bytes == 0 {
            return Vec::new();
        }
        let holds = |group: &Group| group.entries.iter().any(|entry| entry.disc == disc);
        self.index.groups().filter(|(_, group)| holds(group)).map(|(number, _)| number).collect()
    }

    pub fn unpin_disc(&mut self, disc: DiscTag) {
        for number in self.groups_of(disc) {
            if self.index.standing(number) == Standing::Pinned {
                let unpin =
                    |entry: &Entry| Entry { pinned: entry.pinned && entry.disc != disc, ..*entry };
                self.edit(number, |group| {
                    group.entries = group.entries.iter().map(unpin).collect::<Vec<_>>().into();
                });
            }
        }
    }

    pub fn drop_disc(&mut self, disc: DiscTag) {
        for number in self.groups_of(disc) {
            self.reduce(number, |group| group.retain(|entry| entry.disc != disc));
        }
    }
}

/// Cuts the entries of `key` at the ends of `span`, and replaces the parts inside it.
fn split(
    entries: &[Entry],
    key: NameKey,
    span: Span,
    inside: impl Fn(Entry) -> Option<Entry>,
) -> Vec<Entry> {
    let mut result = Vec::with_capacity(entries.len() + 2);
    for entry in entries {
        match entry.part(span).filter(|_| entry.key == key) {
            None => result.push(*entry),
            Some(part) => {
                result.extend(entry.part(Span::new(entry.start, span.start)));
                result.extend(inside(part));
                result.extend(entry.part(Span::new(span.end, Span::ALL.end)));
            }
        }
    }
    result
}
