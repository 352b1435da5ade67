//! Choosing a disc's session and format, to open it or to take its fingerprint.

use bytes::Bytes;

use super::error::Optional;
use super::recognition::Recognition;
use super::{Error, Filesystem, Format, Image, Options, cd, iso9660, limits, udf};
use crate::units::{Fingerprint, Sector};

/// Opens the filesystem that `options` ask for: by default UDF, or else ISO 9660. An audio CD has
/// none, and shows its tracks.
pub fn open(image: &dyn Image, options: &Options) -> Result<Box<dyn Filesystem>, Error> {
    if let Some(toc) = image.toc().filter(|toc| !toc.has_data()) {
        return Ok(cd::open_audio_cd(&toc, options));
    }
    let files = open_chosen(image, options).map_err(|error| match error {
        Error::CutOff { size_bytes, expected_bytes } if image.has_early_audio() => {
            Error::EarlyAudio { size_bytes, expected_bytes }
        }
        error => error,
    })?;
    Ok(cd::with_tracks(files, image.toc(), options))
}

fn open_chosen(image: &dyn Image, options: &Options) -> Result<Box<dyn Filesystem>, Error> {
    let recognition = recognise(image, options.session_start);
    if options.no_recognition
        && options.format != Some(Format::Iso9660)
        && recognition.as_ref().map_or_else(Error::is_damage, |found| !found.has_udf())
        && let Some(filesystem) = udf::open_unannounced(image, options)?
    {
        return Ok(filesystem);
    }
    let recognition = recognition?;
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

/// A digest of the disc's [`description`].
pub fn fingerprint(image: &dyn Image, session_start: Option<u64>) -> Result<Fingerprint, Error> {
    let parts = description(image, session_start)?;
    Ok(Fingerprint::of(&Vec::from_iter(parts.iter().map(|part| &part[..]))))
}

/// The volume descriptors, what changes when UDF is rewritten, and the root directory. It takes few
/// and small reads, since it runs on the drive at every insertion.
pub fn description(image: &dyn Image, session_start: Option<u64>) -> Result<Vec<Bytes>, Error> {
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
    Ok(recognition.descriptors().cloned().chain(fingerprint_parts).collect())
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
