//! The files that show a disc as it is, with no filesystem read.

use super::audio::track_files;
use super::frames::{Frames, Gaps};
use super::sheet::cue_sheet;
use crate::formats::{Content, Entry, Extent, Options};
use crate::units::toc::Toc;

const SECTORS_NAME: &str = "disc.iso";
const SHEET_NAME: &str = "disc.cue";
const FRAMES_NAME: &str = "disc.bin";

/// For a disc whose 2,048-byte sectors take `size_bytes`.
pub fn raw_files(size_bytes: u64, toc: Option<&Toc>, options: &Options) -> Vec<Entry> {
    let sectors = |length| {
        let content = Content::Extents([Extent { offset: Some(0), length }].into());
        Entry::made_up(SECTORS_NAME, length, content, options)
    };
    let Some(toc) = toc.filter(|toc| !toc.is_plain()) else { return vec![sectors(size_bytes)] };
    // A drive counts the audio that follows the data in its size.
    let data_bytes = toc.tracks.iter().rfind(|track| !track.is_audio()).map(|last| {
        let is_followed = toc.tracks.last() != Some(last);
        if is_followed { size_bytes.min(last.frames.end.offset()) } else { size_bytes }
    });
    let sheet = cue_sheet(toc, FRAMES_NAME);
    let frames = Frames::new(toc, toc.tracks.iter().map(|track| track.frames), Gaps::Unreadable);
    let mut files = Vec::from_iter(data_bytes.map(sectors));
    files.extend([
        Entry::made_up(SHEET_NAME, sheet.len() as u64, Content::Embedded(sheet.into()), options),
        Entry::of_frames(FRAMES_NAME, frames, options),
    ]);
    if options.tracks || !toc.has_data() {
        files.extend(track_files(toc, options));
    }
    files
}
