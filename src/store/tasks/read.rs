//! From names to verified bytes, in as few disk reads as possible.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;

use super::Shared;
use crate::store::cache_file::CacheFile;
use crate::store::change::{Change, Discard};
use crate::store::disk::Access;
use crate::store::format::group::{
    BLOCK_BYTES, BLOCK_SLOTS, Entry, GroupNumber, PADDED_GROUP_BYTES, Seal, Slots, byte_range,
};
use crate::store::index::ring::{Batch, Ring};
use crate::store::index::state::State;
use crate::units::{NameKey, Piece, SECTOR_BYTES, Sector, Span};

/// Longer reads are cut up, so that the disk works on one while another is verified.
const MAX_READ_BYTES: u64 = 2 << 20;
/// Reading this much that is not needed is cheaper than another request.
const MAX_GAP_BYTES: u64 = 64 << 10;
/// Bounds what one call for neighbours brings into memory.
const MAX_NEIGHBOUR_GROUPS: u64 = 64;

/// What is wanted from one group.
struct Visit {
    file: Arc<CacheFile>,
    group: GroupNumber,
    seal: Seal,
    access: Access,
    entries: Vec<Entry>,
    slots: Slots,
}

impl Visit {
    fn blocks(&self) -> Range<u8> {
        let first = self.slots.blocks().next().unwrap_or(0);
        first..self.slots.blocks().last().unwrap_or(first) + 1
    }

    fn offsets(&self) -> Range<u64> {
        let offset = |block| {
            self.file.layout.group_offset(self.group) + u64::from(block) * BLOCK_BYTES as u64
        };
        let blocks = self.blocks();
        offset(blocks.start)..offset(blocks.end)
    }
}

/// Made under the lock, and carried out without it.
#[derive(Default)]
pub struct Plan {
    in_memory: Vec<(NameKey, Piece)>,
    visits: Vec<Visit>,
    /// When the caller stops waiting, if it has a deadline of its own.
    limit: Option<Instant>,
}

impl Plan {
    pub fn until(self, limit: Instant) -> Self {
        Self { limit: Some(limit), ..self }
    }

    pub fn for_span(state: &State, key: NameKey, span: Span) -> Self {
        let in_memory = state.queue.pieces(key, span).map(|piece| (key, piece)).collect();
        let mut plan = Self { in_memory, ..Self::default() };
        for ring in &state.rings {
            let mut found: Vec<_> = ring.index.find(key, span).collect();
            found.sort_unstable_by_key(|&(group, _)| group);
            found.into_iter().for_each(|(group, entry)| plan.add(ring, group, entry));
        }
        plan
    }

    /// Everything of the same disc in about `bytes` of the ring around a sector.
    pub fn for_neighbours(state: &State, key: NameKey, sector: Sector, bytes: u64) -> Self {
        let mut plan = Self::default();
        for ring in &state.rings {
            let Some((centre, sought)) = ring.index.find(key, Span::at(sector, 1)).next() else {
                continue;
            };
            let groups = (bytes / PADDED_GROUP_BYTES).clamp(1, MAX_NEIGHBOUR_GROUPS) as u32;
            // Files tend to be read again in the order in which they were stored.
            let first = centre.0.saturating_sub(groups / 4);
            for group in (first..ring.index.group_count().min(first + groups)).map(GroupNumber) {
                let entries = ring.index.group(group).entries.iter();
                entries
                    .filter(|entry| entry.disc == sought.disc)
                    .for_each(|entry| plan.add(ring, group, *entry));
            }
        }
        plan
    }

    /// Groups are added in order.
    fn add(&mut self, ring: &Ring, group: GroupNumber, entry: Entry) {
        if let Some(batch) = &ring.batch
            && batch.group == group
            && entry.slot >= batch.first_slot
        {
            self.in_memory.extend(pieces_in_batch(batch, entry).map(|piece| (entry.key, piece)));
            return;
        }
        let slots = Slots::of(entry.slots());
        match self.visits.last_mut() {
            Some(visit) if visit.group == group && Arc::ptr_eq(&visit.file, &ring.file) => {
                visit.entries.push(entry);
                visit.slots = visit.slots.with(slots);
            }
            _ => self.visits.push(Visit {
                file: Arc::clone(&ring.file),
                group,
                seal: ring.index.group(group).seal(),
                // A direct read of unsynced data would wait for it to be written.
                access: if ring.ledger.is_recent(group) {
                    Access::Buffered
                } else {
                    Access::Direct
                },
                entries: vec![entry],
                slots,
            }),
        }
    }

    /// What is damaged or late is left out.
    pub fn fetch(self, shared: &Shared) -> Vec<(NameKey, Piece)> {
        let mut found = self.in_memory;
        let start = |visits: &'_ [Visit], offsets: &Range<u64>| {
            visits[0].file.readers.start(
                offsets.start,
                (offsets.end - offsets.start) as usize,
                visits[0].access,
            )
        };
        let reads: Vec<_> = join(&self.visits)
            .into_iter()
            .map(|(visits, offsets)| (start(visits, &offsets), visits, offsets))
            .collect();
        for (read, visits, offsets) in reads {
            match visits[0].file.finish_read(read, self.limit) {
                Ok(data) => {
                    let delivered = found.len();
                    for visit in visits {
                        let data = data.slice((visit.offsets().start - offsets.start) as usize..);
                        deliver(shared, visit, &data, &mut found);
                    }
                    release_surplus(&mut found[delivered..], data.len());
                }
                Err(error) if error.kind() == std::io::ErrorKind::TimedOut => {}
                Err(_) => {
                    visits.iter().for_each(|visit| recover(shared, visit, self.limit, &mut found))
                }
            }
        }
        found
    }

    /// For a plan with one key: its pieces, sorted and disjoint.
    pub fn fetch_in_order(self, shared: &Shared) -> Vec<Piece> {
        let mut pieces: Vec<Piece> =
            self.fetch(shared).into_iter().map(|(_, piece)| piece).collect();
        pieces.sort_unstable_by_key(|piece| piece.start);
        // After a crash, or across cache files, a sector can be held twice.
        let mut next = Sector(0);
        pieces.retain_mut(|piece| {
            if piece.start < next {
                *piece = piece.within(Span::new(next, Span::ALL.end));
            }
            next = next.max(piece.span().end);
            !piece.data.is_empty()
        });
        pieces
    }
}

fn pieces_in_batch(batch: &Batch, entry: Entry) -> impl Iterator<Item = Piece> {
    let wanted = Span::at(Sector(entry.slot.into()), entry.sectors.into());
    let mut slot = Sector(batch.first_slot.into());
    batch.parts.iter().filter_map(move |data| {
        let part = Piece { start: slot, data: data.clone() }.within(wanted);
        slot = slot.plus(data.len() as u64 / SECTOR_BYTES);
        let start = entry.start.plus(part.start.0 - wanted.start.0);
        (!part.data.is_empty()).then_some(Piece { start, data: part.data })
    })
}

/// The visits that one disk read serves, each time with the bytes to read.
fn join(mut visits: &[Visit]) -> Vec<(&[Visit], Range<u64>)> {
    let mut reads = Vec::new();
    while let Some(first) = visits.first() {
        let mut offsets = first.offsets();
        let joined = visits[1..].iter().take_while(|next| {
            let wanted = next.offsets();
            let joins = Arc::ptr_eq(&next.file, &first.file)
                && next.access == first.access
                && wanted.start <= offsets.end + MAX_GAP_BYTES
                && wanted.end <= offsets.start + MAX_READ_BYTES;
            if joins {
                offsets.end = wanted.end;
            }
            joins
        });
        let (served, rest) = visits.split_at(1 + joined.count());
        reads.push((served, offsets));
        visits = rest;
    }
    reads
}

/// `data` starts with the visit's first block.
fn deliver(shared: &Shared, visit: &Visit, data: &Bytes, found: &mut Vec<(NameKey, Piece)>) {
    let first = visit.blocks().start * BLOCK_SLOTS;
    let failed = visit.seal.failures(visit.file.layout.id, visit.group, visit.slots, data, first);
    if !failed.is_empty() {
        discard(shared, visit, failed, true);
    }
    for part in visit.entries.iter().flat_map(|entry| entry.parts_in(visit.slots.without(failed))) {
        found.push((
            part.key,
            Piece { start: part.start, data: data.slice(byte_range(part.slots(), first)) },
        ));
    }
}

/// What stays in the index is not stored again, so unreadable data must leave it. But pinned data
/// may have no source to come back from, and leaves only if its own block is bad.
fn recover(
    shared: &Shared,
    visit: &Visit,
    limit: Option<Instant>,
    found: &mut Vec<(NameKey, Piece)>,
) {
    let is_pinned = has_pins(&shared.state.lock(), visit);
    if !is_pinned {
        discard(shared, visit, visit.slots, false);
    } else if let Ok(data) = visit.file.salvage(visit.group, visit.blocks(), limit) {
        deliver(shared, visit, &data, found);
    }
}

fn discard(shared: &Shared, visit: &Visit, slots: Slots, is_damage: bool) {
    let (file, group, seal) = (visit.file.layout.id, visit.group, visit.seal);
    let discard = Box::new(Discard { file, group, seal, slots, is_damage });
    shared.change(|state| state.submit(Change::Discard(discard)));
}

/// False if the group is gone: the file may since have been found replaced or cut.
fn has_pins(state: &State, visit: &Visit) -> bool {
    state.rings.iter().any(|Ring { file, index, .. }| {
        file.layout.id == visit.file.layout.id
            && visit.group.0 < index.group_count()
            && index.group(visit.group).has_pins()
    })
}

/// A piece keeps its whole buffer alive, so pieces that are a small part of one are copied out.
fn release_surplus(pieces: &mut [(NameKey, Piece)], buffer_bytes: usize) {
    if pieces.iter().map(|(_, piece)| piece.data.len()).sum::<usize>() * 2 <= buffer_bytes {
        pieces.iter_mut().for_each(|(_, piece)| piece.data = Bytes::copy_from_slice(&piece.data));
    }
}
