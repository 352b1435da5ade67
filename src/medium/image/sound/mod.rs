//! The files in which a cue sheet keeps audio tracks. A file is known by its contents, since sheets
//! say `WAVE` or `MP3` for anything.

mod flac;
mod flac_blocks;
mod format;
mod wave;

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::stored::encoding::Encoding;
use super::stored::samples::{ByteOrder, Samples};
use super::stored::source::Source;
use super::stored::stretch::Stretch;
use flac::Flac;
use format::Format;
use wave::Wave;

/// Enough for every mark, and for the headers of nearly every file, which are then read only once.
pub const HEAD_BYTES: usize = 2048;

const UNREAD_KINDS: &[(&[u8], &str)] = &[
    (b"OggS", "an Ogg"),
    (b"ID3", "an MP3"),
    (b"\xff\xfa", "an MP3"),
    (b"\xff\xfb", "an MP3"),
    (b"FORM", "an AIFF"),
    (b"MAC ", "a Monkey's Audio"),
    (b"wvpk", "a WavPack"),
];
const REMEDY: &str = "convert it to WAVE or FLAC of 44100 Hz, 16 bits and 2 channels";

/// How a file holds its frames if it has no header.
#[derive(Clone, Copy)]
pub struct Bare {
    pub byte_order: ByteOrder,
    pub stride_bytes: u64,
}

pub struct Sound {
    /// All of the file's; or why there are none, as the rest of a sentence about the file.
    pub samples: Result<Samples, String>,
    /// In frames, if its size or a plain WAVE header gives it.
    pub stated_length: Option<u64>,
    pub is_bare: bool,
}

impl Sound {
    /// Reads only headers. `bare` is what the sheet says, if it calls the file binary.
    pub fn open(file: Arc<dyn Source>, name: &str, bare: Option<Bare>) -> Self {
        let by_size = bare.map(|bare| file.size_bytes().div_ceil(bare.stride_bytes));
        let mut sound = Self::recognise(file, name, bare)
            .unwrap_or_else(|error| Self::new(Err(format!("cannot be read: {error}"))));
        sound.stated_length = sound.stated_length.or(by_size);
        sound
    }

    fn new(samples: Result<Samples, String>) -> Self {
        Self { samples, stated_length: None, is_bare: false }
    }

    fn recognise(file: Arc<dyn Source>, name: &str, bare: Option<Bare>) -> io::Result<Self> {
        let head = file.read_clipped(0, HEAD_BYTES)?;
        if wave::is_wave(&head) {
            return Self::of_wave(file);
        }
        if let Some(start) = flac::start_of_stream(&*file, &head)? {
            let flac = Flac::open(file, name, start)?;
            let format = Some(flac.format());
            return Ok(Self::new(of_cd(format, Arc::new(flac), 0..u64::MAX)));
        }
        let kind = UNREAD_KINDS.iter().find(|(mark, _)| head.starts_with(mark));
        // Bare samples can start like anything, but seldom end within a frame too.
        let bare =
            bare.filter(|it| kind.is_none() || file.size_bytes().is_multiple_of(it.stride_bytes));
        Ok(match (bare, kind) {
            (Some(Bare { byte_order, stride_bytes }), _) => {
                let stretch = Stretch::whole(file, Encoding::Raw);
                let samples = Samples { stretch: stretch.with_stride(stride_bytes), byte_order };
                Self { is_bare: true, ..Self::new(Ok(samples)) }
            }
            (_, Some((_, kind))) => {
                Self::new(Err(format!("is {kind} file, which is not read; {REMEDY}")))
            }
            _ => Self::new(Err(format!("is of a kind that is not read; {REMEDY}"))),
        })
    }

    fn of_wave(file: Arc<dyn Source>) -> io::Result<Self> {
        let Wave { format, samples, is_plain } = Wave::read(&*file)?;
        let length = format.and_then(|format| format.frames_in(samples.end - samples.start));
        let stated_length = length.filter(|_| is_plain);
        Ok(Self { stated_length, ..Self::new(of_cd(format, file, samples)) })
    }
}

fn of_cd(
    format: Option<Format>,
    source: Arc<dyn Source>,
    bytes: Range<u64>,
) -> Result<Samples, String> {
    match format {
        Some(Format::CD) => {
            let stretch = Stretch::new(source, Encoding::Raw, bytes);
            Ok(Samples { stretch, byte_order: ByteOrder::Little })
        }
        Some(other) => Err(format!("has {other}, unlike a CD; {REMEDY}")),
        None => Err(format!("does not hold plain PCM samples; {REMEDY}")),
    }
}
