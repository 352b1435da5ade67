//! The cache file: the input as a whole file, and as records under valid checksums.
#![no_main]

use libfuzzer_sys::fuzz_target;
use opticache::store::harness::{exercise, image_with_records};

fuzz_target!(|bytes: &[u8]| {
    let _ = exercise(bytes.to_vec());
    if let Ok(image) = image_with_records(bytes) {
        exercise(image).expect("no record keeps a cache file from opening");
    }
});
