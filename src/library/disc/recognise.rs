//! Finding out which disc has arrived, by reading the bare drive.

use std::io;
use std::path::PathBuf;

use bytes::Bytes;

use super::tree::{data_key, structure_key};
use crate::cache::Cache;
use crate::formats::{self, Image};
use crate::library::identity::Identity;
use crate::library::samples::{
    self, Agreement, SAMPLE_LIMIT, Sample, spread, spread_sectors, unused_sample_limit,
};
use crate::medium::Disc;
use crate::units::{Fingerprint, NameKey, Piece, Sector, Span};

const STRUCTURE_SAMPLES: usize = 2;
/// What stands in for the descriptors of an image whose filesystem is not known.
const OPENING_BYTES: u64 = 64 << 10;

/// A disc read without the cache.
pub struct Bare<'a>(pub &'a dyn Disc);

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

    fn may_be_cut_off(&self) -> bool {
        self.0.may_be_cut_off()
    }

    fn has_early_audio(&self) -> bool {
        self.0.has_early_audio()
    }

    fn ends_with_audio(&self) -> bool {
        self.0.ends_with_audio()
    }
}

/// `None` if the disc cannot be identified safely.
pub fn fingerprint(disc: &dyn Disc, session_start: Option<u64>) -> Option<Fingerprint> {
    let described = formats::fingerprint(&Bare(disc), session_start);
    match (described, disc.stamp()) {
        (Ok(described), stamp) => {
            Some(Fingerprint::of(&[b"disc", &described.0, &stamp.unwrap_or_default()]))
        }
        (Err(_), Some(stamp)) => {
            let opening =
                Bare(disc).read_at(0, OPENING_BYTES.min(disc.size_bytes()) as usize).ok()?;
            Some(Fingerprint::of(&[b"image", &opening, &stamp]))
        }
        (Err(_), None) => None,
    }
}

/// How well `disc` agrees with what is cached of `candidate`, and with its `read_samples`.
///
/// What is `at_hand` of the disc costs no read, so all of it is compared, and first. The samples
/// follow in one sweep of the head.
pub fn compare(
    cache: &Cache,
    disc: &dyn Disc,
    candidate: &Identity,
    read_samples: &[Piece],
    at_hand: &[Piece],
) -> Option<Agreement> {
    let key = data_key(candidate);
    let mut samples = sample(cache, key, &cache.used(key, Span::ALL), SAMPLE_LIMIT);
    let unused_limit = unused_sample_limit(samples.len());
    samples.extend(sample(cache, key, &cache.unused(key, Span::ALL), unused_limit));
    let read_limit = SAMPLE_LIMIT.saturating_sub(samples.len()).max(SAMPLE_LIMIT / 3);
    let read_samples = spread(read_samples, read_limit);
    samples.extend(read_samples.map(|piece| Sample {
        path: PathBuf::new(),
        key,
        sector: piece.start,
        data: piece.data.clone(),
    }));
    let structure = structure_key(candidate);
    let listed = cache.cached(structure, Span::ALL);
    samples.extend(sample(cache, structure, &listed, STRUCTURE_SAMPLES));
    samples.sort_by_key(|sample| sample.sector);
    samples.dedup();
    let free = cached_among(cache, structure, at_hand);
    samples.retain(|sample| !free.contains(sample));
    samples.splice(0..0, free);
    samples::compare(cache, candidate, &samples, |sample| {
        sample.verdict(disc.read(sample.span()).ok())
    })
}

/// The sectors of `pieces`, as far as they are cached under `key`.
fn cached_among(cache: &Cache, key: NameKey, pieces: &[Piece]) -> Vec<Sample> {
    let spans = pieces.iter().flat_map(|piece| cache.cached(key, piece.span()));
    let mut samples = Vec::new();
    for span in spans {
        let Some(data) = cache.peek(key, span) else { continue };
        let cached = Piece { start: span.start, data };
        samples.extend(span.slices(1).map(|sector| {
            let Piece { start: sector, data } = cached.within(sector);
            Sample { path: PathBuf::new(), key, sector, data }
        }));
    }
    samples
}

/// Half of the samples are spread over the bytes of `spans`, and half over their starts, so that a
/// film does not crowd out small files.
fn sample(cache: &Cache, key: NameKey, spans: &[Span], count: usize) -> Vec<Sample> {
    let mut sectors: Vec<Sector> = spread(spans, count / 2).map(|span| span.start).collect();
    sectors.extend(spread_sectors(spans, (count - sectors.len()) as u64));
    sectors.sort_unstable();
    sectors.dedup();
    sectors
        .into_iter()
        .filter_map(|sector| Sample::cached(cache, PathBuf::new(), key, sector))
        .collect()
}
