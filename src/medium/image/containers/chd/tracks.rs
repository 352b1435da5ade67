//! A CD's tracks, from a CHD's metadata. Each is a line of text such as
//! `TRACK:2 TYPE:AUDIO SUBTYPE:NONE FRAMES:750 PREGAP:150 PGTYPE:VAUDIO PGSUB:NONE POSTGAP:0`.
//!
//! Whatever its type, a sector lies at the start of 2,448 bytes, and a track is padded to a multiple
//! of four sectors.

use std::sync::Arc;

use super::metadata::Entry;
use crate::medium::frame::SUBCHANNEL_FRAME_BYTES;
use crate::medium::image::containers::fault::{Fault, damaged};
use crate::medium::image::containers::track_list::ListedTrack;
use crate::medium::image::stored::source::Source;
use crate::medium::image::stored::track::Gap;
use crate::units::toc::{Flags, TrackKind};

/// The first form, the one with gaps, and a GD-ROM's.
pub const TRACK_TAGS: [&[u8; 4]; 3] = [b"CHTR", b"CHT2", b"CHGD"];
/// It comes before the tracks of its session.
const SESSION_TAG: &[u8; 4] = b"CHSE";
const PADDING_SECTORS: u64 = 4;

const FORM_2: Fault = Fault::Unread(
    "a CHD with a track of bare Form 2 data",
    "make it anew from an image with raw sectors",
);

struct Fields<'a>(&'a str);

pub fn list(entries: &[Entry], source: &Arc<dyn Source>) -> Result<Vec<ListedTrack>, Fault> {
    let mut tracks = Vec::new();
    let (mut session, mut position, mut gap_after) = (1, 0, 0);
    for entry in entries {
        let fields = Fields(str::from_utf8(&entry.value).unwrap_or_default());
        let malformed = || damaged("its list of tracks is malformed");
        let count = |name| fields.get(name).map_or(Ok(0), str::parse::<u32>).map(u64::from);
        let count = |name| count(name).map_err(|_| malformed());
        let ordinal = |name| u8::try_from(count(name)?).map_err(|_| malformed());
        if entry.tag == *SESSION_TAG {
            session = ordinal("SESSION")?;
        }
        if !TRACK_TAGS.contains(&&entry.tag) {
            continue;
        }
        let (kind, sector_bytes) = format(fields.get("TYPE").ok_or_else(malformed)?)?;
        // FRAMES counts the pregap if that is stored, and the zeros up to a GD-ROM's next track.
        let (frames, zeros) = (count("FRAMES")?, count("PAD")?);
        let (pregap_sectors, unstored_pregap) = match fields.get("PGTYPE") {
            Some(kind) if kind.starts_with('V') => (count("PREGAP")?, 0),
            _ => (0, count("PREGAP")?),
        };
        tracks.push(ListedTrack {
            number: ordinal("TRACK")?,
            session,
            kind,
            flags: Flags::default(),
            gap: Gap::Sectors(gap_after + unstored_pregap),
            source: Arc::clone(source),
            offset: position * SUBCHANNEL_FRAME_BYTES,
            sectors: frames.saturating_sub(zeros),
            pregap_sectors,
            sector_bytes,
            stride_bytes: SUBCHANNEL_FRAME_BYTES,
        });
        if (position + frames) * SUBCHANNEL_FRAME_BYTES > source.size_bytes() {
            return Err(damaged("its tracks are longer than its data"));
        }
        position += frames.next_multiple_of(PADDING_SECTORS);
        gap_after = count("POSTGAP")? + zeros;
    }
    Ok(tracks)
}

/// A track's kind, and how many bytes of each sector are stored.
fn format(name: &str) -> Result<(TrackKind, u64), Fault> {
    Ok(match name {
        "AUDIO" => (TrackKind::Audio, 2352),
        "MODE1" | "MODE1/2048" => (TrackKind::Mode1, 2048),
        "MODE1_RAW" | "MODE1/2352" => (TrackKind::Mode1, 2352),
        "MODE2_FORM1" | "MODE2/2048" => (TrackKind::Mode2, 2048),
        "MODE2" | "MODE2_FORM_MIX" | "MODE2/2336" => (TrackKind::Mode2, 2336),
        "MODE2_RAW" | "MODE2/2352" | "CDI/2352" => (TrackKind::Mode2, 2352),
        "MODE2_FORM2" | "MODE2/2324" => return Err(FORM_2),
        _ => return Err(damaged("a track is of no known type")),
    })
}

impl Fields<'_> {
    fn get(&self, name: &str) -> Option<&str> {
        self.0.split([' ', '\0']).find_map(|field| field.strip_prefix(name)?.strip_prefix(':'))
    }
}
