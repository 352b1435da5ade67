//! Byte strings of any length in the cache file, such as stored listings.
//!
//! A blob starts with its length and CRC-32: the store checks each run, but a crash could leave
//! runs of two versions under one key. A key holds many blobs, each in a slot of 2^32 sectors.
//!
//! What changes, and must survive a crash while it does, is written in *revisions*: each takes the
//! next slot, and the one before it is dropped only once the new one is on disk.

use std::io;
use std::time::Instant;

use bytes::{Buf, BufMut, Bytes};

use super::{Cache, Moment, Object, Region};
use crate::store::Class;
use crate::units::{DiscId, NameKey, Piece, SECTOR_BYTES, Sector, Span, random_number};

const HEADER_BYTES: u64 = 8;
const SLOT_SECTORS: u64 = 1 << 32;
/// The slots before it are for blobs that have no revisions.
const FIRST_REVISION: u32 = 3;
/// A key's first revision takes any of this many slots. If it always took the same, another mount
/// could not tell it from one that it had seen there before the key was emptied.
const STARTING_SLOTS: u64 = 1 << 30;

/// A revision that may not be on disk yet.
#[must_use = "its predecessors stay until it is committed"]
pub struct Revision {
    key: NameKey,
    slot: u32,
    span: Span,
}

fn slot_span(slot: u32) -> Span {
    Span::at(Sector(u64::from(slot) * SLOT_SECTORS), SLOT_SECTORS)
}

fn blob_span(slot: u32, contents: &[u8]) -> Span {
    Span::at(slot_span(slot).start, (HEADER_BYTES + contents.len() as u64).div_ceil(SECTOR_BYTES))
}

fn contents_of(mut sectors: Bytes) -> Option<Bytes> {
    let (length, checksum) = (sectors.try_get_u32_le().ok()?, sectors.try_get_u32_le().ok()?);
    (crc32fast::hash(sectors.get(..length as usize)?) == checksum)
        .then(|| sectors.slice(..length as usize))
}

impl Cache {
    pub fn read_blob(&self, key: NameKey, slot: u32) -> Option<Bytes> {
        self.try_read_blob(key, slot).ok().flatten()
    }

    /// Fails if the blob is there, but the cache disk is late with it.
    fn try_read_blob(&self, key: NameKey, slot: u32) -> io::Result<Option<Bytes>> {
        let slot = slot_span(slot);
        let stored =
            || self.store.cached(key, slot).first().copied().filter(|it| it.start == slot.start);
        let Some(span) = stored() else { return Ok(None) };
        match self.peek_with(key, span, |gap| self.read_file_with_neighbours(key, gap)) {
            Some(sectors) => Ok(contents_of(sectors).inspect(|_| self.store.touch(key, span))),
            // The read would have dropped what is damaged.
            None if stored() == Some(span) => Err(io::ErrorKind::TimedOut.into()),
            None => Ok(None),
        }
    }

    /// Replaces a blob that differs, unless that is pinned and whole: a crash in between would
    /// leave neither. If the queue has no room by `deadline`, it may store nothing.
    pub fn write_blob(
        &self,
        (disc, key): (DiscId, NameKey),
        slot: u32,
        contents: &[u8],
        deadline: Instant,
    ) {
        let is_pinned = !self.store.pinned(key, slot_span(slot)).is_empty();
        if !self.read_blob(key, slot).is_some_and(|old| is_pinned || old == contents) {
            self.withdraw(key, slot_span(slot));
            let _ = self.put_blob((disc, key), slot, contents, is_pinned, deadline);
        }
    }

    /// The latest revision that is whole.
    pub fn read_revision(&self, key: NameKey) -> Option<Bytes> {
        self.try_read_revision(key).ok().flatten()
    }

    /// Fails if the cache disk is late with it.
    pub fn try_read_revision(&self, key: NameKey) -> io::Result<Option<Bytes>> {
        let mut slots = self.revisions(key).into_iter().rev();
        slots.find_map(|slot| self.try_read_blob(key, slot).transpose()).transpose()
    }

    /// It is pinned if any blob of the key is, or with `pin`. Calls for one key must not overlap.
    pub fn write_revision(
        &self,
        (disc, key): (DiscId, NameKey),
        contents: &[u8],
        pin: bool,
        deadline: Instant,
    ) -> io::Result<Revision> {
        let first = || FIRST_REVISION + (random_number() % STARTING_SLOTS) as u32;
        let slot = self.revisions(key).last().map_or_else(first, |last| last.saturating_add(1));
        let pin = pin || self.has_any_pinned(key);
        self.withdraw(key, slot_span(slot));
        self.put_blob((disc, key), slot, contents, pin, deadline)
            .inspect_err(|_| self.withdraw(key, slot_span(slot)))?;
        Ok(Revision { key, slot, span: blob_span(slot, contents) })
    }

    /// Waits until the revisions are on disk, and drops all that they replace. False if one of them
    /// is not there, or not any more.
    pub fn commit_revisions(&self, revisions: &[Revision]) -> io::Result<bool> {
        self.store.flush()?;
        let mut are_whole = true;
        for Revision { key, slot, span } in revisions {
            if self.uncached(*key, *span).is_empty() {
                self.withdraw(*key, Span::new(Sector(0), slot_span(*slot).start));
            } else {
                are_whole = false;
            }
        }
        Ok(are_whole)
    }

    /// The slots that hold any part of a revision, in order.
    fn revisions(&self, key: NameKey) -> Vec<u32> {
        let spans =
            self.store.cached(key, Span::new(slot_span(FIRST_REVISION).start, Span::ALL.end));
        let mut slots: Vec<u32> =
            spans.iter().map(|span| (span.start.0 / SLOT_SECTORS) as u32).collect();
        slots.dedup();
        slots
    }

    fn put_blob(
        &self,
        (disc, key): (DiscId, NameKey),
        slot: u32,
        contents: &[u8],
        pin: bool,
        deadline: Instant,
    ) -> io::Result<()> {
        let span = blob_span(slot, contents);
        let mut sectors = Vec::with_capacity(span.bytes() as usize);
        sectors.put_u32_le(contents.len().try_into().map_err(io::Error::other)?);
        sectors.put_u32_le(crc32fast::hash(contents));
        sectors.put_slice(contents);
        sectors.resize(span.bytes() as usize, 0);

        let object = Object {
            disc,
            key,
            is_structure: true,
            as_of: Moment::ALWAYS,
            origin: None,
            subject: None,
        };
        let (whole, region) = (
            Piece { start: span.start, data: sectors.into() },
            Region { span, preceding_sectors: 0 },
        );
        // A long listing is larger than the whole queue.
        let mut chunk = region.chunk(span.start);
        while !chunk.is_empty() {
            self.store.wait_for_queue(deadline);
            if !self.put(&object, region, &whole.within(chunk), Class::Directory, pin) {
                return Err(refusal());
            }
            chunk = region.chunk(chunk.end).intersection(Span::new(chunk.end, span.end));
        }
        Ok(())
    }
}

pub fn refusal() -> io::Error {
    io::Error::other("the cache file is not taking data; `opticache status` shows its errors")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cache::CacheOptions;
    use crate::store::Store;

    #[test]
    fn pinned_blob_is_never_withdrawn_for_another() {
        let cache = Cache::new(Store::in_memory(4 << 20), CacheOptions::default());
        let name @ (_, key) = (DiscId::random(), NameKey::volatile());
        let replace = |contents: &[u8]| {
            cache.write_blob(name, 0, contents, Instant::now());
            cache.read_blob(key, 0).unwrap()
        };
        assert_eq!([replace(b"first"), replace(b"second")], ["first", "second"]);
        cache.pin(key, Span::ALL);
        assert_eq!(replace(b"third"), "second");
    }
}
