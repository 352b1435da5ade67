//! What the cache keeps of a CD that is more than one track of Mode 1: its table of contents.
//!
//! It lies in the disc's structure, far beyond any sector, and so is kept and pinned with the
//! directories.

use std::sync::Arc;
use std::time::Instant;

use super::track::CachedTrack;
use crate::cache::Cache;
use crate::library::identity::Identity;
use crate::medium::Disc;
use crate::units::toc::{FRAME_BYTES, Text, Toc, Track};
use crate::units::{NameKey, Sector, Span};

/// A blob's slot, which starts 2^63 bytes into its object.
const TOC_SLOT: u32 = 1 << 20;
/// The sectors before that slot: all that a disc can have.
pub(super) const ON_DISC: Span = Span::new(Sector(0), Sector(1 << 52));

/// The key of the disc's 2,048-byte sectors, as far as files are read by those.
pub(super) fn data_key(identity: &Identity) -> NameKey {
    identity.key(&[b"sectors"])
}

/// The key of the sectors that describe the files. They are kept longer, and pinned as a whole.
pub(super) fn structure_key(identity: &Identity) -> NameKey {
    identity.key(&[b"structure"])
}

pub(in crate::library) fn toc_unless_plain(disc: &dyn Disc) -> Option<Arc<Toc>> {
    disc.toc().filter(|toc| !toc.is_plain())
}

/// How large a disc is said to be. An audio CD has no sectors, so its frames count.
pub fn size_bytes(disc: &dyn Disc) -> u64 {
    let audio = disc.toc().filter(|toc| !toc.has_data());
    audio.map_or(disc.size_bytes(), |toc| toc.lead_out.0 * FRAME_BYTES)
}

/// How much there is to cache of a disc, until its files have been counted.
pub fn content_bytes(disc: &dyn Disc) -> Option<u64> {
    let toc = toc_unless_plain(disc)?;
    Some(toc.tracks.iter().map(|track| track.frames.sectors() * FRAME_BYTES).sum())
}

#[derive(Clone)]
pub struct Cd {
    pub toc: Arc<Toc>,
    /// Whether its ordinary files are cut out of its frames, so that all views share what is cached.
    pub(super) keeps_frames: bool,
}

impl Cd {
    pub fn stored(cache: &Cache, identity: &Identity) -> Option<Self> {
        Self::decode(&cache.read_blob(structure_key(identity), TOC_SLOT)?)
    }

    /// For a disc that is there. Drives differ in what they can read at a track's edges, so the table
    /// that the cached frames go by prevails.
    pub fn present(
        cache: &Cache,
        identity: &Identity,
        toc: Option<&Toc>,
        is_image: bool,
    ) -> Option<Self> {
        match (Self::stored(cache, identity), toc) {
            // Not every drive reads CD-TEXT.
            (Some(stored), Some(toc)) if is_image || has_text(toc) => {
                Some(Self { toc: with_text_of(&stored.toc, toc).into(), ..stored })
            }
            (None, Some(toc)) if !toc.is_plain() => Some(Self::new(cache, identity, toc)),
            (stored, _) => stored,
        }
    }

    /// Whether `disc`, if it proves to be `candidate`, shows the files that it would show on its own.
    /// What is cached may add titles that this drive cannot read, or keep a stream an ordinary file.
    pub(super) fn shows_as_read(cache: &Cache, candidate: &Identity, disc: &dyn Disc) -> bool {
        let (toc, is_image) = (disc.toc(), disc.is_image());
        Self::present(cache, candidate, toc.as_deref(), is_image).is_none_or(|cd| {
            Some(&cd.toc) == toc.as_ref() && cd.pinned_sectors(cache, candidate).is_empty()
        })
    }

    /// What is pinned of the files by their sectors, unless they are cut out of the frames.
    pub(super) fn pinned_sectors(&self, cache: &Cache, identity: &Identity) -> Vec<Span> {
        if self.keeps_frames { Vec::new() } else { cache.pinned(data_key(identity), Span::ALL) }
    }

    fn new(cache: &Cache, identity: &Identity, toc: &Toc) -> Self {
        let is_cached = |key| cache.has_any(key);
        let mut data_tracks = CachedTrack::all(identity, toc).filter(|track| !track.is_audio());
        // An earlier release, or a drive that gives no frames, has cached the files by their sectors.
        let has_sectors =
            is_cached(data_key(identity)) && !data_tracks.any(|track| is_cached(track.key));
        // A data CD of several sessions is hardly ever wanted as frames, which take a seventh more.
        let is_worth_it = toc.has_audio() || toc.tracks.iter().all(|track| track.session == 1);
        Self { toc: Arc::new(toc.clone()), keeps_frames: is_worth_it && !has_sectors }
    }

    pub fn store(&self, cache: &Cache, identity: &Identity, deadline: Instant) {
        let owner = (identity.info.id, structure_key(identity));
        cache.write_blob(owner, TOC_SLOT, &self.encode(), deadline);
    }

    /// Whether `disc` can be this CD, as far as its table tells.
    pub(super) fn may_be(&self, disc: &dyn Disc) -> bool {
        let is_image = disc.is_image();
        // Without frames, nothing of the files that are cached could be compared.
        disc.toc().map_or(!self.keeps_frames, |toc| are_alike(&self.toc, &toc, is_image))
    }

    pub fn encode(&self) -> Vec<u8> {
        postcard::to_stdvec(&(self.keeps_frames, &*self.toc)).unwrap_or_default()
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let (keeps_frames, toc): (bool, Toc) = postcard::from_bytes(bytes).ok()?;
        toc.is_sound().then(|| Self { toc: Arc::new(toc), keeps_frames })
    }
}

/// Whether two tables can be of one disc.
pub(super) fn are_alike(one: &Toc, other: &Toc, is_image: bool) -> bool {
    if is_image {
        // A sheet can be edited, and only its titles leave the frames as they were.
        return with_text_of(one, other) == *other;
    }
    outline(one) == outline(other)
        && (!has_text(one) || !has_text(other) || texts(one).eq(texts(other)))
}

fn with_text_of(toc: &Toc, other: &Toc) -> Toc {
    let mut toc = Toc { text: other.text.clone(), ..toc.clone() };
    toc.tracks.iter_mut().zip(&other.tracks).for_each(|(to, from)| to.text = from.text.clone());
    toc
}

/// What every drive says alike of a disc.
pub fn outline(toc: &Toc) -> Vec<u8> {
    let entry = |track: &Track| {
        [&[track.number, track.is_audio().into()][..], &track.start.0.to_le_bytes()].concat()
    };
    toc.tracks.iter().flat_map(entry).chain(toc.lead_out.0.to_le_bytes()).collect()
}

fn texts(toc: &Toc) -> impl Iterator<Item = &Text> {
    toc.tracks.iter().map(|track| &track.text).chain([&toc.text])
}

pub(super) fn has_text(toc: &Toc) -> bool {
    texts(toc).any(|text| *text != Text::default())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::toc::TrackKind;

    #[test]
    fn layout_is_frozen() {
        let mut toc = Toc::of_audio(&[0, 300, 400]);
        (toc.tracks[0].kind, toc.tracks[1].start) = (TrackKind::Mode2, Sector(310));
        toc.tracks[1].flags.has_pre_emphasis = true;
        (toc.tracks[1].text.title, toc.text.performer) = ("T".into(), "P".into());
        toc.audio_stamp = vec![7];
        let bytes = [
            &[1, 2][..],
            &[1, 1, 2, 0, 0, 0, 0, 0, 0xac, 2, 0, 0],
            &[2, 1, 0, 1, 0, 0, 0xb6, 2, 0xac, 2, 0x90, 3, 1, b'T', 0],
            &[0x90, 3, 0, 1, b'P', 1, 7],
        ]
        .concat();
        let cd = Cd::decode(&bytes).unwrap();
        assert_eq!((&*cd.toc, cd.keeps_frames, cd.encode()), (&toc, true, bytes.clone()));
        assert!((0..bytes.len()).all(|length| Cd::decode(&bytes[..length]).is_none()));
    }

    #[test]
    fn drives_may_differ_at_the_edges_of_tracks_and_images_in_their_titles() {
        let toc = |change: fn(&mut Toc)| {
            let mut toc = Toc::of_audio(&[0, 300, 400]);
            toc.text.title = "Album".into();
            change(&mut toc);
            toc
        };
        let verdicts = |change| [false, true].map(|it| are_alike(&toc(|_| {}), &toc(change), it));
        assert_eq!(verdicts(|toc| toc.text.title.clear()), [true, true]);
        assert_eq!(verdicts(|toc| toc.text.title.push('2')), [false, true]);
        assert_eq!(verdicts(|toc| toc.tracks[1].frames.end = Sector(398)), [true, false]);
        assert_eq!(verdicts(|toc| toc.tracks[1].start = Sector(301)), [false, false]);
        assert_eq!(verdicts(|toc| toc.tracks[0].kind = TrackKind::Mode1), [false, false]);
    }

    #[test]
    fn stored_table_that_is_unsound_is_not_believed() {
        let cd = Cd { toc: Arc::new(Toc::of_audio(&[0, 400, 300])), keeps_frames: true };
        assert!(Cd::decode(&cd.encode()).is_none());
    }
}
