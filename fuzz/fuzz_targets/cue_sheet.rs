//! Cue sheets, in a folder where `data.bin` is a raw track.
#![no_main]

use std::fs;
use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use opticache::medium::image::{CueSheet, ImageFile};
use opticache::units::{Sector, Span};
use tempfile::TempDir;

static FOLDER: LazyLock<TempDir> = LazyLock::new(|| {
    let folder = TempDir::new().unwrap();
    let mut sector = [&[0][..], &[0xff; 10], &[0, 0x12, 0x34, 0x56, 2]].concat();
    sector.resize(2352, 0);
    fs::write(folder.path().join("data.bin"), sector.repeat(200)).unwrap();
    folder
});

fuzz_target!(|text: &[u8]| {
    // A sheet that could name a file outside the folder is only parsed.
    if CueSheet::parse(text).is_err() || may_hold_a_path(text) {
        return;
    }
    let path = FOLDER.path().join("disc.cue");
    fs::write(&path, text).unwrap();
    let Ok(image) = ImageFile::open(&path) else { return };
    let end = Sector::containing(image.size_bytes());
    for start in [Sector(0), Sector(30), Sector(end.0 / 2), end.minus(3), end] {
        if let Ok(bytes) = image.read(Span::at(start, 3)) {
            assert_eq!(bytes.len(), 3 * 2048, "a short read");
        }
    }
});

/// The only slashes allowed are those of track modes, such as `MODE1/2352`.
fn may_hold_a_path(text: &[u8]) -> bool {
    let is_in_mode = |at: usize| text[..at].ends_with(b"MODE1") || text[..at].ends_with(b"MODE2");
    text.iter().enumerate().any(|(at, &byte)| byte == b'\\' || byte == b'/' && !is_in_mode(at))
}
