//! The MMC commands that only CDs need. The kernel lets anybody who may read the drive send them.

use std::io;

use nix::errno::Errno;

use super::audio::{AudioDrive, Reading};
use super::lead_in::stated_part;
use crate::units::toc::FRAME_BYTES;
use crate::units::{Sector, Span};

/// What a command fails with that the drive does not know, or that does not suit the frames.
pub(super) const UNSUPPORTED: Errno = Errno::EOPNOTSUPP;
/// One bit for each byte of a frame.
const C2_BYTES: u64 = FRAME_BYTES / 8;

/// The way to the disc of one stay.
pub(super) trait Link {
    /// Gives how many bytes of `answer` the drive has filled.
    fn ask(&self, command: &[u8], answer: &mut [u8]) -> io::Result<usize>;
    /// With READ(10), which the drive checks and corrects.
    fn read_sectors(&self, start: Sector, data: &mut [u8]) -> io::Result<()>;
    fn transfer_limit_bytes(&self) -> u64;
}

/// The formats of READ TOC.
#[derive(Clone, Copy)]
pub(super) enum Table {
    Tracks = 0,
    Full = 2,
    CdText = 5,
}

/// What READ CD is to deliver.
#[derive(Clone, Copy)]
pub(super) enum Content {
    AnyFrame,
    Audio,
    AudioWithC2,
}

pub(super) struct TrackInformation {
    pub is_in_packets: bool,
    pub end: Sector,
}

/// What a drive says that it can do with audio.
#[derive(Clone, Copy)]
pub(super) struct Abilities {
    has_c2: bool,
    admits_jitter: bool,
}

pub(super) struct AudioLink<'a, L> {
    pub link: &'a L,
    pub abilities: &'a mut Abilities,
}

pub(super) fn is_unsupported(error: &io::Error) -> bool {
    error.raw_os_error() == Some(UNSUPPORTED as i32)
}

/// For the commands of ten bytes that end in the length of their answer.
fn ask(link: &impl Link, start: [u8; 7], length: u16) -> io::Result<Vec<u8>> {
    let mut answer = vec![0; length.into()];
    let filled = link.ask(&[&start[..], &length.to_be_bytes(), &[0]].concat(), &mut answer)?;
    answer.truncate(filled);
    Ok(answer)
}

pub(super) fn read_table(link: &impl Link, table: Table) -> io::Result<Vec<u8>> {
    /// Room for 99 tracks and the lead-out. Some bridges hang if asked for far more than there is.
    const FIRST_LENGTH: u16 = 4 + 100 * 8;
    let command = [0x43, 0, table as u8, 0, 0, 0, 0];
    let mut answer = ask(link, command, FIRST_LENGTH)?;
    if let (None, Some(&stated)) = (stated_part(&answer), answer.first_chunk()) {
        // ATAPI transfers whole words.
        answer = ask(link, command, u16::from_be_bytes(stated).saturating_add(3) & !1)?;
    }
    Ok(stated_part(&answer).ok_or(Errno::EIO)?.to_vec())
}

pub(super) fn track_information(link: &impl Link, number: u8) -> io::Result<TrackInformation> {
    const PACKETS: u8 = 0x20;
    let answer = ask(link, [0x52, 1, 0, 0, 0, number, 0], 28)?;
    let (&[[.., track, _], [.., kind, _], start, _, _, _, size], _) = answer.as_chunks::<4>()
    else {
        return Err(Errno::EIO.into());
    };
    let [start, size] = [start, size].map(|field| u32::from_be_bytes(field).into());
    let information =
        TrackInformation { is_in_packets: kind & PACKETS != 0, end: Sector(start).plus(size) };
    if track == number { Ok(information) } else { Err(Errno::EIO.into()) }
}

/// All of `span`, in as many commands as that takes.
pub(super) fn read_cd(link: &impl Link, span: Span, content: Content) -> io::Result<Vec<u8>> {
    // The type that the frames must have, and which of their parts are wanted.
    let (kind, parts, stride) = match content {
        Content::AnyFrame => (0, 0xf8, FRAME_BYTES),
        Content::Audio => (1 << 2, 0x10, FRAME_BYTES),
        Content::AudioWithC2 => (1 << 2, 0x12, FRAME_BYTES + C2_BYTES),
    };
    let command_frames = (link.transfer_limit_bytes() / stride).max(1);
    let mut bytes = vec![0; (span.sectors() * stride) as usize];
    let answers = bytes.chunks_mut((command_frames * stride) as usize);
    for (part, answer) in span.slices(command_frames).zip(answers) {
        let mut command = [0xbe, kind, 0, 0, 0, 0, 0, 0, 0, parts, 0, 0];
        command[2..6].copy_from_slice(&(part.start.0 as u32).to_be_bytes());
        command[6..9].copy_from_slice(&(part.sectors() as u32).to_be_bytes()[1..]);
        // A drive that leaves out what it does not have still reports success.
        if link.ask(&command, answer)? != answer.len() {
            return Err(UNSUPPORTED.into());
        }
    }
    Ok(bytes)
}

impl Abilities {
    /// Older drives have only the page of capabilities, and newer ones only the feature "CD Read".
    pub fn of(link: &impl Link) -> Self {
        const PAGE: u8 = 0x2a;
        const FEATURE: u8 = 0x1e;
        const HEADER_BYTES: usize = 8;
        let page = ask(link, [0x5a, 0x08, PAGE, 0, 0, 0, 0], 32).ok().and_then(|answer| {
            let descriptor_bytes = u16::from_be_bytes(*answer.get(6..)?.first_chunk()?);
            let page = answer.get(HEADER_BYTES + usize::from(descriptor_bytes)..)?;
            page.get(5).copied().filter(|_| page[0] & 0x3f == PAGE)
        });
        let feature = ask(link, [0x46, 2, 0, FEATURE, 0, 0, 0], 16).ok().and_then(|answer| {
            let feature = answer.get(HEADER_BYTES..)?;
            feature.get(4).copied().filter(|_| feature[..2] == [0, FEATURE])
        });
        let claims = [page.map(|bits| bits & 0x10 != 0), feature.map(|bits| bits & 2 != 0)];
        Self {
            has_c2: claims.contains(&Some(true)) && !claims.contains(&Some(false)),
            admits_jitter: page.is_some_and(|bits| bits & 2 == 0),
        }
    }
}

impl<L: Link> AudioLink<'_, L> {
    fn read_with_c2(&self, span: Span) -> io::Result<Reading> {
        let answer = read_cd(self.link, span, Content::AudioWithC2)?;
        let frames = answer.chunks((FRAME_BYTES + C2_BYTES) as usize);
        let (samples, flagged): (Vec<_>, _) = frames
            .map(|frame| frame.split_at(FRAME_BYTES as usize))
            .map(|(samples, flags)| (samples, flags != [0; C2_BYTES as usize]))
            .unzip();
        Ok(Reading { start: span.start, bytes: samples.concat(), flagged, is_checked: true })
    }
}

impl<L: Link> AudioDrive for AudioLink<'_, L> {
    fn read(&mut self, span: Span) -> io::Result<Reading> {
        match self.abilities.has_c2.then(|| self.read_with_c2(span)) {
            Some(Err(error)) if is_unsupported(&error) => {}
            Some(result) => return result,
            None => {}
        }
        let bytes = read_cd(self.link, span, Content::Audio)?;
        // Only now is it clear that a refusal was about the flags, and not about the frames.
        self.abilities.has_c2 = false;
        let flagged = vec![false; span.sectors() as usize];
        Ok(Reading { start: span.start, bytes, flagged, is_checked: false })
    }

    fn admits_jitter(&self) -> bool {
        self.abilities.admits_jitter
    }
}
