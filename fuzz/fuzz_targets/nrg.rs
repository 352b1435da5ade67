//! The chunks of a Nero image, after data and music.
#![no_main]

use libfuzzer_sys::fuzz_target;
use opticache_fuzz::containers::{FRAMES, use_image};

fuzz_target!(|chunks: &[u8]| {
    use_image(&[&FRAMES, chunks, b"NER5", &(FRAMES.len() as u64).to_be_bytes()].concat());
});
