//! What the containers' targets share: a folder with their data files, and using an image as a
//! mount would.

use std::fs;
use std::sync::LazyLock;

use opticache::medium::{ImageTray, InspectedImage, Tray, frame};
use opticache::units::{Sector, Span};
use tempfile::TempDir;

/// Some data, and then music.
pub static FRAMES: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let data = (0..20).flat_map(|sector| frame::build_mode1(Sector(sector), &[1; 2048]));
    data.chain([7; 150 * 2352]).collect()
});

static FOLDER: LazyLock<TempDir> = LazyLock::new(|| {
    let folder = TempDir::new().unwrap();
    for name in ["disc.img", "disc.mdf", "é"] {
        fs::write(folder.path().join(name), &*FRAMES).unwrap();
    }
    folder
});

pub fn use_image(bytes: &[u8]) {
    let path = FOLDER.path().join("disc.any");
    fs::write(&path, bytes).unwrap();
    let Ok(image) = InspectedImage::open(&path) else { return };
    let disc = ImageTray::new(image, true).load().unwrap();
    let whole = Span::covering(0, disc.size_bytes());
    for span in ends(whole) {
        assert!(disc.read(span).ok().is_none_or(|read| read.len() as u64 == span.bytes()));
    }
    let Some(toc) = disc.toc() else { return };
    assert!(toc.is_sound());
    for span in toc.tracks.iter().flat_map(|track| ends(track.frames)) {
        let frames = disc.read_frames(span).ok();
        assert!(frames.is_none_or(|frames| frames.len() as u64 == span.sectors() * 2352));
    }
}

fn ends(span: Span) -> [Span; 2] {
    [span.start, span.end.minus(4)].map(|start| Span::at(start, 4).intersection(span))
}

/// Without these bytes an image cannot name a file outside its folder.
pub fn without_paths(bytes: &[u8]) -> Vec<u8> {
    bytes.iter().map(|&byte| if b"/\\:".contains(&byte) { byte + 1 } else { byte }).collect()
}
