//! Runs that wait to be written. They are kept by name, so that they can be read and withdrawn,
//! and so that the neighbours within a chunk find each other however their readers interleave.

use std::collections::BTreeMap;
use std::time::Instant;

use super::account::Sender;
use crate::store::format::group::ContentKey;
use crate::store::{Class, Run};
use crate::units::{DiscId, GROUP_SECTORS, NameKey, Piece, Sector, Span};

#[derive(Clone)]
pub struct Waiting {
    pub run: Run,
    /// The CRC-32 of the run's bytes.
    pub checksum: u32,
    /// The cache file that it is bound for.
    pub home: usize,
    /// Counts the runs that were queued before it.
    pub arrival: u64,
    pub since: Instant,
    /// It has had its chance to be joined or shared.
    pub settled: bool,
    pub sender: Sender,
}

impl Waiting {
    fn span(&self) -> Span {
        self.run.piece.span()
    }

    pub fn part(&self, span: Span) -> Self {
        let piece = self.run.piece.within(span);
        if piece.span() == self.span() {
            return self.clone();
        }
        let checksum = crc32fast::hash(&piece.data);
        let starts_chunk = self.run.starts_chunk && piece.start == self.span().start;
        let ends_chunk = self.run.ends_chunk && piece.span().end == self.span().end;
        let run = Run { piece, starts_chunk, ends_chunk, ..self.run.clone() };
        Self { run, checksum, sender: self.sender.clone(), ..*self }
    }

    fn own_bytes(&self) -> u64 {
        if self.sender.is_own() { self.span().bytes() } else { 0 }
    }
}

/// Adjacent waiting runs of one chunk, which will be stored as one.
#[derive(Clone, Copy, Debug)]
pub struct Strand {
    pub disc: DiscId,
    pub key: NameKey,
    pub span: Span,
    pub class: Class,
    pub pinned: bool,
    pub home: usize,
    pub arrival: u64,
    pub last_grown: Instant,
    pub settled: bool,
    starts_chunk: bool,
    ends_chunk: bool,
}

impl Strand {
    fn of(waiting: &Waiting) -> Self {
        let Waiting { ref run, home, arrival, since, settled, .. } = *waiting;
        let Run { disc, key, class, pinned, starts_chunk, ends_chunk, .. } = *run;
        let span = waiting.span();
        Self {
            disc,
            key,
            span,
            class,
            pinned,
            home,
            arrival,
            last_grown: since,
            settled,
            starts_chunk,
            ends_chunk,
        }
    }

    fn join(&mut self, next: &Self) -> bool {
        let fits = self.span.end == next.span.start
            && !self.ends_chunk
            && !next.starts_chunk
            && (self.key, self.disc, self.pinned) == (next.key, next.disc, next.pinned)
            && self.span.sectors() + next.span.sectors() <= GROUP_SECTORS;
        if fits {
            self.span.end = next.span.end;
            self.ends_chunk = next.ends_chunk;
            self.class = self.class.min(next.class);
            self.arrival = self.arrival.min(next.arrival);
            self.last_grown = self.last_grown.max(next.last_grown);
            self.settled &= next.settled;
        }
        fits
    }

    pub fn is_whole_chunk(&self) -> bool {
        self.starts_chunk && self.ends_chunk
    }

    pub fn fills_group(&self) -> bool {
        self.span.sectors() == GROUP_SECTORS
    }
}

/// No two runs overlap.
#[derive(Default)]
pub struct Queue {
    runs: BTreeMap<(NameKey, Sector), Waiting>,
    bytes: u64,
    own_bytes: u64,
    pub arrivals: u64,
}

impl Queue {
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Without what followers have sent, which counts against their own limits.
    pub fn own_bytes(&self) -> u64 {
        self.own_bytes
    }

    pub fn iter(&self) -> impl Iterator<Item = &Waiting> {
        self.runs.values()
    }

    pub fn insert(&mut self, waiting: Waiting) {
        self.bytes += waiting.span().bytes();
        self.own_bytes += waiting.own_bytes();
        self.runs.insert((waiting.run.key, waiting.span().start), waiting);
    }

    /// The runs that overlap `span`, in order.
    pub fn find(&self, key: NameKey, span: Span) -> impl Iterator<Item = &Waiting> {
        let range = (key, span.start.minus(GROUP_SECTORS))..(key, span.end.max(span.start));
        self.runs
            .range(range)
            .map(|(_, waiting)| waiting)
            .filter(move |waiting| waiting.span().overlaps(span))
    }

    pub fn pieces(&self, key: NameKey, span: Span) -> impl Iterator<Item = Piece> {
        self.find(key, span).map(move |waiting| waiting.run.piece.within(span))
    }

    /// Removes and returns what lies within `span`, in order.
    pub fn take(&mut self, key: NameKey, span: Span) -> Vec<Waiting> {
        let found: Vec<Waiting> = self.find(key, span).cloned().collect();
        for waiting in &found {
            self.runs.remove(&(key, waiting.span().start));
            self.bytes -= waiting.span().bytes();
            self.own_bytes -= waiting.own_bytes();
            for rest in waiting.span().without([span]) {
                self.insert(waiting.part(rest));
            }
        }
        found.iter().map(|waiting| waiting.part(span)).collect()
    }

    /// In order of arrival.
    pub fn take_all(&mut self) -> Vec<Waiting> {
        (self.bytes, self.own_bytes) = (0, 0);
        let mut all: Vec<_> = std::mem::take(&mut self.runs).into_values().collect();
        all.sort_by_key(|waiting| waiting.arrival);
        all
    }

    /// Changes the runs that overlap `span`, whole. `change` leaves their key and piece alone.
    pub fn update(&mut self, key: NameKey, span: Span, change: impl Fn(&mut Waiting)) {
        let range = (key, span.start.minus(GROUP_SECTORS))..(key, span.end.max(span.start));
        let runs = self.runs.range_mut(range).map(|(_, waiting)| waiting);
        runs.filter(|waiting| waiting.span().overlaps(span)).for_each(change);
    }

    /// Drops the newest run of our own that has no pin, and gives its bytes.
    pub fn drop_unpinned(&mut self) -> Option<u64> {
        let unpinned = self.iter().filter(|waiting| waiting.sender.is_own() && !waiting.run.pinned);
        let newest = unpinned.max_by_key(|waiting| waiting.arrival)?;
        let (key, span) = (newest.run.key, newest.span());
        self.take(key, span);
        Some(span.bytes())
    }

    pub fn unpin_disc(&mut self, disc: DiscId) {
        for waiting in self.runs.values_mut().filter(|waiting| waiting.run.disc == disc) {
            waiting.run.pinned = false;
        }
    }

    pub fn retain(&mut self, keep: impl Fn(&Waiting) -> bool) {
        self.runs.retain(|_, waiting| keep(waiting));
        self.bytes = self.iter().map(|waiting| waiting.span().bytes()).sum();
        self.own_bytes = self.iter().map(Waiting::own_bytes).sum();
    }

    /// Everything that waits, joined, in order of arrival.
    pub fn strands(&self) -> Vec<Strand> {
        let mut strands: Vec<Strand> = Vec::new();
        for next in self.iter().map(Strand::of) {
            if !strands.last_mut().is_some_and(|last| last.join(&next)) {
                strands.push(next);
            }
        }
        strands.sort_by_key(|strand| strand.arrival);
        strands
    }

    /// `None` unless the strand is a whole chunk.
    pub fn content(&self, strand: &Strand) -> Option<ContentKey> {
        if !strand.is_whole_chunk() {
            return None;
        }
        let mut hashers = self.find(strand.key, strand.span).map(|waiting| {
            crc32fast::Hasher::new_with_initial_len(waiting.checksum, waiting.span().bytes())
        });
        let mut whole = hashers.next()?;
        hashers.for_each(|next| whole.combine(&next));
        Some(ContentKey { checksum: whole.finalize(), sectors: strand.span.sectors() as u8 })
    }
}
