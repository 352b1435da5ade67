//! Cue sheets, in a folder where `data.bin` holds raw sectors with gaps and audio between them, and
//! `sound.wav` five frames of audio.
#![no_main]

use std::fs;
use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use opticache::medium::frame;
use opticache::medium::image::{CueSheet, Encoding, ImageFile};
use opticache::units::{Sector, Span};
use tempfile::TempDir;

/// Its user data starts with its address. Its codes are blank.
fn raw_sector(address: u64) -> Vec<u8> {
    let frame = address + 150;
    let time = [frame / 4500, frame / 75 % 60, frame % 75].map(|n| (n / 10 * 16 + n % 10) as u8);
    let mut sector = [&[0][..], &[0xff; 10], &[0], &time, &[1], &address.to_le_bytes()].concat();
    sector.resize(2352, 0);
    sector
}

static FOLDER: LazyLock<TempDir> = LazyLock::new(|| {
    let folder = TempDir::new().unwrap();
    let data = |addresses: std::ops::Range<u64>| addresses.flat_map(raw_sector).collect();
    let parts: [Vec<u8>; 4] =
        [data(0..75), vec![7; 75 * 2352], data(300..350), data(12_000..12_050)];
    fs::write(folder.path().join("data.bin"), parts.concat()).unwrap();
    let format = b"fmt \x10\0\0\0\x01\0\x02\0\x44\xac\0\0\x10\xb1\x02\0\x04\0\x10\0";
    let wave = [&b"RIFF\0\0\0\0WAVE"[..], format, b"data\x10\x27\0\0", &[9; 10_000]].concat();
    fs::write(folder.path().join("sound.wav"), wave).unwrap();
    folder
});

fuzz_target!(|text: &[u8]| {
    // A sheet that could name a file outside the folder is only parsed.
    if CueSheet::parse(text).is_err() || !CueSheet::is_meant(text) || may_hold_a_path(text) {
        return;
    }
    let path = FOLDER.path().join("disc.inst");
    fs::write(&path, text).unwrap();
    let Ok(image) = ImageFile::open(&path) else { return };
    let end = Sector::containing(image.size_bytes());
    assert!(image.session_start().is_none_or(|start| start < end.0), "a session past the end");
    // Only a warning excuses serving a raw sector anywhere but at its address.
    let goes_by_headers = image.warnings().is_empty()
        && image.tracks().iter().all(|track| matches!(track.encoding, None | Some(Encoding::Raw)));
    let starts = image.tracks().iter().filter_map(|track| Some(track.span?.start));
    for start in starts.chain([0, 40, 320, 12_020].map(Sector)).chain([end.minus(3), end]) {
        let Ok(bytes) = image.read(Span::at(start, 3)) else { continue };
        assert_eq!(bytes.len(), 3 * 2048, "a short read");
        // Sectors below 32 may repeat the first data.
        if goes_by_headers && start.0 >= 32 {
            assert_eq!(bytes[..8], start.0.to_le_bytes(), "a sector from another address");
        }
    }
    check_tracks(&image);
});

/// A data frame that is delivered holds the sector of its address, and audio is always delivered.
fn check_tracks(image: &ImageFile) {
    let Some(toc) = image.toc() else { return };
    assert!(toc.is_sound());
    for track in &toc.tracks {
        for at in [track.frames.start, track.start, track.frames.end.minus(1)] {
            let read = image.read_frames(Span::at(at, 1));
            assert!(read.is_ok() || !track.is_audio(), "audio that cannot be read");
            let Ok(read) = read else { continue };
            assert_eq!(read.len(), 2352, "a short frame");
            let data = frame::user_data(&read).filter(|_| !track.is_audio() && at.0 >= 32);
            if let (Some(data), Ok(sector)) = (data, image.read(Span::at(at, 1))) {
                assert_eq!(data, &sector[..], "a frame from another address");
            }
        }
    }
}

/// The only slashes allowed are those of track modes, such as `MODE1/2352`.
fn may_hold_a_path(text: &[u8]) -> bool {
    let is_in_mode = |at: usize| text[..at].ends_with(b"MODE1") || text[..at].ends_with(b"MODE2");
    text.iter().enumerate().any(|(at, &byte)| byte == b'\\' || byte == b'/' && !is_in_mode(at))
}
