//! A fragment: 128 sectors of an object, or those of them that could be had.
//!
//! Unsealed, it is its sectors in order, a bitmap of which these are, and its publisher's name.

use bytes::{BufMut, Bytes};

use super::sealing::SEALING_BYTES;
use crate::units::{Piece, SECTOR_BYTES, Sector, Span};

pub const FRAGMENT_SECTORS: u64 = u128::BITS as u64;
const BITMAP_BYTES: usize = size_of::<u128>();
const PUBLISHER_BYTES: usize = 32;
const OVERHEAD_BYTES: u64 = (BITMAP_BYTES + PUBLISHER_BYTES) as u64 + SEALING_BYTES;
pub const FRAGMENT_LIMIT_BYTES: u64 = FRAGMENT_SECTORS * SECTOR_BYTES + OVERHEAD_BYTES;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Fragment {
    /// Its place in its object, counted in fragments.
    pub index: u64,
    /// In order, and apart.
    pieces: Vec<Piece>,
    /// The machine that stored it, if it came from the site. Untrusted text.
    pub publisher: String,
}

impl Fragment {
    pub fn empty(index: u64) -> Self {
        Self { index, ..Self::default() }
    }

    /// All the sectors that the fragment with `index` can hold.
    pub fn span_of(index: u64) -> Span {
        Span::at(Sector(index.saturating_mul(FRAGMENT_SECTORS)), FRAGMENT_SECTORS)
    }

    /// The fragments that hold any of `span`.
    pub fn indices(span: Span) -> std::ops::Range<u64> {
        let first = span.start.0 / FRAGMENT_SECTORS;
        first..if span.is_empty() { first } else { span.end.0.div_ceil(FRAGMENT_SECTORS) }
    }

    /// How many sectors a stored fragment of this size holds. `None` if none has that size.
    pub fn sectors_in(size_bytes: u64) -> Option<u64> {
        let data_bytes = size_bytes.checked_sub(OVERHEAD_BYTES)?;
        (data_bytes.is_multiple_of(SECTOR_BYTES) && size_bytes <= FRAGMENT_LIMIT_BYTES)
            .then_some(data_bytes / SECTOR_BYTES)
    }

    pub fn pieces(&self) -> &[Piece] {
        &self.pieces
    }

    pub fn sectors(&self) -> u64 {
        self.pieces.iter().map(|piece| piece.span().sectors()).sum()
    }

    /// Its size in the store.
    pub fn stored_bytes(&self) -> u64 {
        self.sectors() * SECTOR_BYTES + OVERHEAD_BYTES
    }

    /// What it lacks of its share of `span`.
    pub fn gaps(&self, span: Span) -> Vec<Span> {
        span.intersection(Self::span_of(self.index)).without(self.pieces.iter().map(Piece::span))
    }

    /// Takes what it lacks from `piece`.
    pub fn add(&mut self, piece: &Piece) {
        let gaps = self.gaps(piece.span());
        self.pieces.extend(gaps.into_iter().map(|gap| piece.within(gap)));
        self.pieces.sort_unstable_by_key(|piece| piece.start);
    }

    /// Whether it has other bytes than `other` for any sector.
    pub fn contradicts(&self, other: &Self) -> bool {
        let differs = |own: &Piece, other: &Piece| {
            own.span().overlaps(other.span())
                && own.within(other.span()) != other.within(own.span())
        };
        self.pieces.iter().any(|own| other.pieces.iter().any(|other| differs(own, other)))
    }

    pub fn encode(&self, publisher: &str) -> Vec<u8> {
        let (mut bytes, mut bitmap) = (Vec::with_capacity(self.stored_bytes() as usize), 0_u128);
        for piece in &self.pieces {
            bytes.put_slice(&piece.data);
            let sectors = piece.span().start.0..piece.span().end.0;
            sectors.for_each(|sector| bitmap |= 1 << (sector % FRAGMENT_SECTORS));
        }
        bytes.put_u128_le(bitmap);
        let name = &publisher[..publisher.floor_char_boundary(PUBLISHER_BYTES)];
        bytes.put_slice(name.as_bytes());
        bytes.put_bytes(0, PUBLISHER_BYTES - name.len());
        bytes
    }

    pub fn decode(index: u64, bytes: &Bytes) -> Option<Self> {
        let (rest, publisher) = bytes.split_last_chunk::<PUBLISHER_BYTES>()?;
        let (data, bitmap) = rest.split_last_chunk::<BITMAP_BYTES>()?;
        let (mut bitmap, whole) = (u128::from_le_bytes(*bitmap), Self::span_of(index));
        if data.len() as u64 != u64::from(bitmap.count_ones()) * SECTOR_BYTES
            || whole.sectors() < FRAGMENT_SECTORS
        {
            return None;
        }
        let (mut data, mut pieces) = (bytes.slice(..data.len()), Vec::new());
        while bitmap != 0 {
            let first = bitmap.trailing_zeros();
            let count = (bitmap >> first).trailing_ones();
            let data = data.split_to(count as usize * SECTOR_BYTES as usize);
            pieces.push(Piece { start: whole.start.plus(first.into()), data });
            bitmap &= u128::MAX.unbounded_shl(first + count);
        }
        let publisher = String::from_utf8_lossy(publisher).trim_end_matches('\0').to_owned();
        Some(Self { index, pieces, publisher })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn piece(start: u64, sectors: u64, fill: u8) -> Piece {
        Piece { start: Sector(start), data: vec![fill; (sectors * SECTOR_BYTES) as usize].into() }
    }

    fn of(pieces: &[Piece]) -> Fragment {
        let mut fragment = Fragment::empty(1);
        pieces.iter().for_each(|piece| fragment.add(piece));
        fragment
    }

    #[test]
    fn fragment_with_holes_comes_back_with_its_sectors_in_place() {
        let fragment = of(&[piece(250, 20, 3), piece(100, 30, 1), piece(140, 1, 2)]);
        let encoded = Bytes::from(fragment.encode("a name of more than thirty-two bytes"));
        let decoded = Fragment::decode(1, &encoded).unwrap();
        assert_eq!(decoded.pieces, [piece(128, 2, 1), piece(140, 1, 2), piece(250, 6, 3)]);
        assert_eq!(decoded.publisher, "a name of more than thirty-two b");
        assert_eq!(Fragment::sectors_in(encoded.len() as u64 + SEALING_BYTES), Some(9));
        assert_eq!(Fragment::decode(1, &encoded.slice(1..)), None);
        assert_eq!(Fragment::decode(u64::MAX, &encoded), None);

        let whole = of(&[piece(0, 999, 7)]);
        assert_eq!(Fragment::decode(1, &whole.encode("").into()), Some(whole));
    }

    #[test]
    fn fragments_contradict_each_other_only_where_both_have_a_sector() {
        let fragment = of(&[piece(130, 4, 1)]);
        assert!(!fragment.contradicts(&of(&[
            piece(128, 2, 9),
            piece(132, 2, 1),
            piece(134, 1, 9)
        ])));
        assert!(fragment.contradicts(&of(&[piece(128, 5, 1), piece(133, 9, 9)])));
    }
}
