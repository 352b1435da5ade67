//! Telling whether a medium is one that the cache knows.
//!
//! Media that say the same about themselves share a fingerprint. Which of these twins is in the
//! drive is settled by comparing some of each one's cached sectors with it.

use std::time::{SystemTime, UNIX_EPOCH};

use super::DiscSummary;
use crate::store::{DiscId, DiscInfo, Fingerprint, NameKey, Sector, Span, Store};

/// Each sample may cost a seek.
pub(super) const SAMPLE_LIMIT: usize = 12;

/// One medium, and its record in the disc directory.
#[derive(Clone, Debug)]
pub(super) struct Identity {
    pub info: DiscInfo,
    /// Otherwise it is cached for this mount only.
    pub is_lasting: bool,
}

/// What comparing one cached sector with the medium showed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sample {
    Same,
    Different,
    /// One side could not be read, which proves nothing.
    Unknown,
}

impl Sample {
    pub fn of(cached: Option<&[u8]>, present: Option<&[u8]>) -> Self {
        match cached.zip(present) {
            Some((cached, present)) if cached == present => Self::Same,
            Some(_) => Self::Different,
            None => Self::Unknown,
        }
    }
}

/// How many samples agree, or `None` as soon as one differs.
pub(super) fn agreement(samples: impl IntoIterator<Item = Sample>) -> Option<usize> {
    samples.into_iter().try_fold(0, |same, sample| {
        (sample != Sample::Different).then(|| same + usize::from(sample == Sample::Same))
    })
}

/// At most `count` of `items`, evenly apart, with the first and the last.
pub(super) fn spread<T>(items: &[T], count: usize) -> impl Iterator<Item = &T> {
    let count = count.min(items.len());
    (0..count).map(move |index| &items[index * (items.len() - 1) / (count - 1).max(1)])
}

/// At most `count` sectors, one from the middle of each equal share of `spans`.
pub(super) fn spread_sectors(spans: &[Span], count: u64) -> impl Iterator<Item = Sector> {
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

impl Identity {
    /// The best of `candidates` by `compare`, which gives an [`agreement`], or else a new medium.
    /// Candidates come most recently seen first.
    pub fn among(
        candidates: impl IntoIterator<Item = Self>,
        fingerprint: Option<Fingerprint>,
        compare: impl Fn(&Self) -> Option<usize>,
    ) -> Self {
        let agreeing =
            candidates.into_iter().filter_map(|candidate| Some((compare(&candidate)?, candidate)));
        match agreeing.min_by_key(|(same, _)| std::cmp::Reverse(*same)) {
            Some((_, known)) => known,
            None => Self::new(fingerprint),
        }
    }

    /// A medium met for the first time; without a fingerprint it will not be known again.
    pub fn new(fingerprint: Option<Fingerprint>) -> Self {
        let info = DiscInfo {
            id: DiscId::random(),
            fingerprint: fingerprint.unwrap_or(Fingerprint([0; 16])),
            label: String::new(),
            format: String::new(),
            size_bytes: 0,
            content_bytes: 0,
            recipe: Vec::new(),
            last_seen: 0,
        };
        Self { info, is_lasting: fingerprint.is_some() }
    }

    pub fn known(info: DiscInfo) -> Self {
        Self { info, is_lasting: true }
    }

    pub fn key(&self, parts: &[&[u8]]) -> NameKey {
        let key = NameKey::of(self.info.id, parts);
        if self.is_lasting { key } else { key.to_volatile() }
    }

    /// Records the medium as seen now.
    pub fn register(&self, store: &Store) {
        if self.is_lasting {
            store.register(DiscInfo { last_seen: unix_seconds(), ..self.info.clone() });
        }
    }

    /// Records how much the medium's files hold, unless it has been forgotten meanwhile.
    pub fn record_content(&self, store: &Store, content_bytes: u64) {
        if let Some(report) =
            store.disc(self.info.id).filter(|report| report.info.content_bytes != content_bytes)
        {
            store.register(DiscInfo {
                content_bytes,
                size_bytes: report.info.size_bytes.max(content_bytes),
                ..report.info
            });
        }
    }

    pub fn summary(&self, store: &Store) -> DiscSummary {
        let report = store.disc(self.info.id);
        DiscSummary {
            id: self.info.id,
            label: self.info.label.clone(),
            format: self.info.format.clone(),
            size_bytes: report
                .as_ref()
                .map_or(self.info.size_bytes, |report| report.info.size_bytes),
            cached_bytes: report.as_ref().map_or(0, |report| report.cached_bytes),
            pinned_bytes: report.as_ref().map_or(0, |report| report.pinned_bytes),
        }
    }
}

fn unix_seconds() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |time| time.as_secs() as i64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_difference_outweighs_any_agreement() {
        assert_eq!(agreement([Sample::Same, Sample::Unknown, Sample::Same]), Some(2));
        assert_eq!(agreement([Sample::Same, Sample::Same, Sample::Different]), None);
    }

    #[test]
    fn twin_with_most_agreeing_samples_wins() {
        let fingerprint = Some(Fingerprint([1; 16]));
        let twins = [(); 3].map(|()| Identity::new(fingerprint));
        let scores = [Some(0), None, Some(3)];
        let score = |twin: &Identity| {
            scores[twins.iter().position(|other| other.info.id == twin.info.id).unwrap()]
        };
        assert_eq!(Identity::among(twins.clone(), fingerprint, score).info.id, twins[2].info.id);
        let stranger = Identity::among(twins.clone(), fingerprint, |_| None);
        assert!(twins.iter().all(|twin| twin.info.id != stranger.info.id));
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
