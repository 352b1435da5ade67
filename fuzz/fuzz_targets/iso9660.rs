//! ISO 9660 images, with Joliet, Rock Ridge, zisofs and XA.
#![no_main]

use libfuzzer_sys::{fuzz_mutator, fuzz_target};
use opticache::formats::Format;
use opticache_fuzz::disc::use_disc;
use opticache_fuzz::input::mutate_block;

fuzz_target!(|image: &[u8]| use_disc(image, Format::Iso9660));

fuzz_mutator!(|image: &mut [u8], size: usize, _limit: usize, seed: u32| {
    mutate_block(&mut image[..size], seed);
    size
});
