//! Reading CD audio so that it can be trusted. No I/O happens here: a drive is an [`AudioDrive`].
//!
//! An audio frame has neither a checksum nor an address. So a drive can deliver wrong samples, or
//! right ones from the wrong place, and report success. There is a defence against each:
//!
//! - Wrong samples: the drive's C2 flags, or else readings that agree (`ballot`).
//! - The wrong place: a test for jitter (`calibration`). If there is any, each reading is lined up
//!   with samples whose place is known (`aligner`).
//!
//! [`Ripper`] puts them together. *Positions* count samples from sector 0, as the drive delivers
//! them without jitter. A *run* is the frames of audio tracks that touch.

mod aligner;
mod ballot;
mod calibration;
mod reading;
mod ripper;

pub use reading::{AudioDrive, Reading};
pub use ripper::Ripper;
