//! Alcohol's descriptors, beside a file with data and music.
#![no_main]

use libfuzzer_sys::fuzz_target;
use opticache_fuzz::containers::use_image;

fuzz_target!(|descriptor: &[u8]| {
    // Without these it cannot name a file outside its folder.
    let tame = |&byte: &u8| if b"/\\:".contains(&byte) { byte + 1 } else { byte };
    if descriptor.starts_with(b"MEDIA DESCRIPTOR") {
        use_image(&Vec::from_iter(descriptor.iter().map(tame)));
    }
});
