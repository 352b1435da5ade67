//! CloneCD: the `.ccd` is a copy of the disc's table of contents in INI form, and the `.img` beside
//! it has each session's frames, from the session's first track to its lead-out.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::data_files;
use super::fault::{Fault, damaged};
use super::track_list::{self, Held, ListedTrack};
use crate::medium::cd_text::CdText;
use crate::medium::image::lookup::Lookup;
use crate::medium::image::stored::samples::ByteOrder;
use crate::medium::image::stored::source::Source;
use crate::medium::image::stored::track::Gap;
use crate::units::Sector;
use crate::units::toc::{FRAME_BYTES, Flags, PREGAP_SECTORS, TrackKind};

const LEAD_OUT_POINT: u8 = 0xa2;
const IS_DATA: u8 = 4;

const SCRAMBLED: Fault = Fault::Unread(
    "a CloneCD image whose data tracks are scrambled",
    "copy the disc again with unscrambled data",
);

/// By their names, in lower case and without spaces.
struct Sections(BTreeMap<String, Section>);

#[derive(Default)]
struct Section(BTreeMap<String, String>);

/// One of the lead-in's entries: a track's start, or a session's end.
struct Entry {
    session: u8,
    point: u8,
    control: u8,
    address: u64,
}

/// How much of what lies between two sessions the `.img` holds. The `.ccd` does not say.
#[derive(Clone, Copy)]
enum Between {
    /// As CloneCD itself writes it.
    Nothing,
    Pregap,
    Everything,
}

pub fn is_meant(head: &[u8]) -> bool {
    const MARK: &[u8] = b"[CloneCD]";
    let text = head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(head).trim_ascii_start();
    text.get(..MARK.len()).is_some_and(|start| start.eq_ignore_ascii_case(MARK))
}

/// Also gives the path of the `.img`.
pub fn open(path: &Path, file: &dyn Source) -> Result<(Held, Vec<PathBuf>), Fault> {
    let sections = Sections::parse(&String::from_utf8_lossy(&data_files::read_descriptor(file)?));
    let is_scrambled = sections.number::<u8>("disc", "datatracksscrambled").unwrap_or(0) != 0;
    let entries = sections.entries()?;
    if is_scrambled && entries.iter().any(|entry| entry.control & IS_DATA != 0) {
        return Err(SCRAMBLED);
    }
    let found = data_files::find(&mut Lookup::beside(path), &data_files::namesake(path, b"img"))?;
    let image = data_files::open(&found)?;
    let mut tracks = list(&sections, &entries, &image, Between::Nothing)?;
    for between in [Between::Pregap, Between::Everything] {
        let other = list(&sections, &entries, &image, between)?;
        let end = other.last().map(|last| last.offset + last.sectors * FRAME_BYTES);
        if end == Some(image.size_bytes()) {
            tracks = other;
        }
    }
    Ok((track_list::cd(&tracks, ByteOrder::Little, &sections.text())?, vec![found]))
}

fn list(
    sections: &Sections,
    entries: &[Entry],
    image: &Arc<dyn Source>,
    between: Between,
) -> Result<Vec<ListedTrack>, Fault> {
    let mut tracks = Vec::new();
    // How many frames of the disc so far the file lacks, and where the latest session ends.
    let (mut left_out, mut lead_out) = (0, None::<u64>);
    for session in entries.chunk_by(|one, next| one.session == next.session) {
        let [starts @ .., end @ Entry { point: LEAD_OUT_POINT, .. }] = session else {
            return Err(damaged(format!("session {} has no lead-out", session[0].session)));
        };
        let mut firsts: Vec<_> = starts.iter().map(|start| sections.first_frame(start)).collect();
        let Some(first) = firsts.first_mut() else { continue };
        *first = match (lead_out, between) {
            (None, _) => 0,
            (Some(_), Between::Pregap) => starts[0].address.saturating_sub(PREGAP_SECTORS),
            (Some(_), _) => starts[0].address,
        };
        if let (Some(lead_out), Between::Nothing | Between::Pregap) = (lead_out, between) {
            left_out += first.saturating_sub(lead_out);
        }
        lead_out = Some(end.address);
        firsts.push(end.address);
        for (start, frames) in starts.iter().zip(firsts.windows(2)) {
            tracks.push(ListedTrack {
                number: start.point,
                session: start.session,
                kind: sections.kind(start),
                flags: Flags::of_control(start.control),
                gap: Gap::UpTo(Sector(start.address)),
                source: Arc::clone(image),
                offset: frames[0].saturating_sub(left_out) * FRAME_BYTES,
                sectors: frames[1].saturating_sub(frames[0]),
                pregap_sectors: start.address - frames[0],
                sector_bytes: FRAME_BYTES,
                stride_bytes: FRAME_BYTES,
            });
        }
    }
    Ok(tracks)
}

impl Sections {
    fn parse(text: &str) -> Self {
        let key = |name: &str| name.replace(char::is_whitespace, "").to_ascii_lowercase();
        let (mut sections, mut current) = (BTreeMap::<String, Section>::new(), String::new());
        for line in text.split(['\r', '\n']).map(str::trim) {
            if let Some(name) = line.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
                current = key(name);
            } else if let Some((name, value)) = line.split_once('=') {
                let section = sections.entry(current.clone()).or_default();
                section.0.insert(key(name), value.trim().to_owned());
            }
        }
        Self(sections)
    }

    fn number<T: TryFrom<i64>>(&self, section: &str, name: &str) -> Option<T> {
        let value = self.0.get(section)?.0.get(name)?;
        let number = match value.strip_prefix("0x") {
            Some(digits) => i64::from_str_radix(digits, 16),
            None => value.parse(),
        };
        number.ok()?.try_into().ok()
    }

    /// Those of tracks and lead-outs, in the disc's order.
    fn entries(&self) -> Result<Vec<Entry>, Fault> {
        let mut entries = Vec::new();
        for name in self.0.keys().filter(|name| name.starts_with("entry")) {
            let incomplete = || damaged("an entry of its table of contents is incomplete");
            let field = |field| self.number::<u8>(name, field).ok_or_else(incomplete);
            // Other kinds of entry use the same points for other things.
            let point @ (1..=99 | LEAD_OUT_POINT) = field("point")? else { continue };
            if field("adr")? == 1 {
                let address = self.number::<u32>(name, "plba").ok_or_else(incomplete)?.into();
                let (session, control) = (field("session")?, field("control")?);
                entries.push(Entry { session, point, control, address });
            }
        }
        entries.sort_by_key(|entry| (entry.session, entry.point));
        Ok(entries)
    }

    /// Where a track's pregap starts. Only the indexes' distance is used, because some programs
    /// count them from the start of the session and some from that of the disc.
    fn first_frame(&self, start: &Entry) -> u64 {
        let index = |name| self.number::<u64>(&format!("track{}", start.point), name);
        let pregap =
            index("index1").zip(index("index0")).map(|(one, zero)| one.saturating_sub(zero));
        start.address.saturating_sub(pregap.unwrap_or(0))
    }

    fn kind(&self, start: &Entry) -> TrackKind {
        match self.number(&format!("track{}", start.point), "mode") {
            _ if start.control & IS_DATA == 0 => TrackKind::Audio,
            Some(2_u8) => TrackKind::Mode2,
            _ => TrackKind::Mode1,
        }
    }

    /// Each pack is a line of hexadecimal bytes, usually without its CRC.
    fn text(&self) -> CdText {
        let pack = |index: usize| {
            let line = self.0.get("cdtext")?.0.get(&format!("entry{index}"))?;
            let bytes = line.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).ok());
            let mut pack: Vec<u8> = bytes.collect::<Option<_>>()?;
            pack.resize(18, 0);
            Some(pack)
        };
        CdText::parse(&Vec::from_iter((0..).map_while(pack).flatten()))
    }
}
