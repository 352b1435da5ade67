//! Telling apart media that share a fingerprint, by comparing cached sectors with the medium.

use std::cmp::Reverse;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::time::Instant;

use bytes::{Buf, BufMut, Bytes};

use super::fields::{get_text, put_text};
use super::identity::Identity;
use crate::cache::Cache;
use crate::units::{NameKey, Piece, SECTOR_BYTES, Sector, Span};

/// Each sample may cost a seek.
pub const SAMPLE_LIMIT: usize = 12;
const FEWEST_UNUSED_SAMPLES: usize = 8;
const DIFFERENCE_LIMIT: usize = 4;

/// One sector as the cache has it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sample {
    /// Empty for a sector of the disc itself.
    pub path: PathBuf,
    pub key: NameKey,
    pub sector: Sector,
    pub data: Bytes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Same,
    Different,
    /// The medium could not be read there, which proves nothing.
    Unknown,
}

impl Sample {
    pub fn cached(cache: &Cache, path: PathBuf, key: NameKey, sector: Sector) -> Option<Self> {
        Some(Self { path, key, sector, data: cache.peek(key, Span::at(sector, 1))? })
    }

    pub(super) fn of_disc(key: NameKey, Piece { start: sector, data }: Piece) -> Self {
        Self { path: PathBuf::new(), key, sector, data }
    }

    pub fn span(&self) -> Span {
        Span::at(self.sector, 1)
    }

    pub fn verdict(&self, present: Option<Bytes>) -> Verdict {
        present.map_or(Verdict::Unknown, |present| {
            if present == self.data { Verdict::Same } else { Verdict::Different }
        })
    }
}

/// How well a medium agrees with a known one; greater is better.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Agreement {
    differences: usize,
    samples: usize,
}

/// How many samples to take of what was only read in idle time. It has a share of its own: that is
/// most of a disc, and would otherwise draw the samples away from what programs have used.
pub fn unused_sample_limit(used_samples: usize) -> usize {
    SAMPLE_LIMIT.saturating_sub(used_samples).max(FEWEST_UNUSED_SAMPLES)
}

/// `None` as soon as `test` finds a difference.
///
/// Samples move as more is cached, and might miss next time what they found this time. So a sample
/// that has told `candidate` from another medium is kept as a *difference*, and tested ever after.
pub fn compare(
    cache: &Cache,
    candidate: &Identity,
    samples: &[Sample],
    test: impl Fn(&Sample) -> Verdict,
) -> Option<Agreement> {
    let count_same = |samples: &[Sample]| {
        samples.iter().try_fold(0, |same, sample| match test(sample) {
            Verdict::Different => Err(sample.clone()),
            verdict => Ok(same + usize::from(verdict == Verdict::Same)),
        })
    };
    let same_differences = count_same(&differences(cache, candidate)).ok()?;
    match count_same(samples) {
        Ok(samples) => Some(Agreement { differences: same_differences, samples }),
        Err(difference) => {
            record_difference(cache, candidate, difference);
            None
        }
    }
}

pub fn record_difference(cache: &Cache, candidate: &Identity, difference: Sample) {
    let mut differences = differences(cache, candidate);
    differences.insert(0, difference);
    differences.truncate(DIFFERENCE_LIMIT);
    let owner = (candidate.info.id, differences_key(candidate));
    cache.write_blob(owner, 0, &encode(&differences), Instant::now());
}

fn differences(cache: &Cache, candidate: &Identity) -> Vec<Sample> {
    // Another mount may have added to them.
    cache.drop_from_ram(differences_key(candidate));
    cache.read_blob(differences_key(candidate), 0).map(decode).unwrap_or_default()
}

fn differences_key(candidate: &Identity) -> NameKey {
    candidate.key(&[b"telltales"])
}

/// The candidate that agrees best; among equals, the first.
pub fn best(
    candidates: impl IntoIterator<Item = Identity>,
    compare: impl Fn(&Identity) -> Option<Agreement>,
) -> Option<Identity> {
    let agreeing =
        candidates.into_iter().filter_map(|candidate| Some((compare(&candidate)?, candidate)));
    agreeing.min_by_key(|(agreement, _)| Reverse(*agreement)).map(|(_, candidate)| candidate)
}

pub(super) fn encode(samples: &[Sample]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for Sample { path, key, sector, data } in samples {
        put_text(&mut bytes, path.as_os_str().as_bytes());
        bytes.put_slice(&key.0);
        bytes.put_u64_le(sector.0);
        bytes.put_slice(data);
    }
    bytes
}

pub(super) fn decode(mut bytes: Bytes) -> Vec<Sample> {
    let next = || {
        let path = OsStr::from_bytes(&get_text(&mut bytes)?).into();
        let mut take = |length: usize| (length <= bytes.len()).then(|| bytes.split_to(length));

        let key = NameKey(take(16)?[..].try_into().ok()?);
        Some(Sample {
            path,
            key,
            sector: Sector(take(8)?.get_u64_le()),
            data: take(SECTOR_BYTES as usize)?,
        })
    };
    std::iter::from_fn(next).take(DIFFERENCE_LIMIT).collect()
}

/// At most `count` of `items`, evenly apart, with the first and the last.
pub fn spread<T>(items: &[T], count: usize) -> impl Iterator<Item = &T> {
    let count = count.min(items.len());
    (0..count).map(move |index| &items[index * (items.len() - 1) / (count - 1).max(1)])
}

/// At most `count` sectors, one from the middle of each equal share of `spans`.
pub fn spread_sectors(spans: &[Span], count: u64) -> impl Iterator<Item = Sector> {
    let total: u64 = spans.iter().map(|span| span.sectors()).sum();
    let count = count.min(total);
    (0..count).filter_map(move |share| {
        let mut index = total / count * share + total / count / 2;
        spans.iter().find_map(|span| {
            let found = (index < span.sectors()).then(|| span.start.plus(index));
            index = index.saturating_sub(span.sectors());
            found
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cache::CacheOptions;
    use crate::store::Store;
    use crate::units::Fingerprint;

    fn sample(sector: u64) -> Sample {
        Sample {
            path: "a/b".into(),
            key: NameKey([2; 16]),
            sector: Sector(sector),
            data: vec![7; 2048].into(),
        }
    }

    #[test]
    fn candidates_once_told_apart_stay_apart_when_the_samples_move() {
        let cache = Cache::new(Store::in_memory(4 << 20), CacheOptions::default());
        let [original, patched] = [(); 2].map(|()| Identity::new(Some(Fingerprint([1; 16]))));
        original.register(&cache);
        let on_patched = |sample: &Sample| {
            if sample.sector == Sector(5) { Verdict::Different } else { Verdict::Same }
        };
        assert_eq!(compare(&cache, &original, &[sample(1), sample(5)], on_patched), None);

        let choose = |test: &dyn Fn(&Sample) -> Verdict, more_cached: &Identity| {
            let samples = |candidate: &Identity| {
                vec![sample(1); 1 + usize::from(candidate.info.id == more_cached.info.id)]
            };
            best([original.clone(), patched.clone()], |candidate| {
                compare(&cache, candidate, &samples(candidate), test)
            })
            .unwrap()
            .info
            .id
        };
        assert_eq!(choose(&on_patched, &original), patched.info.id);
        assert_eq!(choose(&|_| Verdict::Same, &patched), original.info.id);
    }

    #[test]
    fn unreadable_sector_proves_nothing() {
        let cache = Cache::new(Store::disabled(), CacheOptions::default());
        let agreement =
            compare(&cache, &Identity::new(None), &[sample(1)], |sample| sample.verdict(None));
        assert_eq!(agreement, Some(Agreement { differences: 0, samples: 0 }));
    }

    #[test]
    fn layout_of_differences_is_frozen() {
        let bytes = [&b"\x03\0\0\0a/b"[..], &[2; 16], &9_u64.to_le_bytes(), &[7; 2048]].concat();
        assert_eq!(encode(&[sample(9)]), bytes);
        assert_eq!(decode(bytes.into()), [sample(9)]);
    }

    #[test]
    fn spread_takes_both_ends() {
        assert_eq!(spread(&[0, 1, 2, 3, 4, 5, 6], 3).collect::<Vec<_>>(), [&0, &3, &6]);
        assert_eq!(spread(&[9], 3).collect::<Vec<_>>(), [&9]);
        assert_eq!(spread::<u8>(&[], 3).count(), 0);
    }

    #[test]
    fn sampled_sectors_lie_within_what_is_cached() {
        let spans = [Span::at(Sector(0), 10), Span::at(Sector(100), 20)];
        assert_eq!(
            spread_sectors(&spans, 3).collect::<Vec<_>>(),
            [Sector(5), Sector(105), Sector(115)]
        );
    }
}
