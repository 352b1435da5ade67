//! Checking what a cue sheet says of a track against its file. Where the file plainly shows that
//! the sheet is wrong, the file is believed.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use super::cue::ListedTrack;
use crate::medium::frame::{self, Code, HEADER_BYTES, SUBCHANNEL_FRAME_BYTES, SYNC};
use crate::medium::image::error::ImageError;
use crate::medium::image::layout::volume;
use crate::medium::image::lookup::{self, Lookup};
use crate::medium::image::stored::data_file::DataFile;
use crate::medium::image::stored::encoding::Encoding;
use crate::medium::image::stored::source::Source;
use crate::medium::image::stored::stretch::Stretch;
use crate::units::toc::PREGAP_SECTORS;
use crate::units::{FIRST_DESCRIPTOR_SECTOR, SECTOR_BYTES};

/// A file that a sheet names.
pub struct Opened {
    pub path: PathBuf,
    /// For messages.
    pub name: String,
    pub file: Arc<DataFile>,
}

pub struct Verdict {
    /// `None` if the track is not to be read as data.
    pub encoding: Option<Encoding>,
    pub stride_bytes: u64,
    pub disagreement: Option<String>,
    pub is_readable: bool,
}

impl Opened {
    pub fn new(lookup: &mut Lookup, listed_name: &[u8]) -> Result<Self, ImageError> {
        let path = lookup.find(listed_name)?;
        let file = Arc::new(DataFile::open(&path).map_err(ImageError::io(&path))?);
        let name = lookup::shown(path.file_name().unwrap_or_default().as_encoded_bytes());
        Ok(Self { path, name, file })
    }

    /// `from_start` gives the track's sectors as they would lie in any encoding and stride.
    pub fn check(
        &self,
        track: &ListedTrack,
        from_start: impl Fn(Encoding, u64) -> Stretch,
    ) -> io::Result<Verdict> {
        let verdict = |encoding, is_readable, found: Option<String>| {
            let (ListedTrack { number, mode, .. }, name) = (track, &self.name);
            let disagreement = found
                .map(|found| format!("track {number} is said to be {mode}, but '{name}' {found}"));
            Verdict { encoding, stride_bytes: track.stored_bytes, disagreement, is_readable }
        };
        let Some(listed) = track.encoding else { return Ok(verdict(None, true, None)) };
        let said = (listed, track.stored_bytes);
        let others = Encoding::ALL.map(|encoding| (encoding, encoding.stored_bytes())).into_iter();
        let others = others.chain([(Encoding::Raw, SUBCHANNEL_FRAME_BYTES)]);
        for tried in std::iter::once(said).chain(others.filter(|&other| other != said)) {
            let (encoding, stride_bytes) = tried;
            let stretch = from_start(encoding, stride_bytes);
            let Some(mode) = self.mode_shown(&stretch, tried == said)? else { continue };
            let is_other_mode = encoding == Encoding::Raw
                && [&mode, &track.mode].iter().all(|mode| mode.starts_with("MODE"))
                && mode != track.mode;
            let found =
                format!("holds {mode}, of {stride_bytes} bytes a sector, and is read as that");
            let found = (tried != said || is_other_mode).then_some(found);
            return Ok(Verdict { stride_bytes, ..verdict(Some(encoding), true, found) });
        }
        let bytes = from_start(listed, track.stored_bytes).bytes;
        let fits = |stored_bytes| (bytes.end - bytes.start).is_multiple_of(stored_bytes);
        let starts_raw = self.has_data_at(bytes.start);
        Ok(match listed {
            // Its headers will vouch for whatever can be read of it.
            Encoding::Raw if !starts_raw && !bytes.is_empty() => {
                let found = format!(
                    "has no raw sector at byte {}: it holds audio there, or has another sector size",
                    bytes.start
                );
                verdict(Some(listed), false, Some(found))
            }
            Encoding::Mode2 if !fits(listed.stored_bytes()) && fits(SECTOR_BYTES) => {
                verdict(None, false, Some(format!("seems to have {SECTOR_BYTES} bytes a sector")))
            }
            _ => verdict(Some(listed), true, None),
        })
    }

    /// Whether a raw data sector starts at `offset`.
    pub fn has_data_at(&self, offset: u64) -> bool {
        self.file.read_clipped(offset, HEADER_BYTES).is_ok_and(|header| header.starts_with(SYNC))
    }

    /// Whether a track that is said to be audio starts as data does.
    pub fn holds_data(&self, track: &ListedTrack) -> bool {
        let offset = track.start_frame.unwrap_or(0) * track.stored_bytes;
        let has_volume = |encoding| {
            let stretch = Stretch::new(self.file.clone(), encoding, offset..u64::MAX);
            volume::starts_at(&stretch, 0).unwrap_or(false)
        };
        self.has_data_at(offset) || Encoding::ALL.into_iter().any(has_volume)
    }

    /// The mode of `stretch` as a sheet would name it, if its sectors show that they have its
    /// encoding. Plain ones do so only by a volume's descriptor.
    fn mode_shown(&self, stretch: &Stretch, is_listed: bool) -> io::Result<Option<String>> {
        // The file may be unreadable here and good elsewhere.
        let has_volume = || volume::starts_at(stretch, 0).unwrap_or(false);
        let stride_bytes = stretch.stride_bytes();
        let named = |mode| format!("MODE{mode}/{stride_bytes}");
        Ok(match stretch.encoding {
            Encoding::Plain => has_volume().then(|| named(1)),
            Encoding::Mode2 => {
                let has_code = || {
                    let sectors = stretch.read_each(0..2).unwrap_or_default();
                    sectors
                        .iter()
                        .any(|(_, stored)| Encoding::Mode2.code_of_user_data(stored) == Code::Right)
                };
                (has_volume() || has_code()).then(|| named(2))
            }
            Encoding::Raw => {
                // Raw sectors in a plain track might be a file there.
                let length = stretch.stored_bytes();
                let may_be_raw = is_listed
                    || length.is_multiple_of(stride_bytes)
                    || !length.is_multiple_of(SECTOR_BYTES);
                let has_data = |position| {
                    let bytes = stretch.part(position..position + 1).bytes;
                    !bytes.is_empty() && self.has_data_at(bytes.start)
                };
                let position = [0, PREGAP_SECTORS, stretch.sectors() / 2]
                    .into_iter()
                    .find(|&position| may_be_raw && has_data(position) && has_data(position + 1))
                    .or_else(|| has_volume().then_some(FIRST_DESCRIPTOR_SECTOR));
                let Some(position) = position else { return Ok(None) };
                Some(match frame::mode(&stretch.read_header(position)?) {
                    Some(mode @ (1 | 2)) => named(mode),
                    _ => "raw sectors".into(),
                })
            }
        })
    }
}
