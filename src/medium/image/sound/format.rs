//! The kind of samples in a sound file. Only a CD's own are read: converted ones would not be the
//! bytes of any disc.

use std::fmt;

use crate::units::toc::FRAMES_PER_SECOND;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    pub samples_per_second: u32,
    pub channels: u16,
    pub bits: u16,
}

impl Format {
    pub const CD: Self = Self { samples_per_second: 44_100, channels: 2, bits: 16 };

    /// How many frames of a CD play as long as `bytes` of such samples.
    pub fn frames_in(self, bytes: u64) -> Option<u64> {
        let sample_bytes = u64::from(self.channels) * u64::from(self.bits.div_ceil(8));
        let bytes_per_second = u64::from(self.samples_per_second) * sample_bytes;
        (bytes_per_second > 0).then(|| (bytes * FRAMES_PER_SECOND).div_ceil(bytes_per_second))
    }
}

impl fmt::Display for Format {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { samples_per_second, channels, bits } = self;
        let plural = if *channels == 1 { "" } else { "s" };
        write!(out, "{samples_per_second} Hz, {bits} bits and {channels} channel{plural}")
    }
}
