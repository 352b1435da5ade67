//! WAVE files, as the only track of a cue sheet.
#![no_main]

use libfuzzer_sys::fuzz_target;
use opticache_fuzz::sound;

fuzz_target!(|stored: &[u8]| {
    let Some((image, frames)) = stored.starts_with(b"RIFF").then(|| sound::open(stored)).flatten()
    else {
        return;
    };
    let read = image.read_frames(frames).expect("a sound file");
    assert_eq!(read.len() as u64, frames.sectors() * 2352, "a short read");
    let samples = &read[..read.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)];
    let mut chunks = (0..stored.len()).filter(|&at| stored[at..].starts_with(b"data"));
    let holds_them = |at| stored.get(at + 8..).is_some_and(|body: &[u8]| body.starts_with(samples));
    assert!(chunks.any(holds_them), "samples from outside a data chunk");
});
