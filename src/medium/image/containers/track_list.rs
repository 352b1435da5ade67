//! What all containers say of their tracks, checked and turned into a stored disc.

use std::slice;
use std::sync::Arc;

use super::fault::{Fault, damaged};
use super::joined::Joined;
use crate::medium::cd_text::CdText;
use crate::medium::image::stored::encoding::Encoding;
use crate::medium::image::stored::samples::{ByteOrder, Samples};
use crate::medium::image::stored::source::Source;
use crate::medium::image::stored::stretch::Stretch;
use crate::medium::image::stored::track::{Content, Gap, StoredDisc, StoredTrack};
use crate::units::toc::{Flags, TrackKind};
use crate::units::{SECTOR_BYTES, Sector};

/// Far above any disc's size, and far below what could overflow.
const MOST_SECTORS: u64 = 1 << 32;

/// A container's word on one track, with none of it checked.
pub struct ListedTrack {
    pub number: u8,
    pub session: u8,
    pub kind: TrackKind,
    pub flags: Flags,
    pub gap: Gap,
    pub source: Arc<dyn Source>,
    /// Of its first stored sector.
    pub offset: u64,
    /// Those that are stored, with those of the pregap.
    pub sectors: u64,
    pub pregap_sectors: u64,
    /// Without subchannels or padding.
    pub sector_bytes: u64,
    pub stride_bytes: u64,
}

/// What a container turns out to hold.
pub enum Held {
    Tracks(StoredDisc),
    /// Nothing but sectors of 2,048 bytes, such as a DVD's. They have no table of contents.
    Sectors(Arc<dyn Source>),
}

/// A DVD or Blu-ray. It has no frames, so only several sessions make its tracks matter.
pub fn dvd(listed: &[ListedTrack]) -> Result<Held, Fault> {
    let held = cd(listed, ByteOrder::Little, &CdText::default())?;
    Ok(match listed {
        [only] if only.stride_bytes == SECTOR_BYTES && only.gap == Gap::UpTo(Sector(0)) => {
            let [start, end] = [only.pregap_sectors, only.sectors]
                .map(|sectors| only.offset.saturating_add(sectors * SECTOR_BYTES));
            Held::Sectors(Arc::new(Joined::new(slice::from_ref(&only.source), start..end)))
        }
        _ => held,
    })
}

pub fn cd(listed: &[ListedTrack], byte_order: ByteOrder, text: &CdText) -> Result<Held, Fault> {
    check_order(listed)?;
    let mut disc = StoredDisc { text: text.of_disc(), ..StoredDisc::default() };
    for track in listed {
        let content = track.content(byte_order)?;
        let stored = content.stretch().map_or(0, Stretch::sectors);
        // Once is enough: the tracks after it are missing too.
        if stored < track.sectors && disc.warnings.is_empty() {
            let ListedTrack { number, sectors, .. } = track;
            disc.warnings.push(format!(
                "it is cut off: track {number} has only {stored} of its {sectors} sectors"
            ));
        }
        disc.tracks.push(StoredTrack {
            session: track.session,
            gap: track.gap,
            pregap_sectors: track.pregap_sectors,
            is_mode2: track.kind == TrackKind::Mode2,
            flags: track.flags,
            text: text.of_track(track.number),
            ..StoredTrack::new(track.number, content)
        });
    }
    Ok(Held::Tracks(disc))
}

fn check_order(tracks: &[ListedTrack]) -> Result<(), Fault> {
    let (mut before, mut end) = (None::<&ListedTrack>, 0);
    for track in tracks {
        let wrong = |how| Err(damaged(format!("track {} {how}", track.number)));
        let (number, session) = before.map_or((0, 1), |before| (before.number, before.session));
        if !(number + 1..=99).contains(&track.number) || !(session..=99).contains(&track.session) {
            return wrong("is out of order");
        }
        if !(track.pregap_sectors.saturating_add(1)..MOST_SECTORS).contains(&track.sectors) {
            return wrong("has an impossible length");
        }
        let start = match track.gap {
            Gap::Sectors(gap) => gap.saturating_add(end + track.pregap_sectors),
            Gap::UpTo(start) => start.0,
        };
        if start >= MOST_SECTORS {
            return wrong("has an impossible address");
        }
        if before.is_some() && start < end + track.pregap_sectors {
            return wrong("overlaps the one before it");
        }
        (before, end) = (Some(track), start + track.sectors - track.pregap_sectors);
    }
    before.map(drop).ok_or_else(|| damaged("it lists no tracks"))
}

impl ListedTrack {
    fn content(&self, byte_order: ByteOrder) -> Result<Content, Fault> {
        let Self { number, kind, sector_bytes, .. } = *self;
        let fits = |encoding: &Encoding| encoding.stored_bytes() == sector_bytes;
        let encoding = (Encoding::ALL.into_iter().find(fits))
            .filter(|&encoding| kind != TrackKind::Audio || encoding == Encoding::Raw)
            .ok_or_else(|| {
                damaged(format!("track {number} has sectors of {sector_bytes} bytes"))
            })?;
        let bytes = self.offset..self.offset.saturating_add(self.sectors * self.stride_bytes);
        let stretch =
            Stretch::new(Arc::clone(&self.source), encoding, bytes).with_stride(self.stride_bytes);
        match (kind, stretch.sectors() > self.pregap_sectors) {
            (TrackKind::Audio, true) => Ok(Content::Audio(Samples { stretch, byte_order })),
            (TrackKind::Audio, false) => Ok(Content::Unread { sectors: Some(self.sectors) }),
            (_, true) => Ok(Content::Data(stretch)),
            (_, false) => Err(damaged(format!("the data ends before track {number}"))),
        }
    }
}
