//! The first level: sectors in memory.
//!
//! It has two parts. *Kept* data has been read by somebody and stays, least recently used first
//! out, within `--ram`. *Staged* data was fetched for a read that is still to come, and leaves as
//! soon as it has been read; so streams and read-ahead never push out what is kept.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use bytes::Bytes;

use super::options::OWN_QUEUE_BYTES;
use super::stats::Level;
use crate::units::{NameKey, Piece, Sector, Span};

/// Staged data has this much to itself, and whatever kept data leaves unused.
pub(super) const STAGED_BYTES: u64 = 16 << 20;
/// What the two maps and the allocator spend on an entry.
const ENTRY_OVERHEAD_BYTES: u64 = 320;

type Address = (NameKey, Sector);

struct Entry {
    data: Bytes,
    level: Level,
    /// Staged data leaves once this is empty.
    unread: Vec<Span>,
    age: u64,
}

/// Entries that do not overlap, by address and by age.
#[derive(Default)]
struct Part {
    entries: BTreeMap<Address, Entry>,
    ages: BTreeMap<u64, Address>,
    next_age: u64,
    bytes: u64,
}

pub(super) struct Ram {
    kept: Part,
    staged: Part,
    limit_bytes: u64,
    /// The ages of the latest neighbours among the staged data, and how much they were.
    neighbours: Option<(RangeInclusive<u64>, u64)>,
}

impl Ram {
    pub fn new(limit_bytes: u64) -> Self {
        Self { kept: Part::default(), staged: Part::default(), limit_bytes, neighbours: None }
    }

    pub fn kept_bytes(&self) -> u64 {
        self.kept.bytes
    }

    /// What is here of `span`, without overlaps, and the level that each piece stands for.
    pub fn find(&self, key: NameKey, span: Span) -> Vec<(Piece, Level)> {
        let mut found: Vec<_> = self.kept.overlapping(key, span).collect();
        for gap in span.without(found.iter().map(|(piece, _)| piece.span())) {
            found.extend(self.staged.overlapping(key, gap));
        }
        found
    }

    pub fn has(&self, key: NameKey, span: Span) -> bool {
        span.without(self.find(key, span).iter().map(|(piece, _)| piece.span())).is_empty()
    }

    /// Notes that `span` has been read.
    pub fn consume(&mut self, key: NameKey, span: Span) {
        for address in self.kept.addresses(key, span) {
            if let Some(entry) = self.kept.remove(address) {
                self.kept.insert(address, entry);
            }
        }
        for address in self.staged.addresses(key, span) {
            let Some(entry) = self.staged.entries.get_mut(&address) else { continue };
            entry.unread = entry.unread.iter().flat_map(|unread| unread.without([span])).collect();
            if entry.unread.is_empty() {
                self.staged.remove(address);
            }
        }
    }

    /// Copies the piece, which may be a small part of a large buffer.
    pub fn keep(&mut self, key: NameKey, piece: &Piece) {
        if self.limit_bytes > 0 {
            self.kept.fill(key, piece, Level::Ram, |data| Bytes::copy_from_slice(&data));
        }
    }

    /// As [`Self::keep`], for a piece that is all of its buffer.
    pub fn keep_copy(&mut self, key: NameKey, copy: &Piece) {
        let own = |data: Bytes| match data.len() == copy.data.len() {
            true => data,
            false => Bytes::copy_from_slice(&data),
        };
        self.kept.fill(key, copy, Level::Ram, own);
    }

    pub fn stage(&mut self, key: NameKey, piece: &Piece, level: Level) {
        self.staged.fill(key, piece, level, |data| data);
    }

    /// Stages what one read of the cache file has brought besides the data that it was for.
    pub fn stage_neighbours<'a>(&mut self, pieces: impl Iterator<Item = &'a (NameKey, Piece)>) {
        let first_age = self.staged.next_age + 1;
        pieces.for_each(|(key, piece)| self.stage(*key, piece, Level::File));
        let ages = first_age..=self.staged.next_age;
        self.neighbours = (!ages.is_empty()).then(|| (ages.clone(), self.staged.bytes_aged(ages)));
    }

    /// How much the latest neighbours were, if most of them have been read since. Otherwise 0.
    pub fn useful_neighbour_bytes(&self) -> u64 {
        match &self.neighbours {
            Some((ages, bytes)) if self.staged.bytes_aged(ages.clone()) * 2 < *bytes => *bytes,
            _ => 0,
        }
    }

    /// Evicts down to the limit. The `queued_bytes` that wait for the cache file take up to half of
    /// the staged data's room, and beyond the queue's own share that of the kept data.
    pub fn trim(&mut self, queued_bytes: u64) {
        let limit_bytes =
            self.limit_bytes.saturating_sub(queued_bytes.saturating_sub(OWN_QUEUE_BYTES));
        self.kept.trim(limit_bytes);
        let staged_bytes = STAGED_BYTES - queued_bytes.min(STAGED_BYTES / 2);
        self.staged.trim(staged_bytes.saturating_add(limit_bytes - self.kept.bytes));
    }

    /// Drops every entry that touches `span`.
    pub fn withdraw(&mut self, key: NameKey, span: Span) {
        for part in [&mut self.kept, &mut self.staged] {
            for address in part.addresses(key, span) {
                part.remove(address);
            }
        }
    }

    pub fn rekey(&mut self, old: NameKey, new: NameKey) {
        for part in [&mut self.kept, &mut self.staged] {
            for address in part.addresses(old, Span::ALL) {
                if let Some(entry) = part.remove(address) {
                    part.insert((new, address.1), entry);
                }
            }
        }
    }

    pub fn clear(&mut self) {
        *self = Self::new(self.limit_bytes);
    }
}

impl Part {
    fn touching(&self, key: NameKey, span: Span) -> impl Iterator<Item = (Piece, Level)> {
        let before = self.entries.range((key, Sector(0))..(key, span.start)).next_back();
        before
            .into_iter()
            .chain(self.entries.range((key, span.start)..(key, span.end.max(span.start))))
            .map(|((_, start), entry)| {
                (Piece { start: *start, data: entry.data.clone() }, entry.level)
            })
            .filter(move |(piece, _)| piece.span().overlaps(span))
    }

    fn overlapping(&self, key: NameKey, span: Span) -> impl Iterator<Item = (Piece, Level)> {
        self.touching(key, span).map(move |(piece, level)| (piece.within(span), level))
    }

    fn addresses(&self, key: NameKey, span: Span) -> Vec<Address> {
        self.touching(key, span).map(|(piece, _)| (key, piece.start)).collect()
    }

    fn bytes_aged(&self, ages: RangeInclusive<u64>) -> u64 {
        let entries = self.ages.range(ages).filter_map(|(_, address)| self.entries.get(address));
        entries.map(|entry| entry.data.len() as u64).sum()
    }

    /// Adds the parts of `piece` that are not here yet.
    fn fill(&mut self, key: NameKey, piece: &Piece, level: Level, own: impl Fn(Bytes) -> Bytes) {
        let span = piece.span();
        for gap in span.without(self.touching(key, span).map(|(held, _)| held.span())) {
            let entry =
                Entry { data: own(piece.within(gap).data), level, unread: vec![gap], age: 0 };
            self.insert((key, gap.start), entry);
        }
    }

    fn insert(&mut self, address: Address, entry: Entry) {
        self.next_age += 1;
        self.bytes += entry.data.len() as u64 + ENTRY_OVERHEAD_BYTES;
        self.ages.insert(self.next_age, address);
        self.entries.insert(address, Entry { age: self.next_age, ..entry });
    }

    fn remove(&mut self, address: Address) -> Option<Entry> {
        let entry = self.entries.remove(&address)?;
        self.ages.remove(&entry.age);
        self.bytes -= entry.data.len() as u64 + ENTRY_OVERHEAD_BYTES;
        Some(entry)
    }

    fn trim(&mut self, limit_bytes: u64) {
        while self.bytes > limit_bytes
            && let Some((_, address)) = self.ages.pop_first()
        {
            self.remove(address);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn piece(start: u64, sectors: usize) -> Piece {
        Piece { start: Sector(start), data: vec![1; sectors * 2048].into() }
    }

    fn held(ram: &Ram, key: NameKey) -> Vec<Span> {
        ram.find(key, Span::ALL).iter().map(|(piece, _)| piece.span()).collect()
    }

    #[test]
    fn staged_data_never_evicts_kept_data() {
        let (mut ram, small, film) = (Ram::new(1 << 20), NameKey::volatile(), NameKey::volatile());
        ram.keep(small, &piece(0, 400));
        for index in 0..100 {
            ram.stage(film, &piece(index * 256, 256), Level::Medium);
            ram.trim(0);
        }
        assert_eq!(held(&ram, small), [Span::at(Sector(0), 400)]);
        assert!(ram.staged.bytes <= STAGED_BYTES + (1 << 20));
    }

    #[test]
    fn full_write_queue_takes_room_from_staged_data() {
        let (mut ram, film) = (Ram::new(0), NameKey::volatile());
        (0..32).for_each(|index| ram.stage(film, &piece(index * 256, 256), Level::Medium));
        ram.trim(OWN_QUEUE_BYTES);
        assert_eq!(held(&ram, film).len(), 15);
    }

    #[test]
    fn staged_data_leaves_once_all_of_it_was_read() {
        let (mut ram, key) = (Ram::new(0), NameKey::volatile());
        ram.stage(key, &piece(0, 8), Level::File);
        ram.consume(key, Span::at(Sector(4), 4));
        ram.consume(key, Span::at(Sector(4), 4));
        assert_eq!(held(&ram, key).len(), 1);
        ram.consume(key, Span::at(Sector(0), 4));
        assert_eq!(held(&ram, key), []);
    }

    #[test]
    fn neighbours_are_useful_once_most_were_read() {
        let (mut ram, key) = (Ram::new(0), NameKey::volatile());
        ram.stage(key, &piece(100, 50), Level::Medium);
        ram.stage_neighbours([0, 10, 20].map(|start| (key, piece(start, 4))).iter());
        let useful = [0, 10, 20].map(|start| {
            ram.consume(key, Span::at(Sector(start), 4));
            ram.useful_neighbour_bytes()
        });
        assert_eq!(useful, [0, 12 * 2048, 12 * 2048]);
        ram.stage_neighbours([].iter());
        assert_eq!(ram.useful_neighbour_bytes(), 0);
    }

    #[test]
    fn least_recently_read_goes_first() {
        let (mut ram, key) = (Ram::new(5000), NameKey::volatile());
        ram.keep(key, &piece(0, 1));
        ram.keep(key, &piece(5, 1));
        ram.consume(key, Span::at(Sector(0), 1));
        ram.keep(key, &piece(9, 1));
        ram.trim(0);
        assert_eq!(held(&ram, key), [Span::at(Sector(0), 1), Span::at(Sector(9), 1)]);
    }
}
