//! A CD in a drive, for one stay: its table of contents, and its frames by the kind of their track.

use std::io;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use nix::errno::Errno;
use parking_lot::Mutex;

use super::audio::Ripper;
use super::cd_commands::{Abilities, AudioLink, Link, is_unsupported};
use super::{contents, data_frames};
use crate::medium::toc::Toc;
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
