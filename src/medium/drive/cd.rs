//! A CD in a drive, for one stay: its table of contents, and its frames by the kind of their track.

use std::io;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use nix::errno::Errno;
use parking_lot::Mutex;

use super::audio::Ripper;
use super::cd_commands::{Abilities, AudioLink, Link, is_unsupported};
use super::{contents, data_frames};
use crate::units::toc::Toc;
use crate::units::{Sector, Span};

/// The drive is asked nothing until it is needed.
pub(super) struct Cd {
    last_session_start: Option<Sector>,
    offset_samples: i32,
    toc: OnceLock<Option<Arc<Toc>>>,
    /// Held while audio is read, which relies on no other read of audio moving the head.
    audio: Mutex<Option<(Ripper, Abilities)>>,
}

impl Cd {
    pub fn new(last_session_start: Option<Sector>, offset_samples: i32) -> Self {
        Self { last_session_start, offset_samples, toc: OnceLock::new(), audio: Mutex::default() }
    }

    /// `is_present` tells whether the drive's answers were all about this disc.
    pub fn toc(&self, link: &impl Link, is_present: impl FnOnce() -> bool) -> Option<&Arc<Toc>> {
        let read = || contents::read(link, self.last_session_start).filter(|_| is_present());
        self.toc.get_or_init(|| read().map(Arc::new)).as_ref()
    }

    pub fn read_frames(&self, link: &impl Link, toc: &Toc, span: Span) -> io::Result<Bytes> {
        let result = match toc.track_with(span.start) {
            _ if span.is_empty() => Ok(Bytes::new()),
            Some(track) if track.is_audio() => {
                let mut audio = self.audio.lock();
                let (ripper, abilities) = audio.get_or_insert_with(|| {
                    (Ripper::new(toc, self.offset_samples), Abilities::of(link))
                });
                ripper.read(&mut AudioLink { link, abilities }, span)
            }
            Some(track) if span.end <= track.frames.end => {
                data_frames::read(link, track.kind, span).map(Bytes::from)
            }
            _ => Err(Errno::EIO.into()),
        };
        result.map_err(|error| if is_unsupported(&error) { Errno::EIO.into() } else { error })
    }

    /// Frees the megabytes that reading audio takes. An open file can keep an ended stay for long.
    pub fn release(&self) {
        if let Some(mut audio) = self.audio.try_lock() {
            *audio = None;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::{Cell, RefCell};

    use super::*;
    use crate::medium::drive::cd_commands::UNSUPPORTED;
    use crate::medium::frame::{self, DATA_BYTES, Frame};
    use crate::units::toc::TrackKind;

    const FRAMES: u8 = 100;
    const DATA: [u8; DATA_BYTES] = [7; _];

    /// A simulated drive with one data track, whose sectors all hold `DATA`.
    struct DataDisc {
        frames: RefCell<Vec<Frame>>,
        /// What READ CD gives for frame 1, each once, before it gives the frame itself.
        misreadings: RefCell<Vec<Frame>>,
        has_read_cd: bool,
        commands: Cell<u32>,
    }

    impl DataDisc {
        fn new(build: fn(Sector, &[u8; DATA_BYTES]) -> Frame) -> Self {
            let frames = (0..FRAMES).map(|sector| build(Sector(sector.into()), &DATA)).collect();
            let (misreadings, commands) = Default::default();
            Self { frames: RefCell::new(frames), misreadings, has_read_cd: true, commands }
        }

        fn toc(&self) -> Option<Arc<Toc>> {
            Cd::new(None, 0).toc(self, || true).cloned()
        }

        /// Whether all frames come out right if frame 1 is misread so often, at that byte.
        fn survives(&self, times: usize, byte: usize) -> bool {
            let mut wrong = self.frames.borrow()[1];
            wrong[byte] ^= 1;
            self.misreadings.replace(vec![wrong; times]);
            let all = Span::at(Sector(0), FRAMES.into());
            let read = Cd::new(None, 0).read_frames(self, &self.toc().unwrap(), all);
            read.inspect(|bytes| assert!(bytes == self.frames.borrow().as_flattened())).is_ok()
        }
    }

    impl Link for DataDisc {
        fn ask(&self, command: &[u8], answer: &mut [u8]) -> io::Result<usize> {
            self.commands.update(|count| count + 1);
            assert!(answer.len() as u64 <= self.transfer_limit_bytes());
            let frame = |at: u8| {
                let misread = (at == 1).then(|| self.misreadings.borrow_mut().pop());
                misread.flatten().unwrap_or(self.frames.borrow()[usize::from(at)])
            };
            let bytes = match *command {
                [0x43, 0, 0, ..] => {
                    vec![0, 18, 1, 1, 0, 0x14, 1, 0, 0, 0, 0, 0, 0, 0x14, 0xaa, 0, 0, 0, 0, FRAMES]
                }
                [0xbe, _, _, _, _, start, _, _, count, ..] if self.has_read_cd => {
                    (start..start + count).flat_map(frame).collect()
                }
                _ => return Err(UNSUPPORTED.into()),
            };
            answer[..bytes.len()].copy_from_slice(&bytes);
            Ok(bytes.len())
        }

        fn read_sectors(&self, start: Sector, data: &mut [u8]) -> io::Result<()> {
            let frames = self.frames.borrow();
            data.copy_from_slice(frame::user_data(&frames[start.0 as usize]).ok_or(UNSUPPORTED)?);
            Ok(())
        }

        fn transfer_limit_bytes(&self) -> u64 {
            120 << 10
        }
    }

    /// A frame of an XA stream, with its EDC but no parity.
    fn stream_frame(sector: Sector, submode: u8) -> Frame {
        let mut body = [7; frame::BODY_BYTES];
        body[..8].copy_from_slice([[1, 3, submode, 0]; 2].as_flattened());
        let code = crc::Crc::<u32>::new(&crc::CRC_32_CD_ROM_EDC);
        let covered = if submode & frame::SUBMODE_FORM_2 == 0 { 2056 } else { 2332 };
        let checksum = code.checksum(&body[..covered]);
        body[covered..][..4].copy_from_slice(&checksum.to_le_bytes());
        frame::build_mode2(sector, &body)
    }

    #[test]
    fn plain_data_disc_costs_three_commands() {
        let disc = DataDisc::new(frame::build_mode1);
        assert!(disc.toc().unwrap().is_plain());
        assert_eq!(disc.commands.get(), 3);
    }

    #[test]
    fn mode_comes_from_a_frame_and_a_drive_that_gives_none_has_no_toc() {
        let disc = DataDisc::new(frame::build_form1);
        assert_eq!(disc.toc().unwrap().tracks[0].kind, TrackKind::Mode2);
        assert_eq!(DataDisc { has_read_cd: false, ..disc }.toc(), None);
        assert_eq!(DataDisc::new(|_, _| [0; _]).toc(), None);
    }

    #[test]
    fn wrong_frame_is_built_anew_from_the_corrected_sector() {
        assert!(DataDisc::new(frame::build_mode1).survives(9, 14));
        assert!(DataDisc::new(frame::build_mode1).survives(9, 500));
        assert!(DataDisc::new(frame::build_form1).survives(9, 2073));
        assert!(DataDisc::new(|sector, _| stream_frame(sector, 2)).survives(9, 500));
    }

    #[test]
    fn wrong_subheader_or_form_2_is_read_again_or_fails() {
        for (submode, byte) in [(2, 17), (frame::SUBMODE_FORM_2, 500)] {
            let disc = DataDisc::new(frame::build_form1);
            disc.frames.borrow_mut()[1] = stream_frame(Sector(1), submode);
            assert!(disc.survives(2, byte));
            assert!(!disc.survives(3, byte));
        }
    }
}
