//! Cache files that released programs wrote. A pinned disc may be its owner's last copy, so these
//! files are never made again.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use flate2::Compression;
use flate2::read::{GzDecoder, GzEncoder};

/// The same files, pinned from an ISO image, a writable directory and a mounted EROFS.
pub const FIRST_RELEASE: &[u8] = include_bytes!("../mount/fixtures/version-1.gz");

pub fn unpack(fixture: &[u8], cache: &Path) {
    io::copy(&mut GzDecoder::new(fixture), &mut File::create(cache).unwrap()).unwrap();
}

/// Fails if there is such a fixture already.
pub fn pack(cache: &Path, fixture: &Path) {
    let mut packed = GzEncoder::new(File::open(cache).unwrap(), Compression::best());
    io::copy(&mut packed, &mut File::create_new(fixture).unwrap()).unwrap();
}

pub fn first_release_files() -> &'static BTreeMap<PathBuf, Vec<u8>> {
    static FILES: LazyLock<BTreeMap<PathBuf, Vec<u8>>> = LazyLock::new(|| {
        let numbers: String = (1..=60_000).map(|number| format!("{number}\n")).collect();
        let files = [("numbers", &*numbers), ("folder/deep/note", "kept for good\n")];
        files.map(|(path, text)| (path.into(), text.into())).into()
    });
    &FILES
}
