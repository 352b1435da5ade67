//! Searching and decoding FLAC files. Claxon skips its checksums when it is built for fuzzing, so
//! altered blocks are decoded too.
#![no_main]

use libfuzzer_sys::fuzz_target;
use opticache::medium::image::Damage;
use opticache::units::Span;
use opticache_fuzz::sound;

fuzz_target!(|stored: &[u8]| {
    let Some((image, frames)) = sound::open(stored) else { return };
    for eighths in [5, 8, 0, 2, 3] {
        let start = frames.start.plus((frames.sectors() - 1) * eighths / 8);
        let span = Span::at(start, 3).intersection(frames);
        match image.read_frames(span) {
            Ok(read) => assert_eq!(read.len() as u64, span.sectors() * 2352, "a short read"),
            Err(error) => assert!(error.downcast::<Damage>().is_ok(), "an error without a reason"),
        }
    }
});
