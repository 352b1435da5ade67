//! ISO 9660's volume descriptors (ECMA-119 section 8), and finding the sessions of an image by them.

use bytes::Bytes;

use super::record::Record;
use crate::formats::error::Optional;
use crate::formats::filesystem::column_sums;
use crate::formats::reading::read_clipped;
use crate::formats::recognition::Recognition;
use crate::formats::{Error, Fault, Image, charset};
use crate::units::fields::Fields;
use crate::units::toc::{FIRST_SESSION_GAP, LATER_SESSION_GAP, PREGAP_SECTORS};
use crate::units::{FIRST_DESCRIPTOR_SECTOR, SECTOR_BYTES, Sector};

/// Sectors from the end of a session to the next: none on overwritable media, a track's pregap,
/// and a CD's lead-out and lead-in after a later session and after the first.
const SESSION_GAPS: [u64; 4] = [0, PREGAP_SECTORS, LATER_SESSION_GAP, FIRST_SESSION_GAP];
/// Covers run-out sectors, and rounding up to 32.
const SESSION_SLACK_SECTORS: u64 = 36;

/// Describes one directory tree: the primary one, or Joliet's.
#[derive(Clone)]
pub(super) struct Descriptor(Bytes);

impl Descriptor {
    pub fn primary(recognition: &Recognition) -> Result<Self, Fault> {
        let found = recognition.primary_descriptor();
        found.cloned().map(Self).ok_or(Fault::Missing("primary volume descriptor"))
    }

    pub fn joliet(recognition: &Recognition) -> Option<Self> {
        recognition.descriptors().cloned().map(Self).find(Self::is_joliet)
    }

    pub fn is_joliet(&self) -> bool {
        self.0.has(0, b"\x02CD001") && matches!(self.0.part(88, 3), b"%/@" | b"%/C" | b"%/E")
    }

    /// The forerunner of ISO 9660, found on discs of the 1980s. Its fields lie a little apart.
    pub fn is_high_sierra(&self) -> bool {
        !self.0.has(1, b"CD001")
    }

    fn fields(&self) -> &[u8] {
        self.0.rest(if self.is_high_sierra() { 8 } else { 0 })
    }

    pub fn block_bytes(&self) -> Result<u64, Fault> {
        match self.fields().le16(128) {
            bytes @ (512 | 1024 | 2048) => Ok(bytes.into()),
            _ => Err(Fault::Invalid("ISO 9660 block size")),
        }
    }

    /// The offset of the root directory.
    pub fn root(&self) -> Result<u64, Fault> {
        let record = Record::new(
            self.0.part(if self.is_high_sierra() { 180 } else { 156 }, 34),
            self.is_high_sierra(),
        );
        Ok(record.first_block() * self.block_bytes()?)
    }

    pub fn root_bytes(&self) -> u64 {
        self.0.le32(if self.is_high_sierra() { 190 } else { 166 }).into()
    }

    /// The offset at which the volume ends. Recorders count a later session's size either from the
    /// start of the disc or from its own; the root, which lies inside the session, tells which.
    pub fn end(&self, session_start: Sector) -> Result<u64, Fault> {
        let size = u64::from(self.fields().le32(80)) * self.block_bytes()?;
        Ok(if size > self.root()? { size } else { size + session_start.offset() })
    }

    /// Tells a session from an unrelated image that happens to lie at `start`, and that counts
    /// its sectors from there.
    fn has_root_after(&self, image: &dyn Image, start: Sector) -> Result<bool, Error> {
        let root = self.root()?;
        if root <= start.offset() {
            return Ok(false);
        }
        let sector = read_clipped(image, root, SECTOR_BYTES)?;
        Ok(Record::new(&sector, false).first_block() * self.block_bytes()? == root)
    }

    pub fn label(&self) -> String {
        let field = self.fields().part(40, 32);
        match str::from_utf8(field) {
            _ if self.is_joliet() => charset::label(charset::utf16(field).flatten()),
            Ok(text) => charset::label(text.chars()),
            Err(_) => charset::label(field.iter().map(|&byte| byte.into())),
        }
    }

    pub fn serial(&self) -> u32 {
        u32::from_be_bytes(column_sums(&self.0))
    }
}

/// The session that follows `current` in an image.
pub fn next_session(
    image: &dyn Image,
    current: &Recognition,
) -> Result<Option<Recognition>, Error> {
    let Ok(primary) = Descriptor::primary(current) else { return Ok(None) };
    let Ok(end) = primary.end(current.session_start) else { return Ok(None) };
    // A session longer than all before it fits both ways of counting its size.
    let from_own_start = current.session_start.plus(primary.fields().le32(80).into());
    let mut ends = vec![Sector::containing(end), from_own_start];
    ends.dedup();
    for earliest in SESSION_GAPS.iter().flat_map(|&gap| ends.iter().map(move |end| end.plus(gap))) {
        let offset = earliest.plus(FIRST_DESCRIPTOR_SECTOR).offset();
        let window = read_clipped(image, offset, SESSION_SLACK_SECTORS * SECTOR_BYTES)
            .optional()?
            .unwrap_or_default();
        for (index, sector) in (0..).zip(window.chunks(SECTOR_BYTES as usize)) {
            let start = earliest.plus(index);
            if start > current.session_start
                && sector.has(0, b"\x01CD001")
                && Descriptor(window.slice_ref(sector)).has_root_after(image, start).optional()?
                    == Some(true)
            {
                return Recognition::read(image, start).optional();
            }
        }
    }
    Ok(None)
}
