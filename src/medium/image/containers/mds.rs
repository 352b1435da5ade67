//! Alcohol 120%: the `.mds` is a tree of little-endian blocks that point at each other, and the
//! `.mdf` that they name has the sectors.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use zerocopy::FromBytes;
use zerocopy::byteorder::little_endian::{U16, U32, U64};

use super::data_files;
use super::fault::{Fault, damaged};
use super::joined::Joined;
use super::track_list::{self, Held, ListedTrack};
use crate::medium::cd_text::CdText;
use crate::medium::image::lookup::Lookup;
use crate::medium::image::stored::samples::ByteOrder;
use crate::medium::image::stored::source::Source;
use crate::medium::image::stored::track::Gap;
use crate::units::Sector;
use crate::units::toc::{Flags, TrackKind};

pub const MARK: &[u8] = b"MEDIA DESCRIPTOR";
const FIRST_DVD_MEDIUM: u16 = 0x10;
const SUBCHANNEL_BYTES: u64 = 96;
/// A Blu-ray in pieces that fit on a CD has 72.
const MOST_FILES: usize = 128;
const MOST_NAME_UNITS: usize = 1024;

const ENCRYPTED: Fault = Fault::Unread(
    "a DAEMON Tools MDX or MDS of version 2",
    "convert it to an ISO image or a cue sheet with DAEMON Tools",
);

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    _mark: [u8; 16],
    _version: [u8; 2],
    medium: U16,
    sessions: U16,
    _other_offsets: [u8; 58],
    sessions_offset: U32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Session {
    _start_and_end: [u8; 8],
    _number: U16,
    entries: u8,
    _counts: [u8; 9],
    entries_offset: U32,
}

/// One of the lead-in's entries. Those of tracks say where the sectors are.
#[derive(FromBytes)]
#[repr(C)]
struct Entry {
    mode: u8,
    has_subchannels: u8,
    adr_and_control: u8,
    _track: u8,
    point: u8,
    _times: [u8; 7],
    /// On a CD, the offset of the [`Lengths`]. On a DVD, the length itself.
    lengths: U32,
    stride_bytes: U16,
    _unknown: [u8; 18],
    /// Both are those of INDEX 01.
    start: U32,
    offset: U64,
    files: U32,
    files_offset: U32,
    _reserved: [u8; 24],
}

#[derive(FromBytes)]
#[repr(C)]
struct Lengths {
    pregap: U32,
    sectors: U32,
}

#[derive(FromBytes)]
#[repr(C)]
struct FileName {
    offset: U32,
    is_wide: U32,
    _reserved: [u8; 8],
}

struct Descriptor<'a> {
    path: &'a Path,
    bytes: &'a [u8],
    lookup: Lookup<'a>,
    /// By the names of their files, so that tracks share them.
    sources: HashMap<Vec<Vec<u8>>, Arc<dyn Source>>,
    paths: Vec<PathBuf>,
}

/// Also gives the paths of the files that it names.
pub fn open(path: &Path, file: &dyn Source) -> Result<(Held, Vec<PathBuf>), Fault> {
    // An MDX has its data in the same file, so it is told by its start alone.
    if file.read_clipped(MARK.len() as u64, 1)?.first().is_some_and(|&version| version > 1) {
        return Err(ENCRYPTED);
    }
    let bytes = &data_files::read_descriptor(file)?;
    let (lookup, (sources, paths)) = (Lookup::beside(path), Default::default());
    let mut descriptor = Descriptor { path, bytes, lookup, sources, paths };
    let header: Header = descriptor.block(U32::ZERO, 0)?;
    let is_cd = header.medium.get() < FIRST_DVD_MEDIUM;
    let mut tracks = Vec::new();
    for (number, index) in (1..=99).zip(0..header.sessions.get().into()) {
        let session: Session = descriptor.block(header.sessions_offset, index)?;
        for index in 0..session.entries.into() {
            let entry: Entry = descriptor.block(session.entries_offset, index)?;
            if (1..=99).contains(&entry.point) && tracks.len() <= 99 {
                descriptor.add_track(&mut tracks, &entry, number, is_cd)?;
            }
        }
    }
    let held = match is_cd {
        true => track_list::cd(&tracks, ByteOrder::Little, &CdText::default())?,
        false => track_list::dvd(&tracks)?,
    };
    Ok((held, descriptor.paths))
}

impl Descriptor<'_> {
    /// One of an array.
    fn block<T: FromBytes>(&self, offset: U32, index: usize) -> Result<T, Fault> {
        let rest = self.bytes.get((offset.get() as usize).saturating_add(index * size_of::<T>())..);
        let block = rest.and_then(|rest| T::read_from_prefix(rest).ok());
        block.map(|(block, _)| block).ok_or_else(|| damaged("it points past its end"))
    }

    fn add_track(
        &mut self,
        tracks: &mut Vec<ListedTrack>,
        entry: &Entry,
        session: u8,
        is_cd: bool,
    ) -> Result<(), Fault> {
        let source = self.source(entry)?;
        let (start, offset) = (u64::from(entry.start.get()), entry.offset.get());
        let stride_bytes = u64::from(entry.stride_bytes.get()).max(1);
        let Lengths { pregap, sectors } = match is_cd {
            true => self.block(entry.lengths, 0)?,
            false => Lengths { pregap: U32::ZERO, sectors: entry.lengths },
        };
        let (pregap, mut sectors) = (u64::from(pregap.get()).min(start), u64::from(sectors.get()));
        if !is_cd && sectors == 0 {
            sectors = source.size_bytes().saturating_sub(offset) / stride_bytes;
        }
        // What follows a short piece would be out of place.
        if entry.files.get() > 1
            && source.size_bytes() < offset.saturating_add(sectors * stride_bytes)
        {
            return Err(damaged("one of the files into which it is split is cut off"));
        }
        // A pregap is stored if the file has room for it. The track before may count it as its own.
        let room_from = match tracks.last_mut() {
            Some(before) => {
                before.end_by(start - pregap);
                let end = before.offset.saturating_add(before.sectors * before.stride_bytes);
                if Arc::ptr_eq(&before.source, &source) { end } else { 0 }
            }
            None => 0,
        };
        let pregap_sectors = pregap.min(offset.saturating_sub(room_from) / stride_bytes);
        let subchannel_bytes = if entry.has_subchannels == 0 { 0 } else { SUBCHANNEL_BYTES };
        tracks.push(ListedTrack {
            number: entry.point,
            session,
            kind: match entry.mode & 7 {
                1 => TrackKind::Audio,
                2 => TrackKind::Mode1,
                _ => TrackKind::Mode2,
            },
            flags: Flags::of_control(entry.adr_and_control & 0x0f),
            gap: Gap::UpTo(Sector(start)),
            source,
            offset: offset - pregap_sectors * stride_bytes,
            sectors: pregap_sectors + sectors,
            pregap_sectors,
            sector_bytes: stride_bytes.saturating_sub(subchannel_bytes),
            stride_bytes,
        });
        Ok(())
    }

    fn source(&mut self, entry: &Entry) -> Result<Arc<dyn Source>, Fault> {
        let files = (entry.files.get() as usize).clamp(1, MOST_FILES + 1);
        let names: Vec<_> = match entry.files_offset.get() {
            0 => vec![data_files::namesake(self.path, b"mdf")],
            _ => (0..files)
                .map(|index| self.name(&self.block(entry.files_offset, index)?))
                .collect::<Result<_, _>>()?,
        };
        if let Some(source) = self.sources.get(&names) {
            return Ok(Arc::clone(source));
        }
        if self.paths.len() + names.len() > MOST_FILES {
            return Err(damaged(format!("it names more than {MOST_FILES} files")));
        }
        let mut files = Vec::new();
        for name in &names {
            let path = data_files::find(&mut self.lookup, name)?;
            files.push(data_files::open(&path)?);
            self.paths.push(path);
        }
        let source: Arc<dyn Source> = Arc::new(Joined::new(&files, 0..u64::MAX));
        self.sources.insert(names, Arc::clone(&source));
        Ok(source)
    }

    /// It is usually `*.mdf`, where the star stands for the descriptor's own name.
    fn name(&self, file: &FileName) -> Result<Vec<u8>, Fault> {
        let rest = self.bytes.get(file.offset.get() as usize..).unwrap_or_default();
        let name = if file.is_wide.get() == 0 {
            rest.iter().copied().take_while(|&byte| byte != 0).take(MOST_NAME_UNITS).collect()
        } else {
            let units = rest.as_chunks().0.iter().map(|&unit| u16::from_le_bytes(unit));
            let units: Vec<_> = units.take_while(|&unit| unit != 0).take(MOST_NAME_UNITS).collect();
            String::from_utf16_lossy(&units).into_bytes()
        };
        match &name[..] {
            [] => Err(damaged("a track's file has no name")),
            [b'*', b'.', extension @ ..] => Ok(data_files::namesake(self.path, extension)),
            _ => Ok(name),
        }
    }
}

impl ListedTrack {
    fn end_by(&mut self, address: u64) {
        if let Gap::UpTo(start) = self.gap {
            self.sectors = self.sectors.min(self.pregap_sectors + address.saturating_sub(start.0));
        }
    }
}
