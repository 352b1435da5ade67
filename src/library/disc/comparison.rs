//! Comparing the disc that has arrived with samples of what is cached of a candidate.

use std::cell::RefCell;
use std::io;
use std::path::PathBuf;

use bytes::Bytes;

use super::alignment::{Search, Shift};
use super::cd::{Cd, ON_DISC, data_key, has_text, structure_key};
use super::track::CachedTrack;
use crate::cache::Cache;
use crate::library::identity::Identity;
use crate::library::samples::{
    self, Agreement, SAMPLE_LIMIT, Sample, spread, spread_sectors, unused_sample_limit,
};
use crate::medium::Disc;
use crate::units::{NameKey, Piece, Sector, Span};

const STRUCTURE_SAMPLES: usize = 2;
/// Few of them are read, unless they are silent or repeat themselves.
const AUDIO_SAMPLES: usize = 24;

/// How a disc can be a candidate.
#[derive(Clone, Copy)]
pub struct Likeness {
    pub agreement: Agreement,
    pub shift: Shift,
    /// The disc has audio, and nothing cached says how that must be read.
    pub is_audio_open: bool,
}

pub(super) struct CandidateObjects {
    pub structure: NameKey,
    pub data: NameKey,
    pub tracks: Vec<CachedTrack>,
    differs_in_text: bool,
}

impl CandidateObjects {
    /// `None` if its table of contents is not that of `disc`.
    pub fn of(cache: &Cache, candidate: &Identity, disc: &dyn Disc) -> Option<Self> {
        let stored = Cd::stored(cache, candidate);
        if stored.as_ref().is_some_and(|cd| !cd.may_be(disc)) {
            return None;
        }
        let toc = stored.map(|cd| cd.toc).or_else(|| disc.toc());
        let tracks = toc.iter().flat_map(|toc| CachedTrack::all(candidate, toc)).collect();
        let differs_in_text =
            toc.zip(disc.toc()).is_some_and(|(known, new)| has_text(&known) != has_text(&new));
        let (structure, data) = (structure_key(candidate), data_key(candidate));
        Some(Self { structure, data, tracks, differs_in_text })
    }

    /// What `disc` has for some sectors of the object `key`.
    pub fn read(&self, disc: &dyn Disc, key: NameKey, span: Span) -> io::Result<Bytes> {
        match self.track(key) {
            Some(track) => track.read(span, |frames| disc.read_frames(frames)),
            None if [self.structure, self.data].contains(&key) => disc.read(span),
            None => Err(io::ErrorKind::NotFound.into()),
        }
    }

    fn track(&self, key: NameKey) -> Option<&CachedTrack> {
        self.tracks.iter().find(|track| track.key == key)
    }

    fn audio_track(&self, key: NameKey) -> Option<&CachedTrack> {
        self.track(key).filter(|track| track.is_audio())
    }

    fn address(&self, sample: &Sample) -> Sector {
        self.track(sample.key).map_or(sample.sector, |it| it.frames_of(sample.span()).start)
    }

    fn data_samples(&self, cache: &Cache, read: &[Sample]) -> Vec<Sample> {
        let tracks = self.tracks.iter().filter(|track| !track.is_audio());
        let keys: Vec<_> = tracks.map(|track| track.key).chain([self.data]).collect();
        let mut samples = sample(cache, &keys, |key| cache.used(key, Span::ALL), SAMPLE_LIMIT);
        let unused_limit = unused_sample_limit(samples.len());
        samples.extend(sample(cache, &keys, |key| cache.unused(key, Span::ALL), unused_limit));
        let read_limit = SAMPLE_LIMIT.saturating_sub(samples.len()).max(SAMPLE_LIMIT / 3);
        samples.extend(spread(read, read_limit).cloned());
        let listed = |key| cache.cached(key, ON_DISC);
        samples.extend(sample(cache, &[self.structure], listed, STRUCTURE_SAMPLES));
        samples.sort_by_key(|sample| self.address(sample));
        samples.dedup();
        samples
    }

    /// The telling ones first, and each few that follow one another spread over the disc.
    fn audio_samples(&self, cache: &Cache, read: Vec<Sample>) -> Vec<Sample> {
        const SWEEPS: usize = 5;
        let tracks = self.tracks.iter().filter(|track| track.is_audio());
        let keys: Vec<_> = tracks.map(|track| track.key).collect();
        let mut samples = sample(cache, &keys, |key| cache.cached(key, Span::ALL), AUDIO_SAMPLES);
        samples.extend(read);
        samples.sort_by_key(|sample| self.address(sample));
        samples.dedup();
        let is_silent = |sample: &Sample| sample.data.iter().all(|byte| *byte == 0);
        let mut numbered: Vec<_> = samples.into_iter().enumerate().collect();
        numbered.sort_by_key(|(index, sample)| (is_silent(sample), index % SWEEPS));
        numbered.into_iter().map(|(_, sample)| sample).collect()
    }
}

/// How well `disc` agrees with what is cached of `candidate`, and with its `read_samples`.
///
/// What is `at_hand` of the disc costs no read, so all of it is compared, and first. The samples
/// follow in one sweep of the head, and then those of the audio.
pub fn compare(
    cache: &Cache,
    disc: &dyn Disc,
    candidate: &Identity,
    read_samples: Vec<Sample>,
    at_hand: &[Piece],
) -> Option<Likeness> {
    let objects = CandidateObjects::of(cache, candidate, disc)?;
    let (read_audio, read_data): (Vec<_>, Vec<_>) =
        read_samples.into_iter().partition(|sample| objects.audio_track(sample.key).is_some());
    let free = cached_among(cache, objects.structure, at_hand);
    let mut samples = objects.data_samples(cache, &read_data);
    samples.retain(|sample| !free.contains(sample));
    samples.splice(0..0, free);
    samples.extend(objects.audio_samples(cache, read_audio));
    let search = RefCell::new(Search::new(disc));
    let agreement = samples::compare(cache, candidate, &samples, |sample| {
        match objects.audio_track(sample.key) {
            Some(track) => search.borrow_mut().test(track, sample),
            None => sample.verdict(objects.read(disc, sample.key, sample.span()).ok()),
        }
    })?;
    let search = search.into_inner();
    let is_audio_open = objects.tracks.iter().any(CachedTrack::is_audio) && !search.is_certain();
    // Only the same music shows that titles are missing because a drive cannot read them.
    let is_doubtful = is_audio_open && objects.differs_in_text && !disc.is_image();
    Some(Likeness { agreement, shift: search.shift().filter(|_| !is_doubtful)?, is_audio_open })
}

/// The sectors of `pieces`, as far as they are cached under `key`.
fn cached_among(cache: &Cache, key: NameKey, pieces: &[Piece]) -> Vec<Sample> {
    let spans = pieces.iter().flat_map(|piece| cache.cached(key, piece.span()));
    let mut samples = Vec::new();
    for span in spans {
        let Some(data) = cache.peek(key, span) else { continue };
        let cached = Piece { start: span.start, data };
        samples.extend(span.slices(1).map(|sector| Sample::of_disc(key, cached.within(sector))));
    }
    samples
}

/// The objects that have any `spans` share `count` samples. Half of each share is spread over the
/// bytes of the spans, and half over their starts, so that a film does not crowd out small files.
fn sample(
    cache: &Cache,
    keys: &[NameKey],
    spans: impl Fn(NameKey) -> Vec<Span>,
    count: usize,
) -> Vec<Sample> {
    let mut objects: Vec<_> = keys.iter().map(|key| (*key, spans(*key))).collect();
    objects.retain(|(_, spans)| !spans.is_empty());
    let share = (count / objects.len().max(1)).max(1);
    let of_object = |(key, spans): &(NameKey, Vec<Span>)| {
        let mut sectors: Vec<Sector> = spread(spans, share / 2).map(|span| span.start).collect();
        sectors.extend(spread_sectors(spans, (share - sectors.len()) as u64));
        sectors.sort_unstable();
        sectors.dedup();
        let key = *key;
        sectors.into_iter().filter_map(move |it| Sample::cached(cache, PathBuf::new(), key, it))
    };
    spread(&objects, count).flat_map(of_object).collect()
}
