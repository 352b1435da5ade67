//! Byte strings of any length in the cache file, such as stored listings.
//!
//! A blob starts with its length and CRC-32: the store checks each run, but a crash could leave
//! runs of two versions under one key.

use bytes::{Buf, BufMut, Bytes};

use super::{Cache, Moment, Object, Region};
use crate::store::{Class, DiscId, NameKey, Piece, SECTOR_BYTES, Sector, Span};

const HEADER_BYTES: u64 = 8;

impl Cache {
    pub fn read_blob(&self, key: NameKey) -> Option<Bytes> {
        let span =
            *self.store.cached(key, Span::ALL).first().filter(|span| span.start == Sector(0))?;
        let mut sectors = self.peek(key, span)?;
        let (length, checksum) =
            (sectors.try_get_u32_le().ok()? as usize, sectors.try_get_u32_le().ok()?);
        if crc32fast::hash(sectors.get(..length)?) != checksum {
            return None;
        }
        self.store.touch(key, span);
        Some(sectors.slice(..length))
    }

    /// Replaces the blob under `key`, keeping its pin. Never waits, and so may store nothing.
    pub fn write_blob(&self, disc: DiscId, key: NameKey, contents: &[u8]) {
        let Ok(length) = u32::try_from(contents.len()) else { return };
        let padded_bytes = (HEADER_BYTES + u64::from(length)).next_multiple_of(SECTOR_BYTES);
        let mut sectors = Vec::with_capacity(padded_bytes as usize);
        sectors.put_u32_le(length);
        sectors.put_u32_le(crc32fast::hash(contents));
        sectors.put_slice(contents);
        sectors.resize(padded_bytes as usize, 0);

        let was_pinned = !self.store.pinned(key, Span::ALL).is_empty();
        self.withdraw(key, Span::ALL);
        let object = Object { disc, key, is_structure: true, as_of: Moment::ALWAYS, origin: None };
        let piece = Piece { start: Sector(0), data: sectors.into() };
        self.put(&object, Region::whole(padded_bytes), &piece, Class::Directory, was_pinned);
    }
}
