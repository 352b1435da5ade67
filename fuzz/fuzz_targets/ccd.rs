//! CloneCD's control files, beside an image with data and music.
#![no_main]

use libfuzzer_sys::fuzz_target;
use opticache_fuzz::containers::use_image;

fuzz_target!(|text: &[u8]| {
    if text.starts_with(b"[CloneCD]") {
        use_image(text);
    }
});
