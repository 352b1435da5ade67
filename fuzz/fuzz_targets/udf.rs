//! UDF images. Mutated descriptors mostly get their checksums repaired, or nearly every input would
//! end at the first check.
#![no_main]

use crc::{CRC_16_XMODEM, Crc};
use libfuzzer_sys::{fuzz_mutator, fuzz_target};
use opticache::formats::Format;
use opticache_fuzz::disc::use_disc;
use opticache_fuzz::input::mutate_block;

static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_XMODEM);

fuzz_target!(|image: &[u8]| use_disc(image, Format::Udf));

fuzz_mutator!(|image: &mut [u8], size: usize, _limit: usize, seed: u32| {
    let block = mutate_block(&mut image[..size], seed >> 4);
    if !seed.is_multiple_of(16) && matches!(block, [_, _, 2 | 3, 0, ..]) {
        repair_tag(block);
    }
    size
});

fn repair_tag(block: &mut [u8]) {
    let (tag, body) = block.split_at_mut(16);
    let covered = usize::from(u16::from_le_bytes([tag[10], tag[11]])).min(body.len());
    tag[8..10].copy_from_slice(&CRC.checksum(&body[..covered]).to_le_bytes());
    tag[10..12].copy_from_slice(&(covered as u16).to_le_bytes());
    tag[4] = 0;
    tag[4] = tag.iter().fold(0, |sum, &byte| sum.wrapping_add(byte));
}
