//! Readers of the disc filesystems, ISO 9660 and UDF. They know nothing of the cache: each call is
//! given an [`Image`], keeps no state, and makes the same reads every time. So a call that once
//! worked from the disc works again from its cached sectors.

mod charset;
mod content;
mod error;
mod fields;
mod iso9660;
pub mod limits;
mod listing;
mod options;
mod reading;
mod recognition;
mod time;
mod truncation;
mod udf;
mod zisofs;

use std::io;

use bytes::Bytes;

pub use charset::Charset;
pub use content::{Content, Extent};
pub use error::{Error, Fault};
pub use listing::{Directory, Entry};
pub use options::{Format, NameMap, Options};
pub use zisofs::Zisofs;

use crate::units::{Fingerprint, Sector};
use error::Optional;
use recognition::Recognition;

/// The bytes of a disc.
pub trait Image {
    /// Exactly `length` bytes, or an error. Nothing past [`Image::size_bytes`] is asked for.
    ///
    /// Errors of kind `WouldBlock` or `TimedOut`, and `ENOMEDIUM`, end the call that met them. Any
    /// other means an unreadable sector, which a reader works around where it can.
    fn read_at(&self, offset: u64, length: usize) -> io::Result<Bytes>;

    fn size_bytes(&self) -> u64;
}

impl Image for Bytes {
    fn read_at(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        let rest = usize::try_from(offset).ok().and_then(|offset| self.get(offset..));
        let part = rest.and_then(|rest| rest.get(..length)).ok_or(io::ErrorKind::UnexpectedEof)?;
        Ok(self.slice_ref(part))
    }

    fn size_bytes(&self) -> u64 {
        self.len() as u64
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Summary {
    pub label: String,
    /// `iso9660` or `udf`.
    pub format: String,
    /// The volume serial number, as Wine computes it from a drive.
    pub serial: u32,
    /// Whether the names are Rock Ridge's, in which letter case matters.
    pub unix_names: bool,
    /// What the volume spans of the image.
    pub size_bytes: u64,
}

pub trait Filesystem: Send + Sync {
    fn summary(&self) -> &Summary;

    fn root(&self) -> Entry;

    /// The entries in the disc's order, without `.` and `..`, under safe and distinct names.
    fn list(&self, image: &dyn Image, directory: &Entry) -> Result<Vec<Entry>, Error>;
}

/// Opens the filesystem that `options` ask for: by default UDF, or else ISO 9660.
pub fn open(image: &dyn Image, options: &Options) -> Result<Box<dyn Filesystem>, Error> {
    let recognition = recognise(image, options.session_start)?;
    let (has_iso9660, has_udf) = (recognition.has_iso9660(), recognition.has_udf());
    match options.format {
        Some(Format::Iso9660) if has_iso9660 => iso9660::open(image, &recognition, options),
        Some(Format::Udf) if has_udf => udf::open(image, &recognition, options),
        Some(format) => Err(Error::Lacks(format)),
        None if has_udf => match udf::open(image, &recognition, options) {
            Err(error) if has_iso9660 && error.is_damage() => {
                log::warn!("using the ISO 9660 side of the disc, as its UDF side fails: {error}");
                iso9660::open(image, &recognition, options)
            }
            result => result,
        },
        None => iso9660::open(image, &recognition, options),
    }
}

/// A digest of the volume descriptors, of what changes when UDF is rewritten, and of the root
/// directory. It takes few and small reads, since it runs on the drive at every insertion.
pub fn fingerprint(image: &dyn Image, session_start: Option<u64>) -> Result<Fingerprint, Error> {
    let recognition = recognise(image, session_start)?;
    let udf = match (recognition.has_udf(), recognition.has_iso9660()) {
        (false, _) => None,
        (true, false) => Some(udf::fingerprint_parts(image, &recognition)?),
        (true, true) => udf::fingerprint_parts(image, &recognition).optional()?,
    };
    let fingerprint_parts = match udf {
        Some(fingerprint_parts) => fingerprint_parts,
        None => vec![iso9660::fingerprint_part(image, &recognition)?],
    };
    let parts: Vec<&[u8]> =
        recognition.descriptors().chain(&fingerprint_parts).map(|part| &part[..]).collect();
    Ok(Fingerprint::of(&parts))
}

/// A drive knows where its last session starts. In an image it has to be looked for.
fn recognise(image: &dyn Image, session_start: Option<u64>) -> Result<Recognition, Error> {
    let mut recognition = Recognition::read(image, Sector(session_start.unwrap_or(0)))?;
    if session_start.is_none() {
        for _ in 1..limits::SESSIONS {
            let Some(next) = iso9660::next_session(image, &recognition)? else { break };
            recognition = next;
        }
        if !recognition.has_iso9660() {
            recognition =
                udf::last_session(image, &recognition).optional()?.flatten().unwrap_or(recognition);
        }
    }
    Ok(recognition)
}
