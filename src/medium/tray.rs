//! What drives and images have in common: a tray, the discs in it, and their sectors.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use nix::errno::Errno;

use crate::units::Span;
use crate::units::toc::Toc;

/// What a read fails with when the drive withholds a sector that CSS protects.
pub const SCRAMBLED: Errno = Errno::EMEDIUMTYPE;
pub const SCRAMBLED_ADVICE: &str = "the disc is scrambled with CSS, and the drive withholds its \
    films; opening the disc once in a DVD player program unlocks the drive";

/// The sectors of one object.
pub trait Reader: Send + Sync {
    /// All of `span` or an error: `ENOMEDIUM` if the medium has left, even during the read.
    fn read(&self, span: Span) -> io::Result<Bytes>;

    /// The part of `span` that may be read before anybody asks for it.
    fn safe_ahead(&self, span: Span) -> Span {
        span
    }

    /// Makes sure that the next read reaches the medium, and is not served by the kernel.
    fn drop_pages(&self) {}
}

/// Whether a read failed because its medium is not there.
pub fn is_removal(error: &io::Error) -> bool {
    error.raw_os_error() == Some(libc::ENOMEDIUM)
}

/// One stay of a disc in a tray. It ends with the first media change.
pub trait Disc: Reader {
    fn size_bytes(&self) -> u64;
    /// Where the drive says the last session starts.
    fn session_start(&self) -> Option<u64>;
    /// What vouches for the contents from outside: an image file's size and times.
    fn stamp(&self) -> Option<Vec<u8>>;
    fn is_present(&self) -> bool;
    /// Why the disc has no sectors to offer, and what to do about it.
    fn defect(&self) -> Option<&'static str>;

    /// Whether it is kept in files, which may lie behind a loop device.
    fn is_image(&self) -> bool {
        self.stamp().is_some()
    }

    /// `None` unless it is a CD whose frames can be read. It is sound, and the same for the whole stay.
    fn toc(&self) -> Option<Arc<Toc>> {
        None
    }

    /// Like [`Reader::read`], but whole frames. `span` lies within one track's frames, or within
    /// those of audio tracks that touch. The same frame has the same bytes for the whole stay.
    fn read_frames(&self, _span: Span) -> io::Result<Bytes> {
        Err(Errno::EIO.into())
    }

    /// By how many samples the user has said that the drive's audio is off. They are corrected for.
    fn read_offset(&self) -> Option<i32> {
        None
    }

    /// Tells the block device that it lies in from others, or the file behind a loop device.
    fn place(&self) -> Option<Vec<u8>> {
        None
    }

    /// Whether it lies in an optical drive, which knows its size only roughly.
    fn is_optical(&self) -> bool {
        false
    }

    fn is_rewritable(&self) -> bool {
        false
    }

    fn rewritten(&self) -> Rewritten {
        Rewritten::No
    }

    /// Whether it uses CSS, and no player has unlocked the drive.
    fn is_locked(&self) -> bool {
        false
    }

    /// Whether it could be a copy that lacks its end.
    fn may_be_cut_off(&self) -> bool {
        !self.is_optical()
    }

    /// Whether a cue sheet starts an audio track amid the data.
    fn has_early_audio(&self) -> bool {
        false
    }

    /// Whether audio tracks follow the sectors that its size counts.
    fn ends_with_audio(&self) -> bool {
        false
    }
}

/// Whether a medium has been written to since its tray was last loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rewritten {
    No,
    Perhaps,
    Surely,
}

/// A place where discs come and go.
pub trait Tray: Send + Sync {
    fn load(self: Arc<Self>) -> Result<Arc<dyn Disc>, Absence>;

    /// Gives up what is held open, until it is next needed.
    fn rest(&self) {}
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Absence {
    Empty,
    /// The drive is loading a disc, or recovering from a reset.
    NotReady,
    /// Another program has the device to itself, or is writing to it.
    Taken,
    Unusable(String),
}
