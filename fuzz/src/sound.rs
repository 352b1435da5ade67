//! What the targets for sound files share.

use std::fs;
use std::sync::LazyLock;

use opticache::medium::image::ImageFile;
use opticache::units::Span;
use tempfile::TempDir;

static FOLDER: LazyLock<TempDir> = LazyLock::new(|| {
    let folder = TempDir::new().unwrap();
    let sheet = "FILE track.wav WAVE\nTRACK 01 AUDIO\nINDEX 01 00:00:00\n";
    fs::write(folder.path().join("disc.cue"), sheet).unwrap();
    folder
});

/// An audio CD whose only track is in the file `stored`, and the frames of that track.
pub fn open(stored: &[u8]) -> Option<(ImageFile, Span)> {
    fs::write(FOLDER.path().join("track.wav"), stored).unwrap();
    let image = ImageFile::open(&FOLDER.path().join("disc.cue")).ok()?;
    let frames = image.toc().expect("an audio CD without tracks").tracks[0].frames;
    Some((image, frames))
}
