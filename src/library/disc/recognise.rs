//! The fingerprint of the disc that has arrived, read from the bare drive.

use std::io;
use std::sync::Arc;

use bytes::Bytes;

use super::cd::{outline, toc_unless_plain};
use crate::formats::{self, Image};
use crate::medium::Disc;
use crate::units::toc::Toc;
use crate::units::{Fingerprint, Span};

/// What stands in for the descriptors of an image whose filesystem is not known.
const OPENING_BYTES: u64 = 64 << 10;

/// A disc read without the cache.
pub struct Bare<'a>(pub &'a dyn Disc);

impl Image for Bare<'_> {
    fn read_at(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        let span = Span::covering(offset, length as u64);
        if span.is_empty() {
            return Ok(Bytes::new());
        }
        let skipped = (offset - span.start.offset()) as usize;
        Ok(self.0.read(span)?.slice(skipped..skipped + length))
    }

    fn size_bytes(&self) -> u64 {
        self.0.size_bytes()
    }

    fn toc(&self) -> Option<Arc<Toc>> {
        self.0.toc()
    }

    fn may_be_cut_off(&self) -> bool {
        self.0.may_be_cut_off()
    }

    fn has_early_audio(&self) -> bool {
        self.0.has_early_audio()
    }

    fn ends_with_audio(&self) -> bool {
        self.0.ends_with_audio()
    }
}

/// `None` if the disc cannot be identified safely.
pub fn fingerprint(disc: &dyn Disc, session_start: Option<u64>) -> Option<Fingerprint> {
    let described = formats::fingerprint(&Bare(disc), session_start);
    match (described, disc.stamp()) {
        (Ok(described), stamp) => {
            Some(Fingerprint::of(&[b"disc", &described.0, &stamp.unwrap_or_default()]))
        }
        (Err(_), Some(stamp)) => {
            let opening =
                Bare(disc).read_at(0, OPENING_BYTES.min(disc.size_bytes()) as usize).ok()?;
            Some(Fingerprint::of(&[b"image", &opening, &stamp]))
        }
        (Err(_), None) => None,
    }
}

/// As [`fingerprint`], but a CD with no filesystem that is known goes by its table of contents.
pub fn fingerprint_with_tracks(disc: &dyn Disc, session_start: Option<u64>) -> Option<Fingerprint> {
    let toc = toc_unless_plain(disc);
    let has_data = toc.as_ref().is_none_or(|toc| toc.has_data());
    has_data.then(|| fingerprint(disc, session_start)).flatten().or_else(|| {
        let (toc, stamp) = (toc?, disc.stamp().unwrap_or_default());
        Some(Fingerprint::of(&[b"tracks", &outline(&toc), &stamp, &toc.audio_stamp]))
    })
}
