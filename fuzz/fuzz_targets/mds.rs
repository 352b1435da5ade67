//! Alcohol's descriptors, beside a file with data and music.
#![no_main]

use libfuzzer_sys::fuzz_target;
use opticache_fuzz::containers::{use_image, without_paths};

fuzz_target!(|descriptor: &[u8]| {
    if descriptor.starts_with(b"MEDIA DESCRIPTOR") {
        use_image(&without_paths(descriptor));
    }
});
