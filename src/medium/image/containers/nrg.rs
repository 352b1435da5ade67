//! Nero: the tracks' sectors, then big-endian chunks that list them, and a footer that points at
//! the chunks. Each chunk has an old form with offsets of 32 bits, and a new one with 64.

use std::collections::HashMap;
use std::sync::Arc;

use super::fault::{Fault, damaged};
use super::track_list::{self, Held, ListedTrack};
use crate::medium::cd_text::CdText;
use crate::medium::image::stored::samples::ByteOrder;
use crate::medium::image::stored::source::Source;
use crate::medium::image::stored::track::Gap;
use crate::units::Sector;
use crate::units::fields::big_endian;
use crate::units::toc::{
    FIRST_SESSION_GAP, FRAME_BYTES, Flags, LATER_SESSION_GAP, PREGAP_SECTORS, TrackKind, frames_in,
};

/// Far above 99 tracks with all their indexes and text.
const MOST_CHUNKS_BYTES: u64 = 1 << 20;
const DAO_HEADER_BYTES: usize = 22;
/// The bits of `MTYP` for a recordable CD and for a pressed one.
const CD_MEDIA: u64 = 0x401;

/// What the chunks say, before the tracks have their sessions and addresses.
#[derive(Default)]
struct Chunks {
    tracks: Vec<Track>,
    /// The control field and the address of each track's INDEX 01, by its number.
    cues: HashMap<u8, (u8, Option<u64>)>,
    /// How many tracks each list has. Nero writes one list for each session.
    list_lengths: Vec<u64>,
    /// The same by `SINF`.
    session_lengths: Vec<u64>,
    medium: u64,
    text: CdText,
}

struct Track {
    number: u8,
    kind: TrackKind,
    stride_bytes: u64,
    /// Those of its pregap, its INDEX 01 and its end.
    offsets: [u64; 3],
    /// Of a track that was written on its own (track-at-once). Its pregap is not stored.
    own_address: Option<u64>,
}

/// Where the chunks start, if `tail` ends in a footer.
pub fn chunks_offset(tail: &[u8]) -> Option<u64> {
    let after = |mark: &[u8], bytes: usize| {
        tail.get(tail.len().checked_sub(4 + bytes)?..)?.strip_prefix(mark)
    };
    after(b"NER5", 8).or(after(b"NERO", 4)).map(big_endian)
}

pub fn open(file: Arc<dyn Source>, chunks_offset: u64) -> Result<Held, Fault> {
    let length = file.size_bytes().checked_sub(chunks_offset);
    let length = (length.filter(|&length| length <= MOST_CHUNKS_BYTES))
        .ok_or_else(|| damaged("its footer does not point at its list of tracks"))?;
    let chunks = Chunks::parse(&file.read(chunks_offset, length as usize)?)?;
    if let Some(track) = chunks.tracks.iter().find(|track| track.offsets[2] > chunks_offset) {
        return Err(damaged(format!("the data ends within track {}", track.number)));
    }
    match chunks.is_cd() {
        true => track_list::cd(&chunks.list(&file), ByteOrder::Little, &chunks.text),
        false => track_list::dvd(&chunks.list(&file)),
    }
}

impl Chunks {
    fn parse(mut rest: &[u8]) -> Result<Self, Fault> {
        let cut_off = || damaged("its list of tracks has no end");
        let mut chunks = Self::default();
        loop {
            let (header, after) = rest.split_at_checked(8).ok_or_else(cut_off)?;
            let (name, length) = header.split_at(4);
            if name == b"END!" {
                return Ok(chunks);
            }
            let body;
            (body, rest) =
                after.split_at_checked(big_endian(length) as usize).ok_or_else(cut_off)?;
            match name {
                b"CUES" | b"CUEX" => chunks.take_cues(body, name == b"CUES"),
                b"DAOI" => chunks.take_disc_at_once(body, 4)?,
                b"DAOX" => chunks.take_disc_at_once(body, 8)?,
                b"ETNF" => chunks.take_track_at_once(body, 4)?,
                b"ETN2" => chunks.take_track_at_once(body, 8)?,
                b"SINF" if body.len() == 4 => chunks.session_lengths.push(big_endian(body)),
                b"MTYP" if body.len() == 4 => chunks.medium = big_endian(body),
                b"CDTX" => chunks.text = CdText::parse(body),
                _ => {}
            }
        }
    }

    /// Tracks and indexes are numbered in BCD. The old form has a time for an address, though some
    /// programs take it for a number. So only a session's first track is placed by it.
    fn take_cues(&mut self, body: &[u8], has_times: bool) {
        let mut is_first = true;
        for &[control_and_adr, track, index, _, ref place @ ..] in body.as_chunks::<8>().0 {
            let [_, minutes, seconds, frames] = place.map(u64::from);
            let address = match has_times {
                true => frames_in([minutes, seconds, frames]).saturating_sub(PREGAP_SECTORS),
                false => i32::from_be_bytes(*place).try_into().unwrap_or(0),
            };
            if index == 1 {
                let address = Some(address).filter(|_| !has_times || is_first);
                is_first = false;
                self.cues.insert((track >> 4) * 10 + (track & 15), (control_and_adr >> 4, address));
            }
        }
    }

    /// Each track has an ISRC, a sector size, a mode, three more bytes, and its three offsets.
    fn take_disc_at_once(&mut self, body: &[u8], offset_bytes: usize) -> Result<(), Fault> {
        let (header, entries) = body.split_at_checked(DAO_HEADER_BYTES).unwrap_or_default();
        let first = header.get(20).map_or(0, |&first| first);
        let entries = entries.chunks_exact(18 + 3 * offset_bytes);
        self.list_lengths.push(entries.len() as u64);
        for entry in entries {
            let offset = |index| big_endian(&entry[18 + index * offset_bytes..][..offset_bytes]);
            let number = self.next_number()?.max(first);
            self.tracks.push(Track {
                number,
                kind: mode(entry[14], number)?.0,
                stride_bytes: big_endian(&entry[12..14]).max(1),
                offsets: [0, 1, 2].map(offset),
                own_address: None,
            });
        }
        Ok(())
    }

    /// Each track has an offset, a length, a mode, an address, and a field of no use.
    fn take_track_at_once(&mut self, body: &[u8], offset_bytes: usize) -> Result<(), Fault> {
        let entries = body.chunks_exact(8 + 3 * offset_bytes);
        self.list_lengths.push(entries.len() as u64);
        for entry in entries {
            let (sizes, rest) = entry.split_at(2 * offset_bytes);
            let [offset, length] = [&sizes[..offset_bytes], &sizes[offset_bytes..]].map(big_endian);
            let number = self.next_number()?;
            let (kind, stride_bytes) = mode(rest[3], number)?;
            self.tracks.push(Track {
                number,
                kind,
                stride_bytes,
                offsets: [offset, offset, offset.saturating_add(length)],
                own_address: Some(big_endian(&rest[4..8])),
            });
        }
        Ok(())
    }

    fn next_number(&self) -> Result<u8, Fault> {
        match self.tracks.last().map_or(0, |last| last.number) {
            99.. => Err(damaged("it lists more than 99 tracks")),
            last => Ok(last + 1),
        }
    }

    fn is_cd(&self) -> bool {
        self.medium == 0 || self.medium & CD_MEDIA != 0
    }

    /// That of each track, in order.
    fn sessions(&self) -> impl Iterator<Item = u8> {
        let is_complete = self.session_lengths.iter().sum::<u64>() == self.tracks.len() as u64;
        let lengths = if is_complete { &self.session_lengths } else { &self.list_lengths };
        let lengths = lengths.iter().filter(|&&tracks| tracks > 0);
        lengths.zip(1..=99).flat_map(|(&tracks, session)| (0..tracks).map(move |_| session))
    }

    fn list(&self, file: &Arc<dyn Source>) -> Vec<ListedTrack> {
        let mut listed = Vec::<ListedTrack>::new();
        let mut end = 0_u64;
        for (track, session) in self.tracks.iter().zip(self.sessions()) {
            let Track { number, kind, stride_bytes, offsets, own_address } = *track;
            let [pregap_sectors, sectors] =
                [offsets[1], offsets[2]].map(|end| end.saturating_sub(offsets[0]) / stride_bytes);
            let pregap = if own_address.is_some() { PREGAP_SECTORS } else { pregap_sectors };
            let usual_start = end.saturating_add(match listed.last().map(|last| last.session) {
                None => 0,
                Some(_) if !self.is_cd() => pregap_sectors,
                Some(before) if before == session => pregap,
                Some(1) => FIRST_SESSION_GAP,
                Some(_) => LATER_SESSION_GAP,
            });
            let cue = self.cues.get(&number);
            // Some programs count a track's own address without the pregaps before it.
            let start = (cue.and_then(|&(_, address)| address))
                .or(own_address.filter(|&address| address > end))
                .unwrap_or(usual_start);
            end = start.saturating_add(sectors.saturating_sub(pregap_sectors));
            listed.push(ListedTrack {
                number,
                session,
                kind,
                flags: cue.map(|&(control, _)| Flags::of_control(control)).unwrap_or_default(),
                gap: Gap::UpTo(Sector(start)),
                source: Arc::clone(file),
                offset: offsets[0],
                sectors,
                pregap_sectors,
                sector_bytes: if stride_bytes == 2448 { FRAME_BYTES } else { stride_bytes },
                stride_bytes,
            });
        }
        listed
    }
}

/// A track's kind, and how many bytes each of its sectors takes.
fn mode(code: u8, number: u8) -> Result<(TrackKind, u64), Fault> {
    Ok(match code {
        0x00 => (TrackKind::Mode1, 2048),
        0x02 => (TrackKind::Mode2, 2048),
        0x03 => (TrackKind::Mode2, 2336),
        0x05 => (TrackKind::Mode1, 2352),
        0x06 => (TrackKind::Mode2, 2352),
        0x07 => (TrackKind::Audio, 2352),
        0x0f => (TrackKind::Mode1, 2448),
        0x10 => (TrackKind::Audio, 2448),
        0x11 => (TrackKind::Mode2, 2448),
        _ => return Err(damaged(format!("track {number} has the unknown mode {code}"))),
    })
}
