//! Bytes that lie in several buffers, so that they can be passed on without being joined.

use bytes::Bytes;
use smallvec::SmallVec;

/// Consecutive bytes, in order.
#[derive(Clone, Debug, Default)]
pub struct Slices(SmallVec<[Bytes; 4]>);

impl Slices {
    pub fn len(&self) -> usize {
        self.iter().map(<[u8]>::len).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// None of them is empty.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.0.iter().map(|slice| &slice[..])
    }

    /// Up to `length` bytes from `offset` on.
    pub fn range(self, mut offset: usize, mut length: usize) -> Self {
        let cut = |slice: Bytes| {
            let skipped = offset.min(slice.len());
            let taken = length.min(slice.len() - skipped);
            (offset, length) = (offset - skipped, length - taken);
            slice.slice(skipped..skipped + taken)
        };
        self.0.into_iter().map(cut).collect()
    }

    pub fn append(&mut self, more: Self) {
        self.0.extend(more.0);
    }

    /// Copies only if there is more than one.
    pub fn join(&self) -> Bytes {
        match self.0.as_slice() {
            [only] => only.clone(),
            slices => slices.concat().into(),
        }
    }
}

impl FromIterator<Bytes> for Slices {
    fn from_iter<I: IntoIterator<Item = Bytes>>(slices: I) -> Self {
        Self(slices.into_iter().filter(|slice| !slice.is_empty()).collect())
    }
}

impl From<Bytes> for Slices {
    fn from(bytes: Bytes) -> Self {
        Self::from_iter([bytes])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_range_is_that_of_the_joined_bytes() {
        let slices = Slices::from_iter(["ab", "", "c", "defg"].map(Bytes::from));
        for (offset, length) in (0..9).flat_map(|offset| (0..9).map(move |it| (offset, it))) {
            let expected = &b"abcdefg"[offset.min(7)..(offset + length).min(7)];
            let range = slices.clone().range(offset, length);
            assert_eq!((&range.join()[..], range.len()), (expected, expected.len()));
            assert!(range.iter().all(|slice| !slice.is_empty()));
        }
    }
}
