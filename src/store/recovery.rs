//! Rebuilds the state from the disc directory and the marker table. It reads no data.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};
use std::io;
use std::sync::Arc;

use nix::errno::Errno;

use super::DiscInfo;
use super::cache_file::CacheFile;
use super::format::group::{DiscTag, Group, GroupNumber};
use super::format::layout::{DISC_RECORDS, RecordId};
use super::format::record::{decode_disc, decode_group};
use super::index::groups::Index;
use super::index::ring::Ring;
use super::index::state::State;

/// What one cache file's tables say.
pub struct Tables {
    pub file: Arc<CacheFile>,
    pub discs: Vec<Option<DiscInfo>>,
    pub groups: Vec<Group>,
    pub damaged_records: u64,
    has_unreadable_records: bool,
    /// Records whose two copies do not both say what is in memory.
    stale: Vec<RecordId>,
}

impl Tables {
    /// The file was found `found_bytes` long. Groups beyond that were cut off.
    pub fn read(file: Arc<CacheFile>, found_bytes: u64) -> Self {
        Self::read_with_discs(file, found_bytes, DISC_RECORDS)
    }

    /// Reads only the first `disc_records` of the disc directory, which a fuzzer could not afford whole.
    pub fn read_with_discs(file: Arc<CacheFile>, found_bytes: u64, disc_records: u32) -> Self {
        let (disk, layout) = (&*file.disk, file.layout);
        let mut stale = Vec::new();
        let (mut damaged_records, mut has_unreadable_records) = (0, false);

        let mut discs = Vec::new();
        for (number, pair) in layout.disc_directory().scan(disk, 0..disc_records) {
            discs.push(pair.payload().and_then(decode_disc));
            damaged_records += u64::from(pair.is_damaged());
            has_unreadable_records |= pair.is_unreadable();
            if !pair.is_settled() {
                stale.push(RecordId::Disc(number));
            }
        }

        // The length, unlike the header, cannot ask for more memory than the disk has data.
        let count = layout.groups_within(disk.size_bytes().unwrap_or(found_bytes));
        let uncut = layout.groups_within(found_bytes);
        let mut groups = Vec::with_capacity(count as usize);
        for (number, pair) in layout.marker_table().scan(disk, 0..count) {
            let group = pair.payload().and_then(decode_group).filter(|_| number < uncut);
            let is_lost = group.is_none() && (pair.payload().is_some() || pair.is_damaged());
            groups.push(group.unwrap_or_else(|| Group { needs_wipe: is_lost, ..Group::default() }));
            damaged_records += u64::from(pair.is_damaged());
            has_unreadable_records |= pair.is_unreadable();
            if is_lost || !pair.is_settled() {
                stale.push(RecordId::Group(GroupNumber(number)));
            }
        }
        Self { file, discs, groups, damaged_records, has_unreadable_records, stale }
    }

    /// A writer needs this. It would blank the records that it could not read, and lose their pins
    /// to an error that may pass.
    pub fn require_complete(self) -> io::Result<Self> {
        if self.has_unreadable_records { Err(Errno::EIO.into()) } else { Ok(self) }
    }

    fn into_ring(mut self, known: &BTreeMap<DiscTag, DiscInfo>) -> Ring {
        let mut unconfirmed = Vec::new();
        for &record in &self.stale {
            if let RecordId::Group(number) = record
                && let Some(group) =
                    self.groups.get(number.0 as usize).filter(|group| !group.entries.is_empty())
            {
                unconfirmed.push((number, group.seal()));
            }
        }
        for (number, group) in (0..).map(GroupNumber).zip(&mut self.groups) {
            if group.entries.iter().any(|entry| !known.contains_key(&entry.disc)) {
                group.retain(|entry| known.contains_key(&entry.disc));
                self.stale.push(RecordId::Group(number));
            }
        }
        let disc_records = self.disc_records(known);
        let mut ring = Ring::new(self.file, Index::new(self.groups), disc_records);
        ring.unconfirmed = unconfirmed;
        self.stale.into_iter().for_each(|record| ring.ledger.mark(record));
        // The first commit heals, and syncs whatever a killed process left in the page cache.
        ring.ledger.hurry();
        ring
    }

    /// Gives every known disc exactly one record. Those that have one keep it.
    fn disc_records(&mut self, known: &BTreeMap<DiscTag, DiscInfo>) -> Vec<Option<DiscTag>> {
        let mut placed = HashSet::new();
        let tags = self.discs.iter().map(|disc| disc.as_ref().map(|info| DiscTag::from(info.id)));
        let mut records: Vec<_> = tags
            .map(|tag| tag.filter(|tag| known.contains_key(tag) && placed.insert(*tag)))
            .collect();
        let mut missing = known.keys().copied().filter(|tag| !placed.contains(tag));
        for ((number, record), found) in (0..).zip(&mut records).zip(&self.discs) {
            *record = record.or_else(|| missing.next());
            if record.and_then(|tag| known.get(&tag)) != found.as_ref() {
                self.stale.push(RecordId::Disc(number));
            }
        }
        records
    }
}

/// A disc is known if any of the files has a record of it.
pub fn recover(files: Vec<Tables>) -> State {
    let mut found: Vec<&DiscInfo> =
        files.iter().flat_map(|tables| &tables.discs).flatten().collect();
    let mut pinned = HashSet::new();
    if found.len() > DISC_RECORDS as usize {
        let groups = files.iter().flat_map(|tables| &tables.groups);
        let entries = groups.flat_map(|group| group.entries.iter());
        pinned.extend(entries.filter(|entry| entry.pinned).map(|entry| entry.disc));
    }
    found.sort_by_key(|info| Reverse((pinned.contains(&info.id.into()), info.last_seen)));
    let mut discs = BTreeMap::new();
    for info in found {
        // Files that were used apart can know more discs between them than one has room for.
        if discs.len() < DISC_RECORDS as usize {
            discs.entry(info.id.into()).or_insert_with(|| info.clone());
        }
    }
    let rings = files.into_iter().map(|tables| tables.into_ring(&discs)).collect();
    State { rings, discs, ..State::default() }
}
