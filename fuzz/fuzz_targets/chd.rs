//! CHDs. A panic fails the run even where the reader would catch it.
#![no_main]

use libfuzzer_sys::fuzz_target;
use opticache_fuzz::containers::use_image;

fuzz_target!(|file: &[u8]| {
    if file.starts_with(b"MComprHD") {
        use_image(file);
    }
});
