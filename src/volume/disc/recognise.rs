//! Finding out which disc has arrived, by reading the bare drive.

use std::io;

use bytes::Bytes;

use super::tree::{data_key, structure_key};
use crate::cache::Cache;
use crate::medium::Disc;
use crate::store::{Fingerprint, NameKey, Piece, Sector, Span};
use crate::volume::format::{self, Image};
use crate::volume::identity::{Identity, SAMPLE_LIMIT, Sample, agreement, spread, spread_sectors};

const STRUCTURE_SAMPLES: usize = 2;
/// What stands in for the descriptors of an image whose filesystem is not known.
const OPENING_BYTES: u64 = 64 << 10;

/// A disc read without the cache.
pub(in crate::volume) struct Bare<'a>(pub &'a dyn Disc);

impl Image for Bare<'_> {
    fn read_at(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        let span = Span::covering(offset, length as u64);
        if span.is_empty() {
            return Ok(Bytes::new());
        }
        let skipped = (offset - span.start.offset()) as usize;
        Ok(self.0.read(span)?.slice(skipped..skipped + length))
    }

    fn size_bytes(&self) -> u64 {
        self.0.size_bytes()
    }
}

/// `None` if the disc cannot be identified safely.
pub(in crate::volume) fn fingerprint(
    disc: &dyn Disc,
    session_start: Option<u64>,
) -> Option<Fingerprint> {
    let described = format::fingerprint(&Bare(disc), session_start);
    match (described, disc.stamp()) {
        (Ok(described), stamp) => {
            Some(Fingerprint::of(&[b"disc", &described.0, stamp.unwrap_or_default()]))
        }
        (Err(_), Some(stamp)) => {
            let opening =
                Bare(disc).read_at(0, OPENING_BYTES.min(disc.size_bytes()) as usize).ok()?;
            Some(Fingerprint::of(&[b"image", &opening, stamp]))
        }
        (Err(_), None) => None,
    }
}

/// The [`agreement`] of `disc` with what is cached of `candidate`, or else with its `witnesses`.
pub(super) fn compare(
    cache: &Cache,
    disc: &dyn Disc,
    candidate: &Identity,
    witnesses: Vec<Piece>,
) -> Option<usize> {
    let mut samples = sample(cache, data_key(candidate), SAMPLE_LIMIT);
    samples
        .extend(spread(&witnesses, (SAMPLE_LIMIT - samples.len()).max(SAMPLE_LIMIT / 3)).cloned());
    samples.extend(sample(cache, structure_key(candidate), STRUCTURE_SAMPLES));
    samples.sort_by_key(|piece| piece.start);
    samples.dedup();
    agreement(
        samples
            .iter()
            .map(|piece| Sample::of(Some(&piece.data), disc.read(piece.span()).ok().as_deref())),
    )
}

/// Half of the samples are spread over the cached bytes, and half over the cached runs, so that a
/// film does not crowd out small files.
fn sample(cache: &Cache, key: NameKey, count: usize) -> Vec<Piece> {
    let spans = cache.store().cached(key, Span::ALL);
    let mut sectors: Vec<Sector> = spread(&spans, count / 2).map(|span| span.start).collect();
    sectors.extend(spread_sectors(&spans, (count - sectors.len()) as u64));
    sectors.sort_unstable();
    sectors.dedup();
    sectors
        .into_iter()
        .filter_map(|start| Some(Piece { start, data: cache.peek(key, Span::at(start, 1))? }))
        .collect()
}
