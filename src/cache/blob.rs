//! Byte strings of any length in the cache file, such as stored listings.
//!
//! A blob starts with its length and CRC-32: the store checks each run, but a crash could leave
//! runs of two versions under one key. A key holds several blobs, each in a slot of 2^32 sectors.

use std::time::{Duration, Instant};

use bytes::{Buf, BufMut, Bytes};

use super::{Cache, Moment, Object, Region};
use crate::store::Class;
use crate::units::{DiscId, NameKey, Piece, SECTOR_BYTES, Sector, Span};

const HEADER_BYTES: u64 = 8;
const PINNED_PATIENCE: Duration = Duration::from_secs(1);
const SLOT_SECTORS: u64 = 1 << 32;

fn slot_span(slot: u8) -> Span {
    Span::at(Sector(u64::from(slot) * SLOT_SECTORS), SLOT_SECTORS)
}

impl Cache {
    pub fn read_blob(&self, key: NameKey, slot: u8) -> Option<Bytes> {
        let slot = slot_span(slot);
        let span = *self.store.cached(key, slot).first().filter(|span| span.start == slot.start)?;
        let mut sectors =
            self.peek_with(key, span, |gap| self.read_file_with_neighbours(key, gap))?;
        let length = sectors.try_get_u32_le().ok()? as usize;
        let checksum = sectors.try_get_u32_le().ok()?;
        if crc32fast::hash(sectors.get(..length)?) != checksum {
            return None;
        }
        self.store.touch(key, span);
        Some(sectors.slice(..length))
    }

    /// Replaces a blob that differs, keeping its pin. With the queue full, it may store nothing.
    pub fn write_blob(&self, disc: DiscId, key: NameKey, slot: u8, contents: &[u8]) {
        let Ok(length) = u32::try_from(contents.len()) else { return };
        if self.read_blob(key, slot).is_some_and(|old| old == contents) {
            return;
        }
        let padded_bytes = (HEADER_BYTES + u64::from(length)).next_multiple_of(SECTOR_BYTES);
        let mut sectors = Vec::with_capacity(padded_bytes as usize);
        sectors.put_u32_le(length);
        sectors.put_u32_le(crc32fast::hash(contents));
        sectors.put_slice(contents);
        sectors.resize(padded_bytes as usize, 0);

        let slot = slot_span(slot);
        let was_pinned = !self.store.pinned(key, slot).is_empty();
        // A pinned blob may be the only way to its files, so it goes only if there is room for the new.
        if was_pinned && !self.store.wait_for_queue(Instant::now() + PINNED_PATIENCE) {
            return;
        }
        self.withdraw(key, slot);
        let object = Object { disc, key, is_structure: true, as_of: Moment::ALWAYS, origin: None };
        let piece = Piece { start: slot.start, data: sectors.into() };
        let region = Region { span: piece.span(), preceding_sectors: 0 };
        self.put(&object, region, &piece, Class::Directory, was_pinned);
    }
}
